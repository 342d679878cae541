//! The recent edges of served DIs, so that a master reads a 1 even if a 0 follows it at once.
//!
//! While a master keeps up, each reply shows its DIs as they were after one commit. A master takes an
//! edge only by a read that covers it, so its [`EdgeCursor`] has a position for each field that shows a
//! DI.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashMap;

use super::places::{Di, DiField};
use crate::base::time::Tick;
use crate::model::formula::PointSource;
use crate::points::{Cause, Commit, PointId, PointType, RtuId, Slot};
use crate::protocol::framed::{MAX_EDGE_AGE, MAX_EDGES, di_edges};
use crate::protocol::modbus::registers::Area;

/// How long an edge waits for the earlier edges of other points to be read. Then it overtakes them.
const MAX_WAIT_BEHIND: Duration = Duration::from_secs(2);

/// Commits are numbered from 1.
type Serial = u64;

/// The edges that the masters of one RTU may not have read yet.
#[derive(Debug, Default)]
pub struct EdgeLog {
    by_point: HashMap<Di, DiHistory>,
    /// The number of the last commit.
    serial: Serial,
    /// Edges that were dropped unread, of points that a master reads.
    dropped: usize,
    reloads: u64,
}

/// The edges of a DI that is valid, and has changed recently.
#[derive(Debug, Default)]
struct DiHistory {
    /// The oldest first. The last is the point's present value.
    edges: VecDeque<LoggedEdge>,
    /// Before this commit it had no value that may be served.
    valid_from: Serial,
    /// The commit of the last edge that was dropped. What the point was before that is not known.
    known_from: Serial,
    changed: Tick,
}

#[derive(Clone, Copy, Debug)]
struct LoggedEdge {
    serial: Serial,
    is_on: bool,
    came: Tick,
    state: EdgeState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum EdgeState {
    /// No master has fallen behind on its point.
    Unwanted,
    /// A master reads its point, and has not had this edge yet.
    Owed,
    /// It has been served.
    Served,
}

/// How far one master has read.
#[derive(Debug, Default)]
pub struct EdgeCursor {
    /// The last commit before the master's first read.
    joined: Option<Serial>,
    /// For each field that shows a DI.
    served: HashMap<FieldKey, LastRead>,
    /// How far it had read each DI before a reload, which may have moved the DI's field.
    before_reload: HashMap<Di, Serial>,
    reloads: u64,
}

/// Tells apart the fields that show one DI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct FieldKey {
    di: Di,
    area: Area,
    first_address: usize,
}

/// The last read that covered a field's first register.
#[derive(Clone, Copy, Debug)]
struct LastRead {
    /// It showed the points as this commit left them.
    as_of: Serial,
    /// The last commit at the time of the read.
    newest: Serial,
    when: Tick,
}

/// The DIs that one reply shows as they were earlier. `None` means not valid.
#[derive(Debug, Default)]
pub(super) struct EarlierStates(HashMap<Di, Option<bool>>);

impl EdgeLog {
    /// Call it for every commit of an RTU whose DIs are served.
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

