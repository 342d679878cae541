//! The real clocks, which follow tokio's virtual time in tests.

use std::time::Duration;

use tokio::time::Instant;

use crate::base::time::{Now, Tick};

/// A site's source of time. Ticks count from when it was made, so only its copies agree with it.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    start: Instant,
}

impl Default for Clock {
    fn default() -> Clock {
        Clock { start: Instant::now() }
    }
}

impl Clock {
    /// The present tick, together with the time of the wall clock.
    pub fn now(&self) -> Now {
        Now { tick: self.tick(), unix_ms: jiff::Timestamp::now().as_millisecond() }
    }

    /// The milliseconds since the clock was made. Setting the wall clock does not change it.
    pub fn tick(&self) -> Tick {
        Tick(0) + self.start.elapsed()
    }

    /// Returns at once for a deadline that has passed, and never for [`Tick::NEVER`].
    pub async fn sleep_until(&self, deadline: Tick) {
        match self.start.checked_add(Duration::from_millis(deadline.0)).filter(|_| deadline != Tick::NEVER) {
            Some(instant) => tokio::time::sleep_until(instant).await,
            None => std::future::pending().await,
        }
    }
}
