//! Decides, at a reload, whether a point of the new table is the same signal as the old point with its
//! number.

use foldhash::{HashMap, HashSet};

use super::spelling::{gist, reads_as_correction};
use super::{PointTable, PointType, Slot};

/// An old table and the new one that takes its place.
pub(super) struct Succession<'a> {
    old: &'a PointTable,
    new: &'a PointTable,
    /// Empty unless the platform writes the points of both tables.
    renames: Renames<'a>,
}

impl<'a> Succession<'a> {
    /// Notes which names have changed, if the platform writes the points of both tables.
    pub fn new(old: &'a PointTable, new: &'a PointTable) -> Succession<'a> {
        let is_forwarded = old.traits.forwarded && new.traits.forwarded;
        let renames = if is_forwarded { Renames::between(old, new) } else { Renames::default() };
        Succession { old, new, renames }
    }

    /// Whether the value of the old point is true of the new one, which has its number.
    pub fn keeps_value(&self, old_slot: Slot, slot: Slot) -> bool {
        self.has_same_source(old_slot, slot)
            && self.old.run(old_slot).expiry == self.new.run(slot).expiry
            && (!self.new.traits.forwarded
                || self.has_same_name(old_slot, slot) && self.has_same_measure(old_slot, slot))
    }

    /// Whether whoever forced the old point meant the new one too. One of its name and its source may change.
    pub fn keeps_force(&self, old_slot: Slot, slot: Slot) -> bool {
        let is_same_signal = if self.new.traits.forwarded {
            self.has_same_name(old_slot, slot)
        } else {
            name(self.old, old_slot) == name(self.new, slot) || self.has_same_source(old_slot, slot)
        };
        is_same_signal && self.has_same_measure(old_slot, slot)
    }

    fn has_same_source(&self, old_slot: Slot, slot: Slot) -> bool {
        let was = self.old.run(old_slot);
        let is = self.new.run(slot);
        was.meaning.of(old_slot - was.slots.start) == is.meaning.of(slot - is.slots.start)
    }

    /// The unit and the north format say what a number that was given to us means.
    fn has_same_measure(&self, old_slot: Slot, slot: Slot) -> bool {
        let was = self.old.run(old_slot);
        let is = self.new.run(slot);
        was.unit == is.unit && was.ai_format == is.ai_format
    }

    /// A forwarded point is known only by its name, which may have been corrected.
    fn has_same_name(&self, old_slot: Slot, slot: Slot) -> bool {
        let old = name(self.old, old_slot);
        let new = name(self.new, slot);
        if self.renames.renoted.contains(&slot) {
            return false;
        }
        if old == new {
            return !self.renames.may_have_shifted.contains(new);
        }
        self.renames.is_correction(old, new)
    }
}

/// What the edits of one reload say about each other.
#[derive(Default)]
struct Renames<'a> {
    /// For each gist, how many different edits took it from a point or gave it to one.
    edits: HashMap<String, usize>,
    /// If rows have moved: the names that several points share, as nothing shows which of those is which.
    may_have_shifted: HashSet<&'a str>,
    /// The new slots whose row has another note, where the name alone may not say which signal it is.
    renoted: HashSet<Slot>,
}

impl<'a> Renames<'a> {
    fn between(old: &'a PointTable, new: &'a PointTable) -> Renames<'a> {
        let name_in = |table: &'a PointTable, point| table.slot(point).map_or("", |slot| name(table, slot));
        let names = old.points().chain(new.points()).map(|(at, _)| (name_in(old, at), name_in(new, at)));
        let different_edits: HashSet<(&str, &str)> = names.filter(|(was, is)| was != is).collect();
        let mut renames = Renames::default();
        for (was, is) in &different_edits {
            for gist in HashSet::from_iter([gist(was), gist(is)]) {
                *renames.edits.entry(gist).or_default() += 1;
            }
        }
        let others = different_edits.into_iter().filter(|(was, is)| !renames.is_correction(was, is));
        let (left, came): (HashSet<_>, HashSet<_>) = others.map(|(was, is)| (gist(was), gist(is))).unzip();
        if left.intersection(&came).any(|moved| !moved.is_empty()) || has_moved_rows(old, new) {
            renames.may_have_shifted = shared_names(old).chain(shared_names(new)).collect();
        }
        renames.renoted = renoted_slots(old, new);
        renames
    }

    /// An edit is no correction if another point has lost or gained a like name: the two may have been swapped.
    fn is_correction(&self, old: &str, new: &str) -> bool {
        let is_alone = |name| self.edits.get(&gist(name)).is_none_or(|&edits| edits == 1);
        reads_as_correction(old, new) && is_alone(old) && is_alone(new)
    }
}

/// Whether the rows show a move, whatever their names: their numbers are in another order, or the border
/// between two runs has shifted.
fn has_moved_rows(old: &PointTable, new: &PointTable) -> bool {
    let mut previous = [None; PointType::ALL.len()];
    new.runs().iter().any(|is| {
        let Some(slot) = old.slot(is.first) else { return false };
        let is_reordered = previous[is.first.kind as usize].replace(slot) > Some(slot);
        let last = old.slot(is.point(is.slots.end - 1));
        is_reordered || last.is_some_and(|last| !old.run(slot).slots.contains(&last))
    })
}

/// The new slots whose note was another row's, and those whose note has changed and whose name is shared.
fn renoted_slots(old: &PointTable, new: &PointTable) -> HashSet<Slot> {
    let changed = new.points().filter_map(|(point, slot)| {
        let (was, is) = (old.run(old.slot(point)?).notes, new.run(slot).notes);
        (was != is).then_some((slot, was, is))
    });
    let changed: Vec<_> = changed.collect();
    if changed.is_empty() {
        return HashSet::default();
    }
    let shared: HashSet<&str> = shared_names(old).chain(shared_names(new)).collect();
    let (left, came): (HashSet<u64>, HashSet<u64>) = changed.iter().map(|&(_, was, is)| (was, is)).unzip();
    let has_moved = |notes: u64| notes != 0 && left.contains(&notes) && came.contains(&notes);
    let is_other = |&(slot, was, is): &(Slot, u64, u64)| {
        has_moved(was) || has_moved(is) || was != 0 && shared.contains(name(new, slot))
    };
    changed.into_iter().filter(is_other).map(|(slot, ..)| slot).collect()
}

/// The names that more than one point of a type has.
fn shared_names(table: &PointTable) -> impl Iterator<Item = &str> {
    let mut seen = HashSet::default();
    let names = table.points().map(|(point, slot)| (point.kind, name(table, slot)));
    names.filter(move |&name| !seen.insert(name)).map(|(_, name)| name)
}

fn name(table: &PointTable, slot: Slot) -> &str {
    table.run(slot).name(slot)
}
