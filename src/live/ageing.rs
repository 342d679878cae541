//! The tasks' side of the leases in [`crate::points::Ageing`].

use std::convert::Infallible;

use super::{Clock, Live};
use crate::points::{Database, RENEW_EVERY, RtuId, TimeSource};
use crate::time::{Now, Tick};

impl TimeSource for Clock {
    fn tick(&self) -> Tick {
        Clock::tick(self)
    }

    fn now(&self) -> Now {
        Clock::now(self)
    }
}

/// Given up when its driver ends, whose link is then down.
struct Lease<'a> {
    points: &'a Database,
    rtu: RtuId,
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        self.points.ageing.renew_driver(self.rtu, Tick::NEVER);
    }
}

impl Live {
    /// Runs an RTU's driver, and renews its lease in the same task, so that what blocks one blocks both.
    pub async fn with_lease(&self, rtu: RtuId, driver: impl Future<Output = ()>) {
        let lease = Lease { points: &self.points, rtu };
        let renew = async {
            loop {
                lease.points.ageing.renew_driver(rtu, self.clock.tick());
                lease.points.review(rtu);
                tokio::time::sleep(RENEW_EVERY).await;
            }
        };
        lease.points.ageing.renew_driver(rtu, self.clock.tick());
        // After a stall the driver goes first, to act on its timeouts before its points show again.
        tokio::select! {
            biased;
            () = driver => {}
            _ = renew => {}
        }
    }

    /// For a server that sends changes unasked, and so may never read the points.
    pub async fn keep_reviewing(&self) -> Infallible {
        loop {
            tokio::time::sleep(RENEW_EVERY).await;
            self.points.review_all();
        }
    }
}
