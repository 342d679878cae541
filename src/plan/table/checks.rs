//! The `Checks` sheet: what a table demands of its own parameters and lists.

use super::cells::{Read, Table};
use super::sheets::checks::{CHECK, LEVEL, MESSAGE, SHEET};
use crate::diagnostic::{Diagnostic, Level};
use crate::formula::{Machine, ROOT, Records, Shape};
use crate::load::Row;

pub const LEVELS: &[(&str, Level)] =
    &[("error", Level::Error), ("warning", Level::Warning), ("错误", Level::Error), ("警告", Level::Warning)];

pub fn run(table: &Table<'_>) {
    if let Ok(Some(view)) = table.optional_sheet(&SHEET) {
        view.rows().for_each(|row| _ = check(table, row));
    }
}

fn check(table: &Table<'_>, row: Row<'_>) -> Read<()> {
    let holds = table.required(row.cell(CHECK), "Check", table.number_with_uses(row.cell(CHECK)));
    let level = table.choice(row.cell(LEVEL), "Level", LEVELS);
    let message = table.template(row.cell(MESSAGE), &table.scope());
    let ((holds, uses), level, message) = (holds?, level?.unwrap_or(Level::Error), message?);
    if holds == 0.0 {
        let mut records = Records::default();
        records.reset(&Shape::new(""));
        let message =
            message.render(&mut Machine::default(), &mut records, ROOT).pop().filter(|text| !text.is_empty());
        let message = message.unwrap_or_else(|| format!("`{}` does not hold", row.cell(CHECK).text()));
        let fault = Diagnostic { level, ..Diagnostic::error(row.cell(CHECK).place(), message) };
        table.report(table.origins.blame(fault, &uses));
    }
    Ok(())
}
