//! The row of a DI, an AI or a TX whose source is a message: which records set which points, and to what.

use super::source_cell::SourcePath;
use super::{optional_groups, value_options};
use crate::files::load::typing;
use crate::model::formula::{Formula, Scope, ValueKind};
use crate::model::mapping::{Message, Rule, Unplaced};
use crate::plan::fingerprint;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::runs::PointRow;
use crate::plan::table::sheets::points::{
    EACH, IF_ABSENT, IF_UNPLACED, INDEX, OFFSET, SCALE, SHEET, SOURCE, VALUE, WHEN,
};
use crate::plan::table::variables::Variables;
use crate::plan::table::words::{ABSENT, UNPLACED};
use crate::points::{Expiry, PointType, Run, Scaling, ValueRange};

/// Compiles the row into a rule of `message`, which is the one that `source` names.
pub fn read(
    table: &Table<'_>,
    row: &PointRow<'_>,
    run: &Run,
    source: &SourcePath,
    message: &Message,
    variables: &Variables,
) -> Checked<Rule> {
    if !message.received {
        let text = format!("we only send {}, so only a DO can have it as its Source", message.name);
        return Err(table.error(row.cell(SOURCE), text));
    }
    let kind = run.first.kind;
    let within = table.scope().within(&message.layout.shape, source.group);
    let scope = Scope { variables: &variables.received, reads_clock: true, ..within };

    let when = table.number_formula(row.cell(WHEN), &scope);
    let index = table.number_formula(row.cell(INDEX), &scope);
    let value = value(table, row, kind, &scope, source.field.as_deref());
    let each = points_for_each_record(table, row, run);
    let absent = table.choice(row.cell(IF_ABSENT), "If absent", ABSENT);
    if kind != PointType::Ai {
        table.unused(row.row, &SHEET, &[SCALE, OFFSET], "unless the point is an AI")?;
    }
    let when = when?;
    let index = index?;
    let value = value_options::apply(table, row, run, &scope, source.field.as_deref(), value?)?;
    let each = each?;
    let absent = absent?.unwrap_or_default();

    if index.is_none() {
        table.unused(row.row, &SHEET, &[IF_UNPLACED], "without an Index")?;
    }
    // Where a DI is "1 while any record is there", its 0 is true only if every record could be placed.
    let gathers_records = kind == PointType::Di && when.is_some() && index.is_some() && value.is_constant();
    let is_pulse = matches!(run.expiry, Expiry::Pulse(_));
    let usual = if gathers_records && !is_pulse { Unplaced::Invalid } else { Unplaced::Ignore };
    let unplaced = table.choice(row.cell(IF_UNPLACED), "If unplaced", UNPLACED)?.unwrap_or(usual);
    Ok(Rule {
        place: row.row.place(),
        kind,
        slots: run.slots.clone(),
        group: source.group,
        needs: optional_groups::needed(table, row, &message.layout, source.group, index.as_ref()),
        when,
        index_key: fingerprint((source.group, &index)),
        index,
        value,
        each,
        absent,
        unplaced,
        scaling: row.is_scaled().then(|| Scaling::new(row.scale, row.offset)),
        expiry: run.expiry,
        replayable: !is_pulse,
    })
}

/// A hash of all that decides the values of the row's points. `decoding` is that of its message.
pub fn meaning(row: &PointRow<'_>, rule: &Rule, decoding: u64) -> u64 {
    let values = (decoding, rule.group, &rule.when, &rule.index, &rule.value, rule.each, rule.absent);
    fingerprint((values, rule.unplaced, rule.needs, row.scale.to_bits(), row.offset.to_bits()))
}

/// The values that the rule can give its points. An AI may always be 0, for a record that is absent.
pub fn range(row: &PointRow<'_>, rule: &Rule) -> ValueRange {
    if rule.kind == PointType::Ai {
        rule.value.range.scaled(row.scale, row.offset).union(ValueRange::exactly(0.0))
    } else {
        ValueRange::BIT
    }
}

/// The `Each` cell.
fn points_for_each_record(table: &Table<'_>, row: &PointRow<'_>, run: &Run) -> Checked<usize> {
    let cell = row.cell(EACH);
    if ["all", "全部"].contains(&typing::key(cell.text()).as_str()) {
        return Ok(run.slots.len());
    }
    Ok(table.integer(cell, "Each", 1..=run.slots.len() as i64)?.unwrap_or(1) as usize)
}

/// The `Value` cell, or else the `field` that `Source` ends in.
fn value(
    table: &Table<'_>,
    row: &PointRow<'_>,
    kind: PointType,
    scope: &Scope<'_>,
    field: Option<&str>,
) -> Checked<Formula> {
    let cell = row.cell(VALUE);
    let source = row.cell(SOURCE);
    let wanted = if kind == PointType::Tx { ValueKind::Text } else { ValueKind::Number };
    match (table.formula(cell, scope, Some(wanted))?, field) {
        (Some(_), Some(field)) => Err(table.error_with_help(
            source,
            "both Source and Value say what the value is",
            format!("remove .{field}, or empty Value"),
        )),
        (Some(formula), None) => Ok(formula),
        (None, Some(field)) if kind == PointType::Tx => {
            scope.compile(&format!("TEXT({field})")).map_err(|fault| table.fault(source, fault))
        }
        (None, Some(field)) => scope.compile_as(field, wanted).map_err(|fault| table.fault(source, fault)),
        (None, None) if kind == PointType::Di => Ok(Formula::number(1.0)),
        (None, None) => Err(table.error(cell, "this row needs a Value, or a Source that ends in a field")),
    }
}
