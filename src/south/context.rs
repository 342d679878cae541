//! What a driver is given: the live site, and its own part of the plan in force.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use parking_lot::RwLockReadGuard;

use crate::points::{LinkState, RtuId};
use crate::runtime::live::{Live, RtuState};

/// A driver's handle on the live site and on its plan `P`. All clones see the same plan.
pub struct Context<P> {
    pub live: Arc<Live>,
    pub rtu: RtuId,
    plan: Arc<ArcSwapOption<P>>,
}

/// The plan in force. No reload happens while this lives, so its slots match the point database.
/// Hold it for one step: never across an `await`, and never two at once.
pub struct Held<'a, P> {
    pub plan: Arc<P>,
    _no_reload: RwLockReadGuard<'a, ()>,
}

impl<P> Context<P> {
    /// `plan` is in force until [`Context::replace`] is called.
    pub fn new(live: Arc<Live>, rtu: RtuId, plan: Arc<P>) -> Context<P> {
        Context { live, rtu, plan: Arc::new(ArcSwapOption::new(Some(plan))) }
    }

    /// `None` once the driver has been replaced. It must then stop, and touch no point.
    pub fn hold(&self) -> Option<Held<'_, P>> {
        let no_reload = self.live.plan_gate.read();
        Some(Held { plan: self.plan.load_full()?, _no_reload: no_reload })
    }

    /// The caller holds [`Live::plan_gate`] for writing, and wakes the driver afterwards.
    pub fn replace(&self, plan: Option<Arc<P>>) {
        self.plan.store(plan);
    }

    /// Does nothing once the driver has been replaced. The caller may hold the plan, but not its points.
    pub fn set_link(&self, link: LinkState) {
        // A plain read would wait behind a reload that waits for the caller's own hold.
        let _no_reload = self.live.plan_gate.read_recursive();
        if self.plan.load().is_some() {
            self.live.environment(self.rtu).set_link(link);
        }
    }

    /// This RTU's counters, status entries and wake-up signal.
    pub fn state(&self) -> &RtuState {
        self.live.rtu(self.rtu)
    }
}

impl<P> Clone for Context<P> {
    fn clone(&self) -> Context<P> {
        Context { live: self.live.clone(), rtu: self.rtu, plan: self.plan.clone() }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::thread;
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_driver_may_set_its_link_while_a_reload_waits_for_its_hold() {
        let live = Arc::<Live>::default();
        let context = Context::new(live.clone(), RtuId::new(1).unwrap(), Arc::new(()));
        let (reloaded, has_reloaded) = mpsc::channel();
        thread::spawn(move || {
            let _held = context.hold();
            thread::spawn(move || {
                drop(live.plan_gate.write());
                reloaded.send(())
            });
            while context.live.plan_gate.try_read().is_some() {
                thread::yield_now();
            }
            context.set_link(LinkState::Up);
        });
        assert_eq!(has_reloaded.recv_timeout(Duration::from_secs(30)), Ok(()));
    }
}
