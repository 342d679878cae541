//! A simulated Modbus master: it polls every block that a `modbus-server` RTU serves.

use std::time::Duration;

use super::ServePlan;
use crate::base::diagnostic::Diagnostics;
use crate::plan::DriverPlan;
use crate::points::RtuId;
use crate::protocol::line::LineSettings;
use crate::protocol::modbus::polling::{PollPlan, PollSettings};
use crate::south::SimulatedPeers;

const PERIOD: Duration = Duration::from_secs(1);
/// What Modbus TCP uses where no unit is meant.
const ANY_UNIT: u8 = 0xFF;

/// The master is our own `modbus-client` driver, with no points.
pub fn start_master(id: RtuId, plan: &ServePlan, peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
    let settings = &plan.settings;
    let address = peers.loopback(&settings.listen[0].address.to_string())?.address;
    peers.descriptions.push(format!("the Modbus master of RTU {id} polls {address}"));
    let settings = PollSettings {
        line: LineSettings {
            name: format!("rtu.{id}"),
            ..LineSettings::connecting(vec![address.to_string()])
        },
        unit: settings.unit.unwrap_or(ANY_UNIT),
        poll: PERIOD.min(settings.timeout / 2),
        timeout: PERIOD * 3,
        reply_timeout: PERIOD,
        max_read: settings.max_read,
        ..PollSettings::default()
    };
    peers.mirror(id, DriverPlan::new(PollPlan::with_records(settings, Vec::new(), plan.map.clone())))
}
