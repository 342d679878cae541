//! A simulated Modbus master: it polls every block that a `modbus-server` RTU serves.

use std::sync::Arc;
use std::time::Duration;

use super::Simulator;
use crate::base::diagnostic::Diagnostics;
use crate::plan::{DriverPlan, ServePlan};
use crate::points::RtuId;
use crate::protocol::modbus::polling::{PollPlan, PollSettings, Replies};

const PERIOD: Duration = Duration::from_secs(1);
/// What Modbus TCP uses where no unit is meant.
const ANY_UNIT: u8 = 0xFF;

impl Simulator {
    pub(super) fn master(
        &mut self,
        id: RtuId,
        ServePlan { settings, map }: &ServePlan,
    ) -> Result<(), Diagnostics> {
        let address = self.local(&settings.listen[0].address.to_string())?.address;
        self.peers.push(format!("the Modbus master of RTU {id} polls {address}"));
        let settings = PollSettings {
            connect: vec![address.to_string()],
            unit: settings.unit.unwrap_or(ANY_UNIT),
            poll: PERIOD.min(settings.timeout / 2),
            timeout: PERIOD * 3,
            reply_timeout: PERIOD,
            max_read: settings.max_read,
            max_gap: 0,
            replies: Replies::Strict,
        };
        self.mirror(id, DriverPlan::Poll(Arc::new(PollPlan::with_records(settings, Vec::new(), map.clone()))))
    }
}
