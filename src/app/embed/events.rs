//! The bounded queue between the drivers and a program that waits for changes.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::points::{Cause, Commit, LinkState, Observer, PointId, PointType, Sample};

/// The most events that may wait. One more replaces them all with [`Event::Overflow`].
pub const MAX_EVENTS: usize = 65_536;

/// A change in a running site, as [`Site::wait`](crate::Site::wait) gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The value or the quality of a DI, AI or DO changed.
    Point {
        /// The RTU's number.
        rtu: u8,
        /// The point that changed.
        point: PointId,
        /// Its new value and quality.
        sample: Sample,
    },
    /// An RTU's link went up or down.
    Link {
        /// The RTU's number.
        rtu: u8,
        /// The link's new state.
        link: LinkState,
    },
    /// New files are in force, so points, or the RTU itself, may have come or gone: read it again.
    Reloaded {
        /// The RTU's number.
        rtu: u8,
    },
    /// The program fell too far behind, so the events up to now were dropped: read everything again.
    Overflow,
}

/// Observes the points, and keeps their events until the program takes them.
#[derive(Default)]
pub struct HostQueue {
    events: Mutex<VecDeque<Event>>,
    filled: Condvar,
}

impl HostQueue {
    /// Takes up to `most` events. If there is none, it first waits up to `timeout` for one.
    pub fn take(&self, most: usize, timeout: Duration) -> Vec<Event> {
        let mut events = self.events.lock();
        self.filled.wait_while_for(&mut events, |events| events.is_empty(), timeout);
        let count = most.min(events.len());
        events.drain(..count).collect()
    }
}

impl Observer for HostQueue {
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
