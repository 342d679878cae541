//! The `Journal` cell of a `Points` row.

use crate::files::load::{Row, typing};
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::sheets::points::JOURNAL;
use crate::points::PointType;

/// The deadband of an AI that is journalled.
pub fn read(table: &Table<'_>, row: Row<'_>, kind: PointType) -> Checked<Option<f64>> {
    let cell = row.cell(JOURNAL);
    let Some(text) = table.text(cell)? else { return Ok(None) };
    let deadband = match typing::key(&text).as_str() {
        "yes" | "y" | "true" | "是" => Some(0.0),
        "no" | "n" | "false" | "否" => None,
        _ => Some(typing::number(&text).filter(|deadband| *deadband >= 0.0).ok_or_else(|| {
            let help = "write yes, no, or a deadband of 0 or more";
            table.error_with_help(cell, format!("Journal cannot be `{text}`"), help)
        })?),
    };
    match (kind, deadband) {
        (PointType::Ai, _) => Ok(deadband),
        (PointType::Di | PointType::Do, Some(_)) | (PointType::Tx, None) => Ok(None),
        _ => Err(table
            .error(cell, "only an AI has this choice: DIs and DOs are always journalled, and a TX never")),
    }
}
