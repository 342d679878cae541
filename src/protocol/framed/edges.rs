//! The edges of DIs that wait to be sent on, so that a 1 which is followed at once by a 0 goes out too.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use parking_lot::Mutex;

use crate::base::time::Tick;
use crate::points::{Cause, Change, Commit, Observer, PointType, RtuId, Slot};

/// The most edges that wait for one point and one sender. Then the two oldest go, so 0 and 1 still alternate.
pub const MAX_EDGES: usize = 64;
/// An edge that has waited for longer would pass off an old value as the present one.
pub const MAX_EDGE_AGE: Duration = Duration::from_secs(10);

/// The DIs that have edges waiting, as they were at one past instant, by their RTU and number.
/// `None` is not valid.
pub type EdgeRound = BTreeMap<(RtuId, u32), Option<bool>>;

/// For each RTU, the queues of the RTUs that send its points on.
pub struct Edges(Box<[Mutex<BTreeMap<RtuId, Queues>>]>);

#[derive(Default)]
struct Queues {
    /// Each DI's edges, the oldest first. None is empty.
    by_number: BTreeMap<u32, VecDeque<Edge>>,
    commits: u64,
    dropped: usize,
}

struct Edge {
    is_on: bool,
    was_valid: bool,
    came: Tick,
    /// The number of the write that made it. Edges of one write have the same number.
    commit: u64,
}

impl Edge {
    fn state_before(&self) -> Option<bool> {
        self.was_valid.then_some(!self.is_on)
    }
}

impl Default for Edges {
    fn default() -> Edges {
        Edges(RtuId::all().map(|_| Mutex::default()).collect())
    }
}

impl Edges {
    /// Moves on through the writes to `sources`, as far as it can with one edge for each DI, so that
    /// `round` is a state that has existed. Gives how many edges were dropped since the last call.
    /// Edges are kept for `sender` from its first call on.
    pub fn take(&self, sender: RtuId, sources: &[RtuId], now: Tick, round: &mut EdgeRound) -> usize {
        round.clear();
        let mut dropped = 0;
        for &source in sources {
            let mut senders = self.0[source.index()].lock();
            let queues = senders.entry(sender).or_default();
            dropped += std::mem::take(&mut queues.dropped);
            for queue in queues.by_number.values_mut() {
                let too_old = queue.iter().take_while(|edge| now > edge.came + MAX_EDGE_AGE).count();
                dropped += queue.drain(..too_old).len();
            }
            let second_edges = queues.by_number.values().filter_map(|queue| queue.get(1));
            let end = second_edges.map(|edge| edge.commit).min().unwrap_or(u64::MAX);
            queues.by_number.retain(|&number, queue| {
                let taken = queue.pop_front_if(|edge| edge.commit < end).map(|edge| Some(edge.is_on));
                let before_next = || queue.front().map(Edge::state_before);
                round.extend(taken.or_else(before_next).map(|state| ((source, number), state)));
                !queue.is_empty()
            });
        }
        dropped
    }

    /// Adds to `round` the DIs that have had an edge since it was taken, as they were before that.
    /// The caller holds the points of `sources`, so that no further edge comes while it reads them.
    pub fn hold_back(&self, sender: RtuId, sources: &[RtuId], round: &mut EdgeRound) {
        for &source in sources {
            let senders = self.0[source.index()].lock();
            for (&number, queue) in senders.get(&sender).iter().flat_map(|queues| &queues.by_number) {
                round.entry((source, number)).or_insert_with(|| queue.front().and_then(Edge::state_before));
            }
        }
    }

    /// Drops what waits for `sender`, and keeps nothing more until it next takes.
    pub fn forget(&self, sender: RtuId) {
        self.0.iter().for_each(|senders| drop(senders.lock().remove(&sender)));
    }
}

impl Observer for Edges {
    fn committed(&self, commit: &Commit<'_>) {
        for queues in self.0[commit.rtu.index()].lock().values_mut() {
            queues.commits += 1;
            for change in commit.changes {
                match di_edge(commit, change) {
                    Some((number, Some(is_on))) => {
                        let was_valid = change.old_quality.is_valid();
                        queues.add(
                            number,
                            Edge { is_on, was_valid, came: commit.now.tick, commit: queues.commits },
                        );
                    }
                    Some((number, None)) => drop(queues.by_number.remove(&number)),
                    None => {}
                }
            }
        }
    }
}

/// The number of each DI that has an edge, with what it became, or with `None` if its earlier edges
/// must no longer go out.
pub fn di_edges<'a>(commit: &'a Commit<'_>) -> impl Iterator<Item = (u32, Option<bool>)> + 'a {
    commit.changes.iter().filter_map(|change| di_edge(commit, change))
}

fn di_edge(commit: &Commit<'_>, change: &Change) -> Option<(u32, Option<bool>)> {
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
}

impl Queues {
    fn add(&mut self, number: u32, edge: Edge) {
        let queue = self.by_number.entry(number).or_default();
        if queue.len() >= MAX_EDGES {
            self.dropped += queue.drain(..2).len();
        }
        queue.push_back(edge);
    }
}
