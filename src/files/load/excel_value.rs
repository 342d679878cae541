//! Puts the values that calamine reads from xlsx and xls workbooks into a grid.

use calamine::DataRef;

use super::error::LoadError;
use super::grid::{Grid, Kind, Look};
use crate::base::diagnostic::CellRef;

/// calamine counts from 0.
#[inline]
pub fn position((row, column): (u32, u32)) -> CellRef {
    CellRef { row: row.saturating_add(1), column: column.saturating_add(1) }
}

#[inline]
pub fn push_value(grid: &mut Grid, at: CellRef, value: &DataRef<'_>, look: Look) -> Result<(), LoadError> {
    let mut push = |kind, text: &str| grid.push(at, kind, text, look.struck);
    match value {
        DataRef::Empty => Ok(()),
        DataRef::String(text) => push(Kind::Text, text),
        DataRef::SharedString(text) => push(Kind::Text, text),
        DataRef::Bool(truth) => push(Kind::Text, if *truth { "TRUE" } else { "FALSE" }),
        DataRef::Error(error) => push(Kind::Error, &error.to_string()),
        DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => push(Kind::Date, text),
        DataRef::DateTime(date) => push(Kind::Date, &shown_date(date)),
        DataRef::Int(number) => grid.push_number(at, *number as f64, look),
        DataRef::Float(number) => grid.push_number(at, *number, look),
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
