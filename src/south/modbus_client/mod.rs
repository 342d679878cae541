//! The `modbus-client` driver: polls one unit of a Modbus TCP device, and writes its DOs.

mod codec;
mod connection;
mod error;
mod kind;
mod peers;
mod poller;
mod reads;
mod register_rows;
mod scan;
mod simulated;
mod table;
mod wire;

pub(super) use self::kind::DRIVER;
use super::Context;
use crate::protocol::modbus::polling::PollPlan;

/// Polls until the context has no plan. `connect` and `unit` must stay the same while it runs.
pub async fn run(context: Context<PollPlan>) {
    let Some(plan) = context.hold().map(|held| held.plan) else { return };
    let Err(poller::Replaced) = poller::Poller::new(context, plan).run().await;
}
