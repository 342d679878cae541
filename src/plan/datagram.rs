//! The plan of a `udp` RTU.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use crate::diagnostic::{Diagnostic, Place};
use crate::frame::Role;
use crate::link::DatagramSettings;
use crate::load::Listen;
use crate::mapping::Interface;

#[derive(Debug)]
pub struct UdpPlan {
    pub settings: UdpSettings,
    pub interface: Arc<Interface>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct UdpSettings {
    /// A, and perhaps B.
    pub networks: Vec<Network>,
    /// Whom we hear besides the peers.
    pub allow: Vec<IpAddr>,
    pub link: DatagramSettings,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    /// We send from the first.
    pub listen: Vec<Listen>,
    pub peers: Vec<SocketAddr>,
}

impl UdpSettings {
    /// The port does not count, as a peer may send from any.
    pub fn hears(&self, network: usize, from: IpAddr) -> bool {
        let peers = self.networks[network].peers.iter().map(SocketAddr::ip);
        let mut known = peers.chain(self.allow.iter().copied()).peekable();
        known.peek().is_none() || known.any(|known| known.to_canonical() == from.to_canonical())
    }

    /// What the keys ask for and the table cannot give. `table` is its place.
    pub(super) fn misfit(&self, interface: &Interface, table: &Place) -> Option<Diagnostic> {
        let (outer, restarts) = (interface.framing.layers.first()?, self.link.restart_packets > 0);
        let (message, help) = match interface.framing.sequence().map(|field| (&field.role, field.highest())) {
            None if self.networks.len() > 1 => (
                "two networks need a sequence number, or each message would be taken twice",
                "give a Frame field the role frame sequence, or remove listen_b",
            ),
            Some((Role::Sequence { each_frame: false, .. }, _)) if outer.has_fragments() => (
                "over UDP each fragment needs a number of its own",
                "change the role sequence to frame sequence",
            ),
            Some((Role::Sequence { first, .. }, highest))
                if self.link.window.size > (highest - first) / 2 =>
            {
                ("the window is larger than half of the sequence numbers", "lower the key window")
            }
            None | Some((Role::Sequence { first: 0, .. }, _)) if restarts => (
                "restart packets need a sequence number that starts above 0",
                "give the sequence field the Value 1, or remove restart_packets",
            ),
            _ if restarts && interface.heartbeat().is_none() => (
                "restart packets need a heartbeat to carry",
                "add a message whose Send is `idle 1 s`, or one with no fields and `every 1 s`",
            ),
            _ => return None,
        };
        Some(Diagnostic::error(table.clone(), message).help(help))
    }
}
