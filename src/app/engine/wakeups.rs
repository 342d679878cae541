//! What a commit sets off: drivers that send these points are woken, and timers are armed.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use arc_swap::ArcSwap;
use tokio::sync::Notify;

use crate::base::time::Tick;
use crate::plan::Plan;
use crate::points::{Cause, Commit, Observer, RENEW_EVERY, RtuId};
use crate::runtime::live::Live;

pub struct Signals {
    live: Weak<Live>,
    /// Each RTU whose points are sent, with the RTU that sends them.
    readers: ArcSwap<Vec<(RtuId, RtuId)>>,
    /// The tick that the timer task sleeps until.
    armed: AtomicU64,
    sooner: Notify,
}

impl Signals {
    pub fn observe(live: &Arc<Live>) -> Arc<Signals> {
        let signals = Arc::new(Signals {
            live: Arc::downgrade(live),
            readers: ArcSwap::default(),
            armed: Tick::NEVER.0.into(),
            sooner: Notify::new(),
        });
        live.points.observe(signals.clone());
        live.points.ageing.renew_timers(live.clock.tick());
        live.points.ageing.check_by(live.clock);
        signals
    }

    pub fn follow(&self, plan: &Plan) {
        let senders = plan.rtus.iter().filter_map(|rtu| Some((rtu.id, rtu.driver.interface()?)));
        let pairs = senders
            .flat_map(|(sender, interface)| interface.sources.iter().map(move |&source| (source, sender)));
        self.readers.store(Arc::new(pairs.collect()));
    }

    /// Ends pulses and ages points, for every RTU.
    pub async fn run_timers(self: Arc<Signals>, live: Arc<Live>) {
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

impl Observer for Signals {
    fn committed(&self, commit: &Commit<'_>) {
        if commit.points.next_expiry().0 < self.armed.load(Ordering::SeqCst) {
            self.sooner.notify_one();
        }
        for (_, sender) in self.readers.load().iter().filter(|(source, _)| *source == commit.rtu) {
            if let Some(live) = self.live.upgrade() {
                live.rtu(*sender).wake.notify_one();
            }
        }
    }
}
