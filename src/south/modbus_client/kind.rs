//! The keys of a `modbus-client` RTU, and what the rest of the program asks of its plan.

use std::sync::Arc;
use std::time::Duration;

use super::{simulated, table};
use crate::base::diagnostic::Diagnostics;
use crate::files::load::{Book, Listen};
use crate::model::mapping::Interface;
use crate::plan::table::cells::Checked;
use crate::plan::table::runs::{self, Runs};
use crate::plan::table::words::MessageDirection;
use crate::plan::table::{RtuTable, blocks};
use crate::plan::{Clue, DriverKind, DriverPlan, DriverSettings, Endpoints, Guess, Keys, KindPlan, RtuPlan};
use crate::protocol::modbus::mbap::MAX_LONG_READ;
use crate::protocol::modbus::polling::{PollPlan, PollSettings, Replies};
use crate::south::{AfterStall, Context, Driver, Registration, Runnable, SimulatedPeers, Sockets};

pub(in crate::south) const DRIVER: Registration =
    Registration::new::<PollPlan>(&[DriverKind { name: "modbus-client", read_keys, guess: Some(guess) }]);

const REPLIES: &[(&str, Replies)] = &[("strict", Replies::Strict), ("lenient", Replies::Lenient)];

fn read_keys(keys: &mut Keys<'_>) -> Box<dyn DriverSettings> {
    let poll = keys.milliseconds("poll_ms").unwrap_or(Duration::from_secs(1));
    let timeout = keys.milliseconds("timeout_ms").unwrap_or((poll * 3).max(Duration::from_secs(3)));
    Box::new(PollSettings {
        connect: keys.connect(),
        unit: keys.integer("unit", 0..=255).unwrap_or(1),
        poll,
        timeout,
        reply_timeout: keys.milliseconds("reply_timeout_ms").unwrap_or(timeout.min(Duration::from_secs(1))),
        max_read: keys.max_read(),
        max_gap: keys.integer("max_gap", 0..=2000).unwrap_or(8),
        replies: keys.choice("replies", REPLIES).unwrap_or_default(),
    })
}

fn guess(book: &Book) -> Option<Guess> {
    if blocks::first_direction(book) == Some(MessageDirection::Received) {
        let settings = PollSettings { max_read: MAX_LONG_READ, ..PollSettings::default() };
        return Some(Guess { clue: Clue::MessagesSheet, settings: Box::new(settings) });
    }
    runs::has_sources(book)
        .then(|| Guess { clue: Clue::PointsSheet, settings: Box::<PollSettings>::default() })
}

impl DriverSettings for PollSettings {
    fn listens(&self) -> &[Listen] {
        &[]
    }

    fn compile(&self, rtu: &RtuTable<'_>) -> Checked<(DriverPlan, Runs)> {
        let (plan, runs) = table::read(rtu, self.clone())?;
        Ok((DriverPlan::new(plan), runs))
    }
}

impl KindPlan for PollPlan {
    fn endpoints(&self) -> Endpoints<'_> {
        Endpoints { connects: &self.settings.connect, ..Endpoints::default() }
    }

    fn interface(&self) -> Option<&Arc<Interface>> {
        Some(&self.records.interface)
    }

    fn keeps_link(&self, new: &PollPlan) -> bool {
        self.settings.unit == new.settings.unit
    }

    fn has_same_settings(&self, other: &PollPlan) -> bool {
        self.settings == other.settings && self.has_same_periods(other)
    }
}

impl Runnable for PollPlan {
    fn start(context: Context<PollPlan>, _: &Sockets) -> Driver {
        Driver::spawn(context, AfterStall::StartAgain, super::run)
    }

    /// Only checks the address. Several RTUs may poll one device, so it starts in `simulate_shared`.
    fn simulate(self: Arc<Self>, _: &RtuPlan, peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
        peers.loopback(&self.settings.connect[0]).map(drop)
    }

    fn simulate_shared(peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
        simulated::start_devices(peers)
    }
}
