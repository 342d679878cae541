//! The receiving half of a datagram link: a window and a message under way for each sender.

use std::net::IpAddr;

use super::window::{Event, Numbering, Window};
use super::{DatagramSettings, Host, Inbox, Sender};
use crate::counters::Counter;
use crate::frame::{BadFrame, Framing, Opener, Packet, Role};
use crate::mapping::Interface;
use crate::points::LinkState;
use crate::time::{LogGate, Tick};

/// A further sender is refused until one of these has gone silent.
const MAX_SENDERS: usize = 64;

/// The hosts of a redundant pair share an id, and so a window. Without ids, the address must do.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Identity {
    Id(u64),
    Address(IpAddr),
}

struct Known {
    identity: Identity,
    window: Option<Window>,
    sender: Sender,
    /// Copies and late packets do not count. So if every restart packet is lost, the window is
    /// cleared after the timeout, and does not refuse the new numbers for ever.
    last_news: Tick,
}

#[derive(Default)]
pub(super) struct Senders {
    known: Vec<Known>,
    delivery: Delivery,
    trial: Opener,
}

#[derive(Default)]
struct Delivery {
    inbox: Inbox,
    log: LogGate,
}

/// What stays the same through one step.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub interface: &'a Interface,
    pub settings: &'a DatagramSettings,
    pub host: Host<'a>,
}

impl Senders {
    pub fn is_empty(&self) -> bool {
        self.known.is_empty()
    }

    /// Tells whether the datagram had a good frame for us.
    pub fn receive(&mut self, step: Step<'_>, network: usize, from: IpAddr, mut bytes: &[u8]) -> bool {
        let (framing, mut any_good) = (&step.interface.framing, false);
        loop {
            let rest = bytes;
            let measured = framing.layers[0]
                .measure(bytes, true)
                .and_then(|size| size.ok_or(BadFrame::Short(bytes.len())));
            let checked = measured.and_then(|size| {
                let frame = bytes.split_off(..size).unwrap_or_default();
                Ok((frame, self.check(framing, frame, step.host.now.tick)?))
            });
            match checked {
                Ok((frame, packet)) => {
                    any_good = true;
                    step.host.counters.add(Counter::FramesIn, 1);
                    self.take(step, network, from, frame, &packet);
                }
                Err(fault) => {
                    self.delivery.inbox.refuse(format_args!("a frame from {from}: {fault}"), step.host);
                    self.delivery.inbox.show(&rest[..measured.unwrap_or(rest.len())], step.host);
                }
            }
            if measured.is_err() || bytes.is_empty() {
                return any_good;
            }
        }
    }

    /// A damaged copy must not take the place in the window of the other network's good one.
    fn check<'a, 'f>(
        &mut self,
        framing: &'a Framing,
        frame: &'f [u8],
        now: Tick,
    ) -> Result<Packet<'f>, BadFrame<'a>> {
        let packet = framing.layers[0].unpack(frame)?;
        let is_restart =
            packet.sequence.zip(numbering(framing)).is_some_and(|(number, all)| number < all.first);
        if packet.starts_message() && !(is_restart && packet.payload.is_empty()) {
            self.trial.open(framing, frame, now)?;
        }
        Ok(packet)
    }

    fn take(&mut self, step: Step<'_>, network: usize, from: IpAddr, frame: &[u8], packet: &Packet<'_>) {
        let Step { interface: Interface { framing, .. }, settings, host } = step;
        let has_id = framing.layers[0].fields.iter().any(|field| matches!(field.role, Role::Source { .. }));
        let identity = if has_id || settings.networks > 1 {
            Identity::Id(packet.sender)
        } else {
            Identity::Address(from)
        };
        let index =
            self.known.iter().position(|known| known.identity == identity).unwrap_or(self.known.len());
        if index == MAX_SENDERS {
            let why = format_args!("a frame from {from}: there are {MAX_SENDERS} senders already");
            self.delivery.inbox.refuse(why, host);
            return self.delivery.inbox.show(frame, host);
        }
        if self.known.is_empty() {
            host.counters.add(Counter::Connects, 1);
            host.set_link(LinkState::Up);
        }
        if index == self.known.len() {
            let window = numbering(framing).map(Window::new);
            self.known.push(Known { identity, window, sender: Sender::default(), last_news: host.now.tick });
        }
        let Known { window, sender, last_news, .. } = &mut self.known[index];
        let out = &mut |event: Event<'_>| self.delivery.handle(step, sender, event);
        let is_news = match window.as_mut().zip(packet.sequence) {
            Some((window, number)) => {
                window.receive(&settings.window, (network, number, frame), host.now.tick, out)
            }
            None => {
                out(Event::Deliver(frame));
                true
            }
        };
        if is_news {
            *last_news = host.now.tick;
        }
    }

    /// Delivers what has waited long enough, and forgets the senders that have gone silent.
    pub fn poll(&mut self, step: Step<'_>) {
        let (Step { settings, host, .. }, was_up) = (step, !self.known.is_empty());
        self.known.retain_mut(|Known { window, sender, last_news, .. }| {
            let lives = host.now.tick < *last_news + settings.timeout;
            let out = &mut |event: Event<'_>| self.delivery.handle(step, sender, event);
            match window {
                Some(window) if lives => window.poll(&settings.window, host.now.tick, out),
                Some(window) => window.flush(out),
                None => {}
            }
            if !lives {
                self.delivery.inbox.abandon(sender, host);
            }
            lives
        });
        if was_up && self.known.is_empty() {
            host.counters.add(Counter::Timeouts, 1);
            host.set_link(LinkState::Down);
            tracing::warn!(rtu = %host.rtu, "link down: no new frame came for {:?}", settings.timeout);
        }
    }

    pub fn deadline(&self, settings: &DatagramSettings) -> Tick {
        let windows =
            self.known.iter().filter_map(|known| Some(known.window.as_ref()?.deadline(&settings.window)));
        windows
            .chain(self.known.iter().map(|known| known.last_news + settings.timeout))
            .min()
            .unwrap_or(Tick::NEVER)
    }
}

impl Delivery {
    fn handle(&mut self, Step { interface, host, .. }: Step<'_>, sender: &mut Sender, event: Event<'_>) {
        match event {
            Event::Deliver(frame) => self.inbox.receive(interface, sender, frame, host),
            Event::Duplicate => host.counters.add(Counter::DuplicatePackets, 1),
            Event::Lost { from, count } => {
                host.counters.add(Counter::LostPackets, count as usize);
                self.inbox.abandon(sender, host);
                if self.log.allows(host.now.tick) {
                    tracing::warn!(rtu = %host.rtu, "packets lost: {count}, from number {from}");
                }
            }
            Event::Restart => {
                host.counters.add(Counter::PeerRestarts, 1);
                self.inbox.abandon(sender, host);
            }
        }
    }
}

fn numbering(framing: &Framing) -> Option<Numbering> {
    framing.fields().find_map(|field| match field.role {
        Role::Sequence { first, .. } => Some(Numbering { first, highest: field.highest() }),
        _ => None,
    })
}
