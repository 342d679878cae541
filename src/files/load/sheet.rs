//! One sheet of a table.

use std::sync::OnceLock;

use super::error::LoadError;
use super::grid::{Grid, Kind};
use super::header::{Column, Header};
use super::view::View;
use crate::base::diagnostic::{CellRef, Diagnostic, Diagnostics, Place};

#[derive(Debug)]
pub struct Sheet {
    name: String,
    place: Place,
    /// The cells, or why they could not be read.
    grid: Result<Grid, LoadError>,
    /// Another sheet that answers to a name by which this one was asked for.
    rival: OnceLock<String>,
}

impl Sheet {
    pub(super) fn new(name: &str, place: Place, grid: Result<Grid, LoadError>) -> Sheet {
        Sheet { name: name.to_owned(), place, grid, rival: OnceLock::new() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn place(&self) -> &Place {
        &self.place
    }

    /// The rows under the header that names `columns`. Reports the faults of those columns.
    pub fn view(&self, columns: &[Column], faults: &mut Diagnostics) -> Option<View<'_>> {
        let grid = self.open(faults)?;
        let header = Header::of_columns(grid, &self.place, columns, faults)?;
        Some(View::new(grid, &self.place, header, faults))
    }

    /// The rows of a lookup list, under whatever headers it has.
    pub fn list(&self, faults: &mut Diagnostics) -> Option<View<'_>> {
        let grid = self.open(faults)?;
        let header = Header::of_list(grid, &self.place, faults)?;
        Some(View::new(grid, &self.place, header, faults))
    }

    /// Every cell in reading order: its position, its text, and whether it is stored as a number.
    pub fn cells(&self) -> impl Iterator<Item = (CellRef, &str, bool)> {
        self.grid.iter().flat_map(|grid| {
            grid.cells().iter().map(move |cell| (cell.at(), grid.text(cell), cell.kind == Kind::Number))
        })
    }

    pub fn is_empty(&self) -> bool {
        self.grid.as_ref().is_ok_and(|grid| grid.cells().is_empty())
    }

    pub(super) fn set_rival(&self, rival: &Sheet) {
        self.rival.get_or_init(|| rival.name.clone());
    }

    fn open(&self, faults: &mut Diagnostics) -> Option<&Grid> {
        let error = |message| Diagnostic::error(self.place.clone(), message);
        if let Some(rival) = self.rival.get() {
            let message =
                format!("the sheets \"{}\" and \"{rival}\" have names that mean the same", self.name);
            faults.push(error(message).help("rename the one that is not in use"));
        }
        self.grid.as_ref().map_err(|why| faults.push(error(format!("cannot read this sheet: {why}")))).ok()
    }
}
