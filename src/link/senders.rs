//! The receiving half of a datagram link: checks each packet, and decides which hosts are active.

use super::DatagramSettings;
use super::delivery::{Delivery, Outcome, Step, pack};
use super::known::{Identity, Known, Origin, Waiting};
use super::run::{Arrival, News, Run};
use super::whose::{Clues, Found};
use super::window::{NETWORKS, Numbering};
use crate::counters::Counter;
use crate::frame::{BadFrame, Framing, Opener, Role};
use crate::points::LinkState;
use crate::time::Tick;

/// A further sender is refused until one of these has gone silent.
const MAX_SENDERS: usize = 64;

/// The active one of redundant hosts.
#[derive(Clone, Copy, Debug)]
pub struct Active {
    /// `None` if frames do not name hosts.
    pub id: Option<u64>,
    pub origins: [Option<Origin>; NETWORKS],
}

#[derive(Default)]
pub(super) struct Senders {
    /// The oldest first.
    known: Vec<Known>,
    /// The redundant host that was active when the link went down.
    fallen_silent: Option<Known>,
    delivery: Delivery,
    trial: Opener,
    is_up: bool,
    has_newcomer: bool,
}

impl Senders {
    pub fn is_up(&self) -> bool {
        self.is_up
    }

    /// Whether the link has come up, or another host has taken over, since the last call.
    pub fn take_newcomer(&mut self) -> bool {
        std::mem::take(&mut self.has_newcomer)
    }

    pub fn active(&self, settings: &DatagramSettings) -> Option<Active> {
        let may_take_over = |known: &Known| {
            let is_speaking =
                |waiting: &Waiting| waiting.since.is_some() && known.last_news > waiting.quiet_from;
            known.waiting.as_ref().is_some_and(is_speaking)
        };
        if !settings.redundant || self.known.iter().any(may_take_over) {
            return None;
        }
        let active = self.known.iter().find(|known| known.is_active() && !known.says_standby)?;
        Some(Active { id: active.id, origins: active.origins })
    }

    /// Tells whether the datagram had a good frame for us. Unless `ids` is empty, only they are heard.
    pub fn receive(&mut self, step: Step<'_>, ids: &[u64], origin: Origin, mut bytes: &[u8]) -> bool {
        let framing = &step.interface.framing;
        let mut any_good = false;
        loop {
            let rest = bytes;
            let measured = framing.layers[0]
                .measure(bytes, true)
                .and_then(|size| size.ok_or(BadFrame::Short(bytes.len())));
            let checked = measured.and_then(|size| {
                let frame = bytes.split_off(..size).unwrap_or_default();
                self.check(framing, ids, origin.network, frame, step.host.now.tick)
            });
            match checked {
                Ok(arrival) => {
                    any_good = true;
                    step.host.counters.add(Counter::FramesIn, 1);
                    self.take(step, origin, &arrival);
                }
                Err(fault) => {
                    let inbox = &mut self.delivery.inbox;
                    inbox.refuse(format_args!("a frame from {}: {fault}", origin.address.ip()), step.host);
                    inbox.show(&rest[..measured.unwrap_or(rest.len())], step.host);
                    // With numbers, the gap shows whether the other network made up for it.
                    if framing.sequence().is_none() && !matches!(fault, BadFrame::NotForUs { .. }) {
                        inbox.lose(step.interface, step.host);
                    }
                }
            }
            if measured.is_err() || bytes.is_empty() {
                return any_good;
            }
        }
    }

    fn check<'a, 'f>(
        &mut self,
        framing: &'a Framing,
        ids: &[u64],
        network: usize,
        frame: &'f [u8],
        now: Tick,
    ) -> Result<Arrival<'f>, BadFrame<'a>> {
        let outer = &framing.layers[0];
        let mut packet = outer.unpack(frame)?;
        if let Some(field) = outer.sender_field().filter(|_| !ids.is_empty()) {
            let value = outer.value_of(field, frame);
            if !ids.contains(&value) {
                return Err(BadFrame::NotAPeer { field, value });
            }
        }
        let mut code = None;
        if packet.starts_message()
            && !(announces_restart(framing, packet.sequence) && packet.payload.is_empty())
            && let Some(opened) = self.trial.open(framing, frame, now)?
        {
            code = Some(opened.code);
            packet.status = opened.status;
        }
        Ok(Arrival { network, frame, packet, code })
    }

