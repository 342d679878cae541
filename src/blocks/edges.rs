//! The recent edges of served DIs, so that a master reads a 1 which is followed at once by a 0.
//!
//! A master takes a point's edges one to a read, and only by the reads that cover it. So each master
//! keeps its own position in each point's list.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::places::{Di, Place};
use crate::formula::PointSource;
use crate::link::{MAX_EDGE_AGE, MAX_EDGES, di_edges};
use crate::points::{Cause, Commit, PointId, PointType, RtuId};
use crate::registers::Area;
use crate::time::Tick;

#[derive(Debug, Default)]
pub struct EdgeLog {
    /// The oldest first. The last is the point's present value.
    by_point: HashMap<Di, VecDeque<Edge>>,
    /// The number of the last edge.
    serial: u64,
    /// Edges that went unread, of points that a master asks for.
    dropped: usize,
    reloads: u64,
}

#[derive(Clone, Copy, Debug)]
struct Edge {
    serial: u64,
    is_on: bool,
    came: Tick,
    /// A master has been served an earlier edge of this point, and none has yet had this one.
    is_owed: bool,
}

/// How far one master has read.
#[derive(Debug, Default)]
pub struct Position {
    /// The last edge before its first read.
    joined: Option<u64>,
    /// The last edge that it was served, for each place of each DI.
    served: HashMap<(Di, Area, usize), u64>,
    /// The last edge of each DI that it was served before a reload, which may have moved the DI's place.
    before_reload: HashMap<Di, u64>,
    reloads: u64,
}

/// The DIs that one reply shows as they were at an earlier edge.
#[derive(Debug, Default)]
pub(super) struct Earlier(HashMap<Di, bool>);

impl EdgeLog {
    pub fn note(&mut self, commit: &Commit<'_>) {
        self.reloads += u64::from(commit.cause == Cause::Reload);
        for (number, edge) in di_edges(commit) {
            match edge {
                Some(is_on) => self.add((commit.rtu, number), is_on, commit.now.tick),
                None => drop(self.by_point.remove(&(commit.rtu, number))),
            }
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
        let edges = self.by_point.entry(di).or_default();
        if edges.len() >= MAX_EDGES {
            // Two, which leaves the rest in step.
            self.dropped += edges.drain(..2).filter(|edge| edge.is_owed).count();
        }
        self.serial += 1;
        let is_owed = edges.back().is_some_and(|last| last.is_owed);
        edges.push_back(Edge { serial: self.serial, is_on, came, is_owed });
    }

    /// Starts a master's read, and tells whether any edge is recent enough to be served.
    pub(super) fn begin(&mut self, position: &mut Position, now: Tick) -> bool {
        position.joined.get_or_insert(self.serial);
        self.by_point.retain(|_, edges| {
            while let Some(edge) = edges.pop_front_if(|edge| now > edge.came + MAX_EDGE_AGE) {
                self.dropped += usize::from(edge.is_owed);
            }
            !edges.is_empty()
        });
        if self.by_point.is_empty() {
            position.served.clear();
            position.before_reload.clear();
        }
        if std::mem::replace(&mut position.reloads, self.reloads) != self.reloads {
            for (&(di, ..), &serial) in &position.served {
                let last = position.before_reload.entry(di).or_default();
                *last = serial.max(*last);
            }
        }
        !self.by_point.is_empty()
    }

    /// Serves `place` to a read that starts at the address `first`. A place moves on to its next edge
    /// when its first register is read, so that reads of the rest of it agree.
    pub(super) fn serve(
        &mut self,
        place: &Place,
        area: Area,
        first: usize,
        position: &mut Position,
        earlier: &mut Earlier,
    ) {
        let Some(edges) = self.by_point.get_mut(&place.di) else { return };
        let key = (place.di, area, place.addresses.start);
        let served = position.served.get(&key).max(position.before_reload.get(&place.di)).copied();
        let index = if first <= place.addresses.start {
            edges.partition_point(|edge| Some(edge.serial) <= served.or(position.joined))
        } else {
            edges.iter().position(|edge| Some(edge.serial) == served).unwrap_or(edges.len())
        };
        let Some(&Edge { serial, is_on, .. }) = edges.get(index) else { return };
        position.served.insert(key, serial);
        edges[index].is_owed = false;
        if index + 1 < edges.len() {
            edges.range_mut(index + 1..).for_each(|edge| edge.is_owed = true);
            earlier.0.entry(place.di).or_insert(is_on);
        }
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
            Some(&is_on) => Some((is_on.into(), true)),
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
            let mut position = Position::default();
            let mut earlier = Earlier::default();
            log.begin(&mut position, Tick(0));
            log.add(place.di, true, Tick(0));
            log.add(place.di, false, Tick(5));
            log.begin(&mut position, now);
            log.serve(&place, Area::InputRegisters, 0, &mut position, &mut earlier);
            assert_eq!(earlier.0.get(&place.di) == Some(&true), is_served);
        }
    }
}
