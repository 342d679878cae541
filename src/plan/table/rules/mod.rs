//! `Points` rows whose source is a message.

mod health_rows;
mod optional_groups;

use super::cells::{Checked, Reported, Table};
use super::messages::Messages;
use super::runs::{PointRow, RowReader, north_from_format};
use super::sheets::points::{
    EACH, IF_ABSENT, IF_UNPLACED, INDEX, OFFSET, POINT, SCALE, SHEET, SOURCE, STALE_AFTER, VALUE, WHEN,
};
use super::variables::Variables;
use super::words::{ABSENT, UNPLACED};
use crate::base::diagnostic::Diagnostic;
use crate::files::load::typing;
use crate::model::formula::{Binding, Formula, GroupId, ROOT, Scope, ValueKind, same_name};
use crate::model::mapping::{Absent, CommandRule, Health, Rule, Unplaced};
use crate::model::variables::CommandVariables;
use crate::plan::{Side, fingerprint};
use crate::points::{Expiry, Meaning, Names, PointType, Run, Scaling, Slot, ValueRange};

pub struct Rules<'a> {
    pub messages: Messages,
    pub commands: Vec<CommandRule>,
    /// `None` for a driver that has no such points.
    pub health: Option<Vec<(Slot, Health)>>,
    variables: &'a Variables,
    /// For each message, a hash of all that decides how its bytes are read.
    readings: Vec<u64>,
    /// The message of the last rule.
    last: usize,
}

/// What a `Source` cell names.
struct Origin {
    message: usize,
    group: GroupId,
    field: Option<String>,
}

