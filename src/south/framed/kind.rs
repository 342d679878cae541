//! The keys, the plan and the simulated peer of a `tcp-client` or `tcp-server` RTU.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::base::diagnostic::Diagnostics;
use crate::files::load::{Book, Listen};
use crate::model::mapping::Interface;
use crate::plan::table::cells::Checked;
use crate::plan::table::interface::{self, Carrier};
use crate::plan::table::runs::Runs;
use crate::plan::table::{RtuTable, sheets};
use crate::plan::{Clue, DriverKind, DriverPlan, DriverSettings, Endpoints, Guess, Keys, KindPlan, RtuPlan};
use crate::south::{AfterStall, Context, Driver, Owner, Registration, Runnable, SimulatedPeers, Sockets};

pub(in crate::south) const DRIVER: Registration = Registration::new::<StreamPlan>(&[
    DriverKind { name: "tcp-client", read_keys: client_keys, guess: Some(guess) },
    DriverKind { name: "tcp-server", read_keys: server_keys, guess: None },
]);

#[derive(Debug)]
struct StreamSettings {
    end: StreamEnd,
    timeout: Duration,
}

/// The plan of an RTU whose frames travel over a connection.
#[derive(Debug)]
pub struct StreamPlan {
    pub end: StreamEnd,
    /// How long the peer may be silent before the link is down.
    pub timeout: Duration,
    pub interface: Arc<Interface>,
}

/// Which end of the connection we are.
#[derive(Clone, Debug, PartialEq)]
pub enum StreamEnd {
    /// Each is `host:port`. They are tried in turn.
    Connect(Vec<String>),
    /// An empty `allow` lets any address in.
    Listen { addresses: Vec<Listen>, allow: Vec<IpAddr> },
}

impl StreamEnd {
    fn endpoints(&self) -> Endpoints<'_> {
        match self {
            StreamEnd::Connect(connects) => Endpoints { connects, ..Endpoints::default() },
            StreamEnd::Listen { addresses, .. } => Endpoints { listens: addresses, ..Endpoints::default() },
        }
    }

    fn allow(&self) -> &[IpAddr] {
        match self {
            StreamEnd::Connect(_) => &[],
            StreamEnd::Listen { allow, .. } => allow,
        }
    }
}

fn client_keys(keys: &mut Keys<'_>) -> Box<dyn DriverSettings> {
    let end = StreamEnd::Connect(keys.connect());
    Box::new(StreamSettings { end, timeout: timeout(keys) })
}

fn server_keys(keys: &mut Keys<'_>) -> Box<dyn DriverSettings> {
    keys.require("listen", "127.0.0.1:9000");
    let end = StreamEnd::Listen { addresses: keys.listens("listen"), allow: keys.allow() };
    Box::new(StreamSettings { end, timeout: timeout(keys) })
}

fn timeout(keys: &mut Keys<'_>) -> Duration {
    keys.milliseconds("timeout_ms").unwrap_or(Duration::from_secs(30))
}

fn guess(book: &Book) -> Option<Guess> {
    let has_frame = book.only_sheet().is_none() && book.sheet(sheets::frame::SHEET.names).is_some();
    let settings = StreamSettings { end: StreamEnd::Connect(Vec::new()), timeout: Duration::ZERO };
    has_frame.then(|| Guess { clue: Clue::FrameSheet, settings: Box::new(settings) })
}

impl DriverSettings for StreamSettings {
    fn listens(&self) -> &[Listen] {
        self.end.endpoints().listens
    }

    fn compile(&self, rtu: &RtuTable<'_>) -> Checked<(DriverPlan, Runs)> {
        let (interface, runs) = interface::read(rtu, Carrier::Stream)?;
        let plan = StreamPlan { end: self.end.clone(), timeout: self.timeout, interface: interface.into() };
        Ok((DriverPlan::new(plan), runs))
    }

    fn takes_standby_peer(&self) -> bool {
        true
    }
}

impl KindPlan for StreamPlan {
    fn endpoints(&self) -> Endpoints<'_> {
        self.end.endpoints()
    }

    fn interface(&self) -> Option<&Arc<Interface>> {
        Some(&self.interface)
    }

    /// If `allow` loses an address, the peer that is connected may be one that is no longer allowed.
    fn keeps_link(&self, new: &StreamPlan) -> bool {
        let old = self.end.allow();
        let new = new.end.allow();
        new.is_empty() || !old.is_empty() && old.iter().all(|address| new.contains(address))
    }

    fn has_same_settings(&self, other: &StreamPlan) -> bool {
        self.end == other.end && self.timeout == other.timeout
    }
}

impl Runnable for StreamPlan {
    fn start(context: Context<StreamPlan>, sockets: &Sockets) -> Driver {
        let ports: Vec<_> = sockets.open_ports(Owner::Rtu(context.rtu)).collect();
        Driver::spawn(context, AfterStall::StartAgain, move |context| super::run(context, ports.clone()))
    }

    /// The peer is this same driver, at the other end of the first address.
    fn simulate(self: Arc<Self>, rtu: &RtuPlan, peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
        let end = match &self.end {
            StreamEnd::Connect(addresses) => {
                let listen = peers.loopback(&addresses[0])?;
                peers.descriptions.push(format!("the peer of RTU {} listens on {}", rtu.id, addresses[0]));
                StreamEnd::Listen { addresses: vec![listen], allow: Vec::new() }
            }
            StreamEnd::Listen { addresses, .. } => {
                let address = peers.loopback(&addresses[0].address.to_string())?.address;
                peers.descriptions.push(format!("the peer of RTU {} connects to {address}", rtu.id));
                StreamEnd::Connect(vec![address.to_string()])
            }
        };
        let plan = StreamPlan { end, timeout: self.timeout, interface: self.interface.clone() };
        peers.mirror(rtu.id, DriverPlan::new(plan))
    }
}
