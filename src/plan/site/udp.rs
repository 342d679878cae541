//! The keys of a `udp` RTU.

use std::time::Duration;

use super::keys::{Keys, socket_address};
use crate::link::{DatagramSettings, WindowSettings};
use crate::plan::{Network, UdpSettings};

pub fn read(keys: &mut Keys<'_>) -> UdpSettings {
    keys.require("listen", "127.0.0.1:7000");
    if keys.entry("peers_b").is_some() {
        keys.require("listen_b", "127.0.0.1:7001");
    }
    let mut networks = vec![network(keys, "listen", "peers")];
    networks.extend(Some(network(keys, "listen_b", "peers_b")).filter(|b| !b.listen.is_empty()));
    let second = Duration::from_secs(1);
    let link = DatagramSettings {
        networks: networks.len(),
        timeout: keys.milliseconds("timeout_ms").unwrap_or(3 * second),
        window: WindowSettings {
            size: keys.integer("window", 1..=100).unwrap_or(15),
            wait: keys.milliseconds("window_ms").unwrap_or(second),
            restart: keys.milliseconds("restart_ms").unwrap_or(second),
        },
        restart_packets: keys.integer("restart_packets", 0..=10).unwrap_or(0),
    };
    UdpSettings { networks, allow: keys.allow(), link }
}

fn network(keys: &mut Keys<'_>, listen: &'static str, peers: &'static str) -> Network {
    let peer =
        |text: &str| socket_address(text).filter(|peer| peer.port() != 0 && !peer.ip().is_unspecified());
    let (listen, mut peers) =
        (keys.listens(listen), keys.list(peers, "address:port, such as 127.0.0.1:7001", peer));
    // A peer that is listed twice must not get each command twice.
    peers.sort_unstable();
    peers.dedup();
    Network { listen, peers }
}
