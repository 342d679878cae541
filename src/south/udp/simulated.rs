//! The simulated peer of a `udp` RTU: this same driver, with the two ends swapped.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use super::{UdpNetwork, UdpPlan, UdpSettings};
use crate::base::diagnostic::Diagnostics;
use crate::plan::DriverPlan;
use crate::points::RtuId;
use crate::south::SimulatedPeers;

/// Stands in for the first peer of each network.
pub fn start_peer(id: RtuId, plan: &UdpPlan, peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
    let settings = &plan.settings;
    let mut networks = Vec::new();
    for network in &settings.networks {
        let site = peers.loopback(&network.listen[0].address.to_string())?.address;
        let unlisted = settings.allow.iter().copied().find(IpAddr::is_loopback).unwrap_or(site.ip());
        let own = network.peers.first().copied().unwrap_or(SocketAddr::new(unlisted, 0));
        let own = peers.loopback(&own.to_string())?;
        peers.descriptions.push(format!("the peer of RTU {id} sends from {} to {site}", own.address));
        networks.push(UdpNetwork { listen: vec![own], peers: vec![site] });
    }
    let mut interface = plan.interface.clone();
    if let Some(&own_id) = settings.peer_ids.first() {
        Arc::make_mut(&mut interface).framing = plan.interface.framing.sent_by(own_id);
    }
    let settings = UdpSettings { networks, allow: Vec::new(), peer_ids: Vec::new(), link: settings.link };
    peers.mirror(id, DriverPlan::new(UdpPlan { settings, interface }))
}
