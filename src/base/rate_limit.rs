//! A bound on how often a peer may ask for something. Past it the peer waits, and nothing is lost.

use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep_until};

/// Short, so that a pause never makes a command late.
const SLICES_PER_SECOND: u32 = 50;

/// Cuts each second into slices, and allows an equal share of the turns in each. A turn is one request or
/// frame. The clock is read only when a share is used up.
pub struct RateLimit {
    share: u32,
    left: u32,
    slice_began: Instant,
}

impl RateLimit {
    /// A limit of `per_second` turns, and at least one in each slice.
    pub fn new(per_second: u32) -> RateLimit {
        let share = (per_second / SLICES_PER_SECOND).max(1);
        RateLimit { share, left: share, slice_began: Instant::now() }
    }

    /// Takes a turn, and gives what to wait for if it has come too soon.
    #[inline]
    pub fn pause(&mut self) -> Option<Sleep> {
        self.pause_after(1)
    }

    /// As [`RateLimit::pause`], for work that is worth several turns.
    #[inline]
    pub fn pause_after(&mut self, turns: u32) -> Option<Sleep> {
        if let Some(left) = self.left.checked_sub(turns) {
            self.left = left;
            return None;
        }
        let now = Instant::now();
        let slice_ends = self.slice_began + Duration::from_secs(1) / SLICES_PER_SECOND;
        self.left = self.share.saturating_sub(turns);
        self.slice_began = now.max(slice_ends);
        (now < slice_ends).then(|| sleep_until(slice_ends))
    }

    /// Takes a turn, waiting first if it has come too soon.
    pub async fn turn(&mut self) {
        if let Some(pause) = self.pause() {
            pause.await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_flood_is_held_to_the_rate_and_a_slower_peer_never_waits() {
        let mut rate_limit = RateLimit::new(1000);
        let start = Instant::now();
        for _ in 0..=3000 {
            rate_limit.turn().await;
        }
        assert_eq!(start.elapsed(), Duration::from_secs(3));
        for _ in 0..3000 {
            tokio::time::advance(Duration::from_micros(1100)).await;
            assert!(rate_limit.pause().is_none());
        }
    }
}
