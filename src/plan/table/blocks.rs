//! The table of a Modbus RTU, whose messages are blocks of registers.

use std::ops::Range;
use std::sync::Arc;

use super::cells::{Checked, Reported, Table};
use super::messages::{self, Messages};
use super::register_rows::Polled;
use super::rules::Rules;
use super::runs::{self, PointRow, RowReader, Runs};
use super::settings;
use super::sheets::messages::{CODE, DIRECTION, EXCEPTION, MESSAGE, SEND, SHEET};
use super::sheets::points::{self, PULSE, SOURCE};
use super::variables::Variables;
use super::words::{DIRECTIONS, MessageDirection};
use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::files::load::{Book, Row, typing};
use crate::model::formula::same_name;
use crate::model::frame::Code;
use crate::model::mapping::{Interface, Message};
use crate::plan::site::DriverSettings;
use crate::plan::{ServePlan, ServeSettings};
use crate::points::{AiFormat, Expiry, PointType, Run};
use crate::protocol::modbus::blocks::{BlockMap, Geometry};
use crate::protocol::modbus::mbap::{Exception, MAX_LONG_READ};
use crate::protocol::modbus::polling::{PollPlan, PollSettings};
use crate::protocol::modbus::registers::{Area, ModbusAddress};

const EXCEPTIONS: &[(&str, Exception)] = &[
    ("01", Exception::IllegalFunction),
    ("02", Exception::IllegalAddress),
    ("03", Exception::IllegalValue),
    ("04", Exception::DeviceFailure),
    ("06", Exception::Busy),
    ("0A", Exception::NoSuchUnit),
    ("0B", Exception::TargetSilent),
];

pub fn polled(
    table: &Table<'_>,
    settings: PollSettings,
    ai_format: AiFormat,
    room: usize,
) -> Checked<(PollPlan, Runs)> {
    let variables = Variables::new(None);
    let rules = table
        .optional_sheet(&SHEET)?
        .map(|_| Rules::new(read(table, &variables, MessageDirection::Received), &variables, 0));
    let mut rows = Mixed { polled: Polled::default(), rules };
    let runs = runs::read(table, ai_format, room, &mut rows);
    let mut map = map(table, rows.rules.map(|rules| rules.messages.good).unwrap_or_default())?;
    let mut runs = runs?;
    let registers = rows.polled.runs;
    for (message, geometry) in map.blocks() {
        let longest = geometry.uncut().iter().map(|addresses| addresses.len()).max().unwrap_or(0);
        if longest > settings.max_read.into() {
            let text = format!(
                "a field or record of {} takes {longest} registers, but max_read is {}",
                message.name, settings.max_read
            );
            let help =
                "a record is never cut in two; raise max_read, or make its fields rows of the block itself";
            table.report(Diagnostic::error(message.place.clone(), text).help(help));
        }
    }
    for (message, geometry) in map.interface.messages.iter().zip(&mut map.geometries) {
        geometry.join(message, settings.max_read.into());
        if let Some(warning) = spread_warning(message, geometry, settings.max_read) {
            table.report(warning);
        }
    }
    for demo in &mut runs.demo {
        let whole = registers.get(registers.partition_point(|run| run.slots.end <= demo.slots.start));
        let whole = whole.filter(|whole| whole.slots.contains(&demo.slots.start));
        demo.registers = whole.map(|whole| whole.part(demo.slots.clone()));
    }
    Ok((PollPlan::with_records(settings, registers, Arc::new(map)), runs))
}

