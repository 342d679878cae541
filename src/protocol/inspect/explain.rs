//! "Why this value?": a point's formulas, worked out again for the message that last set it.

use serde::Serialize;
use serde_json::Value;

use super::fields::{Located, record_path};
use super::{NamedField, hex, number, shown};
use crate::base::time::{Now, rfc3339};
use crate::model::formula::{Formula, Inputs, NoPoints};
use crate::model::mapping::{Absent, Interface, Message, Rule, Unplaced};
use crate::model::variables::ReceivedVariables;
use crate::points::{Expiry, Slot};
use crate::protocol::framed::{History, Kept};

/// The most records that are shown for one point.
const MAX_RECORDS: usize = 16;

/// Why a point has its value, as the HTTP API gives it.
#[derive(Debug, Default, Serialize)]
pub struct Explanation {
    pub(super) formulas: Vec<Calculation>,
    pub(super) frame: Option<ShownMessage>,
    pub(super) note: Option<String>,
}

/// One formula, with the values that went in and came out for one record.
#[derive(Debug, Serialize)]
pub(super) struct Calculation {
    /// `When`, `Index` or `Value`, or the name of a formula that one of them uses.
    pub(super) column: String,
    pub(super) text: String,
    /// Such as `message.group[2]`.
    pub(super) record: Option<String>,
    pub(super) inputs: Vec<NamedValue>,
    pub(super) result: Value,
}

#[derive(Debug, Serialize)]
pub(super) struct NamedValue {
    pub(super) name: String,
    pub(super) value: Value,
}

/// The message that set the point.
#[derive(Debug, Serialize)]
pub(super) struct ShownMessage {
    pub(super) time: String,
    pub(super) message: String,
    /// The message without its envelope.
    pub(super) hex: String,
    /// The fields of the records that are shown.
    pub(super) fields: Vec<NamedField>,
}

/// Explains the point in `slot`. Pass a copy of the history: this is too slow to run under a link's lock.
pub fn explain(interface: &Interface, history: &History, slot: Slot) -> Explanation {
    if let Some(command) = interface.commands.iter().find(|command| command.slots.contains(&slot)) {
        let formulas = [("When", &command.when), ("Value", &command.value)].map(without_result).into();
        let note = format!("it sends the message {}", interface.messages[command.message].name);
        return Explanation { formulas, frame: None, note: Some(note) };
    }
    let rules = || {
        let all = interface
            .messages
            .iter()
            .flat_map(|message| message.rules.iter().map(move |rule| (message, rule)));
        all.filter(|(_, rule)| rule.slots.contains(&slot))
    };
    let replays = rules().flat_map(|(message, rule)| {
        history.of(&message.code).filter_map(move |kept| Replay::new(message, rule, kept, slot))
    });
    if let Some(replay) = replays.max_by_key(|replay| (replay.sets_it(), replay.kept.arrived.tick)) {
        return replay.explanation();
    }
    let formulas: Vec<Calculation> = rules().flat_map(|(_, rule)| cells(rule)).map(without_result).collect();
    let is_framed = !interface.framing.layers.is_empty() && !formulas.is_empty();
    let note = is_framed.then(|| "no message for this point is kept from the present connection".into());
    Explanation { formulas, frame: None, note }
}

/// Explains a point of a message that has no frame, given its bytes and their time if those set the point.
pub(super) fn explain_body(
    message: &Message,
    rule: &Rule,
    body: Option<(Vec<u8>, i64)>,
    slot: Slot,
) -> Explanation {
    let kept = body.map(|(body, unix_ms)| Kept::without_frame(body, Now { unix_ms, ..Now::default() }));
    if let Some(replay) = kept.as_ref().and_then(|kept| Replay::new(message, rule, kept, slot)) {
        return replay.explanation();
    }
    let fault = kept.and_then(|kept| Located::decode(&message.layout, &kept.body).outcome.err());
    let note = fault.map(|fault| format!("the latest {} does not fit its fields: {fault}", message.name));
    Explanation { formulas: cells(rule).map(without_result).collect(), frame: None, note }
}

