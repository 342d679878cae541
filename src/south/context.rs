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

    /// Does nothing once the driver has been replaced.
    pub fn set_link(&self, link: LinkState) {
        if let Some(_held) = self.hold() {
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
