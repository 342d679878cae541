//! The row of a DO whose source is a message: a command to the DO sends that message.

use super::source_cell::SourcePath;
use crate::files::load::Cell;
use crate::model::formula::{Formula, ROOT, Scope};
use crate::model::mapping::{CommandRule, Message, Schedule};
use crate::model::variables::CommandVariables;
use crate::plan::fingerprint;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::runs::PointRow;
use crate::plan::table::sheets::points::{
    EACH, IF_ABSENT, IF_UNPLACED, INDEX, OFFSET, PULSE, SCALE, SHEET, SOURCE, STALE_AFTER, VALUE, WHEN,
};
use crate::points::{Expiry, Run};

/// Compiles the row. `message` is the one that `source` names.
pub fn read(
    table: &Table<'_>,
    row: &PointRow<'_>,
    run: &Run,
    source: &SourcePath,
    message: &Message,
) -> Checked<CommandRule> {
    let is_sent_only_on_command = message.schedule == Some(Schedule::default());
    if !is_sent_only_on_command || source.group != ROOT || source.field.is_some() {
        let text = "the Source of a DO must be a message whose Send is `command` and nothing else";
        return Err(table.error(row.cell(SOURCE), text));
    }
    if let Some(item) = message.layout.given().next() {
        let text = format!("{} is given by a request, so no DO can send {}", item.name, message.name);
        return Err(table.error(row.cell(SOURCE), text));
    }
    if matches!(run.expiry, Expiry::Pulse(_)) {
        return Err(table.error(row.cell(PULSE), "only a DO on a Modbus coil or register can be a pulse"));
    }
    let unused = [INDEX, EACH, IF_ABSENT, IF_UNPLACED, SCALE, OFFSET, STALE_AFTER];
    table.unused(row.row, &SHEET, &unused, "for a DO")?;
    let scope = Scope { variables: &CommandVariables::declare(), ..table.scope() };
    let when = formula_or_value(table, row.cell(WHEN), &scope);
    let value = formula_or_value(table, row.cell(VALUE), &scope);
    Ok(CommandRule { slots: run.slots.clone(), message: source.message, when: when?, value: value? })
}

/// A hash of all that decides what the command sends. `decoding` is that of its message.
pub fn meaning(rule: &CommandRule, message: &Message, decoding: u64) -> u64 {
    let values: Vec<&Formula> = message.layout.values().map(|(_, formula)| formula).collect();
    fingerprint((decoding, values, &rule.when, &rule.value))
}

/// An empty cell stands for the value that the platform wrote.
fn formula_or_value(table: &Table<'_>, cell: Cell<'_>, scope: &Scope<'_>) -> Checked<Formula> {
    match table.number_formula(cell, scope)? {
        Some(formula) => Ok(formula),
        None => scope.compile("value").map_err(|fault| table.fault(cell, fault)),
    }
}
