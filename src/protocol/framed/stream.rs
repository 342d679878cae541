//! One connection of a framed protocol over a byte stream.

use std::sync::Arc;
use std::time::Duration;

use super::{Environment, FrameReceiver, Outbox, SendError, Sender};
use crate::base::counters::Counter;
use crate::base::role::Role;
use crate::base::time::Tick;
use crate::model::frame::{self, BadFrame, Cutter, Field, FieldRole, Packet, Piece};
use crate::model::mapping::{IfLost, Interface, ManualMessage, Message, Schedule};
use crate::points::{LinkState, Quality, Slot};

/// Which timeout ended a connection. Each holds the time that was allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Silent {
    #[error("no valid frame came for {0:?}")]
    NoFrames(Duration),
    #[error("the peer took none of our bytes for {0:?}")]
    NotReading(Duration),
}

/// The state of one connection of a framed protocol. It does no I/O: the caller moves the bytes.
pub struct StreamLink {
    interface: Arc<Interface>,
    timeout: Duration,
    cutter: Cutter,
    /// When the first of the cutter's pending bytes came.
    pending_came: Tick,
    sender: Sender,
    receiver: FrameReceiver,
    outbox: Outbox,
    role: Role,
    /// Nothing more is built until this has been taken, so it holds at most one round of messages.
    output: Vec<u8>,
    output_since: Tick,
    last_heard: Tick,
    numbers: SequenceTracker,
    /// Whether the peer sets points. `None` until its first good frame.
    is_peer_active: Option<bool>,
    was_peer_standby: bool,
    /// When the frame or message that is part-way in counts as lost.
    rest_due: Option<Tick>,
}

impl StreamLink {
    /// For a connection that has just been made.
    pub fn new(interface: Arc<Interface>, timeout: Duration, env: Environment<'_>) -> StreamLink {
        let mut outbox = Outbox::new(&interface, env.now.tick);
        outbox.greet(&interface);
        StreamLink {
            interface,
            timeout,
            cutter: Cutter::default(),
            pending_came: env.now.tick,
            sender: Sender::default(),
            receiver: FrameReceiver::default(),
            outbox,
            role: env.role,
            output: Vec::new(),
            output_since: env.now.tick,
            last_heard: env.now.tick,
            numbers: SequenceTracker::default(),
            is_peer_active: None,
            was_peer_standby: false,
            rest_due: None,
        }
    }

    /// Takes the plan in force, which has the same framing.
    pub fn adopt(&mut self, interface: &Arc<Interface>, timeout: Duration, now: Tick) {
        self.timeout = timeout;
        if !Arc::ptr_eq(&self.interface, interface) {
            self.outbox.adopt(&self.interface, interface, now);
            self.interface = interface.clone();
        }
    }

    /// Whether the peer's first frame had a later number than the table's first. `None` until it has come.
    pub fn has_begun_late(&self) -> Option<bool> {
        self.numbers.seen.map(|_| self.numbers.has_begun_late)
    }

    /// For a peer that keeps counting across connections: a high first sequence number then shows no loss.
    pub fn allow_late_start(&mut self) {
        self.numbers.may_begin_late = true;
    }

    /// Takes bytes as they were read. They may hold part of a frame, or several frames.
    pub fn handle_bytes(&mut self, bytes: &[u8], env: Environment<'_>) {
        // They may have waited for longer than the timeout, so the next `poll` ends the connection.
        if env.now.tick > env.sign_of_life() + self.timeout {
            self.last_heard = self.last_heard.min(env.sign_of_life());
            return;
        }
        if self.cutter.pending().is_empty() {
            self.pending_came = env.earliest_arrival();
        }
        self.cutter.push(bytes);
        self.cut(env);
    }

    /// Call it when a point that we send may have changed. The next `poll` sends what is new.
    pub fn handle_point_change(&mut self) {
        self.outbox.points_changed(&self.interface);
    }

    /// The caller makes sure that [`StreamLink::output`] is empty, so that nothing waits in line.
    pub fn handle_command(&mut self, slot: Slot, value: f64, env: Environment<'_>) -> Result<(), SendError> {
        self.output_since = env.now.tick;
        self.outbox.command(&self.interface, slot, value, env, |frame| self.output.extend_from_slice(frame))
    }

    /// As [`StreamLink::handle_command`].
    pub fn send_manual_message(
        &mut self,
        manual: &ManualMessage,
        env: Environment<'_>,
    ) -> Result<(), SendError> {
        self.output_since = env.now.tick;
        self.outbox
            .send_manual_message(&self.interface, manual, env, |frame| self.output.extend_from_slice(frame))
    }