    /// Forgets every edge, so that masters read the points as they are now.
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
            // Dropping a pair keeps the remaining edges alternating from the same state.
            self.dropped += history.forget(2);
        }
        let is_owed = history.edges.back().is_some_and(|last| last.state == EdgeState::Owed);
        let state = if is_owed { EdgeState::Owed } else { EdgeState::Unwanted };
        history.edges.push_back(LoggedEdge { serial: self.serial, is_on, came, state });
    }

    /// Starts a master's read, and tells whether any edge is recent enough to be served.
    pub(super) fn begin(&mut self, cursor: &mut EdgeCursor, now: Tick) -> bool {
        cursor.joined.get_or_insert(self.serial);
        self.by_point.retain(|_, history| {
            let too_old = history.edges.partition_point(|edge| now > edge.came + MAX_EDGE_AGE);
            self.dropped += history.forget(too_old);
            now <= history.changed + MAX_EDGE_AGE
        });
        if self.by_point.is_empty() {
            cursor.served.clear();
            cursor.before_reload.clear();
        }
        if std::mem::replace(&mut cursor.reloads, self.reloads) != self.reloads {
            for (&FieldKey { di, .. }, served) in &cursor.served {
                let last = cursor.before_reload.entry(di).or_default();
                *last = served.as_of.max(*last);
            }
        }
        self.by_point.values().any(|history| !history.edges.is_empty())
    }

    /// Chooses the state that a read shows for each of its `fields`, and puts it in `earlier`. The read
    /// starts at the address `first`. A field moves on to its next edge only when its first register is
    /// read, so that reads of the rest of it agree.
    pub(super) fn serve<'a>(
        &mut self,
        fields: impl Iterator<Item = &'a DiField> + Clone,
        area: Area,
        first: usize,
        cursor: &mut EdgeCursor,
        now: Tick,
        earlier: &mut EarlierStates,
    ) {
        let starting = fields.clone().filter(|field| first <= field.addresses.start);
        let as_of = self.commit_to_show(starting.clone(), area, cursor, now);
        for field in starting {
            let Some(history) = self.by_point.get_mut(&field.di) else { continue };
            let reached = cursor.reached(field, area);
            // A point that has been overtaken still loses no edge.
            let as_of = history.after(reached).nth(1).map_or(as_of, |second| as_of.min(second.serial - 1));
            history.hand_out(reached, as_of);
            cursor.served.insert(key(field, area), LastRead { as_of, newest: self.serial, when: now });
            earlier.0.extend(history.at(as_of).map(|state| (field.di, state)));
        }
        let continued = fields.filter(|field| first > field.addresses.start);
        let begun = |field| {
            let served = cursor.served.get(&key(field, area));
            served.filter(|served| now <= served.when + MAX_WAIT_BEHIND).map(|served| served.as_of)
        };
        let Some(latest) = continued.clone().filter_map(begun).max() else { return };
        for field in continued {
            let as_of = begun(field).unwrap_or(latest);
            let state = self.by_point.get(&field.di).and_then(|history| history.at(as_of));
            earlier.0.extend(state.map(|state| (field.di, state)));
        }
    }

    /// The last commit that can be shown with at most one new edge for each point. Points that have
    /// been overtaken do not count.
    fn commit_to_show<'a>(
        &self,
        fields: impl Iterator<Item = &'a DiField> + Clone,
        area: Area,
        cursor: &EdgeCursor,
        now: Tick,
    ) -> Serial {
        let histories = fields.filter_map(|field| Some((field, self.by_point.get(&field.di)?)));
        let mut earliest = 0;
        for (field, history) in histories.clone() {
            let reached = cursor.reached(field, area);
            earliest = earliest.max(history.last_change_by(reached));
            // An edge may overtake only if an earlier read held it back. Waiting for a poll does not count.
            let newest = cursor.served.get(&key(field, area)).map_or(0, |served| served.newest);
            if let Some(next) = history.after(reached).next()
                && next.serial <= newest
                && now >= next.came + MAX_WAIT_BEHIND
            {
                earliest = earliest.max(next.serial);
            }
        }
        let limits = histories.filter_map(|(field, history)| {
            history.after(cursor.reached(field, area)).skip(1).find(|edge| edge.serial > earliest)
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

fn key(field: &DiField, area: Area) -> FieldKey {
    FieldKey { di: field.di, area, first_address: field.addresses.start }
}

impl EdgeCursor {
    /// The commit up to which the master needs no more edges of this field.
    fn reached(&self, field: &DiField, area: Area) -> Serial {
        let served = self.served.get(&key(field, area)).map(|served| served.as_of);
        served.max(self.before_reload.get(&field.di).copied()).or(self.joined).unwrap_or(0)
    }
}

impl DiHistory {
    fn count_by(&self, serial: Serial) -> usize {
        self.edges.partition_point(|edge| edge.serial <= serial)
    }

    fn after(&self, serial: Serial) -> impl Iterator<Item = &LoggedEdge> {
        self.edges.range(self.count_by(serial)..)
    }

    /// A master that has reached `serial` must be shown no earlier state than this.
    fn last_change_by(&self, serial: Serial) -> Serial {
        let edge = self.edges.range(..self.count_by(serial)).next_back().map_or(0, |edge| edge.serial);
        let became_valid = if self.valid_from <= serial { self.valid_from } else { 0 };
        edge.max(became_valid).max(self.known_from)
    }

    /// What the DI was after that commit, if it has changed since. The inner `None` means not valid.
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
            let state = &mut self.edges[index].state;
            if *state != EdgeState::Served {
                *state = if index < taken { EdgeState::Served } else { EdgeState::Owed };
            }
        }
    }

    /// Drops the oldest edges, and gives how many of them were owed.
    fn forget(&mut self, count: usize) -> usize {
        let mut owed = 0;
        for edge in self.edges.drain(..count) {
            self.known_from = edge.serial;
            owed += usize::from(edge.state == EdgeState::Owed);
        }
        owed
    }
}

impl EarlierStates {
    /// Starts a new reply.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Whether the reply can show every point as it is now.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The `present` points, with these DIs as they were earlier.
    pub fn over<'a>(&'a self, present: &'a dyn PointSource) -> impl PointSource + 'a {
        Overlay { earlier: self, present }
    }
}

struct Overlay<'a> {
    earlier: &'a EarlierStates,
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
        let field = DiField { di: (RtuId::new(1).unwrap(), 1), addresses: 0..1 };
        for (now, is_served) in [(Tick(10_000), true), (Tick(10_001), false)] {
            let mut log = EdgeLog::default();
            let mut cursor = EdgeCursor::default();
            let mut earlier = EarlierStates::default();
            log.begin(&mut cursor, Tick(0));
            for (is_on, came) in [(true, Tick(0)), (false, Tick(5))] {
                log.serial += 1;
                log.add(field.di, is_on, came);
            }
            log.begin(&mut cursor, now);
            log.serve([&field].into_iter(), Area::InputRegisters, 0, &mut cursor, now, &mut earlier);
            assert_eq!(earlier.0.get(&field.di) == Some(&Some(true)), is_served);
        }
    }
}
