//! The state that is kept for each host that sends us datagrams.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::SocketAddr;

use super::delivery::{Deliverable, Delivery, HeldMessages, Step};
use super::run::PacketRun;
use super::window::NETWORKS;
use super::{DatagramSettings, Sender};
use crate::base::time::Tick;
use crate::model::mapping::CurrentSender;

/// Where a datagram came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DatagramSource {
    pub network: usize,
    pub address: SocketAddr,
    /// Several peers share this IP address, so the port is needed to tell them apart.
    pub port_counts: bool,
}

/// What identifies a sender: the id in its frames, or its address if frames have no ids.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub(super) enum Identity {
    Id(u64),
    /// The port is 0 unless [`DatagramSource::port_counts`] is set.
    Address(SocketAddr),
}

impl Identity {
    /// A new receiving state for this identity. Unless hosts are redundant, it carries an id for conflicts.
    pub fn sender(self, settings: &DatagramSettings) -> Sender {
        let id = BuildHasherDefault::<DefaultHasher>::new().hash_one(self);
        Sender::new((!settings.redundant).then_some(CurrentSender { id, timeout: settings.timeout }))
    }
}

/// One host, since it last restarted. Several can have one identity.
pub(super) struct KnownHost {
    pub identity: Identity,
    pub id: Option<u64>,
    pub origins: [Option<DatagramSource>; NETWORKS],
    /// `None` if frames have no numbers.
    pub run: Option<PacketRun>,
    pub sender: Sender,
    pub says_standby: bool,
    /// When it last sent something new. Copies and late packets do not count.
    pub last_news: Tick,
    /// `None` while it is active.
    pub waiting: Option<Waiting>,
}

/// A host that is not active. What it sends is either late, or the start of a takeover.
#[derive(Default)]
pub(super) struct Waiting {
    /// It has not been heard lately, so a message from the start of its numbers makes it active.
    pub is_fresh: bool,
    /// It was fresh, and came in the middle of its numbers, as a packet that was held up for long would.
    /// It takes over if the active host stays silent.
    pub is_stranger: bool,
    /// It has sent something new, and the active host has not yet gone on for long enough to rule out a
    /// takeover.
    pub is_contending: bool,
    /// When it first sent something new, if the active host has sent nothing new since.
    pub since: Option<Tick>,
    pub backlog: HeldMessages,
}

/// How a packet's origin compares with a host's. The closer comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Closeness {
    Same,
    OtherPort,
    /// The host has not been heard on this network.
    Unheard,
}

impl KnownHost {
    /// `None` if the packet is another machine's.
    pub fn closeness(&self, origin: DatagramSource) -> Option<Closeness> {
        match self.origins[origin.network] {
            None => Some(Closeness::Unheard),
            Some(own) if own.address == origin.address => Some(Closeness::Same),
            // A peer may send from any port, but two peers are two hosts.
            Some(own) if own.address.ip() != origin.address.ip() || own.port_counts && origin.port_counts => {
                None
            }
            Some(_) => Some(Closeness::OtherPort),
        }
    }

    /// Whether its messages are applied now, and not held in a backlog.
    pub fn is_active(&self) -> bool {
        self.waiting.is_none()
    }

    /// Lets `act` work on the run, and delivers or holds what comes of it.
    pub fn drive<T>(
        &mut self,
        step: Step<'_>,
        delivery: &mut Delivery,
        act: impl FnOnce(&mut PacketRun, &mut dyn FnMut(Deliverable<'_>)) -> T,
    ) -> Option<T> {
        Some(act(self.run.as_mut()?, &mut |outcome| match &mut self.waiting {
            None => delivery.apply(step, &mut self.sender, outcome),
            Some(waiting) => delivery.hold(step, &mut waiting.backlog, outcome),
        }))
    }

    /// If it is not active, makes stale the points that its new messages contradict.
    pub fn challenge(&mut self, step: Step<'_>, delivery: &mut Delivery) {
        if let Some(waiting) = &mut self.waiting {
            delivery.challenge(step, &mut waiting.backlog);
        }
    }

    /// Stops waiting for its missing packets, and empties its backlog.
    pub fn flush(&mut self, step: Step<'_>, delivery: &mut Delivery) {
        self.drive(step, delivery, |run, mut out| run.flush(&step.settings.window, &mut out));
        if let Some(waiting) = &mut self.waiting {
            waiting.since = None;
            delivery.challenge(step, &mut waiting.backlog);
            delivery.discard(step, &mut waiting.backlog);
        }
    }
}
