//! The table of a `modbus-server` RTU: the blocks of registers that it serves.

use crate::base::diagnostic::Diagnostic;
use crate::files::load::typing;
use crate::model::formula::same_name;
use crate::plan::table::blocks;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::sheets::messages::{EXCEPTION, MESSAGE, SHEET};
use crate::plan::table::sheets::points;
use crate::plan::table::variables::Variables;
use crate::plan::table::words::MessageDirection;
use crate::protocol::modbus::blocks::{BlockMap, Geometry};
use crate::protocol::modbus::mbap::Exception;

/// By their codes in the Modbus Application Protocol V1.1b3, section 7.
const EXCEPTIONS: &[(&str, Exception)] = &[
    ("01", Exception::IllegalFunction),
    ("02", Exception::IllegalAddress),
    ("03", Exception::IllegalValue),
    ("04", Exception::DeviceFailure),
    ("06", Exception::Busy),
    ("0A", Exception::NoSuchUnit),
    ("0B", Exception::TargetSilent),
];

/// Compiles the blocks. The table may have no points, as its values come from other RTUs.
pub fn read(table: &Table<'_>) -> Checked<BlockMap> {
    if let Some(row) = table.optional_sheet(&points::SHEET)?.as_ref().and_then(|view| view.rows().next()) {
        let fault = Diagnostic::error(row.place(), "a modbus-server RTU has no points of its own");
        table.report(fault.help("give each register a Value in the Fields sheet, such as DI(1, n)"));
    }
    let messages = blocks::read(table, &Variables::new(None), MessageDirection::Sent);
    let mut map = blocks::map(table, messages.good)?;
    map.exceptions = exceptions(table, &map)?;
    report_overlaps(table, &map);
    Ok(map)
}

fn report_overlaps(table: &Table<'_>, map: &BlockMap) {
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
