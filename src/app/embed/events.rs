//! The bounded queue between the drivers and a program that waits for changes.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::points::{Cause, Commit, LinkState, Observer, PointId, PointType, Sample};

/// Events that may wait. One more replaces them all with [`Event::Overflow`].
pub const MAX_EVENTS: usize = 65_536;

#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The value or the quality of a DI, AI or DO changed.
    Point {
        rtu: u8,
        point: PointId,
        sample: Sample,
    },
    Link {
        rtu: u8,
        link: LinkState,
    },
    /// New files are in force, so points, or the RTU itself, may have come or gone: read it again.
    Reloaded {
        rtu: u8,
    },
    /// Events were lost, up to the moment that this was taken: read everything again.
    Overflow,
}

#[derive(Default)]
pub struct Queue {
    events: Mutex<VecDeque<Event>>,
    filled: Condvar,
}

impl Queue {
    pub fn take(&self, most: usize, timeout: Duration) -> Vec<Event> {
        let mut events = self.events.lock();
        self.filled.wait_while_for(&mut events, |events| events.is_empty(), timeout);
        let count = most.min(events.len());
        events.drain(..count).collect()
    }
}

impl Observer for Queue {
    fn committed(&self, commit: &Commit<'_>) {
        let mut events = self.events.lock();
        // Whoever takes the overflow reads this change from the points.
        if events.front() == Some(&Event::Overflow) {
            return;
        }
        for event in events_of(commit) {
            if events.len() == MAX_EVENTS {
                events.clear();
                events.push_back(Event::Overflow);
                break;
            }
            events.push_back(event);
        }
        self.filled.notify_all();
    }
}

fn events_of<'a>(commit: &'a Commit<'_>) -> impl Iterator<Item = Event> + 'a {
    let rtu = commit.rtu.get();
    let link = commit.points.link();
    let changes = commit.changes.iter().filter_map(move |change| {
        let slot = change.slot as usize;
        let point = commit.points.table()?.point(slot);
        (point.kind != PointType::Tx).then(|| Event::Point { rtu, point, sample: commit.points.sample(slot) })
    });
    let link = (link != commit.old_link).then_some(Event::Link { rtu, link });
    link.into_iter().chain(changes).chain((commit.cause == Cause::Reload).then_some(Event::Reloaded { rtu }))
}
