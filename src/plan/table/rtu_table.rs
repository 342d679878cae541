//! What a driver is given to compile.

use super::cells::{Checked, Table};
use super::runs::{self, RowReader, Runs};
use crate::plan::site::RtuSection;

/// One RTU's table, with its parameters already read.
pub struct RtuTable<'a> {
    /// Reads the cells, and collects the faults.
    pub table: &'a Table<'a>,
    pub(super) section: &'a RtuSection,
    /// How many more points the site can take.
    pub(super) room: usize,
}

impl RtuTable<'_> {
    /// Reads the `Points` sheet. The columns whose meaning depends on the driver are left to `reader`.
    pub fn read_points(&self, reader: &mut dyn RowReader) -> Checked<Runs> {
        runs::read(self.table, self.section.ai_format, self.room, reader)
    }
}
