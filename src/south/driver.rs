//! Drivers: thin shells that move bytes between sockets and the pure parts.

mod context;
mod forwarded;
mod frame_rate;
mod framed;
mod ftp_inbox;
pub mod modbus_client;
mod modbus_server;
mod shared_port;
mod sockets;
mod udp;

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tracing::Instrument;

pub use context::{Context, Held};
pub use sockets::{Owner, Sockets};

use crate::plan::{DriverPlan, ForwardPlan, RtuPlan, ServePlan, StreamPlan, UdpPlan};
use crate::points::LinkState;
use crate::protocol::modbus::polling::PollPlan;
use crate::protocol::received_files::InboxPlan;
use crate::runtime::live::{Leased, Live};

const RESTART_AFTER: Duration = Duration::from_secs(1);

/// One RTU's running driver. Dropping it ends the driver at once.
pub struct Driver {
    handle: Handle,
    task: JoinSet<()>,
}

enum Handle {
    Forwarded(Context<ForwardPlan>),
    Inbox(Context<InboxPlan>),
    Stream(Context<StreamPlan>),
    Poll(Context<PollPlan>),
    Serve(Context<ServePlan>),
    Udp(Context<UdpPlan>),
}

impl Driver {
    /// `sockets` has bound what the plan listens on.
    pub fn start(live: &Arc<Live>, rtu: &RtuPlan, sockets: &Sockets) -> Driver {
        let live = live.clone();
        let mut task = JoinSet::new();
        let listeners = || sockets.tcp(Owner::Rtu(rtu.id)).collect::<Vec<_>>();
        let handle = match rtu.driver.clone() {
            DriverPlan::Forwarded(plan) => {
                Handle::Forwarded(supervise(&mut task, Context::new(live, rtu.id, plan), forwarded::run))
            }
            DriverPlan::Inbox(plan) => {
                let listeners = listeners();
                let run = move |context| ftp_inbox::run(context, listeners.clone());
                Handle::Inbox(supervise(&mut task, Context::new(live, rtu.id, plan), run))
            }
            DriverPlan::Poll(plan) => {
                let context = Context::new(live, rtu.id, plan);
                Handle::Poll(supervise_with(&mut task, context, AfterStall::StartAgain, modbus_client::run))
            }
            DriverPlan::Serve(plan) => {
                let ports: Vec<_> = sockets.ports(Owner::Rtu(rtu.id)).collect();
                // At once, so that a host that starts as the standby is never seen to listen.
                modbus_server::close_on_standby(&live, &ports);
                let run = move |context| modbus_server::run(context, ports.clone());
                Handle::Serve(supervise(&mut task, Context::new(live, rtu.id, plan), run))
            }
            DriverPlan::Udp(plan) => {
                let sockets: Vec<_> = sockets.udp(Owner::Rtu(rtu.id)).collect();
                let run = move |context| udp::run(context, sockets.clone());
                Handle::Udp(supervise(&mut task, Context::new(live, rtu.id, plan), run))
            }
            DriverPlan::Stream(plan) => {
                let ports: Vec<_> = sockets.open_ports(Owner::Rtu(rtu.id)).collect();
                let run = move |context| framed::run(context, ports.clone());
                let context = Context::new(live, rtu.id, plan);
                Handle::Stream(supervise_with(&mut task, context, AfterStall::StartAgain, run))
            }
        };
        Driver { handle, task }
    }

    /// Hands over a plan with the same link, or with `None` tells the driver to stop. The caller
    /// holds [`Live::plan_gate`] for writing, and wakes the driver afterwards.
    pub fn replace(&self, plan: Option<&DriverPlan>) {
        match (&self.handle, plan) {
            (Handle::Forwarded(context), Some(DriverPlan::Forwarded(plan))) => {
                context.replace(Some(plan.clone()))
            }
            (Handle::Stream(context), Some(DriverPlan::Stream(plan))) => context.replace(Some(plan.clone())),
            (Handle::Poll(context), Some(DriverPlan::Poll(plan))) => context.replace(Some(plan.clone())),
            (Handle::Serve(context), Some(DriverPlan::Serve(plan))) => context.replace(Some(plan.clone())),
            (Handle::Serve(context), _) => context.replace(None),
            (Handle::Inbox(context), Some(DriverPlan::Inbox(plan))) => context.replace(Some(plan.clone())),
            (Handle::Inbox(context), _) => context.replace(None),
            (Handle::Udp(context), Some(DriverPlan::Udp(plan))) => context.replace(Some(plan.clone())),
            (Handle::Udp(context), _) => context.replace(None),
            (Handle::Forwarded(context), _) => context.replace(None),
            (Handle::Stream(context), _) => context.replace(None),
            (Handle::Poll(context), _) => context.replace(None),
        }
    }

    /// Ends the driver and waits until its sockets are closed. Whoever waits for a command that is
    /// on the wire is told that its outcome is unknown.
    pub async fn stop(mut self) {
        self.task.shutdown().await;
    }
}

/// What a driver does once it runs again after its points were suspended.
#[derive(Clone, Copy, PartialEq)]
enum AfterStall {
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
