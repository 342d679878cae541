//! Finds a sheet's header row under its titles, and each column in that row.

use std::collections::HashMap;

use super::grid::{Grid, Stored};
use super::limits::{LIST_COLUMNS, TITLE_ROWS, check_count};
use super::typing::{key, key_characters, number};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place, Spot, nearest};

/// A column that a reader of a sheet asks for.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub required: bool,
}

/// A column as it stands in one sheet.
#[derive(Debug)]
pub struct Slot {
    /// `None` if the sheet lacks the column.
    pub position: Option<u16>,
    pub required: bool,
    keys: Vec<String>,
}

impl Slot {
    fn of_column(column: &Column) -> Slot {
        let keys = [column.name].iter().chain(column.aliases).map(|name| key(name)).collect();
        Slot { position: None, required: column.required, keys }
    }

    /// Whether `text` is one of the column's names, or two of them, as in `类型 (Type)`.
    pub fn is_headed(&self, text: &str) -> bool {
        // Every row is asked this, and most differ from their first letter.
        if let Some(start) = text.chars().next().filter(char::is_ascii_alphanumeric)
            && !self.keys.iter().any(|key| key.starts_with(start.to_ascii_lowercase()))
        {
            return false;
        }
        let letters = || key_characters(text).filter(|c| !matches!(c, '(' | ')' | '/' | '*'));
        self.keys.iter().any(|first| {
            let mut rest = letters();
            if !first.chars().all(|c| rest.next() == Some(c)) {
                return key_characters(text).eq(first.chars());
            }
            let rest: String = rest.collect();
            rest.is_empty() || (rest.is_ascii() != first.is_ascii() && self.keys.contains(&rest))
        })
    }

    /// Whether `text` looks like a slip for one of the column's names.
    fn is_near(&self, text: &str) -> bool {
        let typed = key(text);
        let before_bracket = typed.split(['(', '[']).next().unwrap_or_default();
        // Any two Chinese words of two characters that share one are a single edit apart.
        self.keys.iter().any(|name| name == before_bracket)
            || (typed.chars().count() > 2 && nearest(&typed, &self.keys).is_some())
    }
}

#[derive(Debug)]
pub struct Header {
    pub row: u32,
    pub names: Vec<String>,
    pub slots: Vec<Slot>,
}

impl Header {
    pub fn of_columns(
        grid: &Grid,
        place: &Place,
        columns: &[Column],
        faults: &mut Diagnostics,
    ) -> Option<Header> {
        let mut slots: Vec<Slot> = columns.iter().map(Slot::of_column).collect();
        let Some(cells) = likeliest_row(grid, &slots) else {
            let needed = columns.iter().filter(|column| column.required).map(|column| column.name);
            let fault = no_header(grid, place);
            let needed = needed.collect::<Vec<_>>().join(", ");
            faults.push(if needed.is_empty() {
                fault
            } else {
                fault.help(format!("it needs the columns {needed}"))
            });
            return None;
        };
        let row = cells[0].row;
        let mut is_usable = true;
        let mut strangers = Vec::new();
        for cell in cells {
            let Some(index) = slots.iter().position(|slot| slot.is_headed(grid.text(cell))) else {
                strangers.push(cell);
                continue;
            };
            if let Some(column) = slots[index].position.replace(cell.column) {
                let first = cells.iter().find(|cell| cell.column == column).unwrap_or(cell);
                faults.push(repeated(place, columns[index].name, first, cell));
                is_usable = false;
            }
        }
        for (slot, column) in slots.iter().zip(columns).filter(|(slot, _)| slot.position.is_none()) {
            let near = strangers.iter().find(|cell| slot.is_near(grid.text(cell)));
            let spot = near.map_or(Spot::Row(row), |cell| Spot::Cell(cell.at()));
            let help = match near {
                Some(_) => format!("did you mean {}?", column.name),
                None => {
                    format!("add a column headed {}", [&[column.name], column.aliases].concat().join(" or "))
                }
            };
            if column.required {
                let message = format!("the column {} is missing", column.name);
                faults.push(Diagnostic::error(place.at(spot), message).help(help));
                is_usable = false;
            } else if let Some(cell) = near {
                let message = format!("the column \"{}\" is unknown, so it is ignored", grid.text(cell));
                faults.push(Diagnostic::warning(place.at(spot), message).help(help));
            }
        }
        let names = columns.iter().map(|column| column.name.to_owned()).collect();
        is_usable.then_some(Header { row, names, slots })
    }

