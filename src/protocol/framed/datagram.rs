//! A framed protocol over datagrams, on one network or on two that carry the same packets.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use super::delivery::Step;
use super::known_host::DatagramSource;
use super::senders::{Active, Senders};
use super::window::{NETWORKS, WindowSettings};
use super::{Environment, Outbox, SendError};
use crate::base::role::Role;
use crate::base::time::Tick;
use crate::model::frame::{FieldRole, Sealer};
use crate::model::mapping::{Interface, Order};

/// Added to the wait between two of our restarts, to allow for the packets' travel time.
const RESTART_MARGIN: Duration = Duration::from_millis(100);

/// After a stall, this is long enough to read all the datagrams that wait in the sockets.
const DRAINING_TIME: Duration = Duration::from_secs(1);

/// The timers and options of a [`DatagramLink`], from the keys of a `udp` RTU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DatagramSettings {
    pub networks: usize,
    pub timeout: Duration,
    pub window: WindowSettings,
    /// How many packets numbered 0 go out at a start, and on becoming active.
    pub restart_packets: usize,
    /// All senders are hosts of one system, of which one is active.
    pub redundant: bool,
}

/// The state of one RTU's link over datagrams. It does no I/O. Each frame that it gives to a `send` callback
/// is one datagram, to be sent on every network. It goes to every peer, or after [`DatagramLink::for_hosts`]
/// only to the host that it names.
pub struct DatagramLink {
    interface: Arc<Interface>,
    settings: DatagramSettings,
    /// The ids that we send to and hear. Empty if we send to the table's id, and hear any.
    peer_ids: Vec<u64>,
    senders: Senders,
    outbox: Outbox,
    sending_state: SendingState,
    /// A peer would take an earlier restart for the last one, and drop our new numbers as copies.
    next_restart: Tick,
    /// When each network that is up last brought a good frame.
    heard: [Option<Tick>; NETWORKS],
    /// After a stall, only a frame from this time on shows that the peer still lives.
    fresh_from: Option<Tick>,
}

#[derive(Clone, Copy, PartialEq)]
enum SendingState {
    Standby,
    Restarting,
    Active,
}

impl DatagramLink {
    /// Starts with the link down. It sends nothing until it is polled on the active host.
    pub fn new(interface: Arc<Interface>, settings: DatagramSettings, now: Tick) -> DatagramLink {
        DatagramLink {
            outbox: Outbox::new(&interface, now),
            interface,
            settings,
            peer_ids: Vec::new(),
            senders: Senders::default(),
            sending_state: SendingState::Standby,
            next_restart: now,
            heard: [None; NETWORKS],
            fresh_from: None,
        }
    }

    /// Gives each of these hosts frames that name it, with numbers of its own.
    pub fn for_hosts(mut self, ids: &[u64]) -> DatagramLink {
        self.peer_ids = ids.to_vec();
        self.peer_ids.sort_unstable();
        self.peer_ids.dedup();
        if !ids.is_empty() {
            self.outbox.sealers = self.peer_ids.iter().map(|id| Sealer::to(*id)).collect();
        }
        self
    }

    /// Takes the plan in force, which has the same framing.
    pub fn adopt(&mut self, interface: &Arc<Interface>, settings: DatagramSettings, now: Tick) {
        self.settings = settings;
        if !Arc::ptr_eq(&self.interface, interface) {
            self.outbox.adopt(&self.interface, interface, now);
            self.interface = interface.clone();
        }
    }

    /// Takes one datagram. `network` is 0 for A and 1 for B. The sender's port is taken as unknown.
    pub fn handle_datagram(&mut self, network: usize, from: IpAddr, bytes: &[u8], env: Environment<'_>) {
        self.receive(
            DatagramSource { network, address: SocketAddr::new(from, 0), port_counts: false },
            bytes,
            env,
        );
    }

    /// As [`DatagramLink::handle_datagram`], with all that is known of where it came from.
    pub fn receive(&mut self, origin: DatagramSource, bytes: &[u8], env: Environment<'_>) {
        if env.now.tick > env.sign_of_life() + self.settings.timeout && self.fresh_from.is_none() {
            self.handle_stall(env.now.tick);
        }
        let step = Step { interface: &self.interface, settings: &self.settings, env };
        self.senders.poll(step);
        let was_up = self.senders.is_up();
        let is_fresh = self.fresh_from.is_none_or(|from| env.now.tick >= from);
        if self.senders.receive(step, &self.peer_ids, origin, bytes) && is_fresh {
            self.fresh_from = None;
            self.heard[origin.network] = Some(env.now.tick);
        }
        match self.senders.take_newcomer() {
            true if was_up => self.outbox.greet_again(&self.interface),
            true => self.outbox.greet(&self.interface),
            false => {}
        }
    }

