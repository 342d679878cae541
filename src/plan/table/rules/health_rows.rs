//! `Points` rows whose source is the link itself, such as `link.network_a`.

use crate::base::counters::Counter;
use crate::base::diagnostic::Diagnostic;
use crate::model::formula::same_name;
use crate::model::mapping::Health;
use crate::plan::fingerprint;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::runs::{PointRow, north_from_format};
use crate::plan::table::sheets::points::{
    EACH, IF_ABSENT, INDEX, OFFSET, PULSE, SCALE, SHEET, SOURCE, STALE_AFTER, VALUE, WHEN,
};
use crate::points::{Meaning, Names, PointType, Run, ValueRange};
use crate::protocol::framed::NETWORK_NAMES;

/// What follows `link.` in the row's `Source`.
pub fn named<'a>(row: &PointRow<'a>) -> Option<&'a str> {
    let (owner, name) = row.cell(SOURCE).text().split_once('.')?;
    same_name(owner.trim(), "link").then_some(name.trim())
}

/// Fills in the run of a point of the link. `name` is what [`named`] gave.
pub fn read(table: &Table<'_>, row: &PointRow<'_>, name: &str, run: &mut Run) -> Checked<Health> {
    let networks = NETWORK_NAMES.iter().enumerate().map(|(index, name)| (*name, Health::Network(index)));
    let all = networks.chain(Counter::ALL.iter().map(|&counter| (counter.name(), Health::Count(counter))));
    let cell = row.cell(SOURCE);
    let Some((name, health)) = all.clone().find(|(known, _)| same_name(known, name)) else {
        let fault = Diagnostic::error(cell.place(), format!("the link has no {name}"));
        return Err(table.report(fault.suggest(name, all.map(|(known, _)| known))));
    };
    let (kind, range) = match health {
        Health::Network(_) => (PointType::Di, ValueRange::BIT),
        Health::Count(_) => (PointType::Ai, ValueRange::whole(0.0, u32::MAX.into())),
    };
    if run.first.kind != kind || run.slots.len() != 1 {
        return Err(table.error(cell, format!("link.{name} is one {kind} point")));
    }
    let unused = [WHEN, INDEX, VALUE, EACH, IF_ABSENT, SCALE, OFFSET, PULSE, STALE_AFTER];
    table.unused(row.row, &SHEET, &unused, "for a point of the link")?;
    run.range = range;
    run.meaning = Meaning { rule: fingerprint(name), first: 0, step: 1 };
    run.sources = Names::Same(cell.text().into());
    north_from_format(table, row, run).map(|()| health)
}
