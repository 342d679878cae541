//! The `Source` cell of a `Points` row, when it names a message, or a group or a field of one.

use crate::base::diagnostic::Diagnostic;
use crate::model::formula::{Binding, GroupId, ROOT, same_name};
use crate::plan::table::cells::{Checked, Reported, Table};
use crate::plan::table::messages::Messages;
use crate::plan::table::runs::PointRow;
use crate::plan::table::sheets::points::SOURCE;

/// What a path such as `status.train.speed` leads to.
pub struct SourcePath {
    /// A position in [`Messages::good`].
    pub message: usize,
    /// The last group on the path, or the message's root.
    pub group: GroupId,
    /// The field that the path ends in, if it ends in one.
    pub field: Option<String>,
}

/// Follows the path through the layout of its message.
pub fn read(table: &Table<'_>, row: &PointRow<'_>, messages: &Messages) -> Checked<SourcePath> {
    let cell = row.cell(SOURCE);
    let text = table.required_text(cell, "Source: a message, or a group or field of one")?;
    let mut parts = text.split('.').map(str::trim);
    let name = parts.next().unwrap_or_default();
    let Some(message) = messages.good.iter().position(|message| same_name(&message.name, name)) else {
        if messages.is_faulty(name) {
            return Err(Reported);
        }
        let fault = Diagnostic::error(cell.place(), format!("there is no message {name}"));
        let known = messages.good.iter().map(|message| &message.name);
        return Err(table.report(fault.suggest(name, known)));
    };
    let shape = &messages.good[message].layout.shape;
    let mut path = SourcePath { message, group: ROOT, field: None };
    for part in parts {
        match shape.member(path.group, part).filter(|_| path.field.is_none()) {
            Some(Binding::Group(inner)) => path.group = *inner,
            Some(_) => path.field = Some(part.to_owned()),
            None => {
                let owner = path.field.unwrap_or_else(|| shape.path(path.group));
                let fault = Diagnostic::error(cell.place(), format!("{owner} has no field {part}"));
                let known = shape.members(path.group).map(|(name, _)| name);
                return Err(table.report(fault.suggest(part, known)));
            }
        }
    }
    Ok(path)
}
