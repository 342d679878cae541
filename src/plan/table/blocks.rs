//! Messages that are blocks of Modbus registers, which a driver either reads or serves.

use std::sync::Arc;

use super::cells::{Checked, Reported, Table};
use super::messages::{self, Messages};
use super::settings;
use super::sheets::messages::{CODE, DIRECTION, RECORDS, SEND, SHEET};
use super::variables::Variables;
use super::words::{DIRECTIONS, MessageDirection};
use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::files::load::{Book, Row};
use crate::model::frame::Code;
use crate::model::mapping::{Interface, Message};
use crate::protocol::modbus::blocks::{BlockMap, Geometry};
use crate::protocol::modbus::registers::{Area, ModbusAddress};

/// Which way the table's first message goes, if it is a block of registers.
pub fn first_direction(book: &Book) -> Option<MessageDirection> {
    let view = book.sheet(SHEET.names)?.view(SHEET.columns, &mut Diagnostics::default())?;
    let row = view.rows().next()?;
    ModbusAddress::parse(row.cell(CODE).text()).ok()?;
    let direction = row.cell(DIRECTION).text();
    let is_sent = DIRECTIONS
        .iter()
        .any(|(word, way)| *way == MessageDirection::Sent && word.eq_ignore_ascii_case(direction));
    Some(if is_sent { MessageDirection::Sent } else { MessageDirection::Received })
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
            MessageDirection::Received | MessageDirection::Both => {
                "a modbus-client only reads blocks, so Direction must be receive"
            }
        };
        return Err(table.error(row.cell(DIRECTION), text));
    }
    table.unused(row, &SHEET, &[SEND, RECORDS], "for a block of registers")?;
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

/// Reads the `Messages` sheet, in which every block must have this direction.
pub fn read(table: &Table<'_>, variables: &Variables, direction: MessageDirection) -> Messages {
    messages::read_blocks(table, direction, code, &settings::read(table), variables)
}

/// Works out which registers each block and each of its fields takes.
pub fn map(table: &Table<'_>, messages: Vec<Message>) -> Checked<BlockMap> {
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
