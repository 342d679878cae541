//! One sheet of a table.

use std::sync::OnceLock;

use super::error::LoadError;
use super::grid::{CellKind, Grid};
use super::header::{Column, SheetHeader};
use super::view::View;
use crate::base::diagnostic::{CellRef, Diagnostic, Diagnostics, Place};

/// A worksheet or a CSV file. Its faults are reported only when it is viewed, so an unused sheet has
/// none.
#[derive(Debug)]
pub struct Sheet {
    name: String,
    place: Place,
    /// The cells, or why they could not be read.
    grid: Result<Grid, LoadError>,
    /// Another sheet whose name means the same as this one's.
    namesake: OnceLock<String>,
}

impl Sheet {
    pub(super) fn new(name: &str, place: Place, grid: Result<Grid, LoadError>) -> Sheet {
        Sheet { name: name.to_owned(), place, grid, namesake: OnceLock::new() }
    }

    /// The name on its tab, or its CSV file's name without the ending. A table that is one CSV file has
    /// the sheet `Points`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The sheet as a whole, for a fault that no one row has.
    pub fn place(&self) -> &Place {
        &self.place
    }

    /// The rows under the header that names `columns`. Reports the faults of those columns.
    pub fn view(&self, columns: &[Column], faults: &mut Diagnostics) -> Option<View<'_>> {
        let grid = self.open(faults)?;
        let header = SheetHeader::of_columns(grid, &self.place, columns, faults)?;
        Some(View::new(grid, &self.place, header, faults))
    }

    /// The rows of a lookup list, under whatever headers it has.
    pub fn list(&self, faults: &mut Diagnostics) -> Option<View<'_>> {
        let grid = self.open(faults)?;
        let header = SheetHeader::of_list(grid, &self.place, faults)?;
        Some(View::new(grid, &self.place, header, faults))
    }

    /// Every cell in reading order: its position, its text, and whether it is stored as a number.
    pub fn cells(&self) -> impl Iterator<Item = (CellRef, &str, bool)> {
        self.grid.iter().flat_map(|grid| {
            grid.cells().iter().map(move |cell| (cell.at(), grid.text(cell), cell.kind == CellKind::Number))
        })
    }

    /// Whether it was read and has no cells. A sheet that cannot be read is not empty.
    pub fn is_empty(&self) -> bool {
        self.grid.as_ref().is_ok_and(|grid| grid.cells().is_empty())
    }

    pub(super) fn set_namesake(&self, namesake: &Sheet) {
        self.namesake.get_or_init(|| namesake.name.clone());
    }

    fn open(&self, faults: &mut Diagnostics) -> Option<&Grid> {
        let error = |message| Diagnostic::error(self.place.clone(), message);
        if let Some(namesake) = self.namesake.get() {
            let message =
                format!("the sheets \"{}\" and \"{namesake}\" have names that mean the same", self.name);
            faults.push(error(message).help("rename the one that is not in use"));
        }
        self.grid.as_ref().map_err(|why| faults.push(error(format!("cannot read this sheet: {why}")))).ok()
    }
}
