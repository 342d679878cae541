//! Renews each driver's lease in [`crate::points::Ageing`], so that a stalled driver's points show as stale.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use super::{Clock, Live};
use crate::base::time::{Now, Tick};
use crate::points::{Database, RENEW_EVERY, RtuId, TimeSource};

impl TimeSource for Clock {
    fn tick(&self) -> Tick {
        Clock::tick(self)
    }

    fn now(&self) -> Now {
        Clock::now(self)
    }
}

/// Why a driver no longer runs.
pub enum Leased {
    Ended,
    Stalled,
}

/// Dropping it gives up the lease. The driver has then ended, and its link is down.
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
    /// After a stall it asks `gives_up`, while the points are still suspended, whether to drop the driver.
    pub async fn with_lease(
        &self,
        rtu: RtuId,
        driver: impl Future<Output = ()>,
        gives_up: impl Fn() -> bool,
    ) -> Leased {
        let _lease = Lease { points: &self.points, rtu };
        let ageing = &self.points.ageing;
        let is_given_up = || ageing.is_driver_late(rtu, self.clock.tick()) && gives_up();
        ageing.renew_driver(rtu, self.clock.tick());
        let mut driver = pin!(driver);
        // It checks too, as the stall may have been within the driver's turn.
        let mut renewing = pin!(async {
            while !is_given_up() {
                ageing.renew_driver(rtu, self.clock.tick());
                self.points.review(rtu);
                tokio::time::sleep(RENEW_EVERY).await;
            }
        });
        poll_fn(|task| {
            if is_given_up() {
                return Poll::Ready(Leased::Stalled);
            }
            // After a stall the driver goes first, to act on its timeouts before its points show again.
            if driver.as_mut().poll(task).is_ready() {
                return Poll::Ready(Leased::Ended);
            }
            renewing.as_mut().poll(task).map(|()| Leased::Stalled)
        })
        .await
    }

    /// For a server that sends changes unasked, and so may never read the points.
    pub async fn keep_reviewing(&self) -> Infallible {
        loop {
            tokio::time::sleep(RENEW_EVERY).await;
            self.points.review_all();
        }
    }
}
