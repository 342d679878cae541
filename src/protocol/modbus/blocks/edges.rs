//! The recent edges of served DIs, so that a master reads a 1 which is followed at once by a 0.
//!
//! Each reply shows its DIs as they were after one commit, while the master keeps up. A master takes edges only by the reads that
//! cover them, so it keeps its own position for each place.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashMap;

use super::places::{Di, Place};
use crate::base::time::Tick;
use crate::model::formula::PointSource;
use crate::points::{Cause, Commit, PointId, PointType, RtuId, Slot};
use crate::protocol::framed::{MAX_EDGE_AGE, MAX_EDGES, di_edges};
use crate::protocol::modbus::registers::Area;

/// How long an edge waits behind other points' earlier edges, which then go at their own pace.
const MAX_WAIT_BEHIND: Duration = Duration::from_secs(2);

/// Commits are numbered from 1.
type Serial = u64;

#[derive(Debug, Default)]
pub struct EdgeLog {
    by_point: HashMap<Di, History>,
    /// Of the last commit.
    serial: Serial,
    /// Edges that went unread, of points that a master asks for.
    dropped: usize,
    reloads: u64,
}

/// Of a DI that is valid, and has changed of late.
#[derive(Debug, Default)]
struct History {
    /// The oldest first. The last is the point's present value.
    edges: VecDeque<Edge>,
    /// Before this commit it had no value that may be served.
    valid_from: Serial,
    /// The last edge that is no longer kept. What the point was before that is not known.
    known_from: Serial,
    changed: Tick,
}

#[derive(Clone, Copy, Debug)]
struct Edge {
    serial: Serial,
    is_on: bool,
    came: Tick,
    standing: Standing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    /// No master has fallen behind on its point.
    Unasked,
    Owed,
    /// It has been served.
    Settled,
}

/// How far one master has read.
#[derive(Debug, Default)]
pub struct EdgeCursor {
    /// The last commit before its first read.
    joined: Option<Serial>,
    /// For each place of each DI.
    served: HashMap<(Di, Area, usize), Served>,
    /// How far it had read each DI before a reload, which may have moved the DI's place.
    before_reload: HashMap<Di, Serial>,
    reloads: u64,
}

/// The last read of a place's first register.
#[derive(Clone, Copy, Debug)]
struct Served {
    /// It showed the points as this commit left them.
    as_of: Serial,
    /// The last commit by then.
    newest: Serial,
    when: Tick,
}

/// The DIs that one reply shows as they were earlier. `None` is not valid.
#[derive(Debug, Default)]
pub(super) struct Earlier(HashMap<Di, Option<bool>>);

impl EdgeLog {
    pub fn note(&mut self, commit: &Commit<'_>) {
        self.serial += 1;
        self.reloads += u64::from(commit.cause == Cause::Reload);
        for (number, edge) in di_edges(commit) {
            match edge {
                Some(is_on) => self.add((commit.rtu, number), is_on, commit.now.tick),
                None => drop(self.by_point.remove(&(commit.rtu, number))),
            }
        }
        for number in newly_valid(commit) {
            let history = self.by_point.entry((commit.rtu, number)).or_default();
            history.valid_from = self.serial;
            history.changed = commit.now.tick;
        }
    }

    pub fn clear(&mut self) {
        self.by_point.clear();
    }

    /// How many edges were dropped unread since the last call.
    pub fn take_dropped(&mut self) -> usize {
        std::mem::take(&mut self.dropped)
    }

    fn add(&mut self, di: Di, is_on: bool, came: Tick) {
        let history = self.by_point.entry(di).or_default();
        history.changed = came;
        // A point that one commit changes twice has only its last value.
        history.edges.pop_back_if(|last| last.serial == self.serial);
        if history.edges.len() >= MAX_EDGES {
            // Two, which leaves the rest in step.
            self.dropped += history.forget(2);
        }
        let is_owed = history.edges.back().is_some_and(|last| last.standing == Standing::Owed);
        let standing = if is_owed { Standing::Owed } else { Standing::Unasked };
        history.edges.push_back(Edge { serial: self.serial, is_on, came, standing });
    }

