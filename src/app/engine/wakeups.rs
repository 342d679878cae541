//! Wakes the tasks that a change of points concerns: the drivers that send them, and the timer task.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use arc_swap::ArcSwap;
use tokio::sync::Notify;

use crate::base::time::Tick;
use crate::plan::Plan;
use crate::points::{Cause, Commit, Observer, RENEW_EVERY, RtuId};
use crate::runtime::live::Live;

/// Observes every commit of one site.
pub struct Wakeups {
    live: Weak<Live>,
    routes: ArcSwap<Vec<SentBy>>,
    /// The tick that the timer task sleeps until.
    armed: AtomicU64,
    /// Tells the timer task that something is due before `armed`.
    sooner: Notify,
}

/// The driver of `sender` sends points of `source` to its peer.
struct SentBy {
    source: RtuId,
    sender: RtuId,
}

impl Wakeups {
    /// Starts to observe the points. The caller must then spawn [`Wakeups::run_timers`].
    pub fn observe(live: &Arc<Live>) -> Arc<Wakeups> {
        let wakeups = Arc::new(Wakeups {
            live: Arc::downgrade(live),
            routes: ArcSwap::default(),
            armed: Tick::NEVER.0.into(),
            sooner: Notify::new(),
        });
        live.points.observe(wakeups.clone());
        live.points.ageing.renew_timers(live.clock.tick());
        live.points.ageing.check_by(live.clock);
        wakeups
    }

    /// Learns from a new plan which driver sends whose points.
    pub fn follow(&self, plan: &Plan) {
        let senders = plan.rtus.iter().filter_map(|rtu| Some((rtu.id, rtu.driver.interface()?)));
        let pairs = senders.flat_map(|(sender, interface)| {
            interface.sources.iter().map(move |&source| SentBy { source, sender })
        });
        self.routes.store(Arc::new(pairs.collect()));
    }

    /// Ends pulses and ages points, for every RTU.
    pub async fn run_timers(self: Arc<Wakeups>, live: Arc<Live>) {
        let mut stalls = live.points.ageing.stalls();
        loop {
            self.armed.store(Tick::NEVER.0, Ordering::SeqCst);
            let now = live.clock.now();
            let mut next = now.tick + RENEW_EVERY;
            let rtus: Vec<RtuId> = live.points.rtus().collect();
            for &rtu in &rtus {
                let mut due = live.points.next_expiry(rtu);
                if due <= now.tick {
                    let mut points = live.points.write(rtu, Cause::Timer, now);
                    points.expire();
                    due = points.next_expiry();
                }
                next = next.min(due);
            }
            self.armed.store(next.0, Ordering::SeqCst);
            live.points.ageing.renew_timers(now.tick);
            rtus.into_iter().for_each(|rtu| live.points.review(rtu));
            if std::mem::replace(&mut stalls, live.points.ageing.stalls()) != stalls {
                tracing::error!("the ageing of points was held up; they show as stale while that lasts");
            }
            tokio::select! {
                () = live.clock.sleep_until(next) => {}
                () = self.sooner.notified() => {}
            }
        }
    }
}

impl Observer for Wakeups {
    fn committed(&self, commit: &Commit<'_>) {
        if commit.points.next_expiry().0 < self.armed.load(Ordering::SeqCst) {
            self.sooner.notify_one();
        }
        for route in self.routes.load().iter().filter(|route| route.source == commit.rtu) {
            if let Some(live) = self.live.upgrade() {
                live.rtu(route.sender).wake.notify_one();
            }
        }
    }
}
