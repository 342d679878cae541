//! The rows of a sheet under its header, with cells found by column.

use super::grid::{CellKind, DecimalMark, Grid, StoredCell};
use super::header::SheetHeader;
use super::typing::{self, may_group_thousands};
use crate::base::diagnostic::{CellRef, Diagnostic, Diagnostics, Place, Spot};

/// A sheet seen through its header. Blank rows, repeated headers and banners are left out.
#[derive(Debug)]
pub struct View<'a> {
    grid: &'a Grid,
    place: &'a Place,
    header: SheetHeader,
    /// For each column, the merged ranges that cross it, top first.
    merged_rows: Vec<Vec<MergedRows<'a>>>,
    rows: Vec<&'a [StoredCell]>,
}

/// The rows of one column that a merged range covers, and the cell that they show.
#[derive(Clone, Copy, Debug)]
struct MergedRows<'a> {
    first_row: u32,
    last_row: u32,
    shown: Option<&'a StoredCell>,
}

impl<'a> View<'a> {
    pub(super) fn new(
        grid: &'a Grid,
        place: &'a Place,
        header: SheetHeader,
        faults: &mut Diagnostics,
    ) -> View<'a> {
        let mut view =
            View { grid, place, merged_rows: merged_rows(grid, &header), header, rows: Vec::new() };
        let header_fields = grid.field_counts.iter().find(|(row, _)| *row == view.header.row);
        let present: Vec<_> = (0..view.merged_rows.len())
            .filter_map(|column| Some((column, view.strict_position(column)?)))
            .collect();
        // The cells of one row, each with its column's index.
        let mut own = Vec::new();
        for cells in grid.rows().filter(|cells| cells[0].row > view.header.row) {
            // What a merged cell lends to a row does not make it a row of its own.
            own.clear();
            own.extend(present.iter().filter_map(|&(column, position)| {
                Some((column, view.shown(cells, column, position).filter(|cell| cell.row == cells[0].row)?))
            }));
            if own.is_empty() || view.is_repeated_header(&own) || view.is_banner(&own) {
                continue;
            }
            view.report_spoilt(&own, faults);
            view.report_struck(&own, faults);
            if let (Some(&(_, fields)), Some(last)) = (header_fields, cells.last())
                && usize::from(last.column) > fields
            {
                faults.push(overflow(place.at(Spot::Cell(last.at()))));
            }
            view.rows.push(cells);
        }
        view
    }

    /// The names of the columns that were asked for, or a list's own headers.
    pub fn headers(&self) -> &[String] {
        &self.header.names
    }

    /// The rows of data, from the top.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> + Clone {
        self.rows.iter().map(move |cells| Row { view: self, cells })
    }

    #[inline]
    fn position(&self, column: usize) -> Option<u16> {
        self.header.columns.get(column)?.position
    }

    /// The position of a column that holds no notes.
    fn strict_position(&self, column: usize) -> Option<u16> {
        self.position(column).filter(|_| !self.header.columns[column].may_hold_notes)
    }

    /// The cell that a row shows in a column: its own, or that of a merged range from above.
    fn shown(&self, cells: &'a [StoredCell], column: usize, position: u16) -> Option<&'a StoredCell> {
        let row = cells[0].row;
        let merged_rows = &self.merged_rows[column];
        // In a row with no gaps, the column tells where the cell is.
        let direct = cells.get(usize::from(position.wrapping_sub(cells[0].column)));
        match merged_rows[..merged_rows.partition_point(|merged| merged.first_row <= row)].last() {
            Some(merged) if merged.last_row >= row => merged.shown,
            _ if direct.is_some_and(|cell| cell.column == position) => direct,
            _ => cells.binary_search_by_key(&position, |cell| cell.column).ok().map(|at| &cells[at]),
        }
    }

    fn is_repeated_header(&self, own: &[(usize, &StoredCell)]) -> bool {
        let columns = &self.header.columns;
        own.iter().all(|&(column, cell)| columns[column].is_headed(self.grid.text(cell)))
            && own.len() == (0..columns.len()).filter_map(|column| self.strict_position(column)).count()
    }

    /// A heading between the rows: one cell merged across all the columns that a row needs.
    fn is_banner(&self, own: &[(usize, &StoredCell)]) -> bool {
        let [(_, cell)] = own else { return false };
        self.grid.merge_from(cell.at()).is_some_and(|merge| {
            let span = merge.first.column..=merge.last.column;
            let spans = |position: Option<u16>| position.is_some_and(|column| span.contains(&column.into()));
            let columns = &self.header.columns;
            columns.iter().filter(|column| spans(column.position)).count() > 1
                && columns.iter().all(|column| !column.required || spans(column.position))
        })
    }

    /// Reports the cells that Excel has spoilt: dates, errors, and formulas with no value.
    fn report_spoilt(&self, own: &[(usize, &StoredCell)], faults: &mut Diagnostics) {
        for (_, cell) in own {
            let text = self.grid.text(cell);
            let (message, help) = match cell.kind {
                CellKind::Text | CellKind::Number => continue,
                CellKind::Date => (
                    format!("this cell has turned into a date or a time ({text})"),
                    "format the cell as Text, then type its value again",
                ),
                CellKind::Error if text == "#NAME?" => (
                    format!("this cell holds the error {text}"),
                    "if its formula is meant for atsrtu and not for Excel, leave out the = before it",
                ),
                CellKind::Error => {
                    (format!("this cell holds the error {text}"), "repair its formula, or type the value")
                }
                CellKind::UnsavedFormula => (
                    "this cell's formula has no saved value".to_owned(),
                    "open the workbook in Excel and save it, so that its formulas are worked out",
                ),
            };
            faults.push(Diagnostic::error(self.place.at(Spot::Cell(cell.at())), message).help(help));
        }
    }

    fn report_struck(&self, own: &[(usize, &StoredCell)], faults: &mut Diagnostics) {
        if let Some((_, cell)) = own.iter().find(|(_, cell)| cell.struck) {
            let (spot, what) = match own.iter().filter(|(_, cell)| cell.struck).count() {
                1 if own.len() > 1 => (Spot::Cell(cell.at()), format!("a cell of row {}", cell.row)),
                _ => (Spot::Row(cell.row), format!("row {}", cell.row)),
            };
            let fault = Diagnostic::warning(
                self.place.at(spot),
                format!("{what} is struck through, but still counts"),
            );
            faults.push(fault.help("delete it to take it out, or remove the strike-through"));
        }
    }
}

