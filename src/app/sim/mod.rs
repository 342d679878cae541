//! Simulated peers for a site, made from its own tables and their `Demo` columns.

mod device;
mod master;
mod platform;
mod script;
mod uploader;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use tokio::task::JoinSet;
use tracing::Instrument;

use crate::app::kinds;
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::files::load::{Files, Listen};
use crate::north::modbus::ModbusSettings;
use crate::plan::{
    DriverPlan, Network, Plan, RtuPlan, Side, Source, StreamEnd, StreamPlan, UdpPlan, UdpSettings,
    socket_address,
};
use crate::points::{Cause, PointTable, RtuId, RtuTraits};
use crate::runtime::live::Live;
use crate::south::{Driver, Owner, Sockets};

/// Dropping it stops the peers.
pub struct Simulator {
    /// A line about each peer.
    pub peers: Vec<String>,
    live: Arc<Live>,
    place: Place,
    drivers: Vec<Driver>,
    tasks: JoinSet<()>,
}

impl Simulator {
    /// Must be called in a tokio runtime.
    pub fn start(source: &Source) -> Result<Simulator, Diagnostics> {
        let _in_logs = tracing::info_span!("simulator").entered();
        let compiled = kinds::compile(&Source { side: Side::Peer, ..source.clone() }, &mut Files::default());
        let plan = Arc::new(compiled.plan.ok_or(compiled.faults)?);
        let place = Place::file(&source.config);
        let mut simulator = Simulator {
            peers: Vec::new(),
            live: Arc::default(),
            place,
            drivers: Vec::new(),
            tasks: JoinSet::new(),
        };
        let mut devices: BTreeMap<SocketAddr, Vec<RtuId>> = BTreeMap::new();
        for rtu in &plan.rtus {
            match &rtu.driver {
                DriverPlan::Stream(stream) => simulator.stream_peer(rtu, stream)?,
                DriverPlan::Poll(poll) => devices
                    .entry(simulator.local(&poll.settings.connect[0])?.address)
                    .or_default()
                    .push(rtu.id),
                DriverPlan::Udp(udp) => simulator.udp_peer(rtu.id, udp)?,
                DriverPlan::Serve(serve) => simulator.master(rtu.id, serve)?,
                DriverPlan::Inbox(inbox) => {
                    let address = simulator.local(&inbox.settings.listen[0].address.to_string())?.address;
                    simulator
                        .peers
                        .push(format!("the peer of RTU {} uploads its files to {address}", rtu.id));
                    simulator.tasks.spawn(uploader::upload(address, inbox.clone()).in_current_span());
                }
                DriverPlan::Forwarded(_) => simulator.platform(&plan, rtu)?,
            }
        }
        for (address, rtus) in devices {
            let owner = Owner::Rtu(rtus[0]);
            let sockets =
                Sockets::default().next([(owner, &Listen { address, place: simulator.place.clone() })])?;
            simulator.peers.extend(
                rtus.iter().map(|rtu| format!("the Modbus device of RTU {rtu} listens on {address}")),
            );
            for listener in sockets.tcp(owner) {
                simulator.tasks.spawn(
                    device::serve(listener, plan.clone(), rtus.clone(), simulator.live.clock)
                        .in_current_span(),
                );
            }
        }
        Ok(simulator)
    }

    /// Made-up fire alarms must never reach another machine.
    fn local(&self, address: &str) -> Result<Listen, Diagnostics> {
        match socket_address(address) {
            Some(mut address) if address.ip().is_loopback() || address.ip().is_unspecified() => {
                if address.ip().is_unspecified() {
                    address.set_ip(Ipv4Addr::LOCALHOST.into());
                }
                Ok(Listen { address, place: self.place.clone() })
            }
            _ => Err(Diagnostic::error(
                self.place.clone(),
                format!("peers are simulated only on loopback, not at {address}"),
            )
            .help("give both the site and the simulator a loopback address, with --set")
            .into()),
        }
    }

    fn stream_peer(&mut self, rtu: &RtuPlan, stream: &StreamPlan) -> Result<(), Diagnostics> {
        let (end, line) = match &stream.end {
            StreamEnd::Connect(addresses) => (
                StreamEnd::Listen { addresses: vec![self.local(&addresses[0])?], allow: Vec::new() },
                format!("listens on {}", addresses[0]),
            ),
            StreamEnd::Listen { addresses, .. } => {
                let address = self.local(&addresses[0].address.to_string())?.address;
                (StreamEnd::Connect(vec![address.to_string()]), format!("connects to {address}"))
            }
        };
        self.peers.push(format!("the peer of RTU {} {line}", rtu.id));
        let plan = StreamPlan { end, timeout: stream.timeout, interface: stream.interface.clone() };
        self.mirror(rtu.id, DriverPlan::Stream(Arc::new(plan)))
    }

    /// Stands in for the first peer of each network.
    fn udp_peer(&mut self, id: RtuId, udp: &UdpPlan) -> Result<(), Diagnostics> {
        let mut networks = Vec::new();
        for Network { listen, peers } in &udp.settings.networks {
            let site = self.local(&listen[0].address.to_string())?.address;
            let unlisted = udp.settings.allow.iter().copied().find(IpAddr::is_loopback).unwrap_or(site.ip());
            let own = self.local(&peers.first().unwrap_or(&SocketAddr::new(unlisted, 0)).to_string())?;
            self.peers.push(format!("the peer of RTU {id} sends from {} to {site}", own.address));
            networks.push(Network { listen: vec![own], peers: vec![site] });
        }
        let settings =
            UdpSettings { networks, allow: Vec::new(), peer_ids: Vec::new(), link: udp.settings.link };
        let mut interface = udp.interface.clone();
        if let Some(&own_id) = udp.settings.peer_ids.first() {
            Arc::make_mut(&mut interface).framing = udp.interface.framing.sent_by(own_id);
        }
        self.mirror(id, DriverPlan::Udp(Arc::new(UdpPlan { settings, interface })))
    }

    /// Runs one of our own drivers as the other end, with no points.
    fn mirror(&mut self, id: RtuId, driver: DriverPlan) -> Result<(), Diagnostics> {
        let owned = |listen| (Owner::Rtu(id), listen);
        let sockets = Sockets::default()
            .next_with_udp(driver.listens().iter().map(owned), driver.udp_listens().map(owned))?;
        let points =
            Arc::new(PointTable::new(RtuTraits { has_link: true, ..RtuTraits::default() }, Vec::new()));
        self.live.points.write(id, Cause::Reload, self.live.clock.now()).replace_table(Some(points.clone()));
        self.drivers.push(Driver::start(
            &self.live,
            &RtuPlan { id, points, driver, demo: Vec::new() },
            &sockets,
        ));
        Ok(())
    }

    fn platform(&mut self, plan: &Arc<Plan>, rtu: &RtuPlan) -> Result<(), Diagnostics> {
        let listen = plan.site.server::<ModbusSettings>().and_then(|modbus| modbus.listen.first());
        if let Some(listen) = listen.filter(|_| !rtu.demo.is_empty()) {
            let address = self.local(&listen.address.to_string())?.address;
            self.peers.push(format!("the platform writes RTU {} through {address}", rtu.id));
            self.tasks
                .spawn(platform::write(address, plan.clone(), rtu.id, self.live.clock).in_current_span());
        }
        Ok(())
    }
}
