//! One connection of a framed protocol over a byte stream.

use std::sync::Arc;
use std::time::Duration;

use super::{Host, Inbox, Outbox, Sender};
use crate::counters::Counter;
use crate::frame::{Cutter, Piece};
use crate::mapping::{Interface, Request, Schedule};
use crate::points::{LinkState, Slot};
use crate::role::Role;
use crate::time::Tick;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Silent {
    #[error("no valid frame came for {0:?}")]
    NoFrames(Duration),
    #[error("the peer took none of our bytes for {0:?}")]
    NotReading(Duration),
}

pub struct StreamLink {
    interface: Arc<Interface>,
    timeout: Duration,
    cutter: Cutter,
    sender: Sender,
    inbox: Inbox,
    outbox: Outbox,
    role: Role,
    /// Nothing more is built until this has been taken, so it holds at most one round of messages.
    output: Vec<u8>,
    output_since: Tick,
    last_heard: Tick,
    has_heard: bool,
    /// The sequence numbers of the last frame and of the one that should follow.
    numbers: Option<[u64; 2]>,
}

impl StreamLink {
    /// For a connection that has just been made.
    pub fn new(interface: Arc<Interface>, timeout: Duration, host: Host<'_>) -> StreamLink {
        let mut outbox = Outbox::new(&interface, host.now.tick);
        outbox.greet(&interface);
        StreamLink {
            interface,
            timeout,
            cutter: Cutter::default(),
            sender: Sender::default(),
            inbox: Inbox::default(),
            outbox,
            role: host.role,
            output: Vec::new(),
            output_since: host.now.tick,
            last_heard: host.now.tick,
            has_heard: false,
            numbers: None,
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

    pub fn handle_bytes(&mut self, bytes: &[u8], host: Host<'_>) {
        self.cutter.push(bytes);
        self.cut(host);
    }

    pub fn handle_point_change(&mut self) {
        self.outbox.points_changed(&self.interface);
    }

    /// The caller makes sure that [`StreamLink::output`] is empty, so that nothing waits in line.
    pub fn handle_command(&mut self, slot: Slot, value: f64, host: Host<'_>) -> Result<(), String> {
        self.output_since = host.now.tick;
        self.outbox.command(&self.interface, slot, value, host, |frame| self.output.extend_from_slice(frame))
    }

    /// As [`StreamLink::handle_command`].
    pub fn handle_request(&mut self, request: &Request, host: Host<'_>) -> Result<(), String> {
        self.output_since = host.now.tick;
        self.outbox.request(&self.interface, request, host, |frame| self.output.extend_from_slice(frame))
    }

    /// Does what is due. After an error the connection must be closed.
    pub fn poll(&mut self, host: Host<'_>) -> Result<(), Silent> {
        let now = host.now.tick;
        if now >= self.cutter.deadline() {
            self.cut(host);
        }
        if now >= self.last_heard + self.timeout {
            return Err(Silent::NoFrames(self.timeout));
        }
        super::health::publish(&self.interface, [self.has_heard, false], host);
        if std::mem::replace(&mut self.role, host.role) != host.role {
            self.outbox.greet(&self.interface);
        }
        if self.output.is_empty() {
            self.output_since = now;
            let allowed = self.allowed();
            self.outbox.poll(&self.interface, host, allowed, |frame| self.output.extend_from_slice(frame));
        } else if now >= self.output_since + self.timeout {
            return Err(Silent::NotReading(self.timeout));
        }
        Ok(())
    }

    pub fn deadline(&self) -> Tick {
        let sending = if self.output.is_empty() {
            self.outbox.deadline(&self.interface, self.allowed())
        } else {
            self.output_since + self.timeout
        };
        sending.min(self.cutter.deadline()).min(self.last_heard + self.timeout)
    }

    pub fn output(&self) -> &[u8] {
        &self.output
    }

    pub fn output_taken(&mut self, bytes: usize) {
        self.output.drain(..bytes);
    }

    pub fn has_heard(&self) -> bool {
        self.has_heard
    }

    pub fn peer_status(&self) -> Option<Role> {
        self.sender.status
    }

    /// A standby whose frames cannot say that it is one only keeps the connection alive.
    fn allowed(&self) -> impl Fn(&Schedule) -> bool + use<> {
        let all = self.role == Role::Active || self.interface.framing.has_status();
        move |schedule| all || schedule.idle.is_some()
    }

    fn cut(&mut self, host: Host<'_>) {
        let framing = &self.interface.framing;
        while let Some(piece) = self.cutter.next(&framing.layers[0], host.now.tick) {
            let frame = match piece {
                Piece::Frame(frame) => frame,
                Piece::Bad(fault) => {
                    self.inbox.refuse(format_args!("a frame: {fault}"), host);
                    if host.monitor.is_watched() {
                        self.inbox.show(self.cutter.rejected(&framing.layers[0]), host);
                    }
                    continue;
                }
                Piece::Noise { bytes, fresh } => {
                    host.counters.add(Counter::NoiseBytes, bytes);
                    if fresh {
                        self.inbox.refuse(format_args!("noise between frames"), host);
                        self.inbox.show(self.cutter.skipped(), host);
                    }
                    continue;
                }
            };
            host.counters.add(Counter::FramesIn, 1);
            // A frame for someone else is no sign that our peer lives.
            if let Ok(packet) = framing.layers[0].unpack(frame) {
                self.last_heard = host.now.tick;
                if !std::mem::replace(&mut self.has_heard, true) {
                    host.set_link(LinkState::Up);
                }
                if let Some((number, field)) = packet.sequence.zip(framing.sequence()) {
                    let follows =
                        |[last, next]: [u64; 2]| number == next || number == last && !packet.starts_message();
                    if !self.numbers.replace([number, field.next_number(number)]).is_none_or(follows) {
                        host.counters.add(Counter::SequenceGaps, 1);
                    }
                }
            }
            self.inbox.receive(&self.interface, &mut self.sender, frame, host);
        }
    }
}
