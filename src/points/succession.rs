//! Decides, at a reload, whether a point of the new table is the same signal as the old point with its
//! number.

use foldhash::{HashMap, HashSet};
use strsim::normalized_levenshtein;

use super::spelling::{reads_as_correction, spelling, words_only_in};
use super::{PointTable, Slot};

/// A reload compares no more pairs of spellings than this. After a larger edit, a name that is spelt
/// differently is a new signal.
const MAX_COMPARISONS: usize = 10_000;

/// Two names are alike if this share of their letters can stay as it is.
const ALIKE: f64 = 0.5;

/// An old table and the new one that takes its place.
pub(super) struct Succession<'a> {
    old: &'a PointTable,
    new: &'a PointTable,
    /// The names that left their numbers, and those that came to one. Only of a forwarded RTU.
    left: ChangedNames,
    came: ChangedNames,
}

/// The names that one table has at numbers where the other has not.
#[derive(Default)]
struct ChangedNames {
    /// The [`spelling`] of each, with its greatest likeness to a changed name of the other table.
    spellings: HashMap<String, f64>,
    /// Those of their words that the other table's name lacks.
    words: HashSet<String>,
}

impl ChangedNames {
    fn of(table: &PointTable, other: &PointTable) -> ChangedNames {
        let mut changed = ChangedNames::default();
        for (point, slot) in table.points() {
            let own = name(table, slot);
            let others = other.slot(point).map_or("", |slot| name(other, slot));
            if own != others && !own.is_empty() {
                changed.spellings.insert(spelling(own), 0.0);
                changed.words.extend(words_only_in(own, others));
            }
        }
        changed
    }

    fn compare_with(&mut self, others: &ChangedNames) {
        let are_too_many = self.spellings.len().saturating_mul(others.spellings.len()) > MAX_COMPARISONS;
        for (own, best) in &mut self.spellings {
            let each = others.spellings.keys().map(|other| normalized_levenshtein(own, other));
            *best = if are_too_many { 1.0 } else { each.fold(0.0, f64::max) };
        }
    }

    /// Whether `name`, which is one of these, seems to be at another number in the other table. It has a
    /// word that changed there and that `at_its_number` lacks, or it is spelt more like a name there.
    fn has_moved(&self, name: &str, at_its_number: &str, others: &ChangedNames) -> bool {
        let own = spelling(name);
        let best = self.spellings.get(&own).copied().unwrap_or(0.0);
        best >= ALIKE && best > normalized_levenshtein(&own, &spelling(at_its_number))
            || words_only_in(name, at_its_number).any(|word| others.words.contains(&word))
    }
}

impl<'a> Succession<'a> {
    /// Notes which names have changed, if the platform writes the points of both tables.
    pub fn new(old: &'a PointTable, new: &'a PointTable) -> Succession<'a> {
        if !old.traits.forwarded || !new.traits.forwarded {
            return Succession { old, new, left: ChangedNames::default(), came: ChangedNames::default() };
        }
        let mut left = ChangedNames::of(old, new);
        let mut came = ChangedNames::of(new, old);
        left.compare_with(&came);
        came.compare_with(&left);
        Succession { old, new, left, came }
    }

    /// Whether the value of the old point is true of the new one, which has its number.
    pub fn keeps_value(&self, old_slot: Slot, slot: Slot) -> bool {
        let was = self.old.run(old_slot);
        let is = self.new.run(slot);
        // The north format is how we read what the platform wrote.
        let is_read_alike = !self.new.traits.forwarded || was.ai_format == is.ai_format;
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
        old == new
            || reads_as_correction(old, new)
                && !self.left.has_moved(old, new, &self.came)
                && !self.came.has_moved(new, old, &self.left)
    }
}

fn name(table: &PointTable, slot: Slot) -> &str {
    table.run(slot).name(slot)
}