impl<'a> Rules<'a> {
    /// `envelope` is the fingerprint of whatever carries the messages.
    pub fn new(messages: Messages, variables: &'a Variables, envelope: u64) -> Rules<'a> {
        let readings = messages
            .good
            .iter()
            .map(|message| fingerprint((envelope, message.code, &message.layout.groups)))
            .collect();
        Rules { messages, commands: Vec::new(), health: None, variables, readings, last: 0 }
    }

    fn origin(&self, table: &Table<'_>, row: &PointRow<'_>) -> Checked<Origin> {
        let cell = row.cell(SOURCE);
        let path = table.required(cell, "Source: a message, or a group or field of one", table.text(cell))?;
        let mut parts = path.split('.').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let Some(message) = self.messages.good.iter().position(|message| same_name(&message.name, name))
        else {
            if self.messages.is_faulty(name) {
                return Err(Reported);
            }
            let fault = Diagnostic::error(cell.place(), format!("there is no message {name}"));
            return Err(
                table.report(fault.suggest(name, self.messages.good.iter().map(|message| &message.name)))
            );
        };
        let shape = &self.messages.good[message].layout.shape;
        let mut origin = Origin { message, group: ROOT, field: None };
        for part in parts {
            match shape.member(origin.group, part).filter(|_| origin.field.is_none()) {
                Some(Binding::Group(inner)) => origin.group = *inner,
                Some(_) => origin.field = Some(part.to_owned()),
                None => {
                    let owner = origin.field.unwrap_or_else(|| shape.path(origin.group));
                    let fault = Diagnostic::error(cell.place(), format!("{owner} has no field {part}"));
                    return Err(
                        table.report(fault.suggest(part, shape.members(origin.group).map(|(name, _)| name)))
                    );
                }
            }
        }
        Ok(origin)
    }

    /// Adds the row's rule, and gives its fingerprint and the range of its values.
    fn rule(
        &mut self,
        table: &Table<'_>,
        row: &PointRow<'_>,
        run: &Run,
        origin: Origin,
    ) -> Checked<(u64, ValueRange)> {
        let message = &self.messages.good[origin.message];
        if !message.received {
            return Err(table.error(
                row.cell(SOURCE),
                format!("we only send {}, so only a DO can have it as its Source", message.name),
            ));
        }
        let kind = run.first.kind;
        let within = table.scope().within(&message.layout.shape, origin.group);
        let scope = Scope { variables: &self.variables.received, reads_clock: true, ..within };
        let [when, index] =
            [WHEN, INDEX].map(|column| table.formula(row.cell(column), &scope, Some(ValueKind::Number)));
        let value = value(table, row, kind, &scope, origin.field.as_deref());
        let each = match typing::key(row.cell(EACH).text()).as_str() {
            "all" | "全部" => Ok(Some(run.slots.len() as i64)),
            _ => table.integer(row.cell(EACH), "Each", 1..=run.slots.len() as i64),
        };
        let absent = table.choice(row.cell(IF_ABSENT), "If absent", ABSENT);
        if kind != PointType::Ai {
            table.unused(row.row, &SHEET, &[SCALE, OFFSET], "unless the point is an AI")?;
        }
        let when = when?;
        let index = index?;
        let value = value?;
        let each = each?.unwrap_or(1) as usize;
        let absent = absent?.unwrap_or_default();
        if index.is_none() {
            table.unused(row.row, &SHEET, &[IF_UNPLACED], "without an Index")?;
        }
        // The 0 of "1 while any record there ..." is a claim about every record.
        let gathers_records =
            kind == PointType::Di && when.is_some() && index.is_some() && value.is_constant();
        let is_pulse = matches!(run.expiry, Expiry::Pulse(_));
        let usual = if gathers_records && !is_pulse { Unplaced::Invalid } else { Unplaced::Ignore };
        let unplaced = table.choice(row.cell(IF_UNPLACED), "If unplaced", UNPLACED)?.unwrap_or(usual);
        let needs = optional_groups::needed(table, row, &message.layout, origin.group, index.as_ref());
        let scaling = row.is_scaled().then(|| Scaling::new(row.scale, row.offset));
        let reading = (self.readings[origin.message], origin.group, &when, &index, &value, each, absent);
        let meaning = fingerprint((reading, unplaced, needs, row.scale.to_bits(), row.offset.to_bits()));
        let range = if kind == PointType::Ai {
            value.range.scaled(row.scale, row.offset).union(ValueRange::exactly(0.0))
        } else {
            ValueRange::BIT
        };
        let rule = Rule {
            place: row.row.place(),
            kind,
            slots: run.slots.clone(),
            group: origin.group,
            needs,
            when,
            index_key: fingerprint((origin.group, &index)),
            index,
            value,
            each,
            absent,
            unplaced,
            scaling,
            expiry: run.expiry,
            replayable: !is_pulse,
        };
        self.messages.good[origin.message].rules.push(rule);
        self.last = origin.message;
        Ok((meaning, range))
    }

    fn command(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &Run, origin: &Origin) -> Checked<u64> {
        let message = &self.messages.good[origin.message];
        if message.schedule.is_none_or(|schedule| schedule != Default::default())
            || origin.group != ROOT
            || origin.field.is_some()
        {
            return Err(table.error(
                row.cell(SOURCE),
                "the Source of a DO must be a message whose Send is `command` and nothing else",
            ));
        }
        if let Some(item) = message.layout.given().next() {
            return Err(table.error(
                row.cell(SOURCE),
                format!("{} is given by a request, so no DO can send {}", item.name, message.name),
            ));
        }
        table.unused(
            row.row,
            &SHEET,
            &[INDEX, EACH, IF_ABSENT, IF_UNPLACED, SCALE, OFFSET, STALE_AFTER],
            "for a DO",
        )?;
        let scope = Scope { variables: &CommandVariables::declare(), ..table.scope() };
        let [when, value] = [WHEN, VALUE].map(|column| {
            match table.formula(row.cell(column), &scope, Some(ValueKind::Number))? {
                Some(formula) => Ok(formula),
                None => scope.compile("value").map_err(|fault| table.fault(row.cell(column), fault)),
            }
        });
        let when = when?;
        let value = value?;
        let values: Vec<&Formula> = message.layout.values().map(|(_, formula)| formula).collect();
        let meaning = fingerprint((self.readings[origin.message], values, &when, &value));
        self.commands.push(CommandRule { slots: run.slots.clone(), message: origin.message, when, value });
        Ok(meaning)
    }
}

impl RowReader for Rules<'_> {
    fn read(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()> {
        if table.side == Side::Peer {
            return Ok(());
        }
        if let Some((health, name)) = self.health.as_mut().zip(health_rows::named(row))
            && !self.messages.good.iter().any(|message| same_name(&message.name, "link"))
        {
            health.push((run.slots.start, health_rows::read(table, row, name, run)?));
            return Ok(());
        }
        let origin = self.origin(table, row);
        let format = north_from_format(table, row, run);
        let origin = origin?;
        let rule = if run.first.kind == PointType::Do {
            self.command(table, row, run, &origin)?
        } else {
            let inherited = self.messages.good[origin.message]
                .stale_after
                .filter(|time| !time.is_zero() && !row.has_stale_after);
            if let (Expiry::Never, Some(time)) = (run.expiry, inherited) {
                run.expiry = Expiry::Stale(time);
            }
            let (meaning, range) = self.rule(table, row, run, origin)?;
            run.range = range;
            let rule = self.messages.good[self.last].rules.last();
            run.is_presence = matches!(run.expiry, Expiry::Pulse(_))
                && rule.is_some_and(|rule| rule.absent == Absent::Invalid);
            meaning
        };
        run.meaning = Meaning { rule, first: 0, step: 1 };
        run.sources = Names::Same(described(row).into());
        format
    }

    fn read_again(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()> {
        if table.side == Side::Peer {
            return Ok(());
        }
        let above = self.last;
        let origin = self.origin(table, row)?;
        let unshare = |rules: &mut Rules<'_>, message: usize| {
            let rule = rules.messages.good.get_mut(message).and_then(|message| message.rules.last_mut());
            match rule.filter(|rule| rule.slots == run.slots && (rule.absent == Absent::Keep || matches!(rule.expiry, Expiry::Pulse(_)))) {
                Some(rule) => {
 rule.replayable = false;
 Ok(())
 }
                None => Err(table.error(row.cell(POINT), "a run can have a second source only if it is a pulse, or if both rows have `keep` under If absent")),
            }
        };
        unshare(self, above)?;
        let (meaning, range) = self.rule(table, row, run, origin)?;
        unshare(self, self.last)?;
        run.meaning.rule = fingerprint((run.meaning.rule, meaning));
        run.range = run.range.union(range);
        run.sources = Names::Same(format!("{}; also {}", run.sources.get(0), described(row)).into());
        Ok(())
    }
}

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

/// The row's source as `atsrtu points` shows it.
fn described(row: &PointRow<'_>) -> String {
    let parts = [(SOURCE, ""), (VALUE, ": "), (WHEN, " when "), (INDEX, " at ")];
    parts
        .iter()
        .filter(|(column, _)| !row.cell(*column).is_empty())
        .flat_map(|(column, lead)| [lead, row.cell(*column).text()])
        .collect()
}
