//! The receiving half of a datagram link: checks each packet, and decides which hosts are active.

use std::net::SocketAddr;

use super::DatagramSettings;
use super::delivery::{Deliverable, Delivery, Step, pack};
use super::identify::{SenderClues, SenderMatch};
use super::known_host::{DatagramSource, Identity, KnownHost, Waiting};
use super::run::{Arrival, Fit, News, PacketRun, digest};
use super::trial::Trial;
use super::window::{NETWORKS, Numbering};
use crate::base::counters::Counter;
use crate::base::time::Tick;
use crate::model::frame::{BadFrame, FieldRole, Framing};
use crate::points::LinkState;

/// A further sender is refused until one of these has gone silent.
const MAX_SENDERS: usize = 64;

/// The active one of redundant hosts.
#[derive(Clone, Copy, Debug)]
pub struct Active {
    /// `None` if frames do not name hosts.
    pub id: Option<u64>,
    pub origins: [Option<DatagramSource>; NETWORKS],
}

#[derive(Default)]
pub(super) struct Senders {
    /// The oldest first.
    known: Vec<KnownHost>,
    /// The redundant host that was active when the link went down.
    fallen_silent: Option<KnownHost>,
    delivery: Delivery,
    /// A host has just begun to send. Until then, a packet of the one that fell silent may be late.
    unsettled_until: Tick,
    trial: Trial,
    is_up: bool,
    up_since: Tick,
    has_newcomer: bool,
}

impl Senders {
    /// After a stall: until `end`, messages give their records, but set no point to a new value.
    pub fn outdate_until(&mut self, end: Tick) {
        self.delivery.receiver.outdated_until = Some(end);
    }

    /// Whether the link is up: some host is active, and has not timed out.
    pub fn is_up(&self) -> bool {
        self.is_up
    }

    /// Whether the link has come up, or another host has taken over, since the last call.
    pub fn take_newcomer(&mut self) -> bool {
        std::mem::take(&mut self.has_newcomer)
    }

    /// The active redundant host. `None` without redundancy, if none is active, or during a takeover.
    pub fn active(&self, settings: &DatagramSettings) -> Option<Active> {
        if !settings.redundant || self.has_contender() {
            return None;
        }
        let active = self.known.iter().find(|known| known.is_active() && !known.says_standby)?;
        Some(Active { id: active.id, origins: active.origins })
    }

    fn has_contender(&self) -> bool {
        self.known.iter().any(|known| known.waiting.as_ref().is_some_and(|waiting| waiting.is_contending))
    }

