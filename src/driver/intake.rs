//! The bound on how fast a framed link takes what its peer sends.

use crate::pace::Pace;

/// Each datagram or read is a turn, and so is each full KiB of it.
const TURNS_PER_SECOND: u32 = 25_000;

pub struct Intake(Pace);

impl Default for Intake {
    fn default() -> Intake {
        Intake(Pace::new(TURNS_PER_SECOND))
    }
}

impl Intake {
    pub async fn took(&mut self, bytes: usize) {
        if let Some(pause) = self.0.pause_after(1 + (bytes / 1024) as u32) {
            pause.await;
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::Instant;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn many_small_datagrams_and_fewer_large_ones_are_both_held_back() {
        for (bytes, in_a_second) in [(20, 25_000), (1400, 12_500), (50_000, 500)] {
            let (mut intake, start) = (Intake::default(), Instant::now());
            for _ in 0..=in_a_second {
                intake.took(bytes).await;
            }
            assert_eq!(start.elapsed().as_millis(), 1000, "{bytes} bytes");
        }
    }
}
