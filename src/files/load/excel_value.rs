//! Puts the values that calamine reads from xlsx and xls workbooks into a grid.

use calamine::DataRef;

use super::error::LoadError;
use super::grid::{CellKind, CellStyle, Grid};
use crate::base::diagnostic::CellRef;

/// The cell at a position of calamine's, which counts from 0.
#[inline]
pub fn position((row, column): (u32, u32)) -> CellRef {
    CellRef { row: row.saturating_add(1), column: column.saturating_add(1) }
}

/// Stores a value as the text that Excel would show.
#[inline]
pub fn push_value(
    grid: &mut Grid,
    at: CellRef,
    value: &DataRef<'_>,
    style: CellStyle,
) -> Result<(), LoadError> {
    let mut push = |kind, text: &str| grid.push(at, kind, text, style.struck);
    match value {
        DataRef::Empty => Ok(()),
        DataRef::String(text) => push(CellKind::Text, text),
        DataRef::SharedString(text) => push(CellKind::Text, text),
        DataRef::Bool(truth) => push(CellKind::Text, if *truth { "TRUE" } else { "FALSE" }),
        DataRef::Error(error) => push(CellKind::Error, &error.to_string()),
        DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => push(CellKind::Date, text),
        DataRef::DateTime(date) => push(CellKind::Date, &shown_date(date)),
        DataRef::Int(number) => grid.push_number(at, *number as f64, style),
        DataRef::Float(number) => grid.push_number(at, *number, style),
    }
}

fn shown_date(date: &calamine::ExcelDateTime) -> String {
    const LAST_DAY: f64 = 2_958_465.0;
    let days = date.as_f64();
    if !(0.0..=LAST_DAY).contains(&days) {
        return days.to_string();
    }
    if days < 1.0 || date.is_duration() {
        let minutes = (days * 24.0 * 60.0).round() as u64;
        return format!("{}:{:02}", minutes / 60, minutes % 60);
    }
    let (year, month, day, ..) = date.to_ymd_hms_milli();
    format!("{year}-{month:02}-{day:02}")
}
