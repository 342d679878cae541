//! The `modbus-server` driver: answers a master's reads with blocks made from other RTUs' points.

mod driver;
mod plan;
mod server;
mod simulated;
mod table;

use std::sync::Arc;
use std::time::Duration;

pub use self::plan::{ServePlan, ServeSettings};
use super::{AfterStall, Context, Driver, Owner, Registration, Runnable, SimulatedPeers, Sockets};
use crate::base::diagnostic::Diagnostics;
use crate::files::load::{Book, Listen};
use crate::model::mapping::Interface;
use crate::plan::table::cells::Checked;
use crate::plan::table::runs::Runs;
use crate::plan::table::words::MessageDirection;
use crate::plan::table::{RtuTable, blocks};
use crate::plan::{Clue, DriverKind, DriverPlan, DriverSettings, Endpoints, Guess, Keys, KindPlan, RtuPlan};
use crate::protocol::inspect::ModbusEnd;
use crate::protocol::modbus::bus::Framing;

pub(super) const DRIVER: Registration =
    Registration::new::<ServePlan>(&[DriverKind { name: "modbus-server", read_keys, guess: Some(guess) }]);

fn read_keys(keys: &mut Keys<'_>) -> Box<dyn DriverSettings> {
    keys.require("listen", "127.0.0.1:502");
    Box::new(ServeSettings {
        listen: keys.listens("listen"),
        allow: keys.allow(),
        unit: keys.integer("unit", 0..=255),
        timeout: keys.milliseconds("timeout_ms").unwrap_or(Duration::from_secs(30)),
        max_clients: keys.integer("max_clients", 1..=1000).unwrap_or(8),
        max_read: keys.max_read(),
    })
}

fn guess(book: &Book) -> Option<Guess> {
    let sends_blocks = blocks::first_direction(book) == Some(MessageDirection::Sent);
    sends_blocks.then(|| Guess { clue: Clue::MessagesSheet, settings: Box::<ServeSettings>::default() })
}

impl DriverSettings for ServeSettings {
    fn listens(&self) -> &[Listen] {
        &self.listen
    }

    fn compile(&self, rtu: &RtuTable<'_>) -> Checked<(DriverPlan, Runs)> {
        let plan = ServePlan { settings: self.clone(), map: Arc::new(table::read(rtu.table)?) };
        Ok((DriverPlan::new(plan), Runs::default()))
    }
}

impl KindPlan for ServePlan {
    fn endpoints(&self) -> Endpoints<'_> {
        Endpoints { listens: &self.settings.listen, ..Endpoints::default() }
    }

    fn interface(&self) -> Option<&Arc<Interface>> {
        Some(&self.map.interface)
    }

    fn modbus_end(&self) -> Option<ModbusEnd> {
        Some(ModbusEnd { framing: Framing::Tcp, is_master: false, is_lenient: false })
    }

    fn keeps_link(&self, _new: &ServePlan) -> bool {
        true
    }

    fn has_same_settings(&self, other: &ServePlan) -> bool {
        self.settings == other.settings
    }
}

impl Runnable for ServePlan {
    fn start(context: Context<ServePlan>, sockets: &Sockets) -> Driver {
        let ports: Vec<_> = sockets.ports(Owner::Rtu(context.rtu)).collect();
        // At once, so that a host that starts as the standby is never seen to listen.
        driver::close_on_standby(&context.live, &ports);
        Driver::spawn(context, AfterStall::GoOn, move |context| driver::run(context, ports.clone()))
    }

    fn simulate(self: Arc<Self>, rtu: &RtuPlan, peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
        simulated::start_master(rtu.id, &self, peers)
    }
}
