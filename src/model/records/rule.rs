//! Makes records of the rows of a decoded message.

use serde_json::{Map, Value};

use super::Record;
use crate::model::formula::{Formula, GroupId, Inputs, NoPoints, Texts, ValueKind};
use crate::model::layout::Workspace;
use crate::model::variables::ReceivedVariables;

/// The `Records`, `Key` and `Open while` cells of a message.
#[derive(Clone, Debug, Hash)]
pub struct RecordRule {
    pub group: GroupId,
    /// The fields of the group and of those around it.
    pub fields: Vec<(String, Formula)>,
    /// Fields of other groups, each with all its values in the message as one list.
    pub lists: Vec<(GroupId, String, Formula)>,
    pub key: Option<Formula>,
    pub open_while: Option<Formula>,
}

impl RecordRule {
    /// Gives `take` one record for each row of the group. `work` holds the decoded message, and `frame`
    /// the values of its envelope's fields.
    pub fn extract(
        &self,
        message: &str,
        frame: &[f64],
        unix_ms: i64,
        work: &mut Workspace,
        mut take: impl FnMut(Record),
    ) {
        let variables = ReceivedVariables::new(frame);
        let inputs = Inputs { variables: variables.values(), points: &NoPoints, unix_ms };
        for row in 0..work.records.rows(self.group) {
            let mut value = |formula: &Formula| value_in(work, self.group, row, formula, inputs);
            let mut fields: Map<_, _> =
                self.fields.iter().map(|(name, formula)| (name.clone(), value(formula))).collect();
            let key = self.key.as_ref().and_then(|key| match value(key) {
                Value::Null => None,
                Value::String(text) => Some(text),
                number => Some(number.to_string()),
            });
            // An `Open while` that gives an error counts as true, so that it cannot hide an alarm.
            let open = key.is_some() && self.open_while.as_ref().is_none_or(|test| value(test) != 0);
            for (group, name, formula) in &self.lists {
                let rows = 0..work.records.rows(*group);
                let values = rows.map(|row| value_in(work, *group, row, formula, inputs));
                fields.insert(name.clone(), values.collect());
            }
            take(Record { message: message.to_owned(), key, open, unix_ms, fields });
        }
    }
}

fn value_in(
    work: &mut Workspace,
    group: GroupId,
    row: usize,
    formula: &Formula,
    inputs: Inputs<'_>,
) -> Value {
    let value = work.machine.run_rows(formula, &mut work.records, group, row..row + 1, inputs)[0];
    as_json(value, formula.kind, &mut work.records.texts)
}

fn as_json(value: f64, kind: ValueKind, texts: &mut Texts) -> Value {
    match kind {
        ValueKind::Number if value as i64 as f64 == value => (value as i64).into(),
        ValueKind::Number => value.into(),
        ValueKind::Text => texts.text(value).into(),
        ValueKind::Bytes => {
            let hex = texts.hex(value);
            texts.text(hex).into()
        }
    }
}
