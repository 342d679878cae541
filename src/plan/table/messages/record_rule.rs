//! The `Records`, `Key` and `Open while` cells of a `Messages` row.

use super::send_cell;
use crate::base::diagnostic::Diagnostic;
use crate::files::load::{Cell, Row};
use crate::model::formula::{Binding, Formula, GroupId, ROOT, Scope, Shape, same_name};
use crate::model::records::RecordRule;
use crate::plan::Side;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::sheets::messages::{KEY, OPEN_WHILE, RECORDS, SEND, SHEET};
use crate::plan::table::variables::Variables;
use crate::plan::table::words::MessageDirection;

/// How the records of the message are kept. `None` if it has none. The records of a simulated
/// peer are the commands that it gets.
pub fn read(
    table: &Table<'_>,
    row: Row<'_>,
    direction: MessageDirection,
    shape: &Shape,
    variables: &Variables,
) -> Checked<Option<RecordRule>> {
    if table.side == Side::Peer {
        return of_command(table, row, shape);
    }
    let cell = row.cell(RECORDS);
    if direction == MessageDirection::Sent {
        table.unused(row, &SHEET, &[RECORDS, KEY, OPEN_WHILE], "for a message that we only send")?;
        return Ok(None);
    }
    let Some(path) = table.text(cell)? else {
        return table.unused(row, &SHEET, &[KEY, OPEN_WHILE], "without Records").map(|()| None);
    };
    let paths: Vec<String> = (0..shape.groups()).map(|group| shape.path(group)).collect();
    let group = paths.iter().position(|known| same_name(known, &path)).ok_or_else(|| {
        let message = format!("{path} is not {} or a group of it", shape.name(ROOT));
        table.report(Diagnostic::error(cell.place(), message).suggest(&path, &paths))
    })?;
    let scope =
        Scope { variables: &variables.received, reads_clock: true, ..table.scope().within(shape, group) };
    let key = table.formula(row.cell(KEY), &scope, None);
    let open_while = table.number_formula(row.cell(OPEN_WHILE), &scope);
    let key = key?;
    let open_while = open_while?;
    if key.is_none() {
        table.unused(row, &SHEET, &[OPEN_WHILE], "without a Key")?;
    }
    let fields = fields(table, cell, &scope, shape, group)?;
    Ok(Some(RecordRule { group, fields, lists: Vec::new(), key, open_while }))
}

/// A command as the simulated peer shows it: one record, with a list for each field in a group.
fn of_command(table: &Table<'_>, row: Row<'_>, shape: &Shape) -> Checked<Option<RecordRule>> {
    if !send_cell::names_command(row) {
        return Ok(None);
    }
    let fields_of = |group| fields(table, row.cell(SEND), &table.scope().within(shape, group), shape, group);
    let mut lists = Vec::new();
    for group in (0..shape.groups()).filter(|&group| group != ROOT) {
        let own = fields_of(group)?.into_iter().filter(|(name, _)| shape.member(group, name).is_some());
        let path = shape.path(group);
        let in_message = &path[shape.name(ROOT).len() + 1..];
        lists.extend(own.map(|(name, formula)| (group, format!("{in_message}.{name}"), formula)));
    }
    Ok(Some(RecordRule { group: ROOT, fields: fields_of(ROOT)?, lists, key: None, open_while: None }))
}

/// The fields of `group` and of the groups around it. Faults are reported at `cell`.
fn fields(
    table: &Table<'_>,
    cell: Cell<'_>,
    scope: &Scope<'_>,
    shape: &Shape,
    group: GroupId,
) -> Checked<Vec<(String, Formula)>> {
    let mut fields = Vec::new();
    for owner in shape.outwards(group) {
        for (name, binding) in shape.members(owner) {
            let is_hidden = shape.find(group, name).is_some_and(|(nearest, _)| nearest != owner);
            if !is_hidden && !matches!(binding, Binding::Group(_)) {
                let formula = scope.compile(name).map_err(|fault| table.fault(cell, fault))?;
                fields.push((name.to_owned(), formula));
            }
        }
    }
    Ok(fields)
}
