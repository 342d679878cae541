//! The `No data`, `Invert` and `Poll` cells of a `Points` row.
//!
//! A table may have notes of its own under these headers, so no fault in them is an error.

use std::borrow::Cow;
use std::time::Duration;

use super::row::PointRow;
use crate::base::diagnostic::{Diagnostic, Place};
use crate::files::load::{Cell, typing};
use crate::model::formula::Template;
use crate::plan::table::cells::Table;
use crate::plan::table::sheets::points::{INVERT, NO_DATA, POLL, SHEET};

/// Each column, and the rows that can use it.
const USES: [(usize, &str); 3] = [
    (NO_DATA, "it is for a DI or an AI whose Source is a polled register, or ends in a field"),
    (INVERT, "it is for a DI that is polled or takes a value from a message, and for a DO on a coil"),
    (POLL, "it is for a DI, an AI or a TX whose Source is an address of a modbus-client"),
];

/// The shortest time that the clock can measure.
const SHORTEST_POLL: Duration = Duration::from_millis(1);

impl PointRow<'_> {
    /// Whether `Invert` says yes. Call it only for a row that obeys the answer, as with the two below.
    pub fn take_invert(&self, table: &Table<'_>) -> bool {
        let Some(text) = self.take(table, INVERT) else { return false };
        yes_or_no(&text).unwrap_or_else(|| {
            warn(table, self.cell(INVERT), format!("Invert cannot be `{text}`"), "write yes or no");
            false
        })
    }

    /// The period that `Poll` gives.
    pub fn take_poll(&self, table: &Table<'_>) -> Option<Duration> {
        let text = self.take(table, POLL)?;
        let period = typing::duration(&text).filter(|period| *period >= SHORTEST_POLL);
        if period.is_none() {
            let help = "give a time of at least 1 ms with its unit, as in 500 ms, 10 s or 2 min";
            warn(table, self.cell(POLL), format!("Poll cannot be `{text}`"), help);
        }
        period
    }

    /// What `read` makes of each item of `No data`. It gives `None` for one that the value can never be.
    pub fn take_no_data<T>(
        &self,
        table: &Table<'_>,
        is_float: bool,
        read: impl Fn(&str) -> Option<T>,
    ) -> Vec<T> {
        let cell = self.cell(NO_DATA);
        let Some(text) = self.take(table, NO_DATA) else { return Vec::new() };
        // In some files the comma is the decimal mark.
        let is_one_number = is_float && cell.number().is_some();
        let list = if is_one_number { text.replace(',', ".") } else { text.replace(" or ", ",") };
        let items =
            list.split([',', '、', ';', '/', '\n', '或']).map(str::trim).filter(|item| !item.is_empty());
        let mut values = Vec::new();
        for item in items {
            match read(item) {
                Some(value) => values.push(value),
                None => {
                    let help = "write raw values, before Scale and Offset, such as `0xFFFF, -1`";
                    warn(table, cell, format!("under No data, this point can never be `{item}`"), help);
                }
            }
        }
        values
    }

    /// The text of a cell, which now counts as used.
    fn take(&self, table: &Table<'_>, column: usize) -> Option<Cow<'_, str>> {
        let cell = self.cell(column);
        if cell.is_empty() {
            return None;
        }
        self.taken.set(self.taken.get() | 1 << column);
        if cell.is_faulty() {
            let text = format!("this {} cell holds a date, an error or an unsaved formula", name(column));
            warn(table, cell, text, "format the cell as Text, then type its value again");
            return None;
        }
        let text = typing::tidy(cell.text());
        let is_note = Template::compile(&text, &table.scope(), str::to_owned).is_err();
        if is_note { Some(text) } else { table.text(cell).ok().flatten() }
    }
}

fn name(column: usize) -> &'static str {
    SHEET.columns[column].name
}

fn yes_or_no(text: &str) -> Option<bool> {
    match typing::key(text).as_str() {
        "yes" | "y" | "true" | "1" | "是" | "取反" => Some(true),
        "no" | "n" | "false" | "0" | "否" => Some(false),
        _ => None,
    }
}

fn warn(table: &Table<'_>, cell: Cell<'_>, fault: String, help: &str) {
    table.report(Diagnostic::warning(cell.place(), format!("{fault}, so it is ignored")).help(help));
}

/// For each column, the first cell that no driver has used, and how many there are.
#[derive(Default)]
pub struct UnusedOptions([Option<(Place, usize)>; USES.len()]);

impl UnusedOptions {
    /// Looks at a row that its driver has read.
    pub fn note(&mut self, row: &PointRow<'_>) {
        for (unused, (column, _)) in self.0.iter_mut().zip(USES) {
            let cell = row.cell(column);
            let is_used = cell.is_empty() || row.taken.get() & 1 << column != 0;
            if !(is_used || column == INVERT && yes_or_no(cell.text()) == Some(false)) {
                unused.get_or_insert_with(|| (cell.place(), 0)).1 += 1;
            }
        }
    }

    /// Gives one warning for each column.
    pub fn report(self, table: &Table<'_>) {
        for (unused, (column, help)) in self.0.into_iter().zip(USES) {
            let Some((place, count)) = unused else { continue };
            let fault =
                Diagnostic::warning(place, format!("{} has no effect on this row", name(column))).help(help);
            table.report(if count > 1 {
                fault.note(format!("it has none on {count} rows in all"))
            } else {
                fault
            });
        }
    }
}
