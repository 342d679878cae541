//! Messages that are blocks of Modbus registers, which a driver either reads or serves.

use std::sync::Arc;

use super::cells::{Checked, Reported, Table};
use super::messages::{self, Messages};
use super::settings;
use super::sheets::messages::{CODE, DIRECTION, RECORDS, SEND, SHEET};
use super::variables::Variables;
use super::words::{DIRECTIONS, MessageDirection};
use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::files::load::{Book, Row, typing};
use crate::model::frame::Code;
use crate::model::mapping::{Interface, Message};
use crate::protocol::modbus::blocks::{BlockMap, Geometry};
use crate::protocol::modbus::registers::{Area, ModbusAddress};

/// Whether the table is a server's (`Sent`) or a client's, if its first message is a block of registers.
pub fn first_direction(book: &Book) -> Option<MessageDirection> {
    let view = book.sheet(SHEET.names)?.view(SHEET.columns, &mut Diagnostics::default())?;
    let row = view.rows().next()?;
    ModbusAddress::parse(row.cell(CODE).text()).ok()?;
    let direction = row.cell(DIRECTION).text();
    let is_sent = DIRECTIONS
        .iter()
        .any(|(word, way)| *way == MessageDirection::Sent && word.eq_ignore_ascii_case(direction));
    Some(if is_sent && row.cell(SEND).is_empty() {
        MessageDirection::Sent
    } else {
        MessageDirection::Received
    })
}

/// The code of a block is its area and its first address. `wanted` is `Sent` for a server.
fn code(
    table: &Table<'_>,
    row: Row<'_>,
    direction: MessageDirection,
    wanted: MessageDirection,
) -> Checked<Code> {
    let is_served = wanted == MessageDirection::Sent;
    let is_written = !is_served && direction == MessageDirection::Sent;
    if direction != wanted && !is_written {
        let text = match is_served {
            true => "a modbus-server only serves blocks, so Direction must be send",
            false => "a modbus-client reads a block or writes it, so Direction must be receive or send",
        };
        return Err(table.error(row.cell(DIRECTION), text));
    }
    if is_written && typing::key(row.cell(SEND).text()) != "command" {
        let text = "a modbus-client writes a block only on a command";
        let help = "write `command` under Send; or, to read the block, `receive` under Direction";
        return Err(table.error_with_help(row.cell(SEND), text, help));
    }
    table.unused(
        row,
        &SHEET,
        if is_written { &[RECORDS] } else { &[SEND, RECORDS] },
        "for a block of registers",
    )?;
    let cell = row.cell(CODE);
    let text = table.required(cell, "Code: its first register, such as ir:0", table.text(cell))?;
    let start = ModbusAddress::parse(&text).map_err(|why| table.error(cell, why))?;
    if start.is_bit() {
        return Err(table.error(cell, "a block starts at a whole register, such as ir:0 or hr:0"));
    }
    if is_written && start.area != Area::HoldingRegisters {
        return Err(table.error(cell, "only holding registers can be written, such as hr:0"));
    }
    let mut code = Code::default();
    code[..2].copy_from_slice(&[start.area as u64, start.address.into()]);
    Ok(code)
}

/// Reads the `Messages` sheet, of a server (`Sent`) or of a client (`Received`).
pub fn read(table: &Table<'_>, variables: &Variables, direction: MessageDirection) -> Messages {
    messages::read_blocks(table, direction, code, &settings::read(table), variables)
}

/// Works out which registers each block and each of its fields takes.
pub fn map(table: &Table<'_>, messages: Vec<Message>) -> Checked<BlockMap> {
    let geometries: Vec<_> = messages.iter().map(|message| geometry(table, message)).collect();
    let interface =
        Interface { sources: messages::source_rtus(table, &messages)?, messages, ..Interface::default() };
    let geometries = geometries.into_iter().collect::<Checked<_>>()?;
    Ok(BlockMap { interface: Arc::new(interface), geometries, ..BlockMap::default() })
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
