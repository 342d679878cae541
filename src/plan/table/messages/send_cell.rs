//! When a message is sent: its `Send` cell, or for a simulated peer its `Demo` cell.

use crate::files::load::{Cell, Row};
use crate::model::mapping::Schedule;
use crate::plan::Side;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::sheets::messages::{DEMO, SEND, SHEET};
use crate::plan::table::words::MessageDirection;

/// `None` for a message that this side never sends.
pub fn read(table: &Table<'_>, row: Row<'_>, direction: MessageDirection) -> Checked<Option<Schedule>> {
    match (table.side, direction) {
        (Side::Ours, MessageDirection::Received) => {
            table.unused(row, &SHEET, &[SEND], "for a message that we only receive")?;
            Ok(None)
        }
        (Side::Peer, MessageDirection::Sent) => Ok(None),
        (Side::Peer, _) if direction == MessageDirection::Received || !row.cell(DEMO).is_empty() => {
            schedule(table, row.cell(DEMO))
        }
        _ => {
            let cell = row.cell(SEND);
            let what = "Send, such as `connect, change, every 60 s`";
            table.required(cell, what, schedule(table, cell)).map(Some)
        }
    }
}

/// Whether the site sends this message on a command.
pub fn names_command(row: Row<'_>) -> bool {
    row.cell(SEND).text().to_lowercase().contains("command")
}

fn schedule(table: &Table<'_>, cell: Cell<'_>) -> Checked<Option<Schedule>> {
    let Some(text) = table.text(cell)? else { return Ok(None) };
    let mut schedule = Schedule::default();
    for part in text.to_lowercase().split([',', '、']).map(str::trim) {
        let period = |time: &str| match table.duration_in(cell, time.trim())? {
            period if period.as_millis() == 0 => Err(table.error(cell, "a period must be at least 1 ms")),
            period => Ok(Some(period)),
        };
        match part.strip_prefix("on ").unwrap_or(part) {
            "connect" => schedule.on_connect = true,
            "change" => schedule.on_change = true,
            "validity" => schedule.on_validity = true,
            "command" => {}
            _ if let Some(time) = part.strip_prefix("every") => schedule.every = period(time)?,
            _ if let Some(time) = part.strip_prefix("idle") => schedule.idle = period(time)?,
            _ => {
                let help = "write any of connect, change, validity, every 60 s, idle 10 s and command, \
                            with commas between";
                return Err(table.error_with_help(
                    cell,
                    format!("a message cannot be sent on `{part}`"),
                    help,
                ));
            }
        }
    }
    Ok(Some(schedule))
}
