//! The table of a `modbus-client` RTU: points that name a register, and blocks of registers with fields.

use std::ops::Range;
use std::sync::Arc;

use super::register_rows::{RegisterRows, limit_age};
use crate::base::diagnostic::Diagnostic;
use crate::model::mapping::Message;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::rules::Rules;
use crate::plan::table::runs::{PointRow, RowReader, Runs};
use crate::plan::table::sheets::messages;
use crate::plan::table::sheets::points::{POINT, PULSE, SOURCE};
use crate::plan::table::variables::Variables;
use crate::plan::table::words::MessageDirection;
use crate::plan::table::{RtuTable, blocks};
use crate::points::{Expiry, PointType, Run};
use crate::protocol::modbus::blocks::{BlockMap, Geometry};
use crate::protocol::modbus::polling::{PollPlan, PollSettings};

/// The most registers in one write (Modbus Application Protocol, section 6.12).
const LONGEST_WRITE: usize = 123;

/// Compiles the points and the blocks, and plans the reads of one scan.
pub fn read(rtu: &RtuTable<'_>, settings: PollSettings) -> Checked<(PollPlan, Runs)> {
    let table = rtu.table;
    let variables = Variables::new(None);
    let rules = table.optional_sheet(&messages::SHEET)?.map(|_| {
        let mut messages = blocks::read(table, &variables, MessageDirection::Received);
        messages.good.sort_by_key(is_written);
        Rules::new(messages, &variables, 0)
    });
    let mut rows = PolledRows { registers: RegisterRows::new(settings.clone()), rules };
    let runs = rtu.read_points(&mut rows);
    let (messages, commands) =
        rows.rules.map(|rules| (rules.messages.good, rules.commands)).unwrap_or_default();
    let mut map = blocks::map(table, messages)?;
    Arc::make_mut(&mut map.interface).commands = commands;
    set_written_apart(table, &mut map);
    let mut runs = runs?;
    fit_to_reads(table, &mut map, settings.max_read);
    let registers = rows.registers.runs;
    for demo in &mut runs.demo {
        let whole = registers.get(registers.partition_point(|run| run.slots.end <= demo.slots.start));
        let whole = whole.filter(|whole| whole.slots.contains(&demo.slots.start));
        demo.registers = whole.map(|whole| whole.part(demo.slots.clone()));
    }
    Ok((PollPlan::with_records(settings, registers, Arc::new(map)), runs))
}

fn is_written(block: &Message) -> bool {
    block.schedule.is_some()
}

/// Keeps the blocks that commands write out of the scans, and reports those that no write can hold.
fn set_written_apart(table: &Table<'_>, map: &mut BlockMap) {
    let read = map.interface.messages.partition_point(|block| !is_written(block));
    map.written = map.geometries.drain(read..).map(|geometry| geometry.addresses).collect();
    for (block, addresses) in map.interface.messages[read..].iter().zip(&map.written) {
        if addresses.len() > LONGEST_WRITE {
            let text = format!(
                "{} has {} registers, and one write holds {LONGEST_WRITE}",
                block.name,
                addresses.len()
            );
            let help = "split it into blocks that are each a command of their own";
            table.report(Diagnostic::error(block.place.clone(), text).help(help));
        }
    }
}

/// Keeps the registers that belong together in one read, and reports those that no read can hold.
fn fit_to_reads(table: &Table<'_>, map: &mut BlockMap, max_read: u16) {
    for (message, geometry) in map.blocks() {
        let longest = geometry.uncut().iter().map(|addresses| addresses.len()).max().unwrap_or(0);
        if longest > max_read.into() {
            let name = &message.name;
            let text =
                format!("a field or record of {name} takes {longest} registers, but max_read is {max_read}");
            let help =
                "a record is never cut in two; raise max_read, or make its fields rows of the block itself";
            table.report(Diagnostic::error(message.place.clone(), text).help(help));
        }
    }
    for (message, geometry) in map.interface.messages.iter().zip(&mut map.geometries) {
        geometry.join(message, max_read.into());
        if let Some(warning) = split_warning(message, geometry, max_read) {
            table.report(warning);
        }
    }
}

/// One for the whole block, at the first row whose registers no read can hold.
fn split_warning(message: &Message, geometry: &Geometry, max_read: u16) -> Option<Diagnostic> {
    let first = geometry.split_rules.first()?;
    let Range { start, end } = first.addresses;
    let text = format!(
        "this row joins fields that cannot come from one read: \
         {}:{start}-{} is {} registers, but max_read is {max_read}",
        geometry.area.name(),
        end - 1,
        end - start
    );
    let mut warning = Diagnostic::warning(message.rules[first.rule].place.clone(), text)
        .note("what they share is read twice in each scan, and the points are stale if it differs");
    if geometry.split_rules.len() > 1 {
        warning =
            warning.note(format!("{} rows of the block {} are so", geometry.split_rules.len(), message.name));
    }
    let longest = geometry.split_rules.iter().map(|split| split.addresses.len()).max()?;
    Some(warning.help(format!("if the device answers reads of {longest} registers, raise max_read")))
}

/// Rows that name a register, beside rows that name a block.
struct PolledRows<'a> {
    registers: RegisterRows,
    /// `None` if the table has no blocks.
    rules: Option<Rules<'a>>,
}

impl PolledRows<'_> {
    fn reader(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &Run) -> Checked<&mut dyn RowReader> {
        let source = table.text(row.cell(SOURCE))?.unwrap_or_default();
        let is_address = source.contains(':') || source.starts_with(|first: char| first.is_ascii_digit());
        match &mut self.rules {
            Some(_)
                if !is_address
                    && run.first.kind != PointType::Do
                    && matches!(run.expiry, Expiry::Pulse(_)) =>
            {
                Err(table
                    .error(row.cell(PULSE), "a block is read again in each scan, so it cannot set a pulse"))
            }
            Some(rules) if !is_address => Ok(rules),
            _ => Ok(&mut self.registers),
        }
    }
}

impl RowReader for PolledRows<'_> {
    fn read(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()> {
        self.reader(table, row, run)?.read(table, row, run)?;
        let blocks = self.rules.iter_mut().flat_map(|rules| &mut rules.messages.good);
        let ageless = blocks.filter(|block| block.stale_after.is_none());
        if let Some(rule) =
            ageless.filter_map(|block| block.rules.last_mut()).find(|rule| rule.slots == run.slots)
        {
            rule.expiry = limit_age(row, run, self.registers.settings.age_limit(None));
        }
        Ok(())
    }

    fn plays_text(&self) -> bool {
        true
    }

    fn read_again(&mut self, table: &Table<'_>, row: &PointRow<'_>, _: &mut Run) -> Checked<()> {
        Err(table.error(row.cell(POINT), "a polled point cannot have a second source"))
    }
}
