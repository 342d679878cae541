//! Decides, at a reload, whether a point of the new table is the same signal as the old point with its
//! number.

use foldhash::HashSet;

use super::{PointTable, Slot};

/// A reload compares no more pairs of names than this. After a larger edit, every renamed point is a new
/// signal.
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

/// The names that one table has at numbers where the other has not, in lower case.
#[derive(Default)]
struct ChangedNames {
    names: Vec<String>,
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
                changed.names.push(own.to_lowercase());
                changed.words.extend(words_only_in(own, others));
            }
        }
        changed
    }

    /// Whether `name` seems to be one of these, and not `at_its_number`: it shares a word with them that
    /// `at_its_number` lacks, or it is spelt more like one of them.
    fn has_better_match(&self, name: &str, at_its_number: &str) -> bool {
        let lower_case = name.to_lowercase();
        let likeness = |other: &str| strsim::normalized_levenshtein(&lower_case, other);
        let own_likeness = likeness(&at_its_number.to_lowercase());
        let is_closer = |likeness: f64| likeness >= ALIKE && likeness > own_likeness;
        words_only_in(name, at_its_number).any(|word| self.words.contains(&word))
            || self.names.iter().any(|other| is_closer(likeness(other)))
    }
}

impl<'a> Succession<'a> {
    /// Notes which names have changed, if the platform writes the points of both tables.
    pub fn new(old: &'a PointTable, new: &'a PointTable) -> Succession<'a> {
        if old.traits.forwarded && new.traits.forwarded {
            Succession { old, new, left: ChangedNames::of(old, new), came: ChangedNames::of(new, old) }
        } else {
            Succession { old, new, left: ChangedNames::default(), came: ChangedNames::default() }
        }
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

    /// Whether `new` is only a corrected `old`. A forwarded point is known only by its name. It is
    /// another signal if its name, or a word of it, has moved from or to another point, or if the numbers
    /// in it differ.
    fn is_corrected_name(&self, old: &str, new: &str) -> bool {
        if old == new {
            return true;
        }
        if self.left.names.len().saturating_mul(self.came.names.len()) > MAX_COMPARISONS {
            return false;
        }
        let has_moved = self.came.has_better_match(old, new) || self.left.has_better_match(new, old);
        let old_digits = digits(old);
        let new_digits = digits(new);
        let is_renumbered = !old_digits.is_empty() && !new_digits.is_empty() && old_digits != new_digits;
        !has_moved && !is_renumbered
    }
}

fn name(table: &PointTable, slot: Slot) -> &str {
    table.run(slot).name(slot)
}

fn words_only_in(name: &str, other: &str) -> impl Iterator<Item = String> {
    words(name).filter(move |word| !words(other).any(|same| same == *word))
}

/// Chinese has no spaces, so each letter outside ASCII counts as a word.
fn words(name: &str) -> impl Iterator<Item = String> {
    let wide = name.matches(|letter: char| !letter.is_ascii() && letter.is_alphabetic());
    let ascii = name.split(|letter: char| !letter.is_ascii_alphabetic()).filter(|word| !word.is_empty());
    ascii.chain(wide).map(str::to_ascii_lowercase)
}

fn digits(name: &str) -> String {
    name.replace(|letter: char| !letter.is_ascii_digit() && !"〇零一二三四五六七八九十".contains(letter), "")
}
