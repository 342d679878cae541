//! A framed protocol over datagrams, on one network or on two that carry the same packets.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::senders::{Senders, Step};
use super::window::{NETWORKS, WindowSettings};
use super::{Host, Outbox};
use crate::mapping::{Interface, Order};
use crate::role::Role;
use crate::time::Tick;

/// Added to the time that a peer takes our restart packets for one restart, for their way there.
const RESTART_MARGIN: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DatagramSettings {
    pub networks: usize,
    pub timeout: Duration,
    pub window: WindowSettings,
    /// How many packets numbered 0 go out at a start, and on becoming active.
    pub restart_packets: usize,
}

/// Each frame that it gives to a `send` is one datagram, for every peer on every network.
pub struct DatagramLink {
    interface: Arc<Interface>,
    settings: DatagramSettings,
    senders: Senders,
    outbox: Outbox,
    voice: Voice,
    /// A peer would take an earlier restart for the last one, and drop our new numbers as copies.
    next_restart: Tick,
    /// When each network that is up last brought a good frame.
    heard: [Option<Tick>; NETWORKS],
}

#[derive(Clone, Copy, PartialEq)]
enum Voice {
    Standby,
    Restarting,
    Active,
}

impl DatagramLink {
    pub fn new(interface: Arc<Interface>, settings: DatagramSettings, now: Tick) -> DatagramLink {
        DatagramLink {
            outbox: Outbox::new(&interface, now),
            interface,
            settings,
            senders: Senders::default(),
            voice: Voice::Standby,
            next_restart: now,
            heard: [None; NETWORKS],
        }
    }

    /// Takes the plan in force, which has the same framing.
    pub fn adopt(&mut self, interface: &Arc<Interface>, settings: DatagramSettings, now: Tick) {
        self.settings = settings;
        if !Arc::ptr_eq(&self.interface, interface) {
            self.outbox.adopt(&self.interface, interface, now);
            self.interface = interface.clone();
        }
    }

    pub fn handle_datagram(&mut self, network: usize, from: IpAddr, bytes: &[u8], host: Host<'_>) {
        let step = Step { interface: &self.interface, settings: &self.settings, host };
        self.senders.poll(step);
        let was_down = self.senders.is_empty();
        if self.senders.receive(step, network, from, bytes) {
            self.heard[network] = Some(host.now.tick);
        }
        if was_down && !self.senders.is_empty() {
            self.outbox.greet(&self.interface);
        }
    }

    pub fn handle_point_change(&mut self) {
        self.outbox.points_changed(&self.interface);
    }

    /// Sends it now, or says why not. The caller has just called [`DatagramLink::poll`].
    pub fn handle_order(
        &mut self,
        order: Order<'_>,
        host: Host<'_>,
        send: impl FnMut(&[u8]),
    ) -> Result<(), String> {
        match order {
            _ if !self.is_sending() => Err("this host is not sending yet".into()),
            Order::Do(slot, value) => self.outbox.command(&self.interface, slot, value, host, send),
            Order::Request(request) => self.outbox.request(&self.interface, request, host, send),
        }
    }

    /// Does what is due. An active host sends whether or not it hears anyone, or two of them
    /// would never find each other.
    pub fn poll(&mut self, host: Host<'_>, mut send: impl FnMut(&[u8])) {
        let (now, settings) = (host.now.tick, self.settings);
        self.senders.poll(Step { interface: &self.interface, settings: &settings, host });
        for (heard, name) in self.heard.iter_mut().zip(["A", "B"]) {
            if heard.take_if(|heard| now >= *heard + settings.timeout).is_some() && settings.networks > 1 {
                tracing::warn!(rtu = %host.rtu, "network {name} is down");
            }
        }
        super::health::publish(&self.interface, self.networks(), host);
        self.voice = match (host.role, self.voice) {
            (Role::Standby, _) => Voice::Standby,
            (_, Voice::Active) => Voice::Active,
            _ if now < self.next_restart => Voice::Restarting,
            _ => {
                if settings.restart_packets > 0 {
                    self.outbox.announce_restart(&self.interface, settings.restart_packets, host, &mut send);
                    self.next_restart = now + settings.window.restart + RESTART_MARGIN;
                }
                self.outbox.greet(&self.interface);
                Voice::Active
            }
        };
        if self.is_sending() {
            self.outbox.poll(&self.interface, host, |_| true, send);
        }
    }

    pub fn deadline(&self) -> Tick {
        let sending = match self.voice {
            Voice::Standby => Tick::NEVER,
            Voice::Restarting => self.next_restart,
            Voice::Active => self.outbox.deadline(&self.interface, |_| true),
        };
        let networks = self.heard.iter().flatten().map(|heard| *heard + self.settings.timeout);
        networks.fold(sending.min(self.senders.deadline(&self.settings)), Tick::min)
    }

    /// False for a standby, and until the restart packets have gone out.
    pub fn is_sending(&self) -> bool {
        self.voice == Voice::Active
    }

    /// Whether each network is up.
    pub fn networks(&self) -> [bool; NETWORKS] {
        self.heard.map(|heard| heard.is_some())
    }
}
