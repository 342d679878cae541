//! The running `none` driver. All it does is notice when the platform stops writing.

use super::ForwardPlan;
use crate::base::counters::Counter;
use crate::base::time::Tick;
use crate::points::{Cause, LinkState};
use crate::south::Context;

/// Takes the link down at each timeout, until the context has no plan. A write brings it up again.
pub async fn run(context: Context<ForwardPlan>) {
    while let Some(deadline) = step(&context) {
        tokio::select! {
            () = context.live.clock.sleep_until(deadline) => {}
            () = context.state().wake.notified() => {}
        }
    }
}

/// Gives when to look again, or `None` once the driver must stop.
fn step(context: &Context<ForwardPlan>) -> Option<Tick> {
    let held = context.hold()?;
    let Some(timeout) = held.plan.timeout else { return Some(Tick::NEVER) };
    let now = context.live.clock.now();
    // A write notes its time under this lock, so none can slip in between.
    let mut points = context.live.points.write(context.rtu, Cause::Link, now);
    let deadline = *context.state().last_written.lock() + timeout;
    if now.tick < deadline {
        return Some(deadline);
    }
    let was_up = points.link() == LinkState::Up;
    points.set_link(LinkState::Down);
    drop(points);
    if was_up {
        context.state().counters.add(Counter::Timeouts, 1);
        tracing::warn!(rtu = %context.rtu, "link down: the platform wrote nothing for {timeout:?}");
    }
    Some(Tick::NEVER)
}
