//! The plan of a `udp` RTU.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use crate::base::diagnostic::{Diagnostic, Place};
use crate::files::load::Listen;
use crate::model::frame::{FieldRole, Layer};
use crate::model::mapping::Interface;
use crate::protocol::framed::{Active, DatagramSettings};

/// The plan of a `udp` RTU: its keys, and the frames and messages of its table.
#[derive(Debug)]
pub struct UdpPlan {
    pub settings: UdpSettings,
    pub interface: Arc<Interface>,
}

/// The keys of a `udp` RTU.
#[derive(Clone, Debug, PartialEq)]
pub struct UdpSettings {
    /// A, and perhaps B.
    pub networks: Vec<UdpNetwork>,
    /// The addresses whose datagrams are accepted, besides the peers'.
    pub allow: Vec<IpAddr>,
    /// The id of the n-th peer of each network. Empty if all have the table's.
    pub peer_ids: Vec<u64>,
    pub link: DatagramSettings,
}

/// Our addresses and the peers' on one network, A or B.
#[derive(Clone, Debug, PartialEq)]
pub struct UdpNetwork {
    /// We send from the first.
    pub listen: Vec<Listen>,
    pub peers: Vec<SocketAddr>,
}

/// Why an RTU hears an address. Of the RTUs on one port, the strongest claim gets the datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AddressMatch {
    None,
    /// It names no addresses.
    Anyone,
    Peer,
    Allowed,
}

impl UdpSettings {
    /// Whether datagrams from this address are accepted. The port is ignored, as a peer may send from any.
    pub fn hears(&self, network: usize, from: IpAddr) -> bool {
        self.claim(network, from) != AddressMatch::None
    }

    /// How strong this RTU's claim is to a datagram from this address. `network` is 0 for A and 1 for B.
    pub fn claim(&self, network: usize, from: IpAddr) -> AddressMatch {
        let peers = &self.networks[network].peers;
        if self.allow.iter().any(|allowed| is_same(*allowed, from)) {
            AddressMatch::Allowed
        } else if peers.iter().any(|peer| is_same(peer.ip(), from)) {
            AddressMatch::Peer
        } else if peers.is_empty() && self.allow.is_empty() {
            AddressMatch::Anyone
        } else {
            AddressMatch::None
        }
    }

    /// Whether the address is one of several peers that only their ports tell apart.
    pub fn port_counts(&self, network: usize, from: SocketAddr) -> bool {
        let neighbours = || self.networks[network].peers.iter().filter(|peer| is_same(peer.ip(), from.ip()));
        neighbours().count() > 1 && neighbours().any(|peer| peer.port() == from.port())
    }

    /// The peers of a network that get a frame for the host with this id.
    pub fn peers_with(&self, network: usize, id: Option<u64>) -> impl Iterator<Item = SocketAddr> {
        let peers = self.networks[network].peers.iter().enumerate();
        let has_id = move |index: usize| self.peer_ids.is_empty() || self.peer_ids.get(index).copied() == id;
        peers.filter(move |(index, _)| has_id(*index)).map(|(_, peer)| *peer)
    }

    /// The address of a host that `peer_ids` gives another id than it has, so that its frames go elsewhere.
    pub fn mislisted(&self, host: &Active) -> Option<IpAddr> {
        let mislisted = host.origins.iter().flatten().find(|origin| {
            let is_there = |peer: SocketAddr| {
                is_same(peer.ip(), origin.address.ip())
                    && (!origin.port_counts || peer.port() == origin.address.port())
            };
            self.networks[origin.network].peers.iter().copied().any(is_there)
                && !self.peers_with(origin.network, host.id).any(is_there)
        });
        mislisted.map(|origin| origin.address.ip())
    }

    /// Warns of redundant hosts that get packets with one id, as only one of them may have it.
    pub(super) fn shared_id(&self, interface: &Interface) -> Option<Diagnostic> {
        let outer = interface.framing.layers.first()?;
        let (FieldRole::Destination { theirs, .. }, _) = (&outer.host_field()?.role, outer.sender_field()?)
        else {
            return None;
        };
        let ids = if self.peer_ids.is_empty() { &[*theirs][..] } else { &self.peer_ids[..] };
        let is_shared =
            |id: &&u64| (0..self.networks.len()).any(|at| self.peers_with(at, Some(**id)).count() > 1);
        let id = ids.iter().find(is_shared)?;
        let place = self.networks.first()?.listen.first()?.place.clone();
        let message = format!("several peers of this RTU get packets and commands for the one id {id}");
        Some(
            Diagnostic::warning(place, message)
                .help("list each host's own id in peer_ids, in the order of peers"),
        )
    }

    /// An error if the keys need something that the table lacks. It is reported at `table`.
    pub(super) fn table_mismatch(&self, interface: &Interface, table: &Place) -> Option<Diagnostic> {
        let outer = interface.framing.layers.first()?;
        let restarts = self.link.restart_packets > 0;
        let fits = |id: u64| {
            interface.framing.layers.iter().filter_map(Layer::host_field).all(|field| id <= field.highest())
        };
        let (message, help) = match interface.framing.sequence().map(|field| (&field.role, field.highest())) {
            None if self.networks.len() > 1 => (
                "two networks need a sequence number, or each message would be taken twice",
                "give a Frame field the role frame sequence, or remove listen_b",
            ),
            _ if !self.peer_ids.is_empty() && outer.sender_field().is_none() => (
                "peer_ids needs a frame that names its sender and its receiver",
                "give fields of the outermost layer the roles source and destination, or remove peer_ids",
            ),
            _ if self.peer_ids.iter().any(|id| !fits(*id)) => (
                "one of peer_ids is too large for the frame's destination field",
                "correct peer_ids, or widen the field",
            ),
            Some((FieldRole::Sequence { first, .. }, highest))
                if self.link.window.size > (highest - first) / 2 =>
            {
                ("the window is larger than half of the sequence numbers", "lower the key window")
            }
            None | Some((FieldRole::Sequence { first: 0, .. }, _)) if restarts => (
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

fn is_same(one: IpAddr, other: IpAddr) -> bool {
    one.to_canonical() == other.to_canonical()
}
