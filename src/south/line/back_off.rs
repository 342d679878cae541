//! The pause before another attempt, which grows while attempts fail.

use std::time::Duration;

/// A pause that doubles, up to a limit.
#[derive(Clone, Copy, Debug)]
pub struct BackOff {
    first: Duration,
    longest: Duration,
    pause: Duration,
}

impl BackOff {
    /// It starts at `first`.
    pub const fn new(first: Duration, longest: Duration) -> BackOff {
        BackOff { first, longest, pause: first }
    }

    /// How long to wait at present.
    pub fn pause(&self) -> Duration {
        self.pause
    }

    /// Doubles the pause, after a failure.
    pub fn lengthen(&mut self) {
        self.pause = self.longest.min(self.pause.saturating_mul(2));
    }

    /// Goes back to the first pause, after a success.
    pub fn reset(&mut self) {
        self.pause = self.first;
    }
}