    /// Does what is due. After an error the connection must be closed.
    pub fn poll(&mut self, env: Environment<'_>) -> Result<(), Silent> {
        let now = env.now.tick;
        if now >= self.cutter.deadline() {
            self.cut(env);
        }
        if self.rest_due.is_some_and(|due| now >= due) {
            self.rest_due = Some(Tick::NEVER);
            self.receiver.lose(&self.interface, env);
        }
        if now >= self.last_heard + self.timeout {
            return Err(Silent::NoFrames(self.timeout));
        }
        super::health::publish(&self.interface, [self.has_heard(), false], env);
        if std::mem::replace(&mut self.role, env.role) != env.role {
            self.outbox.greet(&self.interface);
        }
        if self.output.is_empty() {
            self.output_since = now;
            let allowed = self.allowed();
            self.outbox.poll(&self.interface, env, allowed, |frame| self.output.extend_from_slice(frame));
        } else if now >= self.output_since + self.timeout {
            return Err(Silent::NotReading(self.timeout));
        }
        Ok(())
    }

    /// When [`StreamLink::poll`] must next be called.
    pub fn deadline(&self) -> Tick {
        let sending = if self.output.is_empty() {
            self.outbox.deadline(&self.interface, self.allowed())
        } else {
            self.output_since + self.timeout
        };
        let receiving = self.cutter.deadline().min(self.rest_due.unwrap_or(Tick::NEVER));
        sending.min(receiving).min(self.last_heard + self.timeout)
    }

    /// The bytes that wait to be written. They stay until [`StreamLink::output_taken`] removes them.
    pub fn output(&self) -> &[u8] {
        &self.output
    }

    /// Removes this many bytes from the start of the output, once they have been written.
    pub fn output_taken(&mut self, bytes: usize) {
        self.output.drain(..bytes);
    }

    /// Whether a good frame for us has come on this connection.
    pub fn has_heard(&self) -> bool {
        self.is_peer_active.is_some()
    }

    /// The role that the peer's last message stated. `None` if none has come, or it stated no role.
    pub fn peer_status(&self) -> Option<Role> {
        self.sender.status
    }

    /// Whether the peer sets points and may get commands. `None` until it has spoken.
    pub fn is_peer_active(&self) -> Option<bool> {
        self.is_peer_active
    }

    /// Whether the peer may be a standby: its frames state a role, and it is not known to be active.
    pub fn may_be_standby(&self) -> bool {
        self.is_peer_active != Some(true)
            && self.interface.framing.has_status()
            && !self.interface.hears_standby
    }

    /// When to connect again for states that were lost. `wait` lets what is on its way come first.
    pub fn recovery_time(&mut self, wait: Duration, env: Environment<'_>) -> Tick {
        let Some(missed_at) = self.receiver.missed_at.filter(|_| self.is_peer_active != Some(false)) else {
            return Tick::NEVER;
        };
        let points = env.points.read(env.rtu);
        let has_any = |message: &Message, quality| {
            message
                .rules_to_recover()
                .flat_map(|rule| rule.slots.clone())
                .any(|slot| points.real(slot).quality == quality)
        };
        let messages = || self.interface.messages.iter();
        let mut sent_only_once = messages().filter(|message| message.if_lost == Some(IfLost::Reconnect));
        let is_urgent = |message| {
            has_any(message, Quality::Stale) || self.was_peer_standby && has_any(message, Quality::Unknown)
        };
        if sent_only_once.clone().any(is_urgent) {
            missed_at + wait
        } else if messages().any(|message| has_any(message, Quality::Stale))
            || sent_only_once.any(|message| has_any(message, Quality::Unknown))
        {
            // They may yet come by themselves, or the peer may have none to send.
            missed_at + wait.max(self.timeout)
        } else {
            self.receiver.missed_at = None;
            Tick::NEVER
        }
    }

    /// A standby whose frames cannot say that it is one only keeps the connection alive.
    fn allowed(&self) -> impl Fn(&Schedule) -> bool + use<> {
        let all = self.role == Role::Active || self.interface.framing.has_status();
        move |schedule| all || schedule.idle.is_some()
    }

