//! The `Points` rows whose `Source` is a register or a bit of a polled device.

use std::time::Duration;

use compact_str::ToCompactString;

use crate::base::diagnostic::Diagnostic;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::runs::{FOR_MESSAGES, PointRow, RowReader, register_format};
use crate::plan::table::sheets::points::{PULSE, SHEET, SOURCE};
use crate::points::{Expiry, Meaning, Names, PointType, Run, ValueRange};
use crate::protocol::modbus::registers::{ModbusAddress, RegisterRun};

/// Gathers the registers of the rows that it reads.
pub struct RegisterRows {
    pub age_limit: Duration,
    pub runs: Vec<RegisterRun>,
    /// Of the last of the runs.
    last: Option<(ValueRange, Meaning)>,
}

/// When the points of a polled row go stale. The limit is no part of what they mean, so it stays out of `run`.
pub fn limit_age(row: &PointRow<'_>, run: &mut Run, limit: Duration) -> Expiry {
    run.has_age_limit = !row.has_stale_after && run.first.kind != PointType::Do;
    if run.has_age_limit { Expiry::Stale(limit) } else { run.expiry }
}

impl RegisterRows {
    /// `age_limit` is for the rows that have no `Stale after`.
    pub fn new(age_limit: Duration) -> RegisterRows {
        RegisterRows { age_limit, runs: Vec::new(), last: None }
    }

    /// Joins rows that go on from one another, so that a row for each point costs a scan nothing more.
    fn add(&mut self, registers: RegisterRun) -> (ValueRange, Meaning) {
        if let Some((whole, (range, meaning))) = self.runs.last_mut().zip(self.last)
            && whole.absorb(&registers)
        {
            let first = meaning.of(registers.slots.start - whole.slots.start).own;
            return (range, Meaning { first, ..meaning });
        }
        let own = *self.last.insert((registers.range(), registers.meaning()));
        self.runs.push(registers);
        own
    }
}

impl RowReader for RegisterRows {
    fn read(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()> {
        let cell = row.cell(SOURCE);
        let source = table.required(cell, "Source, such as hr:0", table.text(cell));
        let source =
            source.and_then(|text| ModbusAddress::parse(&text).map_err(|why| table.error(cell, why)));
        let format = register_format(table, row);
        table.unused(row.row, &SHEET, &FOR_MESSAGES, "for a point that is read from a register")?;
        let source = source?;
        let format = format?.unwrap_or_default();
        if matches!(run.expiry, Expiry::Pulse(_)) && run.first.kind != PointType::Do {
            return Err(table.error(
                row.cell(PULSE),
                "a polled point shows what the device holds, so it cannot be a pulse",
            ));
        }
        if source.bit == Some(1) && cell.is_stored_as_number() {
            let fault = Diagnostic::warning(
                cell.place(),
                "this is read as bit 1, but Excel also shows bit 10 like this",
            );
            table.report(fault.help(format!("write {source} or {source}0")));
        }
        let registers = RegisterRun {
            kind: run.first.kind,
            slots: run.slots.clone(),
            source,
            format,
            scale: row.scale,
            offset: row.offset,
            expiry: limit_age(row, run, self.age_limit),
        };
        registers.check().map_err(|why| table.report(Diagnostic::error(row.row.place(), why)))?;
        let source_at = |position| registers.source_at(position).to_compact_string();
        run.sources = match run.slots.len() {
            1 => Names::Same(source_at(0)),
            count => Names::Each((0..count).map(source_at).collect()),
        };
        let (range, meaning) = self.add(registers);
        run.range = range;
        run.meaning = meaning;
        Ok(())
    }
}