    /// Starts a master's read, and tells whether any edge is recent enough to be served.
    pub(super) fn begin(&mut self, position: &mut EdgeCursor, now: Tick) -> bool {
        position.joined.get_or_insert(self.serial);
        self.by_point.retain(|_, history| {
            let too_old = history.edges.partition_point(|edge| now > edge.came + MAX_EDGE_AGE);
            self.dropped += history.forget(too_old);
            now <= history.changed + MAX_EDGE_AGE
        });
        if self.by_point.is_empty() {
            position.served.clear();
            position.before_reload.clear();
        }
        if std::mem::replace(&mut position.reloads, self.reloads) != self.reloads {
            for (&(di, ..), served) in &position.served {
                let last = position.before_reload.entry(di).or_default();
                *last = served.as_of.max(*last);
            }
        }
        self.by_point.values().any(|history| !history.edges.is_empty())
    }

    /// Serves the `places` of a read that starts at the address `first`. A place moves on when its
    /// first register is read, so that reads of the rest of it agree.
    pub(super) fn serve<'a>(
        &mut self,
        places: impl Iterator<Item = &'a Place> + Clone,
        (area, first): (Area, usize),
        position: &mut EdgeCursor,
        now: Tick,
        earlier: &mut Earlier,
    ) {
        let starting = places.clone().filter(|place| first <= place.addresses.start);
        let as_of = self.next_state(starting.clone(), area, position, now);
        for place in starting {
            let Some(history) = self.by_point.get_mut(&place.di) else { continue };
            let reached = position.reached(place, area);
            // A point that has been overtaken still loses no edge.
            let as_of = history.after(reached).nth(1).map_or(as_of, |second| as_of.min(second.serial - 1));
            history.hand_out(reached, as_of);
            position.served.insert(key(place, area), Served { as_of, newest: self.serial, when: now });
            earlier.0.extend(history.at(as_of).map(|state| (place.di, state)));
        }
        let continued = places.filter(|place| first > place.addresses.start);
        let begun = |place| {
            let served = position.served.get(&key(place, area));
            served.filter(|served| now <= served.when + MAX_WAIT_BEHIND).map(|served| served.as_of)
        };
        let Some(latest) = continued.clone().filter_map(begun).max() else { return };
        for place in continued {
            let as_of = begun(place).unwrap_or(latest);
            let state = self.by_point.get(&place.di).and_then(|history| history.at(as_of));
            earlier.0.extend(state.map(|state| (place.di, state)));
        }
    }

    /// The last commit that can be shown with one new edge for each point, apart from points that are overtaken.
    fn next_state<'a>(
        &self,
        places: impl Iterator<Item = &'a Place> + Clone,
        area: Area,
        position: &EdgeCursor,
        now: Tick,
    ) -> Serial {
        let histories = places.filter_map(|place| Some((place, self.by_point.get(&place.di)?)));
        let mut earliest = 0;
        for (place, history) in histories.clone() {
            let reached = position.reached(place, area);
            earliest = earliest.max(history.last_change_by(reached));
            // The wait for the master's poll is no other point's fault, so a read must have left it waiting.
            let newest = position.served.get(&key(place, area)).map_or(0, |served| served.newest);
            if let Some(next) = history.after(reached).next()
                && next.serial <= newest
                && now >= next.came + MAX_WAIT_BEHIND
            {
                earliest = earliest.max(next.serial);
            }
        }
        let limits = histories.filter_map(|(place, history)| {
            history.after(position.reached(place, area)).skip(1).find(|edge| edge.serial > earliest)
        });
        limits.map(|edge| edge.serial - 1).min().unwrap_or(self.serial)
    }
}

/// The DIs that have a value again, or a new meaning.
fn newly_valid<'a>(commit: &'a Commit<'_>) -> impl Iterator<Item = u32> + 'a {
    commit.changes.iter().filter_map(|change| {
        let is_new = !change.old_quality.is_valid() || commit.cause == Cause::Reload;
        if !is_new || !commit.points.quality(change.slot as Slot).is_valid() {
            return None;
        }
        let point = commit.points.table()?.point(change.slot as Slot);
        (point.kind == PointType::Di).then_some(point.number)
    })
}

