//! The `Format` cell of a `Points` row.

use super::row::PointRow;
use crate::base::diagnostic::Diagnostic;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::sheets::points::FORMAT;
use crate::points::{AiFormat, Run};
use crate::protocol::modbus::registers::RegisterFormat;

/// The `Format` cell, such as `f32 cdab`.
pub fn register_format(table: &Table<'_>, row: &PointRow<'_>) -> Checked<Option<RegisterFormat>> {
    let cell = row.cell(FORMAT);
    let Some(text) = table.text(cell)? else { return Ok(None) };
    RegisterFormat::parse(&text).map(Some).map_err(|why| table.error(cell, why))
}

/// Sets the run's north format from `Format`, unless the row has a `North`. This is for drivers that read
/// no registers, where `Format` can mean nothing else.
pub fn north_from_format(table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()> {
    let Some(format) = register_format(table, row)? else { return Ok(()) };
    if !format.is_basic() {
        let text = format!("{format} has no effect on this row, since its point is not a polled register");
        table.report(Diagnostic::warning(row.cell(FORMAT).place(), text));
    } else if !row.has_north && format.width() == 2 {
        run.ai_format = match format.range() {
            _ if format.is_float() => AiFormat::F32,
            range if range.low < 0.0 => AiFormat::I32,
            _ => AiFormat::U32,
        };
    }
    Ok(())
}
