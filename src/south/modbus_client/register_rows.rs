//! The `Points` rows whose `Source` is a register or a bit of a polled device.

use std::time::Duration;

use compact_str::{CompactString, ToCompactString, format_compact};

use crate::base::diagnostic::Diagnostic;
use crate::files::load::typing;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::runs::{FOR_MESSAGES, PointRow, RowReader, register_format};
use crate::plan::table::sheets::points::{FORMAT, POLL, PULSE, SHEET, SOURCE};
use crate::points::{Expiry, Meaning, Names, PointType, Run, ValueRange};
use crate::protocol::modbus::polling::PollSettings;
use crate::protocol::modbus::registers::{BitField, ModbusAddress, RegisterFormat, RegisterRun, RunOptions};

/// Gathers the registers of the rows that it reads.
pub struct RegisterRows {
    pub settings: PollSettings,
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
    /// For an RTU with these keys.
    pub fn new(settings: PollSettings) -> RegisterRows {
        RegisterRows { settings, runs: Vec::new(), last: None }
    }

    /// Refuses a value that no read can hold, since two reads could give halves of different values.
    fn check_width(&self, table: &Table<'_>, row: &PointRow<'_>, registers: &RegisterRun) -> Checked<()> {
        let RegisterRun { kind, format, .. } = *registers;
        let max_read = self.settings.max_read;
        // It is 0 for a table that is checked without its site.
        if kind == PointType::Do || max_read == 0 || format.width() <= max_read.into() {
            return Ok(());
        }
        let text = format!("{format} takes {} registers, but max_read is {max_read}", format.width());
        let help =
            "a value must come from one read; raise max_read, or give each register a point of its own";
        Err(table.error_with_help(row.cell(FORMAT), text, help))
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
        let source = source
            .and_then(|text| ModbusAddress::parse_with_range(&text).map_err(|why| table.error(cell, why)));
        let format = match source {
            Ok((_, Some(range))) => range_format(table, row, range),
            _ => register_format(table, row).map(Option::unwrap_or_default),
        };
        table.unused(row.row, &SHEET, &FOR_MESSAGES, "for a point that is read from a register")?;
        let (source, range) = source?;
        let format = format?;
        if range.is_none() && source.bit.is_some() && format.bit_field().is_some() {
            let text = format!("{source} is one bit, so it cannot be {format}; leave Format empty");
            return Err(table.error(row.cell(FORMAT), text));
        }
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
        let options = options(table, row, run, source, format);
        let registers = RegisterRun {
            kind: run.first.kind,
            slots: run.slots.clone(),
            source,
            format,
            scale: row.scale,
            offset: row.offset,
            expiry: limit_age(row, run, self.settings.age_limit(options.period)),
            options,
        };
        registers.check().map_err(|why| table.report(Diagnostic::error(row.row.place(), why)))?;
        self.check_width(table, row, &registers)?;
        let source_at = |position| described(&registers, position);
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

/// The format of a row whose `Source` is a range of bits. Its `Format` can only add a sign.
fn range_format(table: &Table<'_>, row: &PointRow<'_>, range: BitField) -> Checked<RegisterFormat> {
    let cell = row.cell(FORMAT);
    let signed = match typing::key(&table.text(cell)?.unwrap_or_default()).as_str() {
        "" => range.signed,
        "signed" | "i16" | "i8" | "有符号" => true,
        "unsigned" | "u16" | "u8" | "无符号" if !range.signed => false,
        _ => return Err(table.error(cell, "Source is a range of bits; leave Format empty, or write signed")),
    };
    Ok(RegisterFormat::of_bits(BitField { low: 0, signed, ..range }))
}

/// Takes those of `No data`, `Invert` and `Poll` that the row has a use for.
fn options(
    table: &Table<'_>,
    row: &PointRow<'_>,
    run: &Run,
    source: ModbusAddress,
    format: RegisterFormat,
) -> RunOptions {
    let kind = run.first.kind;
    let is_bit = source.is_bit() && format.bit_field().is_none();
    let mut options = RunOptions::default();
    if matches!(kind, PointType::Di | PointType::Ai) && !is_bit {
        options.no_data =
            row.take_no_data(table, format.is_float(), |item| format.no_data_patterns(item)).concat();
    }
    if kind == PointType::Di || kind == PointType::Do && is_bit {
        options.inverts = row.take_invert(table);
    }
    if kind != PointType::Do {
        options.period = row.take_poll(table);
    }
    if let (Some(period), Expiry::Stale(limit)) = (options.period, run.expiry)
        && limit <= period
    {
        let text = "Stale after is no longer than Poll, so the point goes stale between two reads";
        table.report(
            Diagnostic::warning(row.cell(POLL).place(), text).help("raise Stale after, or leave it empty"),
        );
    }
    options
}

/// Where a point comes from, as `atsrtu points` shows it.
fn described(registers: &RegisterRun, position: usize) -> CompactString {
    let source = registers.source_at(position);
    let whole = ModbusAddress { bit: None, ..source };
    match registers.format_at(position).bit_field() {
        _ if registers.is_bit() => source.to_compact_string(),
        Some(field) if field.width == 1 => format_compact!("{whole}.{}", field.low),
        Some(field) => format_compact!("{whole}.{}-{}", field.low, field.high()),
        None => source.to_compact_string(),
    }
}
