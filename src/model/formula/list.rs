//! Lookup lists, from a sheet or from the numbered keys of an INI file.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, OnceLock};

use super::whole::as_index;
use super::{ValueKind, same_name};
use crate::base::diagnostic::Place;
use crate::points::ValueRange;

/// Whole keys up to this are found in an array.
const MAX_DENSE_KEY: f64 = 65_535.0;

/// A table that formulas look in. The first column is the key, and the second is what a plain lookup gives.
#[derive(Debug)]
pub struct List {
    pub name: String,
    pub columns: Vec<Arc<ListColumn>>,
}

impl List {
    /// How many rows it has, without the header.
    pub fn rows(&self) -> usize {
        self.keys().texts.len()
    }

    /// The column that `list(key)` searches.
    pub fn keys(&self) -> &Arc<ListColumn> {
        &self.columns[0]
    }

    /// The column that `list(key)` gives: the second, or the keys if there is no other.
    pub fn values(&self) -> &Arc<ListColumn> {
        self.columns.get(1).unwrap_or(self.keys())
    }

    /// The column that the list's bare name stands for, unless that would be a guess.
    pub fn only_column(&self) -> Option<&Arc<ListColumn>> {
        match &self.columns[..] {
            [only] => Some(only),
            [_, values] if same_name(&values.name, "value") => Some(values),
            _ => None,
        }
    }

    /// Finds a column by the name that a formula uses, which has underscores for the header's spaces.
    pub fn column(&self, name: &str) -> Option<&Arc<ListColumn>> {
        self.columns.iter().find(|column| same_name(&column.name.replace(' ', "_"), name))
    }
}

/// The cells of one column of a list. The index for searching it is built at the first search.
#[derive(Debug)]
pub struct ListColumn {
    /// The list's name, for messages.
    pub list: String,
    pub name: String,
    pub kind: ValueKind,
    pub texts: Vec<Box<str>>,
    /// NaN where the cell is not a number.
    pub numbers: Vec<f64>,
    pub places: Vec<Place>,
    /// Whether each cell was stored as a number, which keeps no leading zero.
    pub stored_as_number: Vec<bool>,
    fingerprint: OnceLock<u64>,
    by_number: OnceLock<NumberIndex>,
    by_text: OnceLock<HashMap<Box<[u8]>, u32>>,
}

/// Finds the row of a number. Small whole keys are all in `dense`; otherwise all keys are in `sparse`.
#[derive(Debug, Default)]
struct NumberIndex {
    dense: Vec<f64>,
    sparse: HashMap<u64, u32>,
}

impl ListColumn {
    /// An empty column called `name`, of the list called `list`.
    pub fn new(list: &str, name: &str, kind: ValueKind) -> ListColumn {
        ListColumn {
            list: list.to_owned(),
            name: name.to_owned(),
            kind,
            texts: Vec::new(),
            numbers: Vec::new(),
            places: Vec::new(),
            stored_as_number: Vec::new(),
            fingerprint: OnceLock::new(),
            by_number: OnceLock::new(),
            by_text: OnceLock::new(),
        }
    }

    /// Adds a row. `number` is the cell's value, if its text is a number.
    pub fn push(&mut self, text: &str, number: Option<f64>, stored_as_number: bool, place: Place) {
        self.texts.push(text.into());
        self.numbers.push(number.map_or(f64::NAN, |number| number + 0.0));
        self.stored_as_number.push(stored_as_number);
        self.places.push(place);
    }

    /// The first row that is filled in, but not with a number.
    pub fn first_word(&self) -> Option<usize> {
        (0..self.texts.len()).find(|&row| self.numbers[row].is_nan() && !self.texts[row].is_empty())
    }

    /// The least and the greatest of its numbers.
    pub fn range(&self) -> ValueRange {
        let numbers = self.numbers.iter().filter(|number| !number.is_nan());
        numbers
            .map(|&number| ValueRange::exactly(number))
            .reduce(ValueRange::union)
            .unwrap_or(ValueRange::BIT)
    }

    /// A function that gives the first row that holds a number, counted from 1, or NaN if none does.
    #[inline]
    pub fn number_finder(&self) -> impl Fn(f64) -> f64 {
        let NumberIndex { dense, sparse } = self.by_number.get_or_init(|| self.index_numbers());
        let dense = dense.as_slice();
        move |key| match as_index(key).and_then(|key| dense.get(key)) {
            Some(&row) => row,
            None => sparse.get(&(key + 0.0).to_bits()).map_or(f64::NAN, |&row| row.into()),
        }
    }

    /// The first row that holds this text, counted from 1, or NaN. An empty cell matches nothing.
    pub fn find_text(&self, key: &[u8]) -> f64 {
        let rows = self.by_text.get_or_init(|| {
            let filled = self.texts.iter().enumerate().rev().filter(|(_, text)| !text.is_empty());
            filled.map(|(row, text)| (text.as_bytes().into(), row as u32 + 1)).collect()
        });
        rows.get(key).map_or(f64::NAN, |&row| row.into())
    }

    fn index_numbers(&self) -> NumberIndex {
        // Backwards, so that the first of equal keys wins.
        let keys = self.numbers.iter().enumerate().rev().filter(|(_, key)| !key.is_nan());
        let range = self.range();
        if range.whole && range.low >= 0.0 && range.high <= MAX_DENSE_KEY {
            let mut rows = vec![f64::NAN; range.high as usize + 1];
            keys.for_each(|(row, &key)| rows[key as usize] = (row + 1) as f64);
            NumberIndex { dense: rows, ..NumberIndex::default() }
        } else {
            let sparse = keys.map(|(row, key)| (key.to_bits(), row as u32 + 1)).collect();
            NumberIndex { sparse, ..NumberIndex::default() }
        }
    }
}

/// The contents only: a list means the same in a sheet as in an INI file.
impl Hash for ListColumn {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(*self.fingerprint.get_or_init(|| {
            let mut hasher = DefaultHasher::new();
            self.texts.hash(&mut hasher);
            hasher.finish()
        }));
    }
}