    /// Tells whether the datagram had a good frame for us. Unless `ids` is empty, only they are heard.
    pub fn receive(&mut self, step: Step<'_>, ids: &[u64], origin: DatagramSource, mut bytes: &[u8]) -> bool {
        let framing = &step.interface.framing;
        let mut any_good = false;
        loop {
            let rest = bytes;
            let measured = framing.layers[0]
                .measure(bytes, true)
                .and_then(|size| size.ok_or(BadFrame::Short(bytes.len())));
            let checked = measured.and_then(|size| {
                let frame = bytes.split_off(..size).unwrap_or_default();
                self.check(framing, ids, origin.network, frame, step.env.now.tick)
            });
            match checked {
                Ok(arrival) => {
                    any_good = true;
                    step.env.counters.add(Counter::FramesIn, 1);
                    self.take(step, origin, &arrival);
                }
                Err(fault) => {
                    let receiver = &mut self.delivery.receiver;
                    receiver.refuse(format_args!("a frame from {}: {fault}", origin.address.ip()), step.env);
                    receiver.show(&rest[..measured.unwrap_or(rest.len())], step.env);
                    // With numbers, the gap shows whether the other network made up for it.
                    if framing.sequence().is_none() && !matches!(fault, BadFrame::NotForUs { .. }) {
                        receiver.lose(step.interface, step.env);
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
            && let Some(opened) = self.trial.opener.open(framing, frame, now)?
        {
            code = Some(opened.code);
            packet.status = opened.status;
        }
        // Of the fragments that share a number, only the first is remembered.
        let is_remembered = packet.sequence.is_some() && (packet.starts_message() || !packet.shares_number());
        Ok(Arrival { network, frame, packet, code, digest: is_remembered.then(|| digest(framing, frame)) })
    }

    fn take(&mut self, step: Step<'_>, origin: DatagramSource, arrival: &Arrival<'_>) {
        let Step { settings, env, .. } = step;
        let now = env.now.tick;
        let Some(mut index) = self.find_or_add(step, origin, arrival) else {
            let from = origin.address.ip();
            let why = format_args!("a frame from {from}: there are {MAX_SENDERS} senders already");
            self.delivery.receiver.refuse(why, env);
            return self.delivery.receiver.show(arrival.frame, env);
        };
        if self.known[index].run.as_ref().is_some_and(|run| run.would_end(&settings.window, arrival, now)) {
            index = self.keep_old_run(step, index);
        }
        let known = &mut self.known[index];
        known.origins[origin.network] = Some(origin);
        let receive = |run: &mut PacketRun, mut out: &mut dyn FnMut(Deliverable<'_>)| {
            run.receive(step, arrival, &mut self.trial, &mut out)
        };
        let news = known.drive(step, &mut self.delivery, receive).unwrap_or_else(|| {
            match &mut known.waiting {
                None => self.delivery.receiver.receive(step.interface, &mut known.sender, arrival.frame, env),
                Some(waiting) => {
                    let mut message = Vec::new();
                    pack(arrival.frame, step.env.earliest_arrival(), &mut message);
                    self.delivery.hold(step, &mut waiting.backlog, Deliverable::Message(&message));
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
                known.last_news = known.last_news.max(self.delivery.sign_of_life(env));
            }
            self.choose_active(step, index, news);
            if self.known[index].is_active() && is_beginning(&step.interface.framing, arrival) {
                self.unsettled_until = now + settings.timeout;
            }
        }
        self.admit_stranger(step);
        self.known[index].challenge(step, &mut self.delivery);
    }

    fn admit_stranger(&mut self, step: Step<'_>) {
        let is_due = |(_, due): &(usize, Tick)| step.env.now.tick >= *due;
        if let Some((index, _)) = self.unopposed_stranger(step.settings).filter(is_due) {
            self.activate(step, index);
        }
    }

    /// The position of the host whose packet this is. `None` if it is new and there is no room.
    fn find_or_add(
        &mut self,
        step: Step<'_>,
        origin: DatagramSource,
        arrival: &Arrival<'_>,
    ) -> Option<usize> {
        let framing = &step.interface.framing;
        let outer = &framing.layers[0];
        let has_id = outer.fields.iter().any(|field| matches!(field.role, FieldRole::Source { .. }));
        let identity = if has_id || step.settings.networks > 1 {
            Identity::Id(arrival.packet.sender)
        } else {
            let port = if origin.port_counts { origin.address.port() } else { 0 };
            Identity::Address(SocketAddr::new(origin.address.ip(), port))
        };
        let clues = SenderClues { step, identity, origin, arrival };
        let found = match arrival.packet.sequence {
            None => clues.match_unnumbered(&self.known),
            number if announces_restart(framing, number) => clues.match_restart(&self.known),
            Some(_) => clues.match_numbered(&mut self.known),
        };
        let (is_fresh, origins) = match found {
            SenderMatch::Known(index) => return Some(index),
            SenderMatch::New { .. } if self.known.len() >= MAX_SENDERS => return None,
            SenderMatch::New { is_fresh, origins } => (is_fresh, origins),
        };
        let is_unheard = step.settings.redundant && origins == [None; NETWORKS];
        let may_be_late = is_unheard && self.may_be_late(step, identity, arrival);
        self.known.push(KnownHost {
            identity,
            id: outer.sender_field().map(|field| outer.value_of(field, arrival.frame)),
            origins,
            run: numbering(framing).map(PacketRun::new),
            sender: identity.sender(step.settings),
            says_standby: false,
            last_news: self.delivery.sign_of_life(step.env),
            waiting: Some(Waiting { is_fresh: is_fresh && !may_be_late, ..Waiting::default() }),
        });
        let index = self.known.len() - 1;
        let is_vacant = self.active_beside(step.settings, index).is_none();
        if is_vacant && !step.interface.ignores(arrival.packet.status) {
            self.activate(step, index);
        }
        Some(index)
    }

    /// Whether a packet of the host that fell silent may be from before the active one began.
    fn may_be_late(&self, step: Step<'_>, identity: Identity, arrival: &Arrival<'_>) -> bool {
        let Step { interface, settings, env } = step;
        let now = env.now.tick;
        let Some(old) = self.fallen_silent.as_ref().filter(|old| old.identity == identity) else {
            return false;
        };
        let is_awaited = |run: &PacketRun| run.fit(&settings.window, arrival, now).0 == Fit::Awaited;
        let follows_a_beginning = now < self.unsettled_until;
        let follows_a_silence =
            now < self.up_since + settings.timeout && old.run.as_ref().is_none_or(is_awaited);
        (follows_a_beginning || follows_a_silence) && !is_beginning(&interface.framing, arrival)
    }

    /// A host is about to restart. Its old run stays behind, to catch the packets that are still on
    /// their way. Gives the host's new position.
    fn keep_old_run(&mut self, step: Step<'_>, index: usize) -> usize {
        let now = step.env.now.tick;
        let has_room = self.known.len() < MAX_SENDERS;
        let known = &mut self.known[index];
        known.flush(step, &mut self.delivery);
        if !has_room {
            return index;
        }
        let old = KnownHost {
            run: known.run.clone(),
            sender: known.identity.sender(step.settings),
            last_news: now,
            waiting: Some(Waiting::default()),
            ..*known
        };
        self.known.insert(index, old);
        index + 1
    }

    /// Decides which host is active, now that the one at `index` has sent something new.
    fn choose_active(&mut self, step: Step<'_>, index: usize, news: News) {
        let Step { settings, env, .. } = step;
        let active = self.active_beside(settings, index);
        let is_vacant = active.is_none_or(|active| self.known[active].says_standby);
        let known = &mut self.known[index];
        let identity = known.identity;
        let Some(waiting) = &mut known.waiting else {
            if !known.says_standby {
                self.outlast_others(step, identity);
            }
            return;
        };
        if known.says_standby {
            env.counters.add(Counter::StandbyMessages, usize::from(news == News::Message));
            // What a standby says is not even taken as a record.
            *waiting = Waiting { is_fresh: true, ..Waiting::default() };
            return;
        }
        waiting.is_contending = true;
        let since = *waiting.since.get_or_insert(env.now.tick);
        let has_persisted = env.now.tick >= since + settings.window.restart;
        let has_begun = known.run.as_ref().is_some_and(PacketRun::began_at_first);
        if news == News::Message && settings.redundant && !has_begun {
            waiting.is_stranger |= std::mem::take(&mut waiting.is_fresh);
        }
        let takes_over = match news {
            News::Restart | News::Announcement => true,
            News::Message => is_vacant || waiting.is_fresh || has_persisted,
            News::Fragment | News::None => active.is_none(),
        };
        if takes_over {
            self.activate(step, index);
        }
    }

    /// The stranger that waits for the active host to stay silent, and when that has lasted long enough.
    fn unopposed_stranger(&self, settings: &DatagramSettings) -> Option<(usize, Tick)> {
        let is_stranger =
            |known: &KnownHost| known.waiting.as_ref().is_some_and(|waiting| waiting.is_stranger);
        let index = self.known.iter().rposition(is_stranger)?;
        let active = &self.known[self.active_beside(settings, index)?];
        Some((index, active.last_news + settings.window.restart * 3 / 2))
    }

    /// The active host still speaks, so what the others have sent seems only to have been late.
    fn outlast_others(&mut self, step: Step<'_>, identity: Identity) {
        let Step { settings, env, .. } = step;
        for other in self.known.iter_mut().filter(|other| settings.redundant || other.identity == identity) {
            let Some(waiting) = &mut other.waiting else { continue };
            waiting.is_stranger = false;
            // Any sooner, it may be the active host's packet that is late.
            if env.now.tick >= other.last_news + settings.window.restart {
                waiting.is_contending = false;
                waiting.backlog.forget_dropped();
            } else {
                waiting.backlog.compare_again();
            }
            if !waiting.is_fresh {
                other.flush(step, &mut self.delivery);
            }
        }
    }

    /// The position of the active host among those that this one could replace.
    fn active_beside(&self, settings: &DatagramSettings, index: usize) -> Option<usize> {
        let identity = self.known[index].identity;
        self.known
            .iter()
            .position(|known| known.is_active() && (settings.redundant || known.identity == identity))
    }

    fn activate(&mut self, step: Step<'_>, index: usize) {
        let Step { settings, env, .. } = step;
        while let Some(old) = self.active_beside(settings, index) {
            let KnownHost { run, sender, last_news, waiting, .. } = &mut self.known[old];
            if let Some(run) = run {
                run.flush(&settings.window, &mut |outcome| self.delivery.close(step, sender, outcome));
            }
            self.delivery.abandon(step, sender);
            self.delivery.receiver.lose_track(step.interface, env);
            *last_news = env.now.tick;
            *waiting = Some(Waiting::default());
            self.has_newcomer = true;
            if self.delivery.log.allows(env.now.tick) {
                tracing::info!(rtu = %env.rtu, "another of the peer's hosts has taken over");
            }
        }
        if !std::mem::replace(&mut self.is_up, true) {
            self.has_newcomer = true;
            self.up_since = env.now.tick;
            env.counters.add(Counter::Connects, 1);
            env.set_link(LinkState::Up);
        }
        for other in self.known.iter_mut().filter_map(|known| known.waiting.as_mut()) {
            other.is_stranger = false;
            other.backlog.compare_again();
        }
        let known = &mut self.known[index];
        if let Some(waiting) = known.waiting.take() {
            self.delivery.release(step, &mut known.sender, waiting.backlog);
        }
        self.known.iter_mut().for_each(|known| known.challenge(step, &mut self.delivery));
    }

    /// Delivers what has waited long enough, and forgets the senders that have gone silent.
    pub fn poll(&mut self, step: Step<'_>) {
        let Step { settings, env, .. } = step;
        let now = env.now.tick;
        if self.delivery.receiver.outdated_until.is_some_and(|end| now >= end) {
            self.end_outdated(step);
        }
        self.admit_stranger(step);
        let is_silent = |known: &mut KnownHost| now >= known.last_news + settings.timeout;
        for mut known in self.known.extract_if(.., is_silent) {
            known.flush(step, &mut self.delivery);
            self.delivery.abandon(step, &mut known.sender);
            if settings.redundant && known.is_active() {
                self.fallen_silent = Some(known);
            }
        }
        for known in &mut self.known {
            known.drive(step, &mut self.delivery, |run, mut out| run.poll(&settings.window, now, &mut out));
            known.challenge(step, &mut self.delivery);
        }
        if self.is_up && !self.known.iter().any(KnownHost::is_active) {
            self.is_up = false;
            env.counters.add(Counter::Timeouts, 1);
            env.set_link(LinkState::Down);
            tracing::warn!(rtu = %env.rtu, "link down: no new frame came for {:?}", settings.timeout);
        }
    }

    /// Whatever is still held may have waited through the stall too, so none of it is kept for later.
    fn end_outdated(&mut self, step: Step<'_>) {
        for known in &mut self.known {
            known.flush(step, &mut self.delivery);
            self.delivery.abandon(step, &mut known.sender);
        }
        self.delivery.receiver.outdated_until = None;
    }

    /// When `poll` must next give up on a missing packet or on a silent host.
    pub fn deadline(&self, settings: &DatagramSettings) -> Tick {
        let runs = self.known.iter().filter_map(|known| Some(known.run.as_ref()?.deadline(&settings.window)));
        runs.chain(self.known.iter().map(|known| known.last_news + settings.timeout))
            .chain(self.unopposed_stranger(settings).map(|(_, due)| due))
            .min()
            .unwrap_or(Tick::NEVER)
    }
}

fn numbering(framing: &Framing) -> Option<Numbering> {
    framing.fields().find_map(|field| match field.role {
        FieldRole::Sequence { first, .. } => Some(Numbering { first, highest: field.highest() }),
        _ => None,
    })
}

/// Whether it is a restart packet, or has the first number.
fn is_beginning(framing: &Framing, arrival: &Arrival<'_>) -> bool {
    numbering(framing).is_some_and(|all| arrival.number() <= all.first)
}

fn announces_restart(framing: &Framing, number: Option<u64>) -> bool {
    number.zip(numbering(framing)).is_some_and(|(number, all)| number < all.first)
}
