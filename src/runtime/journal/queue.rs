//! What waits to be written. When it is full new events are dropped, and a gap stands for them.

use super::points::Edge;
use super::{EventKind, JournalEvent, JournalSettings};
use crate::base::time::rfc3339;

const MAX_BYTES: usize = 16 << 20;
/// Room that a flood of points and records cannot take from commands, forces and the rest.
const RESERVED_BYTES: usize = 4 << 20;

pub enum Entry {
    Edge(Edge),
    Whole(Box<JournalEvent>),
    Overflow { from_ms: i64, to_ms: i64, lost: u64 },
}

#[derive(Default)]
pub struct Queue {
    pub settings: Option<JournalSettings>,
    entries: Vec<Entry>,
    bytes: usize,
    /// Where in `entries` the overflow is counted.
    overflow: Option<usize>,
    /// Entries since the start, written or not.
    pub accepted: u64,
    pub lost: u64,
    /// A reply waits for the next commit.
    pub is_urgent: bool,
    pub is_closing: bool,
    /// A reader has met damage.
    pub is_suspect: bool,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn push(&mut self, entry: Entry) {
        if self.settings.is_none() || self.is_closing {
            return;
        }
        let (unix_ms, weight, room) = match &entry {
            Entry::Whole(event) if event.kind == EventKind::Record => {
                (event.unix_ms, event.weight(), MAX_BYTES)
            }
            Entry::Whole(event) => (event.unix_ms, event.weight(), MAX_BYTES + RESERVED_BYTES),
            Entry::Edge(Edge { unix_ms, .. }) | Entry::Overflow { to_ms: unix_ms, .. } => {
                (*unix_ms, 0, MAX_BYTES)
            }
        };
        let bytes = self.bytes + size_of::<Entry>() + weight;
        if bytes <= room {
            self.bytes = bytes;
            self.accept(entry);
            return;
        }
        self.lost += 1;
        if let Some(Entry::Overflow { to_ms, lost, .. }) = self.overflow.map(|index| &mut self.entries[index])
        {
            (*to_ms, *lost) = (unix_ms, *lost + 1);
        } else {
            self.overflow = Some(self.entries.len());
            self.accept(Entry::Overflow { from_ms: unix_ms, to_ms: unix_ms, lost: 1 });
        }
    }

    fn accept(&mut self, entry: Entry) {
        self.entries.push(entry);
        self.accepted += 1;
    }

    /// Trades buffers with the writer, whose own must be empty, so that a warm queue never allocates.
    pub fn hand_over(&mut self, batch: &mut Vec<Entry>) {
        std::mem::swap(&mut self.entries, batch);
        self.bytes = 0;
        self.overflow = None;
        self.is_urgent = false;
    }
}

impl Entry {
    pub fn event(&self) -> JournalEvent {
        match self {
            Entry::Edge(edge) => edge.event(),
            Entry::Whole(event) => JournalEvent::clone(event),
            Entry::Overflow { from_ms, to_ms, lost } => {
                let what = format!("{lost} events were lost, as they came faster than they were written");
                gap("overflow", *from_ms, *to_ms, &what).with("lost", *lost)
            }
        }
    }
}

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
        let mut queue = Queue { settings: Some(settings), ..Queue::default() };
        let alarm = JournalEvent::at(5, EventKind::Record, "").with("fields", "x".repeat(1 << 20));
        (0..20).for_each(|_| queue.push(Entry::Whole(Box::new(alarm.clone()))));
        queue.push(Entry::Whole(Box::new(JournalEvent::at(6, EventKind::Command, ""))));
        let events: Vec<JournalEvent> = queue.entries.iter().map(Entry::event).collect();
        assert_eq!(
            (events.len(), events[15].kind, events[16].kind),
            (17, EventKind::Gap, EventKind::Command)
        );
        assert_eq!(events[15].details["lost"], 5);
    }
}
