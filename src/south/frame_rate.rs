//! The bound on how fast a framed link takes what its peer sends.

use crate::base::counters::{Counter, Counters};
use crate::base::rate_limit::RateLimit;

/// Each frame, good or bad, costs one turn, and so does each full KiB. Every read costs at least one.
const TURNS_PER_SECOND: u32 = 25_000;

/// Makes a driver pause when its peer sends too fast, so that other RTUs still get to run.
pub struct FrameRateLimit<'a> {
    rate_limit: RateLimit,
    counters: &'a Counters,
    frames: u64,
}

impl<'a> FrameRateLimit<'a> {
    /// `counters` are the RTU's. Only the frames that they count from now on are limited.
    pub fn new(counters: &'a Counters) -> FrameRateLimit<'a> {
        FrameRateLimit { rate_limit: RateLimit::new(TURNS_PER_SECOND), counters, frames: frames(counters) }
    }

    /// Call it after the link has handled one read or datagram. It pauses if the peer is over the limit.
    pub async fn took(&mut self, bytes: usize) {
        let before = std::mem::replace(&mut self.frames, frames(self.counters));
        let turns = self.frames.saturating_sub(before).max(1) + bytes as u64 / 1024;
        if let Some(pause) = self.rate_limit.pause_after(turns.try_into().unwrap_or(u32::MAX)) {
            pause.await;
        }
    }
}

/// The frames counted so far, without datagrams from unknown addresses. A pause for those would lose the
/// peer's datagrams, which come on the same socket.
fn frames(counters: &Counters) -> u64 {
    let all = counters.get(Counter::FramesIn) + counters.get(Counter::BadFrames);
    all.saturating_sub(counters.get(Counter::ForeignDatagrams))
}

#[cfg(test)]
mod tests {
    use tokio::time::Instant;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_peer_is_held_back_by_its_frames_and_its_bytes_and_never_by_a_stranger() {
        for (bytes, frames, reads_a_second) in
            [(20, 0, 25_000), (1400, 1, 12_500), (500, 25, 1000), (50_000, 1, 500)]
        {
            let counters = Counters::default();
            let start = Instant::now();
            let mut frame_rate = FrameRateLimit::new(&counters);
            for _ in 0..=reads_a_second {
                counters.add(Counter::FramesIn, frames);
                counters.add(Counter::ForeignDatagrams, 9);
                counters.add(Counter::BadFrames, 9);
                frame_rate.took(bytes).await;
            }
            assert_eq!(start.elapsed().as_millis(), 1000, "{frames} frames in {bytes} bytes");
        }
    }
}