    /// The caller has been held up, so the datagrams that wait for it are of unknown age.
    pub fn handle_stall(&mut self, now: Tick) {
        self.senders.outdate_until(now + DRAINING_TIME);
        self.fresh_from = Some(now + DRAINING_TIME);
    }

    /// Call it when a point that we send may have changed. The next `poll` sends what is new.
    pub fn handle_point_change(&mut self) {
        self.outbox.points_changed(&self.interface);
    }

    /// Sends it now, or says why not. The caller has just called [`DatagramLink::poll`].
    pub fn handle_order(
        &mut self,
        order: Order<'_>,
        env: Environment<'_>,
        send: impl FnMut(&[u8]),
    ) -> Result<(), SendError> {
        if !self.is_sending() {
            return Err(SendError::NotSending);
        }
        self.outbox.commanded = self.commanded()?;
        match order {
            Order::Do(slot, value) => self.outbox.command(&self.interface, slot, value, env, send),
            Order::ManualMessage(manual) => {
                self.outbox.send_manual_message(&self.interface, manual, env, send)
            }
        }
    }

    /// The active one of redundant hosts. `None` if there is none, or while another may be taking over.
    pub fn active_host(&self) -> Option<Active> {
        self.senders.active(&self.settings)
    }

    /// Whether we cannot tell which redundant host is active, or, after a stall, whether any is.
    pub fn is_between_hosts(&self) -> bool {
        let is_undecided = self.settings.redundant && self.senders.is_up() && self.active_host().is_none();
        is_undecided || self.fresh_from.is_some()
    }

    /// The id of the one host that gets commands, or `None` if all peers get them.
    fn commanded(&self) -> Result<Option<u64>, SendError> {
        let id = self.active_host().and_then(|active| active.id);
        if self.is_between_hosts() || id.is_none() && !self.peer_ids.is_empty() {
            return Err(SendError::ActiveHostUnknown);
        }
        if !self.peer_ids.is_empty() {
            return Ok(id);
        }
        match (id, self.interface.framing.layers[0].host_field().map(|field| &field.role)) {
            (Some(id), Some(&FieldRole::Destination { theirs, .. })) if id != theirs => {
                Err(SendError::ActiveHostNotAddressed { active: id, addressed: theirs })
            }
            _ => Ok(None),
        }
    }

    /// Does what is due. An active host sends whether or not it hears anyone, or two of them
    /// would never find each other.
    pub fn poll(&mut self, env: Environment<'_>, mut send: impl FnMut(&[u8])) {
        let now = env.now.tick;
        let settings = self.settings;
        self.senders.poll(Step { interface: &self.interface, settings: &settings, env });
        for (heard, name) in self.heard.iter_mut().zip(["A", "B"]) {
            if heard.take_if(|heard| now >= *heard + settings.timeout).is_some() && settings.networks > 1 {
                tracing::warn!(rtu = %env.rtu, "network {name} is down");
            }
        }
        super::health::publish(&self.interface, self.networks(), env);
        self.sending_state = match (env.role, self.sending_state) {
            (Role::Standby, _) => SendingState::Standby,
            (_, SendingState::Active) => SendingState::Active,
            _ if now < self.next_restart => SendingState::Restarting,
            _ => {
                if settings.restart_packets > 0 {
                    self.outbox.announce_restart(&self.interface, settings.restart_packets, env, &mut send);
                    self.next_restart = now + settings.window.restart + RESTART_MARGIN;
                }
                self.outbox.greet(&self.interface);
                SendingState::Active
            }
        };
        if self.is_sending() {
            self.outbox.poll(&self.interface, env, |_| true, send);
        }
    }

    /// When [`DatagramLink::poll`] must next be called. [`Tick::NEVER`] if no timer runs.
    pub fn deadline(&self) -> Tick {
        let sending = match self.sending_state {
            SendingState::Standby => Tick::NEVER,
            SendingState::Restarting => self.next_restart,
            SendingState::Active => self.outbox.deadline(&self.interface, |_| true),
        };
        let networks = self.heard.iter().flatten().map(|heard| *heard + self.settings.timeout);
        networks.fold(sending.min(self.senders.deadline(&self.settings)), Tick::min)
    }

    /// False for a standby, and until the restart packets have gone out.
    pub fn is_sending(&self) -> bool {
        self.sending_state == SendingState::Active
    }

    /// Whether each network is up.
    pub fn networks(&self) -> [bool; NETWORKS] {
        self.heard.map(|heard| heard.is_some())
    }
}