/// An unquoted `0,1` or `if(a, b, c)` in a CSV file moves every later value into the wrong column.
fn overflow(place: Place) -> Diagnostic {
    Diagnostic::warning(place, "this row has more values than the header, so some may be in the wrong column")
        .help("put double quotes round a value that holds the file's separator")
}

fn merged_rows<'a>(grid: &'a Grid, header: &SheetHeader) -> Vec<Vec<MergedRows<'a>>> {
    let of_column = |position: u32| {
        let below_header = grid.merges().iter().filter(|merge| merge.first.row > header.row);
        below_header
            .filter(|merge| (merge.first.column..=merge.last.column).contains(&position))
            .map(|merge| MergedRows {
                first_row: merge.first.row,
                last_row: merge.last.row,
                // A value fills down, never across into a column with another meaning.
                shown: grid.cell(merge.first).filter(|_| merge.first.column == position),
            })
            .collect()
    };
    header
        .columns
        .iter()
        .map(|column| column.position.map(|at| of_column(at.into())).unwrap_or_default())
        .collect()
}

/// One row of data in a [`View`].
#[derive(Clone, Copy)]
pub struct Row<'a> {
    view: &'a View<'a>,
    cells: &'a [StoredCell],
}

impl<'a> Row<'a> {
    /// The cell under `View::headers()[column]`. A column that the sheet lacks gives an empty cell.
    #[inline(always)]
    pub fn cell(&self, column: usize) -> Cell<'a> {
        let position = self.view.position(column);
        let stored = position.and_then(|position| self.view.shown(self.cells, column, position));
        Cell { view: self.view, stored, row: self.number(), position }
    }

    /// The texts in the columns that were not asked for, such as notes.
    pub fn other_texts(&self) -> impl Iterator<Item = &'a str> {
        let view = self.view;
        let is_known =
            |at| (0..view.merged_rows.len()).any(|column| view.strict_position(column) == Some(at));
        let others = self.cells.iter().filter(move |cell| !is_known(cell.column));
        others.map(move |cell| {
            Cell { view, stored: Some(cell), row: cell.row, position: Some(cell.column) }.text()
        })
    }

    /// The whole row, for a fault that no one cell has.
    pub fn place(&self) -> Place {
        self.view.place.at(Spot::Row(self.number()))
    }

    /// The row's number as Excel shows it.
    pub fn number(&self) -> u32 {
        self.cells[0].row
    }
}

/// One cell of a [`Row`], which may be blank or in a column that the sheet lacks.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    view: &'a View<'a>,
    stored: Option<&'a StoredCell>,
    row: u32,
    /// `None` if the sheet lacks the column.
    position: Option<u16>,
}

impl<'a> Cell<'a> {
    /// The text, trimmed but not folded. A number is in its shortest exact form, with the leading
    /// zeros that its format shows.
    #[inline]
    pub fn text(&self) -> &'a str {
        self.stored.map_or("", |cell| self.view.grid.text(cell))
    }

    /// Whether nothing is typed here. A faulty cell is never empty.
    pub fn is_empty(&self) -> bool {
        self.stored.is_none()
    }

    /// Whether the view has already reported this cell as an error.
    pub fn is_faulty(&self) -> bool {
        self.stored.is_some_and(|cell| !matches!(cell.kind, CellKind::Text | CellKind::Number))
    }

    /// The cell as a number, read with its file's decimal mark. `None` also for a number such as `1,000`,
    /// which could be read in two ways.
    pub fn number(&self) -> Option<f64> {
        let text = self.text();
        match self.view.grid.decimal_mark {
            _ if text.is_empty() || self.is_faulty() => None,
            DecimalMark::Point => typing::number(text),
            DecimalMark::Comma if may_group_thousands(text, ',') || may_group_thousands(text, '.') => None,
            DecimalMark::Comma if text.contains(',') => typing::number(&text.replace(',', ".")),
            DecimalMark::Comma => typing::number(text),
        }
    }

    /// Whether a workbook holds this cell as a plain number, which would have lost any leading zero.
    pub fn is_stored_as_number(&self) -> bool {
        self.stored.is_some_and(|cell| cell.kind == CellKind::Number)
    }

    /// Where to report a fault in this cell. For a merged cell, it is the place of the value.
    pub fn place(&self) -> Place {
        let row = self.stored.map_or(self.row, |cell| cell.row);
        self.view.place.at(match self.position {
            Some(column) => Spot::Cell(CellRef { row, column: column.into() }),
            None => Spot::Row(row),
        })
    }
}
