//! The `udp` driver: runs a [`DatagramLink`] over the sockets of one or two networks.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Poll;

use tokio::io::ReadBuf;

use super::Context;
use super::intake::Intake;
use crate::counters::Counter;
use crate::link::{DatagramLink, Host, NETWORK_NAMES, NETWORKS};
use crate::live::{Command, Datagrams, Refusal};
use crate::plan::{UdpPlan, UdpSettings};
use crate::time::LogGate;

const MAX_DATAGRAM: usize = 65_536;

/// Each socket with its network.
type Ports = [(usize, Arc<dyn Datagrams>)];

enum Event {
    Datagram { network: usize, from: SocketAddr, size: usize },
    Woken,
    Command(Command),
    Other,
}

struct Udp<'a> {
    context: &'a Context<UdpPlan>,
    link: DatagramLink,
    wire: Wire<'a>,
    shown: Option<[bool; NETWORKS]>,
    strangers: LogGate,
}

struct Wire<'a> {
    ports: &'a Ports,
    log: LogGate,
}

/// `sockets` are in the order of the plan's addresses.
pub async fn run(context: Context<UdpPlan>, sockets: Vec<Arc<dyn Datagrams>>) {
    let mut commands = context.live.take_commands(context.rtu);
    let Some(plan) = context.hold().map(|held| held.plan) else { return };
    let networks = plan.settings.networks.iter().enumerate();
    let ports: Vec<_> = networks
        .flat_map(|(index, network)| network.listen.iter().map(move |_| index))
        .zip(sockets)
        .collect();
    let link = DatagramLink::new(plan.interface.clone(), plan.settings.link, context.live.clock.tick());
    drop(plan);
    let wire = Wire { ports: &ports, log: LogGate::default() };
    let mut udp = Udp { context: &context, link, wire, shown: None, strangers: LogGate::default() };
    let (mut input, mut event, mut turn) = (vec![0; MAX_DATAGRAM], Event::Other, 0);
    let mut intake = Intake::new(&context.state().counters);
    while let Some(size) = udp.step(event, &input) {
        if size > 0 {
            intake.took(size).await;
        }
        // The sockets take turns, so that a flood on one network cannot starve the other.
        turn = (turn + 1) % ports.len().max(1);
        event = tokio::select! {
            event = receive(&ports, turn, &mut input) => event,
            Some(command) = commands.recv() => Event::Command(command),
            () = context.state().wake.notified() => Event::Woken,
            () = context.live.clock.sleep_until(udp.link.deadline()) => Event::Other,
        };
    }
}

async fn receive(ports: &Ports, first: usize, input: &mut [u8]) -> Event {
    poll_fn(|task| {
        for (network, socket) in ports.iter().cycle().skip(first).take(ports.len()) {
            let mut buffer = ReadBuf::new(input);
            if let Poll::Ready(outcome) = socket.poll_receive(task, &mut buffer) {
                // Some systems report here that a peer's port was closed. The timeout tells that.
                let datagram =
                    |from| Event::Datagram { network: *network, from, size: buffer.filled().len() };
                return Poll::Ready(outcome.map_or(Event::Other, datagram));
            }
        }
        Poll::Pending
    })
    .await
}

impl Udp<'_> {
    /// Gives how many bytes it took from a peer, or `None` once the driver must stop.
    fn step(&mut self, event: Event, input: &[u8]) -> Option<usize> {
        let context = self.context;
        let held = context.hold()?;
        let (settings, host) = (&held.plan.settings, context.live.host(context.rtu));
        self.link.adopt(&held.plan.interface, settings.link, host.now.tick);
        let mut received = 0;
        match event {
            Event::Datagram { network, from, size } if settings.hears(network, from.ip()) => {
                self.link.handle_datagram(network, from.ip(), &input[..size], host);
                // An empty datagram takes its turn too.
                received = size.max(1);
            }
            Event::Datagram { from, .. } => {
                host.counters.add(Counter::ForeignDatagrams, 1);
                host.counters.add(Counter::BadFrames, 1);
                if self.strangers.allows(host.now.tick) {
                    tracing::warn!(rtu = %host.rtu, "refused a datagram: {from} is not in peers or allow");
                }
            }
            Event::Woken => self.link.handle_point_change(),
            Event::Command(_) | Event::Other => {}
        }
        self.link.poll(host, |frame| _ = self.wire.send(settings, frame, host));
        if let Event::Command(command) = event {
            let outcome = self.command(&command, settings, host);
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

    fn command(&mut self, command: &Command, settings: &UdpSettings, host: Host<'_>) -> Result<(), Refusal> {
        let order = self.context.live.admit_order(command)?;
        if settings.networks.iter().all(|network| network.peers.is_empty()) {
            return Err(Refusal::BadValue(format!("RTU {} has no peers to send to", host.rtu)));
        }
        if !self.link.is_sending() {
            return Err(Refusal::Busy);
        }
        let mut all_left = true;
        let send = |frame: &[u8]| all_left &= self.wire.send(settings, frame, host);
        self.link.handle_order(order, host, send).map_err(Refusal::BadValue)?;
        all_left.then_some(()).ok_or_else(|| Refusal::Failed("no network took the command".into()))
    }
}

impl Wire<'_> {
    /// Tells whether any copy left. One that a socket has no room for is dropped, never queued.
    fn send(&mut self, settings: &UdpSettings, frame: &[u8], host: Host<'_>) -> bool {
        let mut any_left = false;
        for (index, network) in settings.networks.iter().enumerate() {
            let Some((_, socket)) = self.ports.iter().find(|(network, _)| *network == index) else {
                continue;
            };
            for &peer in &network.peers {
                let outcome = socket.send(frame, peer);
                any_left |= outcome.is_ok();
                if let Err(error) = outcome {
                    host.counters.add(Counter::SendErrors, 1);
                    if self.log.allows(host.now.tick) {
                        tracing::warn!(rtu = %host.rtu, "cannot send to {peer}: {error}");
                    }
                }
            }
        }
        any_left
    }
}
