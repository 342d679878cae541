//! A running driver of any kind, and the task that starts it again after a panic or a stall.

use std::time::Duration;

use tokio::task::JoinSet;
use tracing::Instrument;

use super::Context;
use crate::plan::{DriverPlan, KindPlan};
use crate::points::LinkState;
use crate::runtime::live::Leased;

const RESTART_AFTER: Duration = Duration::from_secs(1);

/// Gives a driver's [`Context`] another plan, whatever its kind.
type ReplacePlan = Box<dyn Fn(Option<&DriverPlan>) + Send + Sync>;

/// One RTU's running driver. Dropping it ends the driver at once.
pub struct Driver {
    replace: ReplacePlan,
    task: JoinSet<()>,
}

impl Driver {
    /// Spawns `run`, and calls it again after a panic. It must touch no point once the context has no plan.
    pub(super) fn spawn<P, Run>(
        context: Context<P>,
        after_stall: AfterStall,
        run: impl Fn(Context<P>) -> Run + Send + 'static,
    ) -> Driver
    where
        P: KindPlan,
        Run: Future<Output = ()> + Send + 'static,
    {
        let mut task = JoinSet::new();
        let context = supervise_with(&mut task, context, after_stall, run);
        Driver { replace: Box::new(move |plan| context.replace(plan.and_then(DriverPlan::get))), task }
    }

    /// Hands over a plan with the same link, or with `None` tells the driver to stop. The caller
    /// holds `Live::plan_gate` for writing, and wakes the driver afterwards.
    pub fn replace(&self, plan: Option<&DriverPlan>) {
        (self.replace)(plan);
    }

    /// Ends the driver and waits until its sockets are closed. Whoever waits for a command that is
    /// on the wire is told that its outcome is unknown.
    pub async fn stop(mut self) {
        self.task.shutdown().await;
    }
}

/// What a driver does once it runs again after its points were suspended.
#[derive(Clone, Copy, PartialEq)]
pub enum AfterStall {
    /// It holds nothing that could have grown old, or it notices the stall by itself.
    GoOn,
    /// What it last read is old, and so is what waits in its connection.
    StartAgain,
}

/// A panic in a driver takes down only its own link, and the driver starts again.
pub fn supervise<P, Run>(
    task: &mut JoinSet<()>,
    context: Context<P>,
    run: impl Fn(Context<P>) -> Run + Send + 'static,
) -> Context<P>
where
    P: Send + Sync + 'static,
    Run: Future<Output = ()> + Send + 'static,
{
    supervise_with(task, context, AfterStall::GoOn, run)
}

fn supervise_with<P, Run>(
    task: &mut JoinSet<()>,
    context: Context<P>,
    after_stall: AfterStall,
    run: impl Fn(Context<P>) -> Run + Send + 'static,
) -> Context<P>
where
    P: Send + Sync + 'static,
    Run: Future<Output = ()> + Send + 'static,
{
    let handle = context.clone();
    let restarting = async move {
        let mut attempt = JoinSet::new();
        loop {
            attempt.spawn(run_leased(context.clone(), after_stall, run(context.clone())).in_current_span());
            let error = match attempt.join_next().await {
                Some(Ok(Leased::Stalled)) => continue,
                Some(Err(error)) => error,
                Some(Ok(Leased::Ended)) | None => return,
            };
            tracing::error!(rtu = %context.rtu, "the driver failed, and starts again: {error}");
            context.set_link(LinkState::Down);
            tokio::time::sleep(RESTART_AFTER).await;
        }
    };
    task.spawn(restarting.in_current_span());
    handle
}

async fn run_leased<P>(
    context: Context<P>,
    after_stall: AfterStall,
    driver: impl Future<Output = ()>,
) -> Leased {
    let gives_up = || {
        if after_stall == AfterStall::StartAgain {
            context.set_link(LinkState::Down);
            context.state().set_detail("peer", ());
            tracing::warn!(rtu = %context.rtu, "the driver was held up, so its link starts again");
        }
        after_stall == AfterStall::StartAgain
    };
    context.live.with_lease(context.rtu, driver, gives_up).await
}
