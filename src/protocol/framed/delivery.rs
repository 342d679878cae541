//! Delivers a sender's packets once they are in order. Those of the active host set points and give records.
//! Those of any other host wait, in case that host is taking over.

use std::collections::VecDeque;

use super::receiver::Records;
use super::{DatagramSettings, Environment, FrameReceiver, Sender};
use crate::base::counters::Counter;
use crate::base::time::{LogGate, Tick};
use crate::model::frame::Code;
use crate::model::layout::MAX_MESSAGE;
use crate::model::mapping::Interface;

/// Limits on the backlog of a host that is not active. At either, what has waited so far sets no point.
const MAX_WAITING: usize = 256;
const MAX_WAITING_BYTES: usize = 2 * MAX_MESSAGE;

/// What stays the same through one step.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub interface: &'a Interface,
    pub settings: &'a DatagramSettings,
    pub env: Environment<'a>,
}

/// What a run of packets gives for delivery. Each message is its frames, as [`pack`] joins them.
#[derive(Clone, Copy)]
pub(super) enum Deliverable<'a> {
    Message(&'a [u8]),
    /// A message that is older than what the points show.
    Outdated(&'a [u8]),
    /// The second copy of a number. It differs from the first, and either may be the damaged one.
    Disputed {
        message: &'a [u8],
        /// The code of the first copy, if that copy was accepted as a different message.
        other_code: Option<Code>,
    },
    /// A message that came after its number was given up.
    GivenUp(&'a [u8]),
    Duplicate,
    Lost {
        from: u64,
        count: u64,
    },
    /// A fragment of a message that has not come whole.
    Broken(&'a [u8]),
    /// A packet whose good copy has been taken.
    Damaged(&'a [u8]),
    Restart,
}

/// Adds a frame to a message, with the time at which it came.
pub(super) fn pack(frame: &[u8], came: Tick, message: &mut Vec<u8>) {
    message.extend_from_slice(&came.0.to_le_bytes());
    message.extend_from_slice(&(frame.len() as u32).to_le_bytes());
    message.extend_from_slice(frame);
}

fn timed_frames(mut message: &[u8]) -> impl Iterator<Item = (&[u8], Tick)> {
    std::iter::from_fn(move || {
        let (came, rest) = message.split_first_chunk()?;
        let (size, rest) = rest.split_first_chunk()?;
        message = rest;
        Some((message.split_off(..u32::from_le_bytes(*size) as usize)?, Tick(u64::from_le_bytes(*came))))
    })
}

fn frames(message: &[u8]) -> impl Iterator<Item = &[u8]> {
    timed_frames(message).map(|(frame, _)| frame)
}

/// The messages of a host that is not active, until it is known whether it is taking over.
#[derive(Default)]
pub(super) struct HeldMessages {
    /// `None` stands where something was lost or dropped.
    messages: VecDeque<Option<Vec<u8>>>,
    bytes: usize,
    /// How many of the messages have been compared with the points by [`Delivery::challenge`].
    compared: usize,
    /// The latest that were dropped as late. If their host takes over after all, they still close records.
    dropped: Vec<Vec<u8>>,
}

impl HeldMessages {
    /// Has all its messages compared with the points again, as the points may have changed since.
    pub fn compare_again(&mut self) {
        self.compared = 0;
    }

    /// The active host has gone on for so long that what was dropped was surely late.
    pub fn forget_dropped(&mut self) {
        self.dropped.clear();
    }

    fn note_loss(&mut self) {
        if self.messages.back() != Some(&None) {
            self.messages.push_back(None);
        }
    }
}

/// Passes the messages of all hosts of one RTU to its receiver.
#[derive(Default)]
pub(super) struct Delivery {
    pub receiver: FrameReceiver,
    pub log: LogGate,
}

impl Delivery {
    /// The time at which a packet that is read now shows its host alive. One that sets no point may count as new.
    pub fn sign_of_life(&self, env: Environment<'_>) -> Tick {
        if self.receiver.outdated_until.is_some() { env.now.tick } else { env.sign_of_life() }
    }

    /// Acts on an outcome of the active host.
    pub fn apply(&mut self, step: Step<'_>, sender: &mut Sender, outcome: Deliverable<'_>) {
        let Step { interface, env, .. } = step;
        match outcome {
            Deliverable::Message(message) => {
                for (frame, came) in timed_frames(message) {
                    self.receiver.receive_held(interface, sender, frame, came, env);
                }
            }
            Deliverable::Outdated(message) => {
                env.counters.add(Counter::DuplicatePackets, 1);
                self.take_records_only(step, message, Records::Late);
            }
            Deliverable::Disputed { message, other_code } => {
                self.receiver.refuse(format_args!("a packet: it differs from the other network's copy"), env);
                self.receiver.challenge(interface, frames(message), false, env);
                if let Some(other) = other_code.and_then(|code| interface.received(&code)) {
                    self.receiver.distrust([other], env);
                }
                self.take_records_only(step, message, Records::Late);
            }
            Deliverable::GivenUp(_) => {}
            Deliverable::Duplicate => env.counters.add(Counter::DuplicatePackets, 1),
            Deliverable::Lost { from, count } => {
                env.counters.add(Counter::LostPackets, count as usize);
                self.receiver.lose(interface, env);
                if self.log.allows(env.now.tick) {
                    tracing::warn!(rtu = %env.rtu, "packets lost: {count}, from number {from}");
                }
            }
            Deliverable::Broken(frame) => {
                self.receiver.refuse(format_args!("a message: no network brought all of it undamaged"), env);
                self.receiver.show(frame, env);
                self.receiver.lose(interface, env);
            }
            Deliverable::Damaged(frame) => {
                self.receiver.refuse(format_args!("a packet: it differs from the good copy"), env);
                self.receiver.show(frame, env);
            }
            Deliverable::Restart => {
                env.counters.add(Counter::PeerRestarts, 1);
                self.receiver.change_speaker();
                // No gap shows whether the last packets before it came.
                self.receiver.lose_track(interface, env);
            }
        }
    }

    /// Acts on the last outcomes of a host that has just been replaced. Its messages are older than the new
    /// host's, so they give only their records.
    pub fn close(&mut self, step: Step<'_>, sender: &mut Sender, outcome: Deliverable<'_>) {
        match outcome {
            Deliverable::Message(message) => self.take_records_only(step, message, Records::InTurn),
            _ => self.apply(step, sender, outcome),
        }
    }

    /// Acts on an outcome of a host that is not active: its messages go into `backlog`. Its losses do not
    /// make the active host's points stale.
    pub fn hold(&mut self, step: Step<'_>, backlog: &mut HeldMessages, outcome: Deliverable<'_>) {
        match outcome {
            Deliverable::Message(message) => {
                if backlog.messages.len() >= MAX_WAITING || backlog.bytes + message.len() > MAX_WAITING_BYTES
                {
                    self.discard(step, backlog);
                }
                backlog.bytes += message.len();
                backlog.messages.push_back(Some(message.to_vec()));
            }
            // It may as well be the active run's, which has the same numbers after a restart.
            Deliverable::GivenUp(message) => {
                self.receiver.challenge(step.interface, frames(message), true, step.env)
            }
            Deliverable::Lost { .. } | Deliverable::Broken(_) => backlog.note_loss(),
            // The first copy waits here, and must not be left good if its host takes over.
            Deliverable::Disputed { .. } => {
                backlog.note_loss();
                self.apply(step, &mut Sender::default(), outcome);
            }
            Deliverable::Restart => step.env.counters.add(Counter::PeerRestarts, 1),
            _ => self.apply(step, &mut Sender::default(), outcome),
        }
    }

    /// Makes stale the points that the backlog's new messages contradict, as their host may be taking over.
    pub fn challenge(&mut self, step: Step<'_>, backlog: &mut HeldMessages) {
        for message in backlog.messages.range(backlog.compared..).flatten() {
            self.receiver.challenge(step.interface, frames(message), true, step.env);
        }
        backlog.compared = backlog.messages.len();
    }

    /// Applies the backlog of a host that has become active.
    pub fn release(&mut self, step: Step<'_>, sender: &mut Sender, backlog: HeldMessages) {
        self.receiver.change_speaker();
        for message in &backlog.dropped {
            self.take_records_only(step, message, Records::Closings);
        }
        for message in backlog.messages {
            match message {
                Some(message) => self.apply(step, sender, Deliverable::Message(&message)),
                None => {
                    self.receiver.lose(step.interface, step.env);
                    self.receiver.distrust(&step.interface.messages, step.env);
                }
            }
        }
    }

    /// Empties a backlog whose messages seem only to have been late. Their records are still taken.
    pub fn discard(&mut self, step: Step<'_>, backlog: &mut HeldMessages) {
        if backlog.bytes > 0 {
            let HeldMessages { messages, mut dropped, .. } = std::mem::take(backlog);
            for message in messages.into_iter().flatten() {
                self.apply(step, &mut Sender::default(), Deliverable::Outdated(&message));
                dropped.push(message);
            }
            let bytes = |dropped: &[Vec<u8>]| dropped.iter().map(Vec::len).sum::<usize>();
            while dropped.len() > MAX_WAITING || bytes(&dropped) > MAX_WAITING_BYTES {
                dropped.remove(0);
            }
            backlog.dropped = dropped;
            backlog.note_loss();
        }
    }

    /// The rest of a message that is part-way in will never come.
    pub fn abandon(&mut self, step: Step<'_>, sender: &mut Sender) {
        if sender.is_joining() {
            self.receiver.abandon(sender, step.env);
            self.receiver.lose(step.interface, step.env);
        }
    }

    /// Takes only the records of a message that may set no point, as the peer sends each alarm only once.
    fn take_records_only(&mut self, step: Step<'_>, message: &[u8], which: Records) {
        self.receiver.receive_records(step.interface, frames(message), which, step.env);
    }
}