    pub fn of_list(grid: &Grid, place: &Place, faults: &mut Diagnostics) -> Option<Header> {
        let Some(cells) =
            first_row_under_titles(grid).filter(|cells| !cells.iter().all(|c| is_number(grid, c)))
        else {
            faults.push(no_header(grid, place).help("put a name above each column of the list"));
            return None;
        };
        if let Err(why) = check_count("columns", cells.len(), LIST_COLUMNS) {
            faults.push(Diagnostic::error(place.clone(), format!("cannot read this list: {why}")));
            return None;
        }
        let mut header = Header { row: cells[0].row, names: Vec::new(), slots: Vec::new() };
        let mut seen = HashMap::new();
        for cell in cells {
            let name = grid.text(cell);
            if let Some(first) = seen.insert(key(name), cell) {
                faults.push(repeated(place, name, first, cell));
            }
            header.names.push(name.to_owned());
            header.slots.push(Slot { position: Some(cell.column), required: true, keys: vec![key(name)] });
        }
        (seen.len() == cells.len()).then_some(header)
    }
}

/// The first row that has every required column, or else the one that comes closest.
fn likeliest_row<'a>(grid: &'a Grid, slots: &[Slot]) -> Option<&'a [Stored]> {
    let mut best = (None, (false, 0));
    for cells in grid.rows().take(TITLE_ROWS + 1) {
        let has = |slot: &Slot| cells.iter().any(|cell| slot.is_headed(grid.text(cell)));
        let found = slots.iter().filter(|slot| has(slot)).count();
        let is_complete = found > 0 && slots.iter().all(|slot| !slot.required || has(slot));
        if is_complete && found > 1 {
            return Some(cells);
        }
        if (is_complete, found) > best.1 {
            best = (Some(cells), (is_complete, found));
        }
    }
    best.0
}

fn is_number(grid: &Grid, cell: &Stored) -> bool {
    number(grid.text(cell)).is_some()
}

/// A list's headers are not known beforehand, so its titles are told by their shape.
fn first_row_under_titles(grid: &Grid) -> Option<&[Stored]> {
    let rows: Vec<&[Stored]> = grid.rows().take(TITLE_ROWS + 1).collect();
    let mut widths: Vec<usize> = rows.iter().map(|cells| cells.len()).collect();
    widths.sort_unstable();
    let usual_width = *widths.get(widths.len() / 2)?;
    let is_title = |cells: &[Stored], next: &[Stored]| {
        let is_wordy = !next.iter().any(|cell| is_number(grid, cell));
        let is_label = grid.text(&cells[0]).ends_with([':', '：']);
        let is_banner =
            grid.merge_from(cells[0].at()).is_some_and(|merge| merge.last.column > merge.first.column);
        let stands_apart = cells.len() == 1 || next[0].row > cells[0].row + 1;
        is_label
            || (cells.len() == 1 && is_banner)
            || (is_wordy && stands_apart && cells.len() < next.len().max(usual_width))
    };
    rows.windows(2).find(|pair| !is_title(pair[0], pair[1])).map(|pair| pair[0]).or(rows.last().copied())
}

fn no_header(grid: &Grid, place: &Place) -> Diagnostic {
    let message =
        if grid.cells().is_empty() { "this sheet is empty" } else { "this sheet has no header row" };
    Diagnostic::error(place.clone(), message)
}

fn repeated(place: &Place, name: &str, first: &Stored, second: &Stored) -> Diagnostic {
    Diagnostic::error(place.at(Spot::Cell(second.at())), format!("two columns mean {name}"))
        .note(format!("the other is at cell {}", first.at()))
        .help("rename the one that is not in use")
}
