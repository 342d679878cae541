//! `Points` rows whose source is a message.

mod command_rows;
mod health_rows;
mod input_rows;
mod optional_groups;
mod source_cell;
mod value_options;

use self::source_cell::SourcePath;
use super::cells::{Checked, Table};
use super::messages::Messages;
use super::runs::{PointRow, RowReader, north_from_format};
use super::sheets::points::{INDEX, POINT, SOURCE, VALUE, WHEN};
use super::variables::Variables;
use crate::model::formula::same_name;
use crate::model::mapping::{Absent, CommandRule, Health, Message, Rule};
use crate::plan::{Side, fingerprint};
use crate::points::{Expiry, Meaning, Names, PointType, Run, Slot};

/// Reads each row into a rule of its message, a command, or a point of the link.
pub struct Rules<'a> {
    pub messages: Messages,
    pub commands: Vec<CommandRule>,
    /// `None` for a driver that has no such points.
    pub health: Option<Vec<(Slot, Health)>>,
    variables: &'a Variables,
    /// For each message, a hash of all that decides how its bytes are read.
    decodings: Vec<u64>,
    /// The message that the last rule was added to.
    last_message: usize,
}

impl<'a> Rules<'a> {
    /// Starts with no rules. `envelope` is the fingerprint of whatever carries the messages.
    pub fn new(messages: Messages, variables: &'a Variables, envelope: u64) -> Rules<'a> {
        let decoding = |message: &Message| fingerprint((envelope, message.code, &message.layout.groups));
        let decodings = messages.good.iter().map(decoding).collect();
        Rules { messages, commands: Vec::new(), health: None, variables, decodings, last_message: 0 }
    }

    /// Adds the row of a DO, and gives the hash of its meaning.
    fn add_command(
        &mut self,
        table: &Table<'_>,
        row: &PointRow<'_>,
        run: &Run,
        source: &SourcePath,
    ) -> Checked<u64> {
        let message = &self.messages.good[source.message];
        let rule = command_rows::read(table, row, run, source, message)?;
        let meaning = command_rows::meaning(&rule, message, self.decodings[source.message]);
        self.commands.push(rule);
        Ok(meaning)
    }

    /// Adds the first row of a run of DIs, AIs or TXs, and gives the hash of its meaning.
    fn add_input(
        &mut self,
        table: &Table<'_>,
        row: &PointRow<'_>,
        run: &mut Run,
        source: &SourcePath,
    ) -> Checked<u64> {
        let message = &self.messages.good[source.message];
        let inherited = message.stale_after.filter(|time| !time.is_zero() && !row.has_stale_after);
        if let (Expiry::Never, Some(time)) = (run.expiry, inherited) {
            run.expiry = Expiry::Stale(time);
        }
        let rule = input_rows::read(table, row, run, source, message, self.variables)?;
        run.range = input_rows::range(row, &rule);
        run.is_presence = matches!(run.expiry, Expiry::Pulse(_)) && rule.absent == Absent::Invalid;
        Ok(self.add_rule(row, source, rule))
    }

    /// Gives the rule to its message, and returns the hash of its meaning.
    fn add_rule(&mut self, row: &PointRow<'_>, source: &SourcePath, rule: Rule) -> u64 {
        let meaning = input_rows::meaning(row, &rule, self.decodings[source.message]);
        self.messages.good[source.message].rules.push(rule);
        self.last_message = source.message;
        meaning
    }

    /// Lets the last rule share its points with another. Its message is then never replayed for it,
    /// since the other rule may have set the points later.
    fn share_last_rule(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &Run) -> Checked<()> {
        let message = self.messages.good.get_mut(self.last_message);
        let last = message.and_then(|message| message.rules.last_mut());
        let can_share = |rule: &Rule| rule.absent == Absent::Keep || matches!(rule.expiry, Expiry::Pulse(_));
        let Some(rule) = last.filter(|rule| rule.slots == run.slots && can_share(rule)) else {
            let text = "a run can have a second source only if it is a pulse, \
                        or if both rows have `keep` under If absent";
            return Err(table.error(row.cell(POINT), text));
        };
        rule.replayable = false;
        Ok(())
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
        let source = source_cell::read(table, row, &self.messages);
        let format = north_from_format(table, row, run);
        let source = source?;
        let rule = if run.first.kind == PointType::Do {
            self.add_command(table, row, run, &source)?
        } else {
            self.add_input(table, row, run, &source)?
        };
        run.meaning = Meaning { rule, first: 0, step: 1 };
        run.sources = Names::Same(described(row).into());
        format
    }

    fn read_again(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()> {
        if table.side == Side::Peer {
            return Ok(());
        }
        let source = source_cell::read(table, row, &self.messages)?;
        self.share_last_rule(table, row, run)?;
        let message = &self.messages.good[source.message];
        let rule = input_rows::read(table, row, run, &source, message, self.variables)?;
        let range = input_rows::range(row, &rule);
        let meaning = self.add_rule(row, &source, rule);
        self.share_last_rule(table, row, run)?;
        run.meaning.rule = fingerprint((run.meaning.rule, meaning));
        run.range = run.range.union(range);
        run.sources = Names::Same(format!("{}; also {}", run.sources.get(0), described(row)).into());
        Ok(())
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