    fn cut(&mut self, env: Environment<'_>) {
        let interface = self.interface.clone();
        let framing = &interface.framing;
        let outer = &interface.framing.layers[0];
        // Skipped bytes may have been a frame, unless the next one's number shows that none is missing.
        let mut has_skipped = false;
        let rest_came = env.earliest_arrival();
        while let Some(piece) = self.cutter.next(outer, env.now.tick) {
            let came = std::mem::replace(&mut self.pending_came, rest_came);
            let frame = match piece {
                Piece::Frame(frame) => frame,
                Piece::Bad(fault) => {
                    self.receiver.refuse(format_args!("a frame: {fault}"), env);
                    if env.monitor.is_watched() {
                        self.receiver.show(self.cutter.rejected(outer), env);
                    }
                    if matches!(fault, BadFrame::Checksum { .. } | BadFrame::Late) {
                        self.receiver.lose(&interface, env);
                    }
                    has_skipped = true;
                    continue;
                }
                Piece::Noise { bytes, fresh } => {
                    env.counters.add(Counter::NoiseBytes, bytes);
                    if fresh {
                        self.receiver.refuse(format_args!("noise between frames"), env);
                        self.receiver.show(self.cutter.skipped(), env);
                    }
                    has_skipped = true;
                    continue;
                }
            };
            env.counters.add(Counter::FramesIn, 1);
            // A frame for someone else is no sign that our peer lives.
            let Ok(packet) = outer.unpack(frame) else {
                self.receiver.receive(&interface, &mut self.sender, frame, env);
                continue;
            };
            self.last_heard = self.last_heard.max(env.sign_of_life());
            self.rest_due = None;
            let order = framing.sequence().and_then(|field| self.numbers.follow(field, &packet));
            let is_gap = matches!(order, Some(FrameOrder::Ahead | FrameOrder::Behind));
            env.counters.add(Counter::SequenceGaps, is_gap.into());
            let follows_skip = std::mem::take(&mut has_skipped) && order != Some(FrameOrder::InOrder);
            if follows_skip || order == Some(FrameOrder::Ahead) {
                self.receiver.lose(&interface, env);
            } else if order == Some(FrameOrder::LateStart) {
                self.receiver.lose_track(&interface, env);
            }
            let status = packet.status;
            self.receiver.receive_held(&interface, &mut self.sender, frame, came, env);
            self.follow_peer(!interface.ignores(status.or(self.sender.status)), env);
        }
        if has_skipped {
            self.receiver.lose(&interface, env);
        }
        let is_unfinished = !self.cutter.pending().is_empty() || self.sender.is_joining();
        self.rest_due = is_unfinished.then(|| self.rest_due.unwrap_or(env.now.tick + frame::MAX_WAIT));
    }

    /// The link is up only with a peer that sets points.
    fn follow_peer(&mut self, is_active: bool, env: Environment<'_>) {
        let was_active = self.is_peer_active.replace(is_active);
        if was_active != Some(is_active) {
            env.set_link(if is_active { LinkState::Up } else { LinkState::Down });
        }
        if was_active == Some(false) && is_active {
            self.was_peer_standby = true;
            self.outbox.greet(&self.interface);
        }
    }
}

#[derive(Default)]
struct SequenceTracker {
    /// `None` until the first frame.
    seen: Option<SeenNumber>,
    may_begin_late: bool,
    has_begun_late: bool,
}

/// The sequence numbers of the last frame and of the one that should follow.
#[derive(Clone, Copy)]
struct SeenNumber {
    last: u64,
    next: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FrameOrder {
    InOrder,
    /// Numbers were passed over, so frames are missing.
    Ahead,
    Behind,
    /// The connection does not begin with the first number, so frames may be missing.
    LateStart,
}

impl SequenceTracker {
    /// `None` for a first frame that shows no loss.
    fn follow(&mut self, field: &Field, packet: &Packet<'_>) -> Option<FrameOrder> {
        let number = packet.sequence?;
        let seen = SeenNumber { last: number, next: field.next_number(number) };
        let Some(SeenNumber { last, next }) = self.seen.replace(seen) else {
            self.has_begun_late = matches!(field.role, FieldRole::Sequence { first, .. } if number > first);
            return (self.has_begun_late && !self.may_begin_late).then_some(FrameOrder::LateStart);
        };
        Some(if number == next || number == last && !packet.starts_message() {
            FrameOrder::InOrder
        } else if number.wrapping_sub(next) & field.highest() <= field.highest() / 2 {
            FrameOrder::Ahead
        } else {
            FrameOrder::Behind
        })
    }
}
