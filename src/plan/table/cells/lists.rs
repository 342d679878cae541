//! Gives formulas their parameters and lists. A sheet becomes a list when a formula first names it.

use std::sync::Arc;

use super::{Checked, Reported, Table};
use crate::base::diagnostic::{Diagnostic, Place};
use crate::files::load::{Sheet, typing};
use crate::model::formula::{Constant, FormulaError, Globals, List, ListColumn, ValueKind};

impl Globals for Table<'_> {
    fn constant(&self, name: &str) -> Option<Result<Constant, FormulaError>> {
        Some(self.constants.get(&name.to_ascii_lowercase())?.clone().map_err(|_| FormulaError::Reported))
    }

    fn list(&self, name: &str) -> Option<Result<Arc<List>, FormulaError>> {
        let key = name.to_ascii_lowercase();
        let known = self.lists.borrow().get(&key).cloned();
        let list = match known {
            Some(list) => list,
            None => {
                let list = self.sheet_list(self.book.sheet(&[name])?).map(Arc::new);
                self.lists.borrow_mut().entry(key).or_insert(list).clone()
            }
        };
        Some(list.map_err(|_| FormulaError::Reported))
    }

    fn names(&self) -> Vec<String> {
        let sheets = self.book.sheets().map(Sheet::name);
        self.origins.names().chain(sheets).map(str::to_owned).collect()
    }

    fn searched(&self, column: &Arc<ListColumn>, kind: ValueKind) {
        let search = (Arc::as_ptr(column).addr(), kind);
        if self.searched.borrow().contains(&search) {
            return;
        }
        self.searched.borrow_mut().push(search);
        let id_length = column.texts.iter().find(|text| has_leading_zero(text)).map(|text| text.len());
        for (row, text) in column.texts.iter().enumerate().filter(|(_, text)| !text.is_empty()) {
            let first = if kind == ValueKind::Number {
                column.number_finder()(column.numbers[row])
            } else {
                column.find_text(text.as_bytes())
            };
            let place = &column.places[row];
            if let Some(other) = column.places.get(first as usize - 1).filter(|_| first as usize != row + 1) {
                let message = format!("{text} is in {} twice, so this one is never found", column.list);
                self.report(
                    Diagnostic::warning(place.clone(), message)
                        .note(format!("the first is at {}", other.seen_from(place))),
                );
            }
            if let Some(length) =
                id_length.filter(|_| kind != ValueKind::Number && column.stored_as_number[row])
                && let Some(fault) = lost_zero(text, length, place)
            {
                self.report(fault);
            }
        }
    }
}

impl Table<'_> {
    /// Reads a sheet as a lookup list. A column is text if it has a word, or an ID with a leading zero.
    pub fn sheet_list(&self, sheet: &Sheet) -> Checked<List> {
        let view = sheet.list(&mut self.faults.borrow_mut()).ok_or(Reported)?;
        let mut columns = Vec::new();
        for (index, header) in view.headers().iter().enumerate() {
            let mut column = ListColumn::new(sheet.name(), header, ValueKind::Number);
            for cell in view.rows().map(|row| row.cell(index)) {
                if cell.is_faulty() {
                    return Err(Reported);
                }
                // Names keep their Chinese punctuation; only what could be an ID is folded.
                let tidy = typing::tidy(cell.text());
                column.push(
                    if tidy.is_ascii() { &tidy } else { cell.text() },
                    cell.number(),
                    cell.is_stored_as_number(),
                    cell.place(),
                );
            }
            if column.first_word().is_some() || column.texts.iter().any(|text| has_leading_zero(text)) {
                column.kind = ValueKind::Text;
            }
            columns.push(Arc::new(column));
        }
        if columns.is_empty() {
            return Err(self.report(Diagnostic::error(sheet.place().clone(), "this list has no headers")));
        }
        Ok(List { name: sheet.name().to_owned(), columns })
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn has_leading_zero(text: &str) -> bool {
    text.len() > 1 && text.starts_with('0') && is_digits(text)
}

/// An error if `id` is digits, but fewer than `length`.
pub fn lost_zero(id: &str, length: usize, place: &Place) -> Option<Diagnostic> {
    (is_digits(id) && id.len() < length).then(|| {
        Diagnostic::error(
            place.clone(),
            format!("the ID {id} has fewer than {length} digits; it may have lost a leading zero"),
        )
        .help(format!(
            "if {id:0>length$} is meant, type that again; in Excel, format the column as Text first"
        ))
    })
}
