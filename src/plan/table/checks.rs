//! The `Checks` sheet: what a table demands of its own parameters and lists.

use super::cells::{Checked, Table};
use super::sheets::checks::{CHECK, FOR_EACH, LEVEL, MESSAGE, SHEET};
use super::words::LEVELS;
use crate::base::diagnostic::{Diagnostic, Level};
use crate::files::load::Row;
use crate::model::formula::{Globals, Inputs, Machine, ROOT, Records, Shape};

/// Reports each check that does not hold. The parameters must have been read.
pub fn run(table: &Table<'_>) {
    if let Ok(Some(view)) = table.optional_sheet(&SHEET) {
        view.rows().for_each(|row| _ = check(table, row));
    }
}

/// The check is made for each row `n` of a list, and a fault is placed at that row.
fn check_list(table: &Table<'_>, row: Row<'_>, name: &str) -> Checked<()> {
    let cell = row.cell(FOR_EACH);
    let list = table
        .list(name)
        .ok_or_else(|| table.error(cell, format!("there is no sheet or list called {name}")))?;
    let list = list.map_err(|fault| table.fault(cell, fault))?;
    let shape = Shape::run();
    let mut machine = Machine::default();
    let mut records = Records::default();
    let scope = table.scope().within(&shape, Shape::RUN);
    let holds = table.required(row.cell(CHECK), "Check", table.number_formula(row.cell(CHECK), &scope));
    let level = table.choice(row.cell(LEVEL), "Level", LEVELS);
    let message = table.template(row.cell(MESSAGE), &scope);
    let holds = holds?;
    let level = level?.unwrap_or(Level::Error);
    let message = message?;
    records.reset_to_run(&shape, 1..list.rows() as u32 + 1);
    let results = machine.run(&holds, &mut records, Shape::RUN, Inputs::NONE).to_vec();
    let mut failed = (0..results.len()).filter(|&index| results[index] == 0.0 || results[index].is_nan());
    if let Some(first) = failed.next() {
        let message = message.render(&mut machine, &mut records, Shape::RUN).swap_remove(first);
        let fault = Diagnostic { level, ..Diagnostic::error(list.values().places[first].clone(), message) };
        let fault = fault.note(format!("the rule is at {}", row.cell(CHECK).place()));
        table.report(match failed.count() {
            0 => fault,
            more => fault.note(format!("{more} more rows of {name} break it too")),
        });
    }
    Ok(())
}

fn check(table: &Table<'_>, row: Row<'_>) -> Checked<()> {
    if let Some(list) = table.text(row.cell(FOR_EACH))? {
        return check_list(table, row, &list);
    }
    let holds = table.required(row.cell(CHECK), "Check", table.number_with_uses(row.cell(CHECK)));
    let level = table.choice(row.cell(LEVEL), "Level", LEVELS);
    let message = table.template(row.cell(MESSAGE), &table.scope());
    let (holds, uses) = holds?;
    let level = level?.unwrap_or(Level::Error);
    let message = message?;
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
