//! From good frames to points: opens them, decodes each whole message, and commits it as one change.

use std::fmt;

use super::{Direction, Host};
use crate::counters::Counter;
use crate::frame::{BadFrame, Opened, Opener};
use crate::layout::Workspace;
use crate::mapping::{IfLost, Interface, Mapper, Message};
use crate::points::{Cause, LinkState};
use crate::role::Role;
use crate::time::{LogGate, Tick};

/// What is remembered of one peer.
#[derive(Debug, Default)]
pub struct Sender {
    opener: Opener,
    /// What its last message said of itself.
    pub status: Option<Role>,
}

#[derive(Debug, Default)]
pub struct Inbox {
    work: Workspace,
    mapper: Mapper,
    refusals: LogGate,
    misses: LogGate,
    extras: LogGate,
    /// Why the frame at hand was refused, while the monitor is watched.
    refusal: Option<String>,
    /// No message has been applied since a loss, so another loss changes nothing.
    is_all_in_doubt: bool,
    /// When a message that comes again only on a new connection was first missed.
    pub(super) missed_at: Option<Tick>,
}

impl Inbox {
    /// Takes a frame that the outermost layer has measured.
    pub fn receive(&mut self, interface: &Interface, sender: &mut Sender, frame: &[u8], host: Host<'_>) {
        let starts = || interface.framing.layers[0].unpack(frame).is_ok_and(|packet| packet.starts_message());
        if sender.opener.is_joining() && starts() {
            self.refuse(format_args!("a message: another began before its last fragment"), host);
            self.lose(interface, host);
            self.show(&[], host);
        }
        match sender.opener.open(&interface.framing, frame, host.now.tick) {
            Ok(Some(opened)) => {
                sender.status = opened.status;
                if interface.ignores(opened.status) {
                    host.counters.add(Counter::StandbyMessages, 1);
                    if let Some(message) = interface.received(&opened.code) {
                        self.doubt([message], host);
                    }
                } else {
                    self.apply(interface, &opened, host);
                }
            }
            Ok(None) => {}
            Err(fault) => {
                self.refuse(format_args!("a frame: {fault}"), host);
                if !matches!(fault, BadFrame::NotForUs { .. }) {
                    self.lose(interface, host);
                }
            }
        }
        self.show(frame, host);
    }

    /// A frame is lost for good, and it could have been any message.
    pub fn lose(&mut self, interface: &Interface, host: Host<'_>) {
        if !std::mem::replace(&mut self.is_all_in_doubt, true) {
            self.doubt(interface.messages.iter().filter(|message| message.received), host);
        }
    }

    /// One of these messages may have come, and was not applied.
    fn doubt<'a>(&mut self, messages: impl IntoIterator<Item = &'a Message>, host: Host<'_>) {
        let mut history = host.history.lock();
        let mut points = host.points.write(host.rtu, Cause::Link, host.now);
        for message in messages {
            history.doubt(&message.code);
            message.rules_in_doubt().for_each(|rule| points.make_stale(rule.slots.clone()));
            if message.if_lost == Some(IfLost::Reconnect) {
                self.missed_at.get_or_insert(host.now.tick);
            }
        }
    }

    /// Gives the monitor bytes that came in, with the refusal of them if there has just been one.
    pub fn show(&mut self, bytes: &[u8], host: Host<'_>) {
        host.monitor.note(Direction::In, bytes, self.refusal.take(), host.now);
    }

    /// The rest of the sender's message, if one is part-way in, will never come.
    pub fn abandon(&mut self, sender: &mut Sender, host: Host<'_>) {
        if sender.opener.is_joining() {
            sender.opener = Opener::default();
            self.refuse(format_args!("a message: its last fragment never came"), host);
            self.show(&[], host);
        }
    }

    /// Counts something bad, and logs it at a limited rate.
    pub fn refuse(&mut self, what: fmt::Arguments<'_>, host: Host<'_>) {
        host.counters.add(Counter::BadFrames, 1);
        self.refusal = host.monitor.is_watched().then(|| what.to_string());
        if self.refusals.allows(host.now.tick) {
            tracing::warn!(rtu = %host.rtu, "refused {what}");
        }
    }

    fn apply(&mut self, interface: &Interface, opened: &Opened<'_>, host: Host<'_>) {
        let Some(message) = interface.received(&opened.code) else {
            host.counters.add(Counter::UnknownMessages, 1);
            let code = &opened.code[..interface.framing.code_fields().count()];
            return self.refuse(
                format_args!("a message: the table has none with code {code:02X?} (hexadecimal)"),
                host,
            );
        };
        let extra = match message.layout.decode(opened.body, &mut self.work) {
            Ok(extra) if extra > 0 && interface.exact_length => {
                self.refuse(format_args!("message {}: it is {extra} bytes too long", message.name), host);
                return self.doubt([message], host);
            }
            Ok(extra) => extra,
            Err(fault) => {
                self.refuse(format_args!("message {}: {fault}", message.name), host);
                return self.doubt([message], host);
            }
        };
        host.counters.add(Counter::ExtraBytes, extra);
        if extra > 0 && self.extras.allows(host.now.tick) {
            tracing::info!(rtu = %host.rtu, "message {}: ignored {extra} bytes that no field takes", message.name);
        }
        self.is_all_in_doubt = false;
        host.history.lock().keep(message, opened, extra, host.now);
        // Logged after the lock is given up, so that a slow log never holds up a reader.
        let mut lines = Vec::new();
        let mut points = host.points.write(host.rtu, Cause::Data, host.now);
        points.set_link(LinkState::Up);
        self.mapper.apply(
            &message.rules,
            opened.values,
            &mut self.work,
            &mut points,
            &mut |rule, why, is_new| {
                host.counters.add(Counter::Unmapped, is_new.into());
                if self.misses.allows(host.now.tick) {
                    lines.push(format!(
                        "unmapped: {}, {why} ({})",
                        message.layout.shape.path(rule.group),
                        rule.place
                    ));
                }
            },
        );
        drop(points);
        if let Some(rule) = &message.records {
            rule.extract(&message.name, opened.values, host.now.unix_ms, &mut self.work, |record| {
                let dropped = host.records.lock().add(host.rtu, record);
                host.counters.add(Counter::Records, 1);
                host.counters.add(Counter::RecordsDropped, dropped);
                if dropped > 0 && self.misses.allows(host.now.tick) {
                    lines.push("the list of open records is full, so its oldest was dropped".into());
                }
            });
        }
        host.counters.add(Counter::MessagesIn, 1);
        lines.iter().for_each(|line| tracing::warn!(rtu = %host.rtu, "{line}"));
    }
}
