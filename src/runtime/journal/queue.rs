//! What waits to be written. When the queue is full, new events are dropped, and one `gap` event stands
//! for them.

use super::points::PointChange;
use super::{EventKind, JournalEvent, JournalSettings};
use crate::base::time::rfc3339;

const MAX_BYTES: usize = 16 << 20;
/// Room that a flood of points and records cannot take from commands, forces and the rest.
const RESERVED_BYTES: usize = 4 << 20;

/// One event, in the form that is cheapest for its caller to queue.
pub enum QueueEntry {
    Point(PointChange),
    Whole(Box<JournalEvent>),
    Overflow { from_ms: i64, to_ms: i64, lost: u64 },
}

/// The entries that the writer has not taken yet, and the flags that callers set for it.
#[derive(Default)]
pub struct EventQueue {
    /// `None` until the journal is started.
    pub settings: Option<JournalSettings>,
    entries: Vec<QueueEntry>,
    bytes: usize,
    /// Where in `entries` the overflow is counted.
    overflow: Option<usize>,
    /// How many entries it has taken since the start, written or not.
    pub accepted: u64,
    pub lost: u64,
    /// A reply waits for the next commit.
    pub is_urgent: bool,
    pub is_closing: bool,
    /// A reader has found damage, so the writer must check the file.
    pub is_suspect: bool,
}

impl EventQueue {
    /// Whether the writer has taken every entry.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Adds the entry, or counts it as lost if there is no room.
    pub fn push(&mut self, entry: QueueEntry) {
        if self.settings.is_none() || self.is_closing {
            return;
        }
        let (unix_ms, size, room) = match &entry {
            QueueEntry::Whole(event) if event.kind == EventKind::Record => {
                (event.unix_ms, event.memory_size(), MAX_BYTES)
            }
            QueueEntry::Whole(event) => (event.unix_ms, event.memory_size(), MAX_BYTES + RESERVED_BYTES),
            QueueEntry::Point(PointChange { unix_ms, .. }) | QueueEntry::Overflow { to_ms: unix_ms, .. } => {
                (*unix_ms, 0, MAX_BYTES)
            }
        };
        let bytes = self.bytes + size_of::<QueueEntry>() + size;
        if bytes <= room {
            self.bytes = bytes;
            self.accept(entry);
            return;
        }
        self.lost += 1;
        if let Some(QueueEntry::Overflow { to_ms, lost, .. }) =
            self.overflow.map(|index| &mut self.entries[index])
        {
            *to_ms = unix_ms;
            *lost += 1;
        } else {
            self.overflow = Some(self.entries.len());
            self.accept(QueueEntry::Overflow { from_ms: unix_ms, to_ms: unix_ms, lost: 1 });
        }
    }

    fn accept(&mut self, entry: QueueEntry) {
        self.entries.push(entry);
        self.accepted += 1;
    }

    /// Swaps its entries for the writer's empty buffer. Once both buffers have grown, nothing allocates.
    pub fn hand_over(&mut self, batch: &mut Vec<QueueEntry>) {
        std::mem::swap(&mut self.entries, batch);
        self.bytes = 0;
        self.overflow = None;
        self.is_urgent = false;
    }
}

impl QueueEntry {
    /// The event as it is stored.
    pub fn event(&self) -> JournalEvent {
        match self {
            QueueEntry::Point(change) => change.event(),
            QueueEntry::Whole(event) => JournalEvent::clone(event),
            QueueEntry::Overflow { from_ms, to_ms, lost } => {
                let what = format!("{lost} events were lost, as they came faster than they were written");
                gap("overflow", *from_ms, *to_ms, &what).with("lost", *lost)
            }
        }
    }
}

/// An event which says that the journal is not complete between two times, and why.
pub fn gap(cause: &str, from_ms: i64, to_ms: i64, what: &str) -> JournalEvent {
    let from = rfc3339(from_ms);
    let to = rfc3339(to_ms);
    let event = JournalEvent::at(to_ms, EventKind::Gap, &format!("From {from} to {to}: {what}"));
    event.with("cause", cause).with("from", from).with("to", to)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_becomes_one_gap_and_leaves_room_for_a_command() {
        let settings = JournalSettings { file: "".into(), keep: Default::default(), max_bytes: 0 };
        let mut queue = EventQueue { settings: Some(settings), ..EventQueue::default() };
        let alarm = JournalEvent::at(5, EventKind::Record, "").with("fields", "x".repeat(1 << 20));
        (0..20).for_each(|_| queue.push(QueueEntry::Whole(Box::new(alarm.clone()))));
        queue.push(QueueEntry::Whole(Box::new(JournalEvent::at(6, EventKind::Command, ""))));
        let events: Vec<JournalEvent> = queue.entries.iter().map(QueueEntry::event).collect();
        assert_eq!(
            (events.len(), events[15].kind, events[16].kind),
            (17, EventKind::Gap, EventKind::Command)
        );
        assert_eq!(events[15].details["lost"], 5);
    }
}
