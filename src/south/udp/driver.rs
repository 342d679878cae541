//! The running `udp` driver: a [`DatagramLink`] over the sockets of one or two networks.

use std::future::poll_fn;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::task::Poll;

use tokio::io::ReadBuf;

use super::shared_port::{PortMembership, SharedPort};
use super::{UdpPlan, UdpSettings};
use crate::base::counters::Counter;
use crate::base::time::{LogGate, Tick};
use crate::points::{LEASE, RENEW_EVERY};
use crate::protocol::framed::{DatagramLink, DatagramSource, Environment, NETWORK_NAMES, NETWORKS};
use crate::runtime::live::{Command, Refusal};
use crate::south::Context;
use crate::south::frame_rate::FrameRateLimit;

const MAX_DATAGRAM: usize = 65_536;

enum Wakeup {
    Datagram {
        network: usize,
        from: SocketAddr,
        size: usize,
    },
    /// A datagram from an address that no RTU on this port claims.
    Foreign(SocketAddr),
    Woken,
    Command(Command),
    Other,
}

struct UdpDriver<'a> {
    context: &'a Context<UdpPlan>,
    link: DatagramLink,
    sender: DatagramSender<'a>,
    shown: Option<[bool; NETWORKS]>,
    strangers: LogGate,
    /// When multicast groups are joined next.
    next_join: Tick,
    last_step: Tick,
}

struct DatagramSender<'a> {
    ports: &'a [PortMembership],
    log: LogGate,
}

/// `sockets` are in the order of the plan's addresses.
pub async fn run(context: Context<UdpPlan>, sockets: Vec<Arc<SharedPort>>) {
    let mut commands = context.live.take_commands(context.rtu);
    let Some(plan) = context.hold().map(|held| held.plan) else { return };
    let networks = plan.settings.networks.iter().enumerate();
    let ports: Vec<_> = networks
        .flat_map(|(index, network)| network.listen.iter().map(move |_| index))
        .zip(sockets)
        .map(|(network, port)| PortMembership::new(port, context.rtu, network, plan.clone()))
        .collect();
    let link = DatagramLink::new(plan.interface.clone(), plan.settings.link, context.live.clock.tick())
        .for_hosts(&plan.settings.peer_ids);
    drop(plan);
    let sender = DatagramSender { ports: &ports, log: LogGate::default() };
    let mut udp = UdpDriver {
        context: &context,
        link,
        sender,
        shown: None,
        strangers: LogGate::default(),
        next_join: Tick(0),
        last_step: context.live.clock.tick(),
    };
    let mut input = vec![0; MAX_DATAGRAM];
    let mut wakeup = Wakeup::Other;
    let mut turn = 0;
    let mut frame_rate = FrameRateLimit::new(&context.state().counters);
    while let Some(size) = udp.step(wakeup, &input) {
        if size > 0 {
            frame_rate.took(size).await;
        }
        // The sockets take turns, so that a flood on one network cannot starve the other.
        turn = (turn + 1) % ports.len().max(1);
        wakeup = tokio::select! {
            wakeup = receive(&ports, turn, &mut input) => wakeup,
            Some(command) = commands.recv() => Wakeup::Command(command),
            () = context.state().wake.notified() => Wakeup::Woken,
            () = context.live.clock.sleep_until(udp.deadline()) => Wakeup::Other,
        };
    }
}

async fn receive(ports: &[PortMembership], first: usize, input: &mut [u8]) -> Wakeup {
    poll_fn(|task| {
        for membership in ports.iter().cycle().skip(first).take(ports.len()) {
            let mut buffer = ReadBuf::new(input);
            if let Poll::Ready(outcome) = membership.poll_receive(task, &mut buffer) {
                let size = buffer.filled().len();
                return Poll::Ready(match outcome {
                    Ok((from, true)) => Wakeup::Datagram { network: membership.network, from, size },
                    Ok((from, false)) => Wakeup::Foreign(from),
                    // Some systems report here that a peer's port was closed. The timeout tells that.
                    Err(_) => Wakeup::Other,
                });
            }
        }
        Poll::Pending
    })
    .await
}

