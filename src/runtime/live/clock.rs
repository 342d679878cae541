//! The real clocks, which follow tokio's virtual time in tests.

use std::time::Duration;

use tokio::time::Instant;

use crate::base::time::{Now, Tick};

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
    pub fn now(&self) -> Now {
        Now { tick: self.tick(), unix_ms: jiff::Timestamp::now().as_millisecond() }
    }

    pub fn tick(&self) -> Tick {
        Tick(0) + self.start.elapsed()
    }

    pub async fn sleep_until(&self, deadline: Tick) {
        match self.start.checked_add(Duration::from_millis(deadline.0)).filter(|_| deadline != Tick::NEVER) {
            Some(instant) => tokio::time::sleep_until(instant).await,
            None => std::future::pending().await,
        }
    }
}