    fn take(&mut self, step: Step<'_>, origin: Origin, arrival: &Arrival<'_>) {
        let Step { settings, host, .. } = step;
        let now = host.now.tick;
        let Some(mut index) = self.find_or_add(step, origin, arrival) else {
            let from = origin.address.ip();
            let why = format_args!("a frame from {from}: there are {MAX_SENDERS} senders already");
            self.delivery.inbox.refuse(why, host);
            return self.delivery.inbox.show(arrival.frame, host);
        };
        if self.known[index].run.as_ref().is_some_and(|run| run.would_end(&settings.window, arrival, now)) {
            index = self.keep_old_run(step, index);
        }
        let known = &mut self.known[index];
        known.origins[origin.network] = Some(origin);
        let receive = |run: &mut Run, mut out: &mut dyn FnMut(Outcome<'_>)| {
            run.receive(step, arrival, &mut self.trial, &mut out)
        };
        let news = known.drive(step, &mut self.delivery, receive).unwrap_or_else(|| {
            match &mut known.waiting {
                None => self.delivery.inbox.receive(step.interface, &mut known.sender, arrival.frame, host),
                Some(waiting) => {
                    let mut message = Vec::new();
                    pack(arrival.frame, &mut message);
                    self.delivery.hold(step, &mut waiting.backlog, Outcome::Message(&message));
                }
            }
            News::Message
        });
        if news != News::None {
            if arrival.packet.status.is_some() {
                known.says_standby = step.interface.ignores(arrival.packet.status);
            }
            // An active host that has stepped down must not keep the link up.
            if !(known.says_standby && known.is_active()) {
                known.last_news = now;
            }
            self.weigh(step, index, news);
        }
    }

    /// The position of the host whose packet this is. `None` if it is new and there is no room.
    fn find_or_add(&mut self, step: Step<'_>, origin: Origin, arrival: &Arrival<'_>) -> Option<usize> {
        let framing = &step.interface.framing;
        let outer = &framing.layers[0];
        let has_id = outer.fields.iter().any(|field| matches!(field.role, Role::Source { .. }));
        let identity = if has_id || step.settings.networks > 1 {
            Identity::Id(arrival.packet.sender)
        } else {
            Identity::Address(origin.address.ip())
        };
        let clues = Clues { step, identity, origin, arrival };
        let found = match arrival.packet.sequence {
            None => clues.of_unnumbered(&self.known),
            number if announces_restart(framing, number) => clues.of_restart(&self.known),
            Some(_) => clues.of_numbered(&mut self.known),
        };
        let (is_fresh, origins) = match found {
            Found::Known(index) => return Some(index),
            Found::New { .. } if self.known.len() >= MAX_SENDERS => return None,
            Found::New { is_fresh, origins } => (is_fresh, origins),
        };
        let now = step.host.now.tick;
        let replaced = || Waiting::replaced(step.settings, now);
        // The host that fell silent may still have packets on their way, which must not take over.
        let is_other = |old: &Known| old.identity != identity || old.closeness(origin).is_none();
        if let Some(old) = self.fallen_silent.take().filter(is_other)
            && self.known.len() + 1 < MAX_SENDERS
        {
            self.known.push(Known { last_news: now, waiting: Some(replaced()), ..old });
        }
        self.known.push(Known {
            identity,
            id: outer.sender_field().map(|field| outer.value_of(field, arrival.frame)),
            origins,
            run: numbering(framing).map(Run::new),
            sender: identity.sender(step.settings),
            says_standby: false,
            last_news: now,
            waiting: Some(Waiting { is_fresh, ..replaced() }),
        });
        let index = self.known.len() - 1;
        let is_vacant = self.active_beside(step.settings, index).is_none();
        if is_vacant && !step.interface.ignores(arrival.packet.status) {
            self.activate(step, index);
        }
        Some(index)
    }

    /// A host is about to restart. Its old run stays behind, to catch the packets that are still on
    /// their way. Gives the host's new position.
    fn keep_old_run(&mut self, step: Step<'_>, index: usize) -> usize {
        let now = step.host.now.tick;
        let has_room = self.known.len() < MAX_SENDERS;
        let known = &mut self.known[index];
        known.flush(step, &mut self.delivery);
        if !has_room {
            return index;
        }
        let old = Known {
            run: known.run.clone(),
            sender: known.identity.sender(step.settings),
            last_news: now,
            waiting: Some(Waiting::replaced(step.settings, now)),
            ..*known
        };
        self.known.insert(index, old);
        index + 1
    }

