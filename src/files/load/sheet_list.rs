//! Gathers the sheets of one table as a format's reader finds them, within the limits that they share.

use super::error::LoadError;
use super::grid::{Grid, Usage};
use super::limits::{self, check_count};
use super::sheet::Sheet;
use crate::base::diagnostic::Place;

/// The sheets that have been read so far.
pub struct SheetList {
    /// The table's file or folder.
    place: Place,
    sheets: Vec<Sheet>,
    usage: Usage,
}

impl SheetList {
    /// An empty list for the table at `place`.
    pub fn new(place: Place) -> SheetList {
        SheetList { place, sheets: Vec::new(), usage: Usage::default() }
    }

    /// An empty grid that knows how much of the limits is left.
    pub fn next_grid(&self) -> Grid {
        Grid::after(self.usage)
    }

    /// Adds a sheet of a workbook. An error from `fill` stays with the sheet.
    pub fn add(
        &mut self,
        name: &str,
        fill: impl FnOnce(&mut Grid) -> Result<(), LoadError>,
    ) -> Result<(), LoadError> {
        self.add_at(name, Place { sheet: Some(name.into()), ..self.place.clone() }, fill)
    }

    /// As [`SheetList::add`], for a sheet that is a file of its own.
    pub fn add_at(
        &mut self,
        name: &str,
        place: Place,
        fill: impl FnOnce(&mut Grid) -> Result<(), LoadError>,
    ) -> Result<(), LoadError> {
        check_count("sheets", self.sheets.len() + 1, limits::SHEETS)?;
        let mut grid = self.next_grid();
        let grid = fill(&mut grid).map(|()| {
            grid.finish();
            self.usage = grid.usage();
            grid
        });
        self.sheets.push(Sheet::new(name, place, grid));
        Ok(())
    }

    /// The sheets in the order in which they were added.
    pub fn finish(self) -> Vec<Sheet> {
        self.sheets
    }
}