/// One for the whole block, at the first row whose registers no read can hold.
fn spread_warning(message: &Message, geometry: &Geometry, max_read: u16) -> Option<Diagnostic> {
    let first = geometry.split_rules.first()?;
    let Range { start, end } = first.addresses;
    let text = format!(
        "this row joins fields that cannot come from one read: {}:{start}-{} is {} registers, but max_read is {max_read}",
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
    let longest = geometry.split_rules.iter().map(|spread| spread.addresses.len()).max()?;
    Some(warning.help(format!("if the device answers reads of {longest} registers, raise max_read")))
}

pub fn served(table: &Table<'_>, settings: ServeSettings) -> Checked<(ServePlan, Runs)> {
    if let Some(row) = table.optional_sheet(&points::SHEET)?.as_ref().and_then(|view| view.rows().next()) {
        let fault = Diagnostic::error(row.place(), "a modbus-server RTU has no points of its own");
        table.report(fault.help("give each register a Value in the Fields sheet, such as DI(1, n)"));
    }
    let mut map = map(table, read(table, &Variables::new(None), MessageDirection::Sent).good)?;
    map.exceptions = exceptions(table, &map)?;
    for (index, (message, one)) in map.blocks().enumerate() {
        let overlaps = |other: &Geometry| {
            one.area == other.area
                && one.addresses.start.max(other.addresses.start) < one.addresses.end.min(other.addresses.end)
        };
        if let Some((other, geometry)) = map.blocks().take(index).find(|(_, other)| overlaps(other)) {
            let fault =
                Diagnostic::error(message.place.clone(), format!("{} overlaps {}", message.name, other.name));
            let area = geometry.area.name();
            let last = geometry.addresses.end - 1;
            table.report(fault.note(format!("{} ends at {area}:{last}", other.name)));
        }
    }
    Ok((ServePlan { settings, map: Arc::new(map) }, Runs::default()))
}

/// The `Exception` cell of each block.
fn exceptions(table: &Table<'_>, map: &BlockMap) -> Checked<Vec<Exception>> {
    let mut exceptions = vec![Exception::DeviceFailure; map.geometries.len()];
    for row in table.optional_sheet(&SHEET)?.iter().flat_map(|view| view.rows()) {
        let cell = row.cell(EXCEPTION);
        let Some(text) = table.text(cell)? else { continue };
        // Excel makes 1 of 01.
        let code = format!("{text:0>2}");
        let Some(&(_, exception)) = EXCEPTIONS.iter().find(|(word, _)| word.eq_ignore_ascii_case(&code))
        else {
            let help = "write 01, 02, 03, 04, 06, 0A or 0B";
            return Err(table.error_with_help(cell, format!("Exception cannot be `{text}`"), help));
        };
        let name = typing::tidy(row.cell(MESSAGE).text());
        if let Some(block) = map.blocks().position(|(message, _)| same_name(&message.name, &name)) {
            exceptions[block] = exception;
        }
    }
    Ok(exceptions)
}

/// For a table that no site names: the driver that its first block suggests, if it has one.
pub fn suggested_driver(book: &Book) -> Option<DriverSettings> {
    let view = book.sheet(SHEET.names)?.view(SHEET.columns, &mut Diagnostics::default())?;
    let row = view.rows().next()?;
    ModbusAddress::parse(row.cell(CODE).text()).ok()?;
    let direction = row.cell(DIRECTION).text();
    let is_sent = DIRECTIONS
        .iter()
        .any(|(word, way)| *way == MessageDirection::Sent && word.eq_ignore_ascii_case(direction));
    Some(if is_sent {
        DriverSettings::Serve(ServeSettings::default())
    } else {
        DriverSettings::Poll(PollSettings { max_read: MAX_LONG_READ, ..PollSettings::default() })
    })
}

/// The code of a block is its area and its first address. `wanted` is the driver's one direction.
fn code(
    table: &Table<'_>,
    row: Row<'_>,
    direction: MessageDirection,
    wanted: MessageDirection,
) -> Checked<Code> {
    if direction != wanted {
        let text = match wanted {
            MessageDirection::Sent => "a modbus-server only serves blocks, so Direction must be send",
            _ => "a modbus-client only reads blocks, so Direction must be receive",
        };
        return Err(table.error(row.cell(DIRECTION), text));
    }
    table.unused(row, &SHEET, &[SEND, super::sheets::messages::RECORDS], "for a block of registers")?;
    let cell = row.cell(CODE);
    let text = table.required(cell, "Code: its first register, such as ir:0", table.text(cell))?;
    let start = ModbusAddress::parse(&text).map_err(|why| table.error(cell, why))?;
    if start.is_bit() {
        return Err(table.error(cell, "a block starts at a whole register, such as ir:0 or hr:0"));
    }
    let mut code = Code::default();
    code[..2].copy_from_slice(&[start.area as u64, start.address.into()]);
    Ok(code)
}

fn read(table: &Table<'_>, variables: &Variables, direction: MessageDirection) -> Messages {
    messages::read_blocks(table, direction, code, &settings::read(table), variables)
}

fn map(table: &Table<'_>, messages: Vec<Message>) -> Checked<BlockMap> {
    let geometries: Vec<_> = messages.iter().map(|message| geometry(table, message)).collect();
    let interface =
        Interface { sources: messages::source_rtus(table, &messages)?, messages, ..Interface::default() };
    let geometries = geometries.into_iter().collect::<Checked<_>>()?;
    Ok(BlockMap { interface: Arc::new(interface), geometries, exceptions: Vec::new() })
}

fn geometry(table: &Table<'_>, message: &Message) -> Checked<Geometry> {
    let is_input = message.code[0] == Area::InputRegisters as u64;
    let area = if is_input { Area::InputRegisters } else { Area::HoldingRegisters };
    let geometry = Geometry::new(area, message.code[1] as u16, &message.layout).map_err(|item| {
        let text =
            format!("registers have fixed addresses, so {} must always be there and as long", item.name);
        let help = "leave When empty, and give it a number as its Size: the bytes of all its slots";
        table.report(Diagnostic::error(item.place.clone(), text).help(help))
    })?;
    let refuse = |why: &str| -> Reported {
        table.report(Diagnostic::error(message.place.clone(), format!("the block {} {why}", message.name)))
    };
    match geometry.addresses.end {
        _ if geometry.addresses.is_empty() => Err(refuse("has no fields")),
        end if end > 1 << u16::BITS => Err(refuse("goes past the last address, 65535")),
        _ => Ok(geometry),
    }
}

/// Rows that name a register, beside rows that name a block.
struct Mixed<'a> {
    polled: Polled,
    /// `None` if the table has no blocks.
    rules: Option<Rules<'a>>,
}

impl Mixed<'_> {
    fn reader(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &Run) -> Checked<&mut dyn RowReader> {
        let source = table.text(row.cell(SOURCE))?.unwrap_or_default();
        let is_address = source.contains(':') || source.starts_with(|first: char| first.is_ascii_digit());
        match &mut self.rules {
            Some(_) if !is_address && run.first.kind == PointType::Do => {
                Err(table.error(row.cell(SOURCE), "a DO writes a coil or a register, such as coil:0"))
            }
            Some(_) if !is_address && matches!(run.expiry, Expiry::Pulse(_)) => {
                Err(table
                    .error(row.cell(PULSE), "a block is read again in each scan, so it cannot set a pulse"))
            }
            Some(rules) if !is_address => Ok(rules),
            _ => Ok(&mut self.polled),
        }
    }
}

impl RowReader for Mixed<'_> {
    fn read(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()> {
        self.reader(table, row, run)?.read(table, row, run)
    }

    fn read_again(&mut self, table: &Table<'_>, row: &PointRow<'_>, _: &mut Run) -> Checked<()> {
        Err(table.error(row.cell(points::POINT), "a polled point cannot have a second source"))
    }
}