impl UdpDriver<'_> {
    /// It steps even with nothing to do, so that a long gap between steps shows a stall.
    fn deadline(&self) -> Tick {
        self.link.deadline().min(self.next_join).min(self.last_step + RENEW_EVERY)
    }

    /// Gives how many bytes it took from a peer, or `None` once the driver must stop.
    fn step(&mut self, wakeup: Wakeup, input: &[u8]) -> Option<usize> {
        let context = self.context;
        let held = context.hold()?;
        let settings = &held.plan.settings;
        let env = context.live.environment(context.rtu);
        self.link.adopt(&held.plan.interface, settings.link, env.now.tick);
        if env.now.tick > std::mem::replace(&mut self.last_step, env.now.tick) + LEASE {
            self.link.handle_stall(env.now.tick);
        }
        self.sender.ports.iter().for_each(|membership| membership.follow(&held.plan));
        if env.now.tick >= self.next_join {
            self.join_groups(settings, env);
        }
        let mut received = 0;
        match wakeup {
            Wakeup::Datagram { network, from, size } if settings.hears(network, from.ip()) => {
                let origin = DatagramSource {
                    network,
                    address: from,
                    port_counts: settings.port_counts(network, from),
                };
                self.link.receive(origin, &input[..size], env);
                // An empty datagram takes its turn too.
                received = size.max(1);
            }
            Wakeup::Datagram { from, .. } | Wakeup::Foreign(from) => {
                env.counters.add(Counter::ForeignDatagrams, 1);
                env.counters.add(Counter::BadFrames, 1);
                if self.strangers.allows(env.now.tick) {
                    tracing::warn!(rtu = %env.rtu, "refused a datagram: {from} is not in peers or allow");
                }
            }
            Wakeup::Woken => self.link.handle_point_change(),
            Wakeup::Command(_) | Wakeup::Other => {}
        }
        self.link.poll(env, |frame| _ = self.sender.send(&held.plan, frame, env));
        if let Wakeup::Command(command) = wakeup {
            let outcome = self.command(&command, &held.plan, env);
            command.finish(outcome);
        }
        let networks = self.link.networks();
        if self.shown.replace(networks) != Some(networks) {
            for (name, is_up) in NETWORK_NAMES.into_iter().zip(networks).take(settings.networks.len()) {
                context.state().set_detail(name, if is_up { "up" } else { "down" });
            }
        }
        Some(received)
    }

    /// An interface may come up after we have, or be made anew, so this is done again and again.
    fn join_groups(&mut self, settings: &UdpSettings, env: Environment<'_>) {
        self.next_join = Tick::NEVER;
        let listens = settings.networks.iter().flat_map(|network| &network.listen);
        for (membership, group) in self.sender.ports.iter().zip(listens.map(|listen| listen.address)) {
            if !group.ip().is_multicast() {
                continue;
            }
            self.next_join = env.now.tick + settings.link.timeout;
            let peers = settings.networks[membership.network].peers.iter().map(SocketAddr::ip);
            let mut senders: Vec<_> = peers.chain(settings.allow.iter().copied()).map(Some).collect();
            if senders.is_empty() {
                senders = vec![None, Some(Ipv4Addr::LOCALHOST.into())];
            }
            let outcomes: Vec<_> =
                senders.into_iter().map(|sender| membership.socket().join(group, sender)).collect();
            if let Some(error) = outcomes.into_iter().find_map(Result::err)
                && !self.link.networks()[membership.network]
                && self.sender.log.allows(env.now.tick)
            {
                tracing::warn!(rtu = %env.rtu, "cannot join the multicast group {}: {error}", group.ip());
            }
        }
    }

    fn command(&mut self, command: &Command, plan: &UdpPlan, env: Environment<'_>) -> Result<(), Refusal> {
        let settings = &plan.settings;
        let order = self.context.live.admit_order(command)?;
        if settings.networks.iter().all(|network| network.peers.is_empty()) {
            return Err(Refusal::BadValue(format!("RTU {} has no peers to send to", env.rtu)));
        }
        if !self.link.is_sending() || self.link.is_between_hosts() {
            return Err(Refusal::Busy);
        }
        if let Some(address) = self.link.active_host().and_then(|active| settings.mislisted(&active)) {
            let why = format!(
                "the active host, at {address}, has another id than peer_ids gives it; nothing was sent"
            );
            return Err(Refusal::BadValue(why));
        }
        let mut all_left = true;
        let send = |frame: &[u8]| all_left &= self.sender.send(plan, frame, env);
        self.link.handle_order(order, env, send)?;
        all_left.then_some(()).ok_or_else(|| Refusal::Failed("no network took the command".into()))
    }
}

impl DatagramSender<'_> {
    /// Tells whether any copy left. One that a socket has no room for is dropped, never queued.
    fn send(&mut self, plan: &UdpPlan, frame: &[u8], env: Environment<'_>) -> bool {
        let outer = &plan.interface.framing.layers[0];
        let to = outer.host_field().map(|field| outer.value_of(field, frame));
        let mut any_left = false;
        for network in 0..plan.settings.networks.len() {
            let Some(membership) = self.ports.iter().find(|membership| membership.network == network) else {
                continue;
            };
            for peer in plan.settings.peers_with(network, to) {
                let outcome = membership.socket().send(frame, peer);
                any_left |= outcome.is_ok();
                if let Err(error) = outcome {
                    env.counters.add(Counter::SendErrors, 1);
                    if self.log.allows(env.now.tick) {
                        tracing::warn!(rtu = %env.rtu, "cannot send to {peer}: {error}");
                    }
                }
            }
        }
        any_left
    }
}
