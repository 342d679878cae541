//! The points that a sent message reads, all as of one instant.

use parking_lot::RwLockReadGuard;

use crate::model::formula::PointSource;
use crate::points::{Database, PointId, RtuId, RtuPoints, Slot};

/// The most RTUs that one table can read from.
pub const MAX_SOURCES: usize = 16;

/// The points of several RTUs, locked for reading. None can change while this lives.
pub struct SourcePoints<'a> {
    rtus: &'a [RtuId],
    held: [Option<RwLockReadGuard<'a, RtuPoints>>; MAX_SOURCES],
}

impl<'a> SourcePoints<'a> {
    /// Takes the locks. `rtus` must be sorted by number, which is the order that locks are taken in.
    pub fn hold(database: &'a Database, rtus: &'a [RtuId]) -> SourcePoints<'a> {
        SourcePoints {
            rtus,
            held: std::array::from_fn(|index| rtus.get(index).map(|&rtu| database.read(rtu))),
        }
    }

    fn find(&self, rtu: RtuId, point: PointId) -> Option<(&RtuPoints, Slot)> {
        let points = self.held.get(self.rtus.iter().position(|&held| held == rtu)?)?.as_deref()?;
        Some((points, points.table()?.slot(point)?))
    }
}

impl PointSource for SourcePoints<'_> {
    fn value(&self, rtu: RtuId, point: PointId) -> Option<(f64, bool)> {
        self.find(rtu, point).map(|(points, slot)| (points.value(slot), points.quality(slot).is_valid()))
    }

    fn text(&self, rtu: RtuId, point: PointId) -> &str {
        self.find(rtu, point).map_or("", |(points, slot)| points.text(slot))
    }
}