fn key(place: &Place, area: Area) -> (Di, Area, usize) {
    (place.di, area, place.addresses.start)
}

impl EdgeCursor {
    /// The master has no use for this commit's edge of the place, or for earlier ones.
    fn reached(&self, place: &Place, area: Area) -> Serial {
        let served = self.served.get(&key(place, area)).map(|served| served.as_of);
        served.max(self.before_reload.get(&place.di).copied()).or(self.joined).unwrap_or(0)
    }
}

impl History {
    fn count_by(&self, serial: Serial) -> usize {
        self.edges.partition_point(|edge| edge.serial <= serial)
    }

    fn after(&self, serial: Serial) -> impl Iterator<Item = &Edge> {
        self.edges.range(self.count_by(serial)..)
    }

    /// A master that has reached `serial` must be shown no earlier state than this.
    fn last_change_by(&self, serial: Serial) -> Serial {
        let edge = self.edges.range(..self.count_by(serial)).next_back().map_or(0, |edge| edge.serial);
        let became_valid = if self.valid_from <= serial { self.valid_from } else { 0 };
        edge.max(became_valid).max(self.known_from)
    }

    /// What it was after that commit, if it has changed since. The inner `None` is not valid.
    fn at(&self, serial: Serial) -> Option<Option<bool>> {
        if serial < self.valid_from.max(self.known_from) {
            return Some(None);
        }
        self.after(serial).next().map(|next| Some(!next.is_on))
    }

    /// Moves a master on from `reached` to `as_of`.
    fn hand_out(&mut self, reached: Serial, as_of: Serial) {
        let taken = self.count_by(as_of);
        for index in self.count_by(reached)..self.edges.len() {
            let standing = &mut self.edges[index].standing;
            if *standing != Standing::Settled {
                *standing = if index < taken { Standing::Settled } else { Standing::Owed };
            }
        }
    }

    /// Drops the oldest edges, and gives how many of them were owed.
    fn forget(&mut self, count: usize) -> usize {
        let mut owed = 0;
        for edge in self.edges.drain(..count) {
            self.known_from = edge.serial;
            owed += usize::from(edge.standing == Standing::Owed);
        }
        owed
    }
}

impl Earlier {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn over<'a>(&'a self, present: &'a dyn PointSource) -> impl PointSource + 'a {
        Overlay { earlier: self, present }
    }
}

struct Overlay<'a> {
    earlier: &'a Earlier,
    present: &'a dyn PointSource,
}

impl PointSource for Overlay<'_> {
    fn value(&self, rtu: RtuId, point: PointId) -> Option<(f64, bool)> {
        match self.earlier.0.get(&(rtu, point.number)).filter(|_| point.kind == PointType::Di) {
            Some(&Some(is_on)) => Some((is_on.into(), true)),
            Some(None) => Some((0.0, false)),
            None => self.present.value(rtu, point),
        }
    }

    fn text(&self, rtu: RtuId, point: PointId) -> &str {
        self.present.text(rtu, point)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edge_is_served_for_ten_seconds_and_no_longer() {
        let place = Place { di: (RtuId::new(1).unwrap(), 1), addresses: 0..1 };
        for (now, is_served) in [(Tick(10_000), true), (Tick(10_001), false)] {
            let mut log = EdgeLog::default();
            let mut position = EdgeCursor::default();
            let mut earlier = Earlier::default();
            log.begin(&mut position, Tick(0));
            for (is_on, came) in [(true, Tick(0)), (false, Tick(5))] {
                log.serial += 1;
                log.add(place.di, is_on, came);
            }
            log.begin(&mut position, now);
            log.serve([&place].into_iter(), (Area::InputRegisters, 0), &mut position, now, &mut earlier);
            assert_eq!(earlier.0.get(&place.di) == Some(&Some(true)), is_served);
        }
    }
}
