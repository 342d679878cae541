//! Decides what it means for a `Points` row when a group with a `When` is missing from a message. Either
//! the group has no records, or the message is about something else and the points stay as they are.
//! The wrong choice would show a wrong value as good.

use crate::base::diagnostic::Diagnostic;
use crate::model::formula::{Formula, GroupId};
use crate::model::layout::Layout;
use crate::plan::table::cells::Table;
use crate::plan::table::runs::PointRow;
use crate::plan::table::sheets::points::{IF_ABSENT, PULSE, SOURCE};

/// The group without which a message says nothing of the row's points: the innermost round its
/// `source` that has a `When` and does not repeat.
pub fn needed(
    table: &Table<'_>,
    row: &PointRow<'_>,
    layout: &Layout,
    source: GroupId,
    index: Option<&Formula>,
) -> Option<GroupId> {
    let shape = &layout.shape;
    let says_if_absent = !row.cell(IF_ABSENT).is_empty();
    let warn = |message: String, help: String| {
        if !says_if_absent && row.cell(PULSE).is_empty() {
            table.report(Diagnostic::warning(row.cell(SOURCE).place(), message).help(help));
        }
    };
    for group in shape.outwards(source).filter(|&group| layout.groups[group].conditional) {
        let name = shape.name(group);
        if shape.repeats(group) {
            warn(
                format!("a message without {name} sets these points to 0, as an empty list does"),
                format!("if 0 is right, write 0 under If absent; else move its When to a group round {name}"),
            );
        } else if !index.is_some_and(|index| names_outer_record(index, layout, group)) {
            return Some(group);
        } else if !says_if_absent {
            warn(
                format!("a message in which no record has {name} leaves these points as they are"),
                format!("if a record without {name} means 0, write 0 under If absent; else write keep"),
            );
            return Some(group);
        }
    }
    None
}

/// Whether `index` uses a field of a repeated record round `group`, which is there without the group too.
fn names_outer_record(index: &Formula, layout: &Layout, group: GroupId) -> bool {
    let records = layout.shape.outwards(group).filter(|&outer| layout.shape.repeats(outer));
    let mut columns = records.flat_map(|outer| &layout.groups[outer].items).filter_map(|item| item.column());
    columns.any(|column| index.columns().any(|used| used == column))
}