/// The rule's formulas, each with the name of its column.
fn cells(rule: &Rule) -> impl Iterator<Item = (&str, &Formula)> {
    let all = [("When", rule.when.as_ref()), ("Index", rule.index.as_ref()), ("Value", Some(&rule.value))];
    all.into_iter().filter_map(|(column, formula)| Some((column, formula?)))
}

/// Only the formula's text, for when there is no record to run it on.
fn without_result((column, formula): (&str, &Formula)) -> Calculation {
    let text = match &formula.spelling {
        Some(spelling) => spelling.text.clone(),
        None => formula.as_number().map(|value| number(value).to_string()).unwrap_or_default(),
    };
    Calculation { column: column.to_owned(), text, record: None, inputs: Vec::new(), result: Value::Null }
}

/// One rule, run on one kept message for one point.
struct Replay<'a> {
    message: &'a Message,
    rule: &'a Rule,
    kept: &'a Kept,
    located: Located<'a>,
    variables: ReceivedVariables,
    /// Which of its record's points this one is, from 1.
    k: usize,
    /// The records that land on the point.
    landed: Vec<usize>,
    /// Those that would land on it if their `When` held.
    held_back: Vec<usize>,
    /// Those that may be about the point, because their `Index` or `When` cannot be worked out.
    in_doubt: Vec<usize>,
}

