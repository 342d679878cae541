//! Decides, at a reload, whether a point of the new table is the same signal as the old point with its
//! number.

use foldhash::HashSet;

use super::spelling::{reads_as_correction, spelling};
use super::{PointTable, Slot};

/// An old table and the new one that takes its place.
pub(super) struct Succession<'a> {
    old: &'a PointTable,
    new: &'a PointTable,
    /// The spellings of the names that left their numbers, and of those that came to one. Only of a
    /// forwarded RTU.
    left: HashSet<String>,
    came: HashSet<String>,
}

impl<'a> Succession<'a> {
    /// Notes which names have changed, if the platform writes the points of both tables.
    pub fn new(old: &'a PointTable, new: &'a PointTable) -> Succession<'a> {
        if !old.traits.forwarded || !new.traits.forwarded {
            return Succession { old, new, left: HashSet::default(), came: HashSet::default() };
        }
        Succession { old, new, left: changed_spellings(old, new), came: changed_spellings(new, old) }
    }

    /// Whether the value of the old point is true of the new one, which has its number.
    pub fn keeps_value(&self, old_slot: Slot, slot: Slot) -> bool {
        let was = self.old.run(old_slot);
        let is = self.new.run(slot);
        // The north format and the unit are how we read what the platform wrote.
        let has_other_unit = !was.unit.is_empty() && !is.unit.is_empty() && was.unit != is.unit;
        let is_read_alike = !self.new.traits.forwarded || was.ai_format == is.ai_format && !has_other_unit;
        self.is_same_signal(old_slot, slot) && was.expiry == is.expiry && is_read_alike
    }

    /// Whether both points come from the same source. For a forwarded RTU, their names must also agree.
    pub fn is_same_signal(&self, old_slot: Slot, slot: Slot) -> bool {
        let was = self.old.run(old_slot);
        let is = self.new.run(slot);
        was.meaning.of(old_slot - was.slots.start) == is.meaning.of(slot - is.slots.start)
            && (!self.new.traits.forwarded || self.is_corrected_name(was.name(old_slot), is.name(slot)))
    }

    /// Whether `new` is only a corrected `old`. A forwarded point is known only by its name. Even a
    /// name that reads as a correction is another signal if it has moved from or to another point.
    fn is_corrected_name(&self, old: &str, new: &str) -> bool {
        let has_moved = || self.came.contains(&spelling(old)) || self.left.contains(&spelling(new));
        old == new || reads_as_correction(old, new) && !has_moved()
    }
}

/// The spellings that `table` has at numbers where `other` has not.
fn changed_spellings(table: &PointTable, other: &PointTable) -> HashSet<String> {
    let changed = table.points().filter_map(|(point, slot)| {
        let own = name(table, slot);
        let others = other.slot(point).map_or("", |slot| name(other, slot));
        (own != others).then(|| spelling(own)).filter(|own| *own != spelling(others))
    });
    changed.collect()
}

fn name(table: &PointTable, slot: Slot) -> &str {
    table.run(slot).name(slot)
}
