//! The cells of one sheet, held compactly: one string for all text, and 16 bytes for each cell in use.

use std::fmt::Write;

use super::error::LoadError;
use super::limits::{self, check_count, check_size};
use super::number_format::Padding;
use super::typing::trim;
use crate::base::diagnostic::CellRef;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Text,
    /// Stored as a number, and shown with no padding.
    Number,
    Date,
    Error,
    UnsavedFormula,
}

#[derive(Clone, Copy, Debug)]
pub struct Stored {
    pub row: u32,
    pub column: u16,
    pub kind: Kind,
    pub struck: bool,
    start: u32,
    end: u32,
}

impl Stored {
    pub fn at(&self) -> CellRef {
        CellRef { row: self.row, column: self.column.into() }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Merge {
    pub first: CellRef,
    pub last: CellRef,
}

/// The part of a cell's style that bears on its meaning.
#[derive(Clone, Copy, Debug, Default)]
pub struct Look {
    pub padding: Option<Padding>,
    pub struck: bool,
}

/// What the sheets of one table have used of the limits that they share.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    cells: usize,
    text: usize,
    merges: usize,
}

/// How the numbers in text cells mark their fraction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DecimalMark {
    #[default]
    Point,
    Comma,
}

#[derive(Debug, Default)]
pub struct Grid {
    text: String,
    cells: Vec<Stored>,
    merges: Vec<Merge>,
    earlier: Usage,
    is_out_of_order: bool,
    pub decimal_mark: DecimalMark,
    /// For a CSV file, how many fields each row that could be the header has, empty ones included.
    pub field_counts: Vec<(u32, usize)>,
}

impl Grid {
    /// An empty grid that may use what the table's `earlier` sheets have left.
    pub fn after(earlier: Usage) -> Grid {
        Grid { earlier, ..Grid::default() }
    }

    pub fn usage(&self) -> Usage {
        Usage {
            cells: self.earlier.cells + self.cells.len(),
            text: self.earlier.text + self.text.len(),
            merges: self.earlier.merges + self.merges.len(),
        }
    }

    /// Text that is blank makes no cell.
    pub fn push(&mut self, at: CellRef, kind: Kind, text: &str, struck: bool) -> Result<(), LoadError> {
        let text = trim(text);
        if text.is_empty() {
            return Ok(());
        }
        let limit = limits::CELL_CHARACTERS;
        if text.len() > limit && text.chars().count() > limit {
            return Err(LoadError::CellTooLong { at, limit });
        }
        let start = self.text.len();
        self.text.push_str(&text);
        self.close_cell(at, kind, start, struck)
    }

    pub fn push_number(&mut self, at: CellRef, number: f64, look: Look) -> Result<(), LoadError> {
        let start = self.text.len();
        let whole = number as i64;
        let is_whole = whole as f64 == number && whole < i64::MAX;
        let (written, kind) = match look.padding {
            Some(Padding { zeros, width }) if is_whole && whole >= 0 => {
                self.text.extend(std::iter::repeat_n('0', zeros.into()));
                (write!(self.text, "{whole:0width$}", width = width.into()), Kind::Text)
            }
            _ if is_whole => (self.text.write_str(itoa::Buffer::new().format(whole)), Kind::Number),
            _ if number.is_finite() => (write!(self.text, "{number}"), Kind::Number),
            _ => (self.text.write_str("#NUM!"), Kind::Error),
        };
        written.map_err(|error| LoadError::Io(error.to_string()))?;
        self.close_cell(at, kind, start, look.struck)
    }

    #[inline]
    fn close_cell(&mut self, at: CellRef, kind: Kind, start: usize, struck: bool) -> Result<(), LoadError> {
        let usage = self.usage();
        check_count("rows", at.row as usize, limits::ROWS as usize)?;
        check_count("columns", at.column as usize, limits::COLUMNS as usize)?;
        check_count("cells in the whole table", usage.cells + 1, limits::CELLS)?;
        check_size("the text of the whole table", usage.text, limits::TEXT_BYTES)?;
        let start = start as u32;
        let end = self.text.len() as u32;
        self.is_out_of_order |= self.cells.last().is_some_and(|last| last.at() >= at);
        self.cells.push(Stored { row: at.row, column: at.column as u16, kind, struck, start, end });
        Ok(())
    }

    pub fn push_merge(&mut self, merge: Merge) -> Result<(), LoadError> {
        self.merges.push(merge);
        check_count("merged ranges in the whole table", self.usage().merges, limits::MERGES)
    }

    /// Puts the cells in reading order, which every lookup relies on.
    pub fn finish(&mut self) {
        if self.is_out_of_order {
            self.cells.sort_unstable_by_key(|cell| (cell.at(), cell.start));
            self.cells.dedup_by_key(|cell| cell.at());
        }
        self.merges.sort_unstable_by_key(|merge| merge.first);
        self.cells.shrink_to_fit();
        self.text.shrink_to_fit();
    }

    pub fn cells(&self) -> &[Stored] {
        &self.cells
    }

    /// The rows that have cells.
    pub fn rows(&self) -> impl Iterator<Item = &[Stored]> {
        self.cells.chunk_by(|left, right| left.row == right.row)
    }

    pub fn merges(&self) -> &[Merge] {
        &self.merges
    }

    pub fn merge_from(&self, first: CellRef) -> Option<&Merge> {
        self.merges.binary_search_by_key(&first, |merge| merge.first).ok().map(|at| &self.merges[at])
    }

    pub fn cell(&self, at: CellRef) -> Option<&Stored> {
        self.cells.binary_search_by_key(&at, Stored::at).ok().map(|index| &self.cells[index])
    }

    pub fn text(&self, cell: &Stored) -> &str {
        &self.text[cell.start as usize..cell.end as usize]
    }
}
