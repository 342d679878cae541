//! When a connection may next be spoken on.

use std::time::Duration;

use tokio::time::Instant;

/// The pause after each reply, for a device or a bus that needs one.
#[derive(Debug, Default)]
pub struct Pace {
    gap: Duration,
    /// `None` if nothing has to be waited for.
    ready_at: Option<Instant>,
}

impl Pace {
    /// Nothing has to be waited for at first.
    pub fn new(gap: Duration) -> Pace {
        Pace { gap, ready_at: None }
    }

    /// When the pause ends. `None` if it is over.
    pub fn pause_ends(&self) -> Option<Instant> {
        self.ready_at.filter(|ready_at| *ready_at > Instant::now())
    }

    /// Nothing is to be sent before this time.
    pub fn hold_until(&mut self, time: Instant) {
        self.ready_at = self.ready_at.max(Some(time));
    }

    /// Something has just come, so a gap must follow.
    pub fn heard(&mut self) {
        self.hold_until(Instant::now() + self.gap);
    }

    /// An exchange has ended. The gap starts, and nothing else is waited for.
    pub fn rest(&mut self) {
        self.ready_at = (!self.gap.is_zero()).then(|| Instant::now() + self.gap);
    }
}
