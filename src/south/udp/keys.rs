//! The keys of a `udp` RTU.

use std::time::Duration;

use super::{UdpNetwork, UdpSettings};
use crate::base::diagnostic::Diagnostic;
use crate::files::load::typing;
use crate::plan::{Keys, socket_address};
use crate::protocol::framed::{DatagramSettings, WindowSettings};

/// Reads the RTU's section, with defaults for the keys that it lacks. Faults are left in `keys`.
pub fn read(keys: &mut Keys<'_>) -> UdpSettings {
    keys.require("listen", "127.0.0.1:7000");
    if keys.entry("peers_b").is_some() {
        keys.require("listen_b", "127.0.0.1:7001");
    }
    let mut networks = vec![network(keys, "listen", "peers")];
    networks.extend(Some(network(keys, "listen_b", "peers_b")).filter(|b| !b.listen.is_empty()));
    let peer_ids = peer_ids(keys, &networks);
    if peer_ids.is_empty() {
        for network in &mut networks {
            // A peer that is listed twice must not get each command twice.
            network.peers.sort_unstable();
            network.peers.dedup();
        }
    }
    let restart_packets = keys.integer("restart_packets", 0..=10).unwrap_or(0);
    let redundant = keys.choice("redundant", &[("yes", true), ("no", false)]);
    if let Some(entry) = keys.entry("redundant").filter(|_| redundant == Some(false) && !peer_ids.is_empty())
    {
        let fault =
            Diagnostic::error(entry.place.clone(), "peer_ids lists redundant hosts, so this cannot be no");
        keys.faults.push(fault.help("give each device that is heard beside the others an RTU of its own"));
    }
    let allow = keys.allow();
    // Restart packets on two networks, among peers alone, are the mark of hosts that stand in for each other.
    let looks_redundant =
        restart_packets > 0 && allow.is_empty() && networks.get(1).is_some_and(|b| !b.peers.is_empty());
    let second = Duration::from_secs(1);
    let link = DatagramSettings {
        networks: networks.len(),
        timeout: keys.milliseconds("timeout_ms").unwrap_or(3 * second),
        window: WindowSettings {
            size: keys.integer("window", 1..=100).unwrap_or(15),
            wait: keys.milliseconds("window_ms").unwrap_or(second),
            restart: keys.milliseconds("restart_ms").unwrap_or(second),
        },
        restart_packets,
        redundant: redundant.unwrap_or(looks_redundant || !peer_ids.is_empty()),
    };
    UdpSettings { networks, allow, peer_ids, link }
}

fn peer_ids(keys: &mut Keys<'_>, networks: &[UdpNetwork]) -> Vec<u64> {
    let id =
        |text: &str| typing::number(text).filter(|id| *id >= 0.0 && id.fract() == 0.0).map(|id| id as u64);
    let ids = keys.list("peer_ids", "whole numbers", id);
    let Some(entry) = keys.entry("peer_ids").filter(|_| !ids.is_empty()) else { return ids };
    for (UdpNetwork { peers, .. }, key) in networks.iter().zip(["peers", "peers_b"]) {
        let twice = peers.iter().enumerate().find(|(index, peer)| peers[..*index].contains(peer));
        let message = match twice {
            _ if peers.len() != ids.len() && (key == "peers" || !peers.is_empty()) => {
                format!("peer_ids lists {}, but {key} lists {}", ids.len(), peers.len())
            }
            Some((_, peer)) => format!("{key} lists {peer} twice"),
            None => continue,
        };
        let help = "list each host once, in the same order in peer_ids, peers and peers_b";
        keys.faults.push(Diagnostic::error(entry.place.clone(), message).help(help));
    }
    ids
}

fn network(keys: &mut Keys<'_>, listen: &'static str, peers: &'static str) -> UdpNetwork {
    let peer =
        |text: &str| socket_address(text).filter(|peer| peer.port() != 0 && !peer.ip().is_unspecified());
    let listen = keys.listens(listen);
    UdpNetwork { listen, peers: keys.list(peers, "address:port, such as 127.0.0.1:7001", peer) }
}
