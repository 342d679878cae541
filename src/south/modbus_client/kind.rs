//! The keys of a `modbus-client` RTU, and what the rest of the program asks of its plan.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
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
use crate::protocol::inspect::ModbusEnd;
use crate::protocol::line::LineSettings;
use crate::protocol::modbus::bus::Framing;
use crate::protocol::modbus::mbap::{MAX_LONG_READ, STANDARD_READ};
use crate::protocol::modbus::polling::{PlannedRead, PollPlan, PollSettings, Replies};
use crate::south::line::Urgency;
use crate::south::{AfterStall, Context, Driver, Registration, Runnable, SimulatedPeers, Sockets};

pub(in crate::south) const DRIVER: Registration =
    Registration::new::<PollPlan>(&[DriverKind { name: "modbus-client", read_keys, guess: Some(guess) }]);

const REPLIES: &[(&str, Replies)] = &[("strict", Replies::Strict), ("lenient", Replies::Lenient)];

fn read_keys(keys: &mut Keys<'_>) -> Box<dyn DriverSettings> {
    let poll = keys.milliseconds("poll_ms").unwrap_or(Duration::from_secs(1));
    let timeout = keys.milliseconds("timeout_ms").unwrap_or((poll * 3).max(Duration::from_secs(3)));
    // A silent unit must leave the others on its line time to be read.
    let usual_wait = if keys.shares_line() { timeout / 3 } else { timeout }.min(Duration::from_secs(1));
    let settings = PollSettings {
        line: keys.line(),
        unit: keys.integer("unit", 0..=255).unwrap_or(1),
        poll,
        timeout,
        reply_timeout: keys.milliseconds("reply_timeout_ms").unwrap_or(usual_wait),
        max_read: keys.max_read(),
        max_gap: keys.integer("max_gap", 0..=2000).unwrap_or(8),
        replies: keys.choice("replies", REPLIES).unwrap_or_default(),
        writes_multiple: keys.choice("write", &[("single", false), ("multiple", true)]).unwrap_or(false),
        masks_bits: keys.choice("bit_write", &[("read", false), ("mask", true)]).unwrap_or(false),
    };
    if settings.line.framing != Framing::Tcp && settings.max_read > STANDARD_READ {
        keys.refuse("max_read", "a read of more than 125 registers needs framing = tcp");
    }
    if settings.line.framing != Framing::Tcp && settings.unit == 0 {
        keys.refuse(
            "unit",
            "on a serial bus, unit 0 is a broadcast: every unit would act, and none would answer",
        );
    }
    Box::new(settings)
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

    fn line(&self) -> Option<&LineSettings> {
        Some(&self.line)
    }

    fn takes_any_id(&self) -> bool {
        self.replies == Replies::Lenient
    }

    fn compile(&self, rtu: &RtuTable<'_>) -> Checked<(DriverPlan, Runs)> {
        let (plan, runs) = table::read(rtu, self.clone())?;
        Ok((DriverPlan::new(plan), runs))
    }
}

impl KindPlan for PollPlan {
    fn endpoints(&self) -> Endpoints<'_> {
        let line = &self.settings.line;
        Endpoints { connects: &line.connect, line: Some(line), ..Endpoints::default() }
    }

    fn line_load(&self) -> f64 {
        let line = &self.settings.line;
        let load_of = |block: &PlannedRead| {
            let asked = block.read.asked();
            let bytes =
                line.framing.frame_size(asked.read_pdu().len()) + line.framing.frame_size(asked.reply_size());
            // The unit keeps a silence before its reply, as we do after it.
            let silence = LineSettings { gap: Duration::ZERO, ..line.clone() }.least_gap();
            let reads = 1 + u32::from(block.stretches().any(|(stretch, _)| stretch.is_read_twice));
            ((line.transfer_time(bytes) + silence + line.least_gap()) * reads).div_duration_f64(block.period)
        };
        self.blocks().iter().map(load_of).sum()
    }

    fn interface(&self) -> Option<&Arc<Interface>> {
        Some(&self.records.interface)
    }

    fn modbus_end(&self) -> Option<ModbusEnd> {
        let is_lenient = self.settings.replies == Replies::Lenient;
        Some(ModbusEnd { framing: self.settings.line.framing, is_master: true, is_lenient })
    }

    fn keeps_link(&self, new: &PollPlan) -> bool {
        self.settings.unit == new.settings.unit
    }

    fn has_same_settings(&self, other: &PollPlan) -> bool {
        self.settings == other.settings && self.has_same_periods(other)
    }
}

impl Runnable for PollPlan {
    fn start(context: Context<PollPlan>, sockets: &Sockets) -> Driver {
        let settings = context.hold().map(|held| held.plan.settings.line.clone()).unwrap_or_default();
        let line = sockets.lines.share(&settings, || super::open_line(&context.live, &settings));
        let has_run = AtomicBool::new(false);
        Driver::spawn(context, AfterStall::StartAgain, move |context| {
            // After a stall or a panic, nobody knows what waits in a TCP connection.
            let must_reconnect = has_run.swap(true, Ordering::Relaxed) && settings.serial.is_none();
            let line = line.clone();
            async move {
                if must_reconnect {
                    line.turn(context.rtu, Urgency::Command).await.disconnect();
                }
                super::run_on(line, context).await;
            }
        })
    }

    /// Only checks the address. Several RTUs may poll one device, so it starts in `simulate_shared`.
    fn simulate(self: Arc<Self>, _: &RtuPlan, peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
        self.settings.line.connect.first().map_or(Ok(()), |address| peers.loopback(address).map(drop))
    }

    fn simulate_shared(peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
        simulated::start_devices(peers)
    }
}
