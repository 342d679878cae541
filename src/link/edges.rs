//! The edges of DIs that wait to be sent on, so that a 1 which is followed at once by a 0 goes out too.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use parking_lot::Mutex;

use crate::points::{Cause, Commit, Observer, PointType, RtuId, Slot};
use crate::time::Tick;

/// For one point and one sender. Past it the two oldest go, which leaves the rest in step.
pub const MAX_EDGES: usize = 64;
/// An edge that has waited for longer would pass off an old value as the present one.
pub const MAX_EDGE_AGE: Duration = Duration::from_secs(10);

/// What each DI that has an edge to send became, by its RTU and number.
pub type EdgeRound = BTreeMap<(RtuId, u32), bool>;

/// For each RTU, the queues of the RTUs that send its points on.
pub struct Edges(Box<[Mutex<BTreeMap<RtuId, Queues>>]>);

#[derive(Default)]
struct Queues {
    /// What each DI became and when, the oldest first. None is empty.
    by_number: BTreeMap<u32, VecDeque<(bool, Tick)>>,
    dropped: usize,
}

impl Default for Edges {
    fn default() -> Edges {
        Edges(RtuId::all().map(|_| Mutex::default()).collect())
    }
}

impl Edges {
    /// Moves the oldest edge of each DI of `sources` into `round`, and gives how many edges were
    /// dropped since the last call. Edges are kept for `sender` from its first call on.
    pub fn take(&self, sender: RtuId, sources: &[RtuId], now: Tick, round: &mut EdgeRound) -> usize {
        round.clear();
        let mut dropped = 0;
        for &source in sources {
            let mut senders = self.0[source.index()].lock();
            let queues = senders.entry(sender).or_default();
            dropped += std::mem::take(&mut queues.dropped);
            queues.by_number.retain(|&number, queue| {
                let too_old = queue.iter().take_while(|(_, came)| now > *came + MAX_EDGE_AGE).count();
                dropped += queue.drain(..too_old).len();
                round.extend(queue.pop_front().map(|(is_on, _)| ((source, number), is_on)));
                !queue.is_empty()
            });
        }
        dropped
    }

    /// Drops what waits for `sender`, and keeps nothing more until it next takes.
    pub fn forget(&self, sender: RtuId) {
        self.0.iter().for_each(|senders| drop(senders.lock().remove(&sender)));
    }
}

impl Observer for Edges {
    fn committed(&self, commit: &Commit<'_>) {
        for queues in self.0[commit.rtu.index()].lock().values_mut() {
            for (number, edge) in di_edges(commit) {
                match edge {
                    Some(is_on) => queues.add(number, is_on, commit.now.tick),
                    None => drop(queues.by_number.remove(&number)),
                }
            }
        }
    }
}

/// The number of each DI that has an edge, with what it became, or with `None` if its earlier edges
/// must no longer go out.
pub fn di_edges<'a>(commit: &'a Commit<'_>) -> impl Iterator<Item = (u32, Option<bool>)> + 'a {
    commit.changes.iter().filter_map(|change| {
        let point = commit.points.table()?.point(change.slot as Slot);
        if point.kind != PointType::Di {
            return None;
        }
        let sample = commit.points.sample(change.slot as Slot);
        if !sample.quality.is_valid() || commit.cause == Cause::Reload {
            return Some((point.number, None));
        }
        let was_on = change.old_quality.is_valid() && change.old_value != 0.0;
        (was_on != (sample.value != 0.0)).then_some((point.number, Some(!was_on)))
    })
}

impl Queues {
    fn add(&mut self, number: u32, is_on: bool, now: Tick) {
        let queue = self.by_number.entry(number).or_default();
        if queue.len() >= MAX_EDGES {
            self.dropped += queue.drain(..2).len();
        }
        queue.push_back((is_on, now));
    }
}
