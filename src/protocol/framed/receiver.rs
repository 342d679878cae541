//! From good frames to points: opens them, decodes each whole message, and commits it as one change.

use std::collections::HashSet;
use std::fmt;
use std::hash::BuildHasher;

use super::trial::accepted;
use super::{Direction, Environment};
use crate::base::counters::Counter;
use crate::base::role::Role;
use crate::base::time::{LogGate, Tick};
use crate::model::frame::{BadFrame, Opened, Opener};
use crate::model::layout::Workspace;
use crate::model::mapping::{Challenge, CurrentSender, Interface, Mapper, Message, Rule};
use crate::model::records::Record;
use crate::points::{Cause, Expiry, LinkState};

/// With this many keys noted, every key counts as seen from the present host.
const MAX_SEEN_KEYS: usize = 1024;

/// The hashes of the keys of the records that have come since the present host took over.
#[derive(Debug, Default)]
struct SeenKeys(HashSet<u64>);

impl SeenKeys {
    fn note(&mut self, key: &str) {
        if self.0.len() < MAX_SEEN_KEYS {
            self.0.insert(self.0.hasher().hash_one(key));
        }
    }

    fn may_have(&self, key: &str) -> bool {
        self.0.len() >= MAX_SEEN_KEYS || self.0.contains(&self.0.hasher().hash_one(key))
    }
}

/// Which records to take from a message that sets no point.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Records {
    /// All.
    InTurn,
    /// One whose key we know is left out, as ours may be newer. It may still close a record that only an
    /// earlier host sent.
    Late,
    /// Only such a closing, as the others have been taken.
    Closings,
}

/// What is remembered of one peer.
#[derive(Debug, Default)]
pub struct Sender {
    opener: Opener,
    /// When the oldest part of its latest message came.
    message_came: Tick,
    /// What its last message said of itself.
    pub status: Option<Role>,
    speaker: Option<CurrentSender>,
}

impl Sender {
    /// `speaker` is `None` unless other senders are heard beside it.
    pub(super) fn new(speaker: Option<CurrentSender>) -> Sender {
        Sender { speaker, ..Sender::default() }
    }

    pub(super) fn is_joining(&self) -> bool {
        self.opener.is_joining()
    }
}

/// The receiving half of a link: turns frames into points and records, and counts what it refuses.
#[derive(Debug, Default)]
pub struct FrameReceiver {
    work: Workspace,
    mapper: Mapper,
    seen_keys: SeenKeys,
    refusals: LogGate,
    misses: LogGate,
    extras: LogGate,
    /// Why the frame at hand was refused, while the monitor is watched.
    refusal: Option<String>,
    /// When the last loss was, if no message has been applied since. Another one at once changes nothing.
    lost_at: Option<Tick>,
    /// When a message that comes again only on a new connection was first missed.
    pub(super) missed_at: Option<Tick>,
    /// While this is set, what comes may have waited for long, so it gives its records and sets no point.
    pub(super) outdated_until: Option<Tick>,
}

impl FrameReceiver {
    /// Takes a frame that the outermost layer has measured.
    pub fn receive(
        &mut self,
        interface: &Interface,
        sender: &mut Sender,
        frame: &[u8],
        env: Environment<'_>,
    ) {
        self.receive_held(interface, sender, frame, env.earliest_arrival(), env);
    }

    /// As [`FrameReceiver::receive`], for a frame that has waited for its end or its turn since it `came`.
    pub(super) fn receive_held(
        &mut self,
        interface: &Interface,
        sender: &mut Sender,
        frame: &[u8],
        came: Tick,
        env: Environment<'_>,
    ) {
        let starts = || interface.framing.layers[0].unpack(frame).is_ok_and(|packet| packet.starts_message());
        let goes_on = sender.opener.is_joining() && !starts();
        if sender.opener.is_joining() && !goes_on {
            self.refuse(format_args!("a message: another began before its last fragment"), env);
            self.lose(interface, env);
            self.show(&[], env);
        }
        sender.message_came = if goes_on { came.min(sender.message_came) } else { came };
        match sender.opener.open(&interface.framing, frame, env.now.tick) {
            Ok(Some(opened)) => {
                sender.status = opened.status;
                if interface.ignores(opened.status) {
                    env.counters.add(Counter::StandbyMessages, 1);
                    if let Some(message) = interface.received(&opened.code) {
                        self.doubt_states([message], env);
                    }
                } else {
                    self.mapper.conflicts.sender = sender.speaker;
                    self.apply(interface, &opened, sender.message_came, env);
                }
            }
            Ok(None) => {}
            Err(fault) => {
                self.refuse(format_args!("a frame: {fault}"), env);
                if !matches!(fault, BadFrame::NotForUs { .. }) {
                    self.lose(interface, env);
                }
            }
        }
        self.show(frame, env);
    }

