//! The `modbus-client` driver: polls one unit of a Modbus TCP device, and writes its DOs.

mod codec;
mod connection;
mod error;
mod kind;
mod poller;
mod reads;
mod register_rows;
mod scan;
mod schedule;
mod simulated;
mod table;
mod wire;

use self::connection::Master;
pub(super) use self::kind::DRIVER;
use super::Context;
use super::line::{Line, Pause};
use crate::protocol::modbus::polling::PollPlan;

/// Polls on a line of its own, until the context has no plan. `connect` and `unit` must stay the same.
pub async fn run(context: Context<PollPlan>) {
    let Some(plan) = context.hold().map(|held| held.plan) else { return };
    let network = context.live.network.clone();
    let master = Master::new(network.first_transaction());
    let line = Line::connecting(network, plan.settings.connect.clone(), Pause::AfterEveryAddress, master);
    let member = line.join(context.rtu);
    let Err(poller::Replaced) = poller::Poller::new(context, plan, member).run().await;
}
