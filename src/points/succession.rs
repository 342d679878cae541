//! Which points of a new table are the same signals as those of their numbers in the old one.

use foldhash::HashSet;

use super::{PointTable, Slot};

pub(super) struct Succession<'a> {
    old: &'a PointTable,
    new: &'a PointTable,
    /// The names that left their numbers, and those that came to one. Only of a forwarded RTU.
    left: Names<'a>,
    came: Names<'a>,
}

#[derive(Default)]
struct Names<'a> {
    whole: HashSet<&'a str>,
    /// So that `Fire {point}` is known at its new number.
    without_digits: HashSet<String>,
}

impl<'a> Succession<'a> {
    pub fn new(old: &'a PointTable, new: &'a PointTable) -> Succession<'a> {
        let unmatched = |one, other| {
            if old.traits.forwarded && new.traits.forwarded {
                Names::unmatched(one, other)
            } else {
                Names::default()
            }
        };
        Succession { old, new, left: unmatched(old, new), came: unmatched(new, old) }
    }

    /// Whether the value of the old point is true of the new one, which has its number.
    pub fn keeps_value(&self, old_slot: Slot, slot: Slot) -> bool {
        let (was, is) = (self.old.run(old_slot), self.new.run(slot));
        // The north format is how we read what the platform wrote.
        let is_read_alike = !self.new.traits.forwarded || was.ai_format == is.ai_format;
        self.is_same_signal(old_slot, slot) && was.expiry == is.expiry && is_read_alike
    }

    pub fn is_same_signal(&self, old_slot: Slot, slot: Slot) -> bool {
        let (was, is) = (self.old.run(old_slot), self.new.run(slot));
        was.meaning.of(old_slot - was.slots.start) == is.meaning.of(slot - is.slots.start)
            && (!self.new.traits.forwarded || self.is_mended(was.name(old_slot), is.name(slot)))
    }

    /// A forwarded point is known only by its name. A name that has moved from or to another point,
    /// or whose numbers differ, is another signal's.
    fn is_mended(&self, old: &str, new: &str) -> bool {
        if old == new {
            return true;
        }
        let (old_words, new_words) = (without_digits(old), without_digits(new));
        let has_moved = self.came.whole.contains(old) || self.left.whole.contains(new);
        let words_have_moved = old_words != new_words
            && (self.came.without_digits.contains(&old_words)
                || self.left.without_digits.contains(&new_words));
        let (old_digits, new_digits) = (digits(old), digits(new));
        let is_renumbered = !old_digits.is_empty() && !new_digits.is_empty() && old_digits != new_digits;
        !(has_moved || words_have_moved || is_renumbered)
    }
}

impl<'a> Names<'a> {
    /// The names in `table` that `other` does not have at the same number.
    fn unmatched(table: &'a PointTable, other: &PointTable) -> Names<'a> {
        let mut names = Names::default();
        for (point, slot) in table.points() {
            let name = table.run(slot).name(slot);
            let is_matched = other.slot(point).is_some_and(|slot| other.run(slot).name(slot) == name);
            if !is_matched && !name.is_empty() && names.whole.insert(name) {
                names.without_digits.insert(without_digits(name));
            }
        }
        names
    }
}

fn without_digits(name: &str) -> String {
    name.replace(|letter: char| letter.is_ascii_digit(), "")
}

fn digits(name: &str) -> String {
    name.replace(|letter: char| !letter.is_ascii_digit(), "")
}
