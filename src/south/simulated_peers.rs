//! The simulated peers of one site, and what each kind of driver needs to start its own.

use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;

use tokio::task::JoinSet;
use tracing::Instrument;

use super::{Driver, Owner, Sockets};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::files::load::Listen;
use crate::model::records::{Record, RecordObserver};
use crate::plan::{DriverPlan, Plan, RtuPlan, socket_address};
use crate::points::{Cause, PointTable, RtuId, RtuTraits};
use crate::runtime::live::Live;

/// The peers that have been started. Dropping it stops them.
pub struct SimulatedPeers {
    /// The site, compiled for `Side::Peer`.
    pub plan: Arc<Plan>,
    /// The peers' own state. They share nothing with the site but its sockets.
    pub live: Arc<Live>,
    /// A line about each peer, for the user.
    pub descriptions: Vec<String>,
    site_file: Place,
    drivers: Vec<Driver>,
    tasks: JoinSet<()>,
    kept: Vec<Box<dyn Send + Sync>>,
}

/// Logs the commands that the mirrored drivers get, which their tables keep as records.
struct CommandLog;

impl RecordObserver for CommandLog {
    fn recorded(&self, rtu: RtuId, record: &Record) {
        let fields = record.fields.iter().map(|(name, value)| format!(", {name} = {value}"));
        log_command(rtu, format_args!("{}{}", record.message, fields.collect::<String>()));
    }
}

/// Tells the user that the simulated peer of `rtu` has got a command.
pub fn log_command(rtu: RtuId, command: fmt::Arguments<'_>) {
    tracing::info!("the peer of RTU {rtu} got a command: {command}");
}

impl SimulatedPeers {
    /// Has no peer yet. Faults are reported at `site_file`.
    pub fn new(plan: Arc<Plan>, site_file: Place) -> SimulatedPeers {
        let live = Arc::<Live>::default();
        live.observe_records(Some(Arc::new(CommandLog)));
        SimulatedPeers {
            plan,
            live,
            descriptions: Vec::new(),
            site_file,
            drivers: Vec::new(),
            tasks: JoinSet::new(),
            kept: Vec::new(),
        }
    }

    /// Every address that a peer uses must come from here: made-up fire alarms must never reach
    /// another machine.
    pub fn loopback(&self, address: &str) -> Result<Listen, Diagnostics> {
        let place = self.site_file.clone();
        match socket_address(address) {
            Some(mut address) if address.ip().is_loopback() || address.ip().is_unspecified() => {
                if address.ip().is_unspecified() {
                    address.set_ip(Ipv4Addr::LOCALHOST.into());
                }
                Ok(Listen { address, place })
            }
            _ => {
                let message = format!("peers are simulated only on loopback, not at {address}");
                let help = "give both the site and the simulator a loopback address, with --set";
                Err(Diagnostic::error(place, message).help(help).into())
            }
        }
    }

    /// Why a peer cannot be simulated, as an error in the site file.
    pub fn fault(&self, message: String) -> Diagnostic {
        Diagnostic::error(self.site_file.clone(), message)
    }

    /// Drops `guard` when the peers stop. What a task holds may never be dropped, as the process ends first.
    pub fn keep(&mut self, guard: impl Send + Sync + 'static) {
        self.kept.push(Box::new(guard));
    }

    /// Runs a peer that has code of its own.
    pub fn spawn(&mut self, peer: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(peer.in_current_span());
    }

    /// Runs one of our own drivers as the other end, with no points.
    pub fn mirror(&mut self, id: RtuId, driver: DriverPlan) -> Result<(), Diagnostics> {
        let owned = |listen| (Owner::Rtu(id), listen);
        let sockets = Sockets::default()
            .next_with_udp(driver.listens().iter().map(owned), driver.udp_listens().map(owned))?;
        let traits = RtuTraits { has_link: true, ..RtuTraits::default() };
        let points = Arc::new(PointTable::new(traits, Vec::new()));
        self.live.points.write(id, Cause::Reload, self.live.clock.now()).replace_table(Some(points.clone()));
        let rtu = RtuPlan { id, points, driver, demo: Vec::new() };
        self.drivers.push(Driver::start(&self.live, &rtu, &sockets));
        Ok(())
    }
}