    /// Takes only the records of a message, or some of them.
    pub(super) fn receive_records<'f>(
        &mut self,
        interface: &Interface,
        frames: impl Iterator<Item = &'f [u8]>,
        which: Records,
        env: Environment<'_>,
    ) {
        let mut opener = Opener::default();
        for frame in frames {
            if let Ok(Some(opened)) = opener.open(&interface.framing, frame, env.now.tick)
                && let Some(message) = self.decode_quietly(interface, &opened)
            {
                let is_wanted = |record: &Record, seen_keys: &mut SeenKeys| {
                    let Some(key) = record.key.as_ref().filter(|_| which != Records::InTurn) else {
                        return which != Records::Closings;
                    };
                    let list = env.records.lock();
                    match list.get(key) {
                        Some(_) => !record.open && !seen_keys.may_have(key),
                        None => {
                            which == Records::Late
                                && list.recent().all(|other| other.key.as_ref() != Some(key))
                        }
                    }
                };
                self.take_records(message, &opened, env, is_wanted);
            }
            self.refusal = env.monitor.is_watched().then(|| "it is outdated, and sets no point".into());
            self.show(frame, env);
        }
    }

    /// From now on, records come from another host, or from one that has restarted.
    pub(super) fn change_speaker(&mut self) {
        self.seen_keys.0.clear();
    }

    /// Makes stale the points that a message contradicts, as it may be newer than they are.
    pub(super) fn challenge<'f>(
        &mut self,
        interface: &Interface,
        frames: impl Iterator<Item = &'f [u8]>,
        spares_alarms: bool,
        env: Environment<'_>,
    ) {
        let mut opener = Opener::default();
        self.mapper.challenge = Some(Challenge { spares_alarms, doubted: 0 });
        for frame in frames {
            if let Ok(Some(opened)) = opener.open(&interface.framing, frame, env.now.tick)
                && let Some(message) = self.decode_quietly(interface, &opened)
            {
                let mut points = env.points.write(env.rtu, Cause::Link, env.now);
                self.mapper.apply(
                    &message.rules,
                    opened.values,
                    &mut self.work,
                    &mut points,
                    &mut |_, _, _| {},
                );
            }
        }
        if self.mapper.challenge.take().is_some_and(|challenge| challenge.doubted > 0) {
            // A reload must not make them good again.
            env.history.lock().clear();
        }
    }

    /// Makes stale the points of these messages, however young they are.
    pub(super) fn distrust<'a>(&self, messages: impl IntoIterator<Item = &'a Message>, env: Environment<'_>) {
        env.history.lock().clear();
        let mut points = env.points.write(env.rtu, Cause::Link, env.now);
        let rules = messages.into_iter().flat_map(|message| &message.rules);
        for rule in rules.filter(|rule| !matches!(rule.expiry, Expiry::Pulse(_))) {
            points.make_stale(rule.slots.clone());
        }
    }

    fn decode_quietly<'a>(&mut self, interface: &'a Interface, opened: &Opened<'_>) -> Option<&'a Message> {
        accepted(interface, &opened.code, opened.body, &mut self.work)
            .filter(|_| !interface.ignores(opened.status))
    }

    /// A frame is lost for good, and it could have been any message.
    pub fn lose(&mut self, interface: &Interface, env: Environment<'_>) {
        if self.lost_at.replace(env.now.tick) != Some(env.now.tick) {
            self.doubt(interface.messages.iter().filter(|message| message.received), env);
        }
    }

    /// The peer's numbers begin anew, so nothing shows whether its states are still current. As when the
    /// link comes up, there is no sign of a missed event, so pulses stay as they are.
    pub(super) fn lose_track(&mut self, interface: &Interface, env: Environment<'_>) {
        self.doubt_states(interface.messages.iter().filter(|message| message.received), env);
    }

    fn doubt_states<'a>(&mut self, messages: impl IntoIterator<Item = &'a Message>, env: Environment<'_>) {
        self.doubt_rules(messages, |rule| !matches!(rule.expiry, Expiry::Pulse(_)), env);
    }

    /// One of these messages may have come, and was not applied.
    fn doubt<'a>(&mut self, messages: impl IntoIterator<Item = &'a Message>, env: Environment<'_>) {
        self.doubt_rules(messages, |_| true, env);
    }

    fn doubt_rules<'a>(
        &mut self,
        messages: impl IntoIterator<Item = &'a Message>,
        is_affected: impl Fn(&Rule) -> bool,
        env: Environment<'_>,
    ) {
        let mut history = env.history.lock();
        let mut points = env.points.write(env.rtu, Cause::Link, env.now);
        for message in messages {
            history.doubt(&message.code);
            for rule in message.rules_in_doubt().filter(|rule| is_affected(rule)) {
                points.doubt(rule.slots.clone(), rule.expiry);
            }
            if message.rules_to_recover().next().is_some() {
                self.missed_at.get_or_insert(env.now.tick);
            }
        }
    }

    /// Gives the monitor bytes that came in, with the refusal of them if there has just been one.
    pub fn show(&mut self, bytes: &[u8], env: Environment<'_>) {
        env.monitor.note(Direction::In, bytes, self.refusal.take(), env.now);
    }

    /// The rest of the sender's message, if one is part-way in, will never come.
    pub fn abandon(&mut self, sender: &mut Sender, env: Environment<'_>) {
        if sender.opener.is_joining() {
            sender.opener = Opener::default();
            self.refuse(format_args!("a message: its last fragment never came"), env);
            self.show(&[], env);
        }
    }

    /// Counts something bad, and logs it at a limited rate.
    pub fn refuse(&mut self, what: fmt::Arguments<'_>, env: Environment<'_>) {
        env.counters.add(Counter::BadFrames, 1);
        self.refusal = env.monitor.is_watched().then(|| what.to_string());
        if self.refusals.allows(env.now.tick) {
            tracing::warn!(rtu = %env.rtu, "refused {what}");
        }
    }

    fn apply(&mut self, interface: &Interface, opened: &Opened<'_>, came: Tick, env: Environment<'_>) {
        let Some(message) = interface.received(&opened.code) else {
            env.counters.add(Counter::UnknownMessages, 1);
            let code = &opened.code[..interface.framing.code_fields().count()];
            return self.refuse(
                format_args!("a message: the table has none with code {code:02X?} (hexadecimal)"),
                env,
            );
        };
        let extra = match message.layout.decode(opened.body, &mut self.work) {
            Ok(extra) if extra > 0 && interface.exact_length => {
                self.refuse(format_args!("message {}: it is {extra} bytes too long", message.name), env);
                return self.doubt(message.is_refusal_a_loss.then_some(message), env);
            }
            Ok(extra) => extra,
            Err(fault) => {
                self.refuse(format_args!("message {}: {fault}", message.name), env);
                return self.doubt(message.is_refusal_a_loss.then_some(message), env);
            }
        };
        env.counters.add(Counter::ExtraBytes, extra);
        if extra > 0 && self.extras.allows(env.now.tick) {
            let name = &message.name;
            tracing::info!(rtu = %env.rtu, "message {name}: ignored {extra} bytes that no field takes");
        }
        if self.outdated_until.is_some() {
            self.take_records(message, opened, env, |_, _| true);
            self.distrust([message], env);
            return self.doubt([message], env);
        }
        self.lost_at = None;
        let waited = env.now.tick.since(came);
        env.history.lock().keep(message, opened, extra, env.now.before(waited));
        // Logged after the lock is given up, so that a slow log never holds up a reader.
        let mut lines = Vec::new();
        let mut points = env.points.write(env.rtu, Cause::Data, env.now);
        points.set_waited(waited);
        points.set_link(LinkState::Up);
        self.mapper.apply(
            &message.rules,
            opened.values,
            &mut self.work,
            &mut points,
            &mut |rule, why, is_new| {
                env.counters.add(Counter::Unmapped, is_new.into());
                if self.misses.allows(env.now.tick) {
                    lines.push(format!(
                        "unmapped: {}, {why} ({})",
                        message.layout.shape.path(rule.group),
                        rule.place
                    ));
                }
            },
        );
        drop(points);
        if std::mem::take(&mut self.mapper.conflicts.disputed) > 0 {
            // A reload must not replay one sender's message as if no other had contradicted it.
            env.history.lock().clear();
            if self.misses.allows(env.now.tick) {
                let name = &message.name;
                lines.push(format!(
                    "two senders disagree in message {name}; give each device an RTU of its own"
                ));
            }
        }
        self.take_records(message, opened, env, |record, seen_keys| {
            record.key.iter().for_each(|key| seen_keys.note(key));
            true
        });
        env.counters.add(Counter::MessagesIn, 1);
        lines.iter().for_each(|line| tracing::warn!(rtu = %env.rtu, "{line}"));
    }

    /// Adds the records of the message that has just been decoded into `self.work`.
    fn take_records(
        &mut self,
        message: &Message,
        opened: &Opened<'_>,
        env: Environment<'_>,
        is_wanted: impl Fn(&Record, &mut SeenKeys) -> bool,
    ) {
        let Some(rule) = &message.records else { return };
        rule.extract(&message.name, opened.values, env.now.unix_ms, &mut self.work, |record| {
            if !is_wanted(&record, &mut self.seen_keys) {
                return;
            }
            let dropped = env.records.lock().add(env.rtu, record);
            env.counters.add(Counter::Records, 1);
            env.counters.add(Counter::RecordsDropped, dropped);
            if dropped > 0 && self.misses.allows(env.now.tick) {
                let rtu = env.rtu;
                tracing::warn!(%rtu, "the list of open records is full, so its oldest was dropped");
            }
        });
    }
}
