//! The `modbus-client` driver: polls one unit of a Modbus device, and writes its DOs.

mod bus_wire;
mod codec;
mod connection;
mod error;
mod exchanger;
mod kind;
mod poller;
pub(crate) mod probe;
mod pulse;
mod reads;
mod register_rows;
mod scan;
mod schedule;
mod simulated;
mod table;
mod wire;
mod writing;

use std::sync::Arc;

use self::connection::Master;
pub(super) use self::kind::DRIVER;
use super::Context;
use super::line::{Line, Pause};
use crate::protocol::line::LineSettings;
use crate::protocol::modbus::polling::PollPlan;
use crate::runtime::live::Live;

/// Polls on a line of its own, until the context has no plan. The line's keys and `unit` must stay the same.
pub async fn run(context: Context<PollPlan>) {
    let Some(plan) = context.hold().map(|held| held.plan) else { return };
    let line = open_line(&context.live, &plan.settings.line);
    run_on(line, context).await;
}

async fn run_on(line: Arc<Line<Master>>, context: Context<PollPlan>) {
    let Some(plan) = context.hold().map(|held| held.plan) else { return };
    let member = line.join(context.rtu);
    let Err(poller::Replaced) = poller::Poller::new(context, plan, member).run().await;
}

fn open_line(live: &Live, settings: &LineSettings) -> Arc<Line<Master>> {
    let master = Master::new(settings.clone(), live.network.first_transaction());
    Line::open(live.network.clone(), settings.clone(), Pause::AfterEveryAddress, master)
}