    /// Decides who is active, now that one host has brought news.
    fn weigh(&mut self, step: Step<'_>, index: usize, news: News) {
        let Step { settings, host, .. } = step;
        let active = self.active_beside(settings, index);
        let is_vacant = active.is_none_or(|active| self.known[active].says_standby);
        let known = &mut self.known[index];
        let identity = known.identity;
        let Some(waiting) = &mut known.waiting else {
            if !known.says_standby {
                // The active host still speaks, so what the others have sent was only late.
                let is_late = |other: &Known| other.waiting.as_ref().is_some_and(|waiting| !waiting.is_fresh);
                for other in &mut self.known {
                    if is_late(other) && (settings.redundant || other.identity == identity) {
                        other.flush(step, &mut self.delivery);
                    }
                }
            }
            return;
        };
        if known.says_standby {
            host.counters.add(Counter::StandbyMessages, usize::from(news == News::Message));
            // What a standby says is not even taken as a record.
            *waiting = Waiting { is_fresh: true, ..Waiting::default() };
            return;
        }
        let since = *waiting.since.get_or_insert(host.now.tick);
        let has_persisted = host.now.tick >= since + settings.window.restart;
        let takes_over = match news {
            News::Restart | News::Announcement => true,
            News::Message => is_vacant || waiting.is_fresh || has_persisted,
            News::Fragment | News::None => active.is_none(),
        };
        if takes_over {
            self.activate(step, index);
        }
    }

    /// The active one of the hosts that stand in for this one.
    fn active_beside(&self, settings: &DatagramSettings, index: usize) -> Option<usize> {
        let identity = self.known[index].identity;
        self.known
            .iter()
            .position(|known| known.is_active() && (settings.redundant || known.identity == identity))
    }

    fn activate(&mut self, step: Step<'_>, index: usize) {
        let Step { settings, host, .. } = step;
        while let Some(old) = self.active_beside(settings, index) {
            let Known { run, sender, last_news, waiting, .. } = &mut self.known[old];
            if let Some(run) = run {
                run.flush(&settings.window, &mut |outcome| self.delivery.close(step, sender, outcome));
            }
            self.delivery.abandon(step, sender);
            self.delivery.inbox.lose(step.interface, host);
            *last_news = host.now.tick;
            *waiting = Some(Waiting::replaced(settings, host.now.tick));
            self.has_newcomer = true;
            if self.delivery.log.allows(host.now.tick) {
                tracing::info!(rtu = %host.rtu, "another of the peer's hosts has taken over");
            }
        }
        if !std::mem::replace(&mut self.is_up, true) {
            self.has_newcomer = true;
            host.counters.add(Counter::Connects, 1);
            host.set_link(LinkState::Up);
        }
        let known = &mut self.known[index];
        if let Some(waiting) = known.waiting.take() {
            self.delivery.release(step, &mut known.sender, waiting.backlog);
        }
    }

    /// Delivers what has waited long enough, and forgets the senders that have gone silent.
    pub fn poll(&mut self, step: Step<'_>) {
        let Step { settings, host, .. } = step;
        let now = host.now.tick;
        let is_silent = |known: &mut Known| now >= known.last_news + settings.timeout;
        for mut known in self.known.extract_if(.., is_silent) {
            known.flush(step, &mut self.delivery);
            self.delivery.abandon(step, &mut known.sender);
            if settings.redundant && known.is_active() {
                self.fallen_silent = Some(known);
            }
        }
        for known in &mut self.known {
            known.drive(step, &mut self.delivery, |run, mut out| run.poll(&settings.window, now, &mut out));
        }
        if self.is_up && !self.known.iter().any(Known::is_active) {
            self.is_up = false;
            host.counters.add(Counter::Timeouts, 1);
            host.set_link(LinkState::Down);
            tracing::warn!(rtu = %host.rtu, "link down: no new frame came for {:?}", settings.timeout);
        }
    }

    pub fn deadline(&self, settings: &DatagramSettings) -> Tick {
        let runs = self.known.iter().filter_map(|known| Some(known.run.as_ref()?.deadline(&settings.window)));
        runs.chain(self.known.iter().map(|known| known.last_news + settings.timeout))
            .min()
            .unwrap_or(Tick::NEVER)
    }
}

fn numbering(framing: &Framing) -> Option<Numbering> {
    framing.fields().find_map(|field| match field.role {
        Role::Sequence { first, .. } => Some(Numbering { first, highest: field.highest() }),
        _ => None,
    })
}

fn announces_restart(framing: &Framing, number: Option<u64>) -> bool {
    number.zip(numbering(framing)).is_some_and(|(number, all)| number < all.first)
}
