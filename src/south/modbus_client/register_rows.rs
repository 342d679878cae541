//! `Points` rows of an RTU that has no messages: a polled device, or one that the platform writes.

use compact_str::ToCompactString;

use super::cells::{Checked, Table};
use super::runs::{PointRow, RowReader, north_from_format, register_format};
use super::sheets::points::{
    EACH, IF_ABSENT, IF_UNPLACED, INDEX, PULSE, SCALE, SHEET, SOURCE, TYPE, VALUE, WHEN,
};
use crate::base::diagnostic::Diagnostic;
use crate::plan::fingerprint;
use crate::points::{AiFormat, Expiry, Meaning, Names, PointType, Run, ValueRange};
use crate::protocol::modbus::registers::{ModbusAddress, RegisterRun};

const FOR_MESSAGES: [usize; 6] = [WHEN, INDEX, VALUE, EACH, IF_ABSENT, IF_UNPLACED];

#[derive(Default)]
pub struct Polled {
    pub runs: Vec<RegisterRun>,
    /// Of the last of the runs.
    last: Option<(ValueRange, Meaning)>,
}

impl Polled {
    /// Joins rows that go on from one another, so that a row for each point costs a scan nothing more.
    fn add(&mut self, registers: RegisterRun) -> (ValueRange, Meaning) {
        if let Some((whole, (range, meaning))) = self.runs.last_mut().zip(self.last)
            && whole.absorb(&registers)
        {
            let (_, first) = meaning.of(registers.slots.start - whole.slots.start);
            return (range, Meaning { first, ..meaning });
        }
        let own = *self.last.insert((registers.range(), registers.meaning()));
        self.runs.push(registers);
        own
    }
}

impl RowReader for Polled {
    fn read(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()> {
        let cell = row.cell(SOURCE);
        let source = table.required(cell, "Source, such as hr:0", table.text(cell));
        let source =
            source.and_then(|text| ModbusAddress::parse(&text).map_err(|why| table.error(cell, why)));
        let format = register_format(table, row);
        table.unused(row.row, &SHEET, &FOR_MESSAGES, "for a point that is read from a register")?;
        let source = source?;
        let format = format?.unwrap_or_default();
        if matches!(run.expiry, Expiry::Pulse(_)) {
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
            expiry: run.expiry,
        };
        registers.check().map_err(|why| table.report(Diagnostic::error(row.row.place(), why)))?;
        let source_at = |position| registers.source_at(position).to_compact_string();
        run.sources = match run.slots.len() {
            1 => Names::Same(source_at(0)),
            count => Names::Each((0..count).map(source_at).collect()),
        };
        (run.range, run.meaning) = self.add(registers);
        Ok(())
    }
}

/// `Source` is left alone, so that one table serves both a `none` RTU and its test bench.
pub struct Forwarded;

impl RowReader for Forwarded {
    fn read(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()> {
        north_from_format(table, row, run)?;
        table.unused(row.row, &SHEET, &FOR_MESSAGES, "for a point that the platform writes")?;
        if row.is_scaled() {
            table.report(Diagnostic::warning(
                row.cell(SCALE).place(),
                "what the platform writes is not scaled",
            ));
        }
        if run.first.kind == PointType::Do {
            table
                .report(Diagnostic::warning(row.cell(TYPE).place(), "a `none` RTU has nowhere to send a DO"));
        }
        if run.first.kind == PointType::Ai {
            let (low, high) =
                if run.ai_format == AiFormat::Integer { AiFormat::I32 } else { run.ai_format }.limits();
            run.range = ValueRange { low, high, whole: run.ai_format != AiFormat::F32 };
        }
        run.sources = Names::Same("platform".into());
        run.meaning = Meaning { rule: fingerprint("platform"), first: 0, step: 0 };
        Ok(())
    }
}
