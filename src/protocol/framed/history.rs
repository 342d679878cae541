//! The latest messages of the present connection. A reload reads them again under the new table,
//! so that a point whose row was edited need not wait for the next message.

use std::collections::VecDeque;

use crate::base::time::Now;
use crate::model::frame::{Code, Opened};
use crate::model::layout::Workspace;
use crate::model::mapping::{Absent, Interface, Mapper, Message};
use crate::points::RtuPoints;

/// How many are kept of a message that carries only part of the whole. Of any other, one is.
const PARTS: usize = 32;
/// Parts longer than this are kept one at a time, which bounds the memory.
const MAX_PART: usize = 8 * 1024;

/// One received message, kept so that it can be decoded again.
#[derive(Clone, Debug, Default)]
pub struct Kept {
    pub body: Vec<u8>,
    /// The values of the frame's fields.
    pub frame: Vec<f64>,
    pub arrived: Now,
    /// The bytes that no field took.
    extra: usize,
    /// A frame that was lost since may have been a later one of its kind.
    is_in_doubt: bool,
}

impl Kept {
    /// A message that came in no frame, such as a block of registers.
    pub fn without_frame(body: Vec<u8>, arrived: Now) -> Kept {
        Kept { body, arrived, ..Kept::default() }
    }
}

/// The latest received messages of one RTU, by message code.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// The oldest first. No message that was applied after a kept one is ever missing.
    by_code: Vec<(Code, VecDeque<Kept>)>,
}

impl History {
    /// Forgets every message, so that a reload sets no point from them.
    pub fn clear(&mut self) {
        self.by_code.clear();
    }

    /// The kept messages with this code, the oldest first.
    pub fn of(&self, code: &Code) -> impl DoubleEndedIterator<Item = &Kept> {
        self.by_code.iter().filter(move |(known, _)| known == code).flat_map(|(_, kept)| kept)
    }

    pub(super) fn doubt(&mut self, code: &Code) {
        let queues = self.by_code.iter_mut().filter(|(known, _)| known == code);
        queues.flat_map(|(_, kept)| kept).for_each(|kept| kept.is_in_doubt = true);
    }

    pub(super) fn keep(&mut self, message: &Message, opened: &Opened<'_>, extra: usize, now: Now) {
        let index = self.by_code.iter().position(|(code, _)| *code == message.code).unwrap_or_else(|| {
            self.by_code.push((message.code, VecDeque::new()));
            self.by_code.len() - 1
        });
        let queue = &mut self.by_code[index].1;
        let is_part = message
            .rules
            .iter()
            .any(|rule| rule.replayable && (rule.absent == Absent::Keep || rule.needs.is_some()));
        let depth = if is_part && opened.body.len() <= MAX_PART { PARTS } else { 1 };
        let mut kept = Kept::default();
        while queue.len() >= depth {
            kept = queue.pop_front().unwrap_or_default();
        }
        opened.body.clone_into(&mut kept.body);
        opened.values.clone_into(&mut kept.frame);
        kept.arrived = now;
        kept.extra = extra;
        kept.is_in_doubt = false;
        queue.push_back(kept);
    }

    /// Sets the points as the kept messages would have, each at the time that it came. No pulse
    /// is set again.
    pub fn replay(&mut self, interface: &Interface, points: &mut RtuPoints) {
        // What the new table does not take is no longer kept, and would grow old unseen.
        self.by_code.retain(|(code, _)| interface.received(code).is_some());
        let mut work = Workspace::default();
        let mut mapper = Mapper::default();
        for message in interface.messages.iter().filter(|message| message.received) {
            for kept in self.of(&message.code) {
                // Bytes that are newly left over show that the message has the old layout, not this one.
                let most_extra = if interface.exact_length { 0 } else { kept.extra };
                let fits =
                    message.layout.decode(&kept.body, &mut work).is_ok_and(|extra| extra <= most_extra);
                let rules = || message.rules.iter().filter(|rule| rule.replayable);
                points.as_of(kept.arrived, |points| {
                    if fits {
                        mapper.apply(rules(), &kept.frame, &mut work, points, &mut |_, _, _| {});
                    } else {
                        // What an earlier message set may have been changed by this one.
                        rules().for_each(|rule| points.make_stale(rule.slots.clone()));
                    }
                    if kept.is_in_doubt {
                        message.rules_in_doubt().for_each(|rule| points.make_stale(rule.slots.clone()));
                    }
                });
            }
        }
    }
}
