//! The cells of one sheet, held compactly: one string for all text, and 16 bytes for each cell in use.

use std::fmt::Write;

use super::error::LoadError;
use super::limits::{self, check_count, check_size};
use super::number_format::ZeroPadding;
use super::typing::trim;
use crate::base::diagnostic::CellRef;

/// What a cell holds. All but text and numbers are faults, if the cell is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellKind {
    Text,
    /// StoredCell as a number, and shown with no padding.
    Number,
    Date,
    Error,
    UnsavedFormula,
}

/// A cell that is in use. Its text is in the [`Grid`].
#[derive(Clone, Copy, Debug)]
pub struct StoredCell {
    pub row: u32,
    pub column: u16,
    pub kind: CellKind,
    pub struck: bool,
    start: u32,
    end: u32,
}

impl StoredCell {
    /// The cell's position, which also gives the reading order.
    pub fn at(&self) -> CellRef {
        CellRef { row: self.row, column: self.column.into() }
    }
}

/// A merged range, from its top left cell to its bottom right one.
#[derive(Clone, Copy, Debug)]
pub struct Merge {
    pub first: CellRef,
    pub last: CellRef,
}

/// The part of a cell's style that bears on its meaning.
#[derive(Clone, Copy, Debug, Default)]
pub struct CellStyle {
    pub padding: Option<ZeroPadding>,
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

/// The cells that a format's reader has found in one sheet. Call [`Grid::finish`] before any lookup.
#[derive(Debug, Default)]
pub struct Grid {
    text: String,
    cells: Vec<StoredCell>,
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

    /// What this sheet and the earlier ones use together.
    pub fn usage(&self) -> Usage {
        Usage {
            cells: self.earlier.cells + self.cells.len(),
            text: self.earlier.text + self.text.len(),
            merges: self.earlier.merges + self.merges.len(),
        }
    }

    /// Stores a cell with its text trimmed. Text that is blank makes no cell.
    pub fn push(&mut self, at: CellRef, kind: CellKind, text: &str, struck: bool) -> Result<(), LoadError> {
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

    /// Stores a number in its shortest exact form, or as text if its style adds leading zeros.
    pub fn push_number(&mut self, at: CellRef, number: f64, style: CellStyle) -> Result<(), LoadError> {
        let start = self.text.len();
        let whole = number as i64;
        let is_whole = whole as f64 == number && whole < i64::MAX;
        let (written, kind) = match style.padding {
            Some(ZeroPadding { zeros, width }) if is_whole && whole >= 0 => {
                self.text.extend(std::iter::repeat_n('0', zeros.into()));
                (write!(self.text, "{whole:0width$}", width = width.into()), CellKind::Text)
            }
            _ if is_whole => (self.text.write_str(itoa::Buffer::new().format(whole)), CellKind::Number),
            _ if number.is_finite() => (write!(self.text, "{number}"), CellKind::Number),
            _ => (self.text.write_str("#NUM!"), CellKind::Error),
        };
        written.map_err(|error| LoadError::Io(error.to_string()))?;
        self.close_cell(at, kind, start, style.struck)
    }

    #[inline]
    fn close_cell(
        &mut self,
        at: CellRef,
        kind: CellKind,
        start: usize,
        struck: bool,
    ) -> Result<(), LoadError> {
        let usage = self.usage();
        check_count("rows", at.row as usize, limits::ROWS as usize)?;
        check_count("columns", at.column as usize, limits::COLUMNS as usize)?;
        check_count("cells in the whole table", usage.cells + 1, limits::CELLS)?;
        check_size("the text of the whole table", usage.text, limits::TEXT_BYTES)?;
        let start = start as u32;
        let end = self.text.len() as u32;
        self.is_out_of_order |= self.cells.last().is_some_and(|last| last.at() >= at);
        self.cells.push(StoredCell { row: at.row, column: at.column as u16, kind, struck, start, end });
        Ok(())
    }

    /// Notes a merged range. Its value is that of its first cell.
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

    /// The cells in use, in reading order.
    pub fn cells(&self) -> &[StoredCell] {
        &self.cells
    }

    /// The rows that have cells.
    pub fn rows(&self) -> impl Iterator<Item = &[StoredCell]> {
        self.cells.chunk_by(|left, right| left.row == right.row)
    }

    /// The merged ranges, in the reading order of their first cells.
    pub fn merges(&self) -> &[Merge] {
        &self.merges
    }

    /// The merged range whose top left cell is `first`.
    pub fn merge_from(&self, first: CellRef) -> Option<&Merge> {
        self.merges.binary_search_by_key(&first, |merge| merge.first).ok().map(|at| &self.merges[at])
    }

    /// `None` if the cell is blank.
    pub fn cell(&self, at: CellRef) -> Option<&StoredCell> {
        self.cells.binary_search_by_key(&at, StoredCell::at).ok().map(|index| &self.cells[index])
    }

    /// The text of one of this grid's cells.
    pub fn text(&self, cell: &StoredCell) -> &str {
        &self.text[cell.start as usize..cell.end as usize]
    }
}
