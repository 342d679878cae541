//! The points as one sent message sees them.

use std::cell::Cell;
use std::hash::BuildHasher;

use super::EdgeRound;
use crate::model::formula::PointSource;
use crate::model::mapping::SourcePoints;
use crate::points::{PointId, PointType, RtuId};

pub(super) struct SentPoints<'a> {
    pub present: SourcePoints<'a>,
    /// These take the place of the present values.
    pub edges: Option<&'a EdgeRound>,
    /// A hash of which of the points read so far are not valid.
    pub validity: Cell<u64>,
}

impl PointSource for SentPoints<'_> {
    fn value(&self, rtu: RtuId, point: PointId) -> Option<(f64, bool)> {
        let present = self.present.value(rtu, point);
        if !matches!(present, Some((_, true))) {
            let hasher = foldhash::quality::FixedState::default();
            self.validity.set(hasher.hash_one((self.validity.get(), rtu, point)));
            return present;
        }
        let edges = self.edges.filter(|_| point.kind == PointType::Di);
        let edge = edges.and_then(|edges| edges.get(&(rtu, point.number)));
        edge.map(|state| (f64::from(*state == Some(true)), state.is_some())).or(present)
    }

    fn text(&self, rtu: RtuId, point: PointId) -> &str {
        self.present.text(rtu, point)
    }
}
