//! Which points of a new table are the same signals as those of their numbers in the old one.

use foldhash::HashSet;

use super::{PointTable, Slot};

pub(super) struct Succession<'a> {
    old: &'a PointTable,
    new: &'a PointTable,
    /// The names and words that left their numbers, and those that came to one. Only of a forwarded RTU.
    left: HashSet<String>,
    came: HashSet<String>,
}

impl<'a> Succession<'a> {
    pub fn new(old: &'a PointTable, new: &'a PointTable) -> Succession<'a> {
        let is_forwarded = old.traits.forwarded && new.traits.forwarded;
        let only_in = |table: &'a PointTable, other: &'a PointTable| {
            let points = table.points().take_while(|_| is_forwarded);
            let names = points.map(|(point, slot)| {
                (name(table, slot), other.slot(point).map_or("", |slot| name(other, slot)))
            });
            names.flat_map(|(name, other)| parts_only_in(name, other)).collect()
        };
        Succession { old, new, left: only_in(old, new), came: only_in(new, old) }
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

    /// A forwarded point is known only by its name. It is another signal if its name, or a word of it,
    /// has moved from or to another point, or if the numbers in it differ.
    fn is_mended(&self, old: &str, new: &str) -> bool {
        if old == new {
            return true;
        }
        let has_moved = parts_only_in(old, new).any(|part| self.came.contains(&part))
            || parts_only_in(new, old).any(|part| self.left.contains(&part));
        let (old_digits, new_digits) = (digits(old), digits(new));
        let is_renumbered = !old_digits.is_empty() && !new_digits.is_empty() && old_digits != new_digits;
        !has_moved && !is_renumbered
    }
}

fn name(table: &PointTable, slot: Slot) -> &str {
    table.run(slot).name(slot)
}

/// Nothing if the two are the same. Else `name` whole, and each of its words that `other` lacks.
fn parts_only_in(name: &str, other: &str) -> impl Iterator<Item = String> {
    let name = if name == other { "" } else { name };
    let own_words = words(name).filter(move |word| !words(other).any(|same| same == *word));
    own_words.chain([name.to_owned()]).filter(|part| !part.is_empty())
}

/// A word is known by how it begins, so `Fires` is `FIRE`. Chinese has no spaces, so each letter
/// outside ASCII counts as a word.
fn words(name: &str) -> impl Iterator<Item = String> {
    let wide = name.matches(|letter: char| !letter.is_ascii() && letter.is_alphabetic());
    let ascii = name.split(|letter: char| !letter.is_ascii_alphabetic()).filter(|word| !word.is_empty());
    ascii.map(|word| &word[..word.len().min(4)]).chain(wide).map(str::to_ascii_lowercase)
}

fn digits(name: &str) -> String {
    name.replace(|letter: char| !letter.is_ascii_digit() && !"〇零一二三四五六七八九十".contains(letter), "")
}
