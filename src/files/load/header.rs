//! Finds a sheet's header row under its titles, and each column in that row.

use std::collections::HashMap;

use super::grid::{Grid, StoredCell};
use super::limits::{LIST_COLUMNS, TITLE_ROWS, check_count};
use super::typing::{key, key_characters, number};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place, Spot, nearest};

/// A column that a reader of a sheet asks for.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub required: bool,
    /// Older tables may have notes under this header. So its cells make no row by themselves, and their
    /// faults are left to the reader.
    pub may_hold_notes: bool,
}

/// A column as it stands in one sheet.
#[derive(Debug)]
pub struct SheetColumn {
    /// `None` if the sheet lacks the column.
    pub position: Option<u16>,
    pub required: bool,
    pub may_hold_notes: bool,
    keys: Vec<String>,
}

impl SheetColumn {
    fn of_column(column: &Column) -> SheetColumn {
        let keys = [column.name].iter().chain(column.aliases).map(|name| key(name)).collect();
        SheetColumn { position: None, required: column.required, may_hold_notes: column.may_hold_notes, keys }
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

/// The row that names a sheet's columns. `names` and `columns` are in the order in which the columns were
/// asked for.
#[derive(Debug)]
pub struct SheetHeader {
    pub row: u32,
    pub names: Vec<String>,
    pub columns: Vec<SheetColumn>,
}

impl SheetHeader {
    /// Finds each of the `wanted` columns. `None` if a required one is missing, or if one is there twice.
    pub fn of_columns(
        grid: &Grid,
        place: &Place,
        wanted: &[Column],
        faults: &mut Diagnostics,
    ) -> Option<SheetHeader> {
        let mut columns: Vec<SheetColumn> = wanted.iter().map(SheetColumn::of_column).collect();
        let Some(cells) = likeliest_row(grid, &columns) else {
            let required = wanted.iter().filter(|column| column.required).map(|column| column.name);
            let required = required.collect::<Vec<_>>().join(", ");
            let help = (!required.is_empty()).then(|| format!("it needs the columns {required}"));
            faults.push(Diagnostic { help, ..no_header(grid, place) });
            return None;
        };
        let row = cells[0].row;
        let mut is_usable = true;
        let mut unknown = Vec::new();
        for cell in cells {
            let Some(index) = columns.iter().position(|column| column.is_headed(grid.text(cell))) else {
                unknown.push(cell);
                continue;
            };
            if columns[index].may_hold_notes && columns[index].position.is_some() {
                let text = format!("two columns mean {}, so this one is ignored", wanted[index].name);
                faults.push(Diagnostic::warning(place.at(Spot::Cell(cell.at())), text));
            } else if let Some(position) = columns[index].position.replace(cell.column) {
                let first = cells.iter().find(|cell| cell.column == position).unwrap_or(cell);
                faults.push(repeated(place, wanted[index].name, first, cell));
                is_usable = false;
            }
        }
        for (column, wanted) in columns.iter().zip(wanted).filter(|(column, _)| column.position.is_none()) {
            let near = unknown.iter().copied().find(|cell| column.is_near(grid.text(cell)));
            if let Some(fault) = missing(grid, place, row, wanted, near) {
                faults.push(fault);
            }
            is_usable &= !wanted.required;
        }
        let names = wanted.iter().map(|column| column.name.to_owned()).collect();
        is_usable.then_some(SheetHeader { row, names, columns })
    }

    /// Takes every header of a lookup list as a column. `None` after a fault.
    pub fn of_list(grid: &Grid, place: &Place, faults: &mut Diagnostics) -> Option<SheetHeader> {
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
        let mut header = SheetHeader { row: cells[0].row, names: Vec::new(), columns: Vec::new() };
        let mut seen = HashMap::new();
        for cell in cells {
            let name = grid.text(cell);
            if let Some(first) = seen.insert(key(name), cell) {
                faults.push(repeated(place, name, first, cell));
            }
            header.names.push(name.to_owned());
            header.columns.push(SheetColumn {
                position: Some(cell.column),
                required: true,
                may_hold_notes: false,
                keys: vec![key(name)],
            });
        }
        (seen.len() == cells.len()).then_some(header)
    }
}

/// The first row that has every required column, or else the one that comes closest.
fn likeliest_row<'a>(grid: &'a Grid, columns: &[SheetColumn]) -> Option<&'a [StoredCell]> {
    let mut best = None;
    let mut best_score = (false, 0);
    for cells in grid.rows().take(TITLE_ROWS + 1) {
        let has = |column: &SheetColumn| cells.iter().any(|cell| column.is_headed(grid.text(cell)));
        let found = columns.iter().filter(|column| has(column)).count();
        let is_complete = found > 0 && columns.iter().all(|column| !column.required || has(column));
        if is_complete && found > 1 {
            return Some(cells);
        }
        if (is_complete, found) > best_score {
            best = Some(cells);
            best_score = (is_complete, found);
        }
    }
    best
}

fn is_number(grid: &Grid, cell: &StoredCell) -> bool {
    number(grid.text(cell)).is_some()
}

/// A list's headers are not known beforehand, so its titles are told by their shape.
fn first_row_under_titles(grid: &Grid) -> Option<&[StoredCell]> {
    let rows: Vec<&[StoredCell]> = grid.rows().take(TITLE_ROWS + 1).collect();
    let mut widths: Vec<usize> = rows.iter().map(|cells| cells.len()).collect();
    widths.sort_unstable();
    let usual_width = *widths.get(widths.len() / 2)?;
    let is_title = |cells: &[StoredCell], next: &[StoredCell]| {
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

/// What to say of a column that the header `row` lacks. `near` is an unknown header that is spelt like it.
fn missing(
    grid: &Grid,
    place: &Place,
    row: u32,
    column: &Column,
    near: Option<&StoredCell>,
) -> Option<Diagnostic> {
    let place = place.at(near.map_or(Spot::Row(row), |cell| Spot::Cell(cell.at())));
    let fault = if column.required {
        Diagnostic::error(place, format!("the column {} is missing", column.name))
    } else {
        Diagnostic::warning(
            place,
            format!("the column \"{}\" is unknown, so it is ignored", grid.text(near?)),
        )
    };
    Some(fault.help(match near {
        Some(_) => format!("did you mean {}?", column.name),
        None => format!("add a column headed {}", [&[column.name], column.aliases].concat().join(" or ")),
    }))
}

fn repeated(place: &Place, name: &str, first: &StoredCell, second: &StoredCell) -> Diagnostic {
    Diagnostic::error(place.at(Spot::Cell(second.at())), format!("two columns mean {name}"))
        .note(format!("the other is at cell {}", first.at()))
        .help("rename the one that is not in use")
}