impl<'a> Replay<'a> {
    /// `None` if the message says nothing of the rule's points.
    fn new(message: &'a Message, rule: &'a Rule, kept: &'a Kept, slot: Slot) -> Option<Replay<'a>> {
        let located = Located::decode(&message.layout, &kept.body);
        if located.outcome.is_err() || rule.needs.is_some_and(|group| located.work.records.rows(group) == 0) {
            return None;
        }
        let position = slot - rule.slots.start;
        let rows = located.work.records.rows(rule.group);
        let mut replay = Replay {
            message,
            rule,
            kept,
            located,
            variables: ReceivedVariables::new(&kept.frame),
            k: position % rule.each + 1,
            landed: Vec::new(),
            held_back: Vec::new(),
            in_doubt: Vec::new(),
        };
        let tests = rule.when.as_ref().map(|when| replay.run(when, 0..rows));
        let indexes = rule.index.as_ref().map(|index| replay.run(index, 0..rows));
        let index = |row: usize| indexes.as_ref().map_or((row + 1) as f64, |indexes| indexes[row]);
        (replay.landed, replay.held_back) = (0..rows)
            .filter(|&row| index(row) == (position / rule.each + 1) as f64)
            .partition(|&row| tests.as_ref().is_none_or(|tests| tests[row] != 0.0 && !tests[row].is_nan()));
        let room = rule.slots.len().div_ceil(rule.each) as f64;
        let is_unplaced = |row| !(1.0..=room).contains(&index(row)) || index(row).fract() != 0.0;
        let test = |row: usize| tests.as_ref().map_or(1.0, |tests| tests[row]);
        let is_in_doubt = |&row: &usize| match is_unplaced(row) {
            true => rule.unplaced == Unplaced::Invalid && test(row) != 0.0,
            false => test(row).is_nan() && replay.held_back.contains(&row),
        };
        replay.in_doubt = (0..rows).filter(is_in_doubt).collect();
        Some(replay)
    }

    fn run(&mut self, formula: &Formula, rows: std::ops::Range<usize>) -> Vec<f64> {
        let inputs = Inputs {
            variables: self.variables.values(),
            points: &NoPoints,
            unix_ms: self.kept.arrived.unix_ms,
        };
        let work = &mut self.located.work;
        work.machine.run_rows(formula, &mut work.records, self.rule.group, rows, inputs).to_vec()
    }

    /// Whether the message gave the point a value, even if only because no record was for it.
    fn sets_it(&self) -> bool {
        let sets_vacant = self.rule.absent != Absent::Keep || !self.in_doubt.is_empty();
        !self.landed.is_empty() || sets_vacant && !matches!(self.rule.expiry, Expiry::Pulse(_))
    }

    fn explanation(mut self) -> Explanation {
        let rule = self.rule;
        let note = self.note();
        let rows = [&self.landed, &self.in_doubt]
            .into_iter()
            .find(|rows| !rows.is_empty())
            .unwrap_or(&self.held_back);
        // Of several records on an AI the last one counts, so the last ones are shown.
        let rows = rows[rows.len().saturating_sub(MAX_RECORDS)..].to_vec();
        let mut formulas = Vec::new();
        for &row in &rows {
            let first = formulas.len();
            for (column, formula) in cells(rule) {
                self.variables.set_k(if column == "Value" { self.k } else { 1 });
                self.work_out((column, formula), row, &mut formulas, first);
            }
        }
        if rows.is_empty() {
            formulas.extend(cells(rule).map(without_result));
        }
        if let Some(scaling) = rule.scaling {
            let last = formulas.iter().rfind(|calculation| calculation.column == "Value");
            let raw = last.and_then(|calculation| calculation.result.as_f64()).unwrap_or(f64::NAN);
            formulas.push(Calculation {
                column: "Scale".into(),
                text: "Value * Scale + Offset".into(),
                record: None,
                inputs: vec![NamedValue { name: "Value".into(), value: number(raw) }],
                result: number(scaling.apply(raw)),
            });
        }
        let frame = self.sets_it().then(|| ShownMessage {
            time: rfc3339(self.kept.arrived.unix_ms),
            message: self.message.name.clone(),
            hex: hex(&self.kept.body),
            fields: rows.iter().flat_map(|&row| self.located.record(rule.group, row)).collect(),
        });
        Explanation { formulas, frame, note }
    }

    fn note(&self) -> Option<String> {
        let landed = self.landed.len();
        let name = &self.message.name;
        let outcome = match (self.sets_it(), self.rule.absent) {
            (false, _) => "so that message did not set it",
            (true, Absent::Invalid) => "so it is invalid",
            (true, _) => "so it is 0",
        };
        match landed {
            0 if self.sets_it() && !self.in_doubt.is_empty() => Some(format!(
                "a record of the latest {name} could be for this point, \
                 but its Index or When cannot be worked out, so it is invalid"
            )),
            0 if self.held_back.is_empty() => {
                Some(format!("no record of the latest {name} is for this point, {outcome}"))
            }
            0 => Some(format!("in the latest {name}, When holds for no record of this point, {outcome}")),
            1 => None,
            _ => Some(format!(
                "{landed} records land on it: a DI is 1 if any gives 1, and an AI takes the last"
            )),
        }
    }

    /// Adds the formula, then each named formula in it that `formulas[first..]` lacks.
    fn work_out(
        &mut self,
        cell: (&str, &Formula),
        row: usize,
        formulas: &mut Vec<Calculation>,
        first: usize,
    ) {
        let formula = cell.1;
        let name = &self.message.name;
        let parts = formula.spelling.as_ref().map_or(&[][..], |spelling| &spelling.inputs);
        let path = record_path(&self.message.layout, &self.located.work.records, self.rule.group, row);
        let record = Some(if path.is_empty() { name.clone() } else { format!("{name}.{path}") });
        let mut value = |formula: &Formula| {
            let value = self.run(formula, row..row + 1)[0];
            shown(value, formula.kind, &self.located.work.records.texts)
        };
        let inputs =
            parts.iter().map(|(name, part)| NamedValue { name: name.clone(), value: value(part) }).collect();
        formulas.push(Calculation { record, inputs, result: value(formula), ..without_result(cell) });
        for (name, part) in parts.iter().filter(|(_, part)| part.spelling.is_some()) {
            if !formulas[first..].iter().any(|calculation| calculation.column == *name) {
                self.work_out((name, part), row, formulas, first);
            }
        }
    }
}
