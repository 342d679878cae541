//! A numbered list among the parameters: `name1`, `name2` and so on in the INI file, or a sheet
//! of that name with the numbers in its first column and the values in its second.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::declaration::{Param, ParamType};
use super::entries::IniEntries;
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::files::load::{Sheet, typing};
use crate::model::formula::{Constant, List, ListColumn, ValueKind};
use crate::plan::table::cells::{Checked, ParamOrigin, Table};
use crate::plan::table::sheets::params::COUNT;

const MAX_ENTRIES: i64 = 1_000_000;

/// One value of the list, as it was written.
struct ListValue {
    text: String,
    /// The text as a number, if it is one.
    number: Option<f64>,
    place: Place,
}

/// The values by their numbers in the list.
type ListValues = BTreeMap<usize, ListValue>;

/// The list as formulas see it, with the columns `number` and `value`. It may have no gap.
pub fn read(table: &mut Table<'_>, param: &Param<'_>, entries: &mut IniEntries<'_>) -> Checked<List> {
    let name = &param.name;
    let count_key = typing::tidy(param.row.cell(COUNT).text());
    let count_entry = entries.claim(table, param, &count_key);
    let mut values = from_ini(table, param, entries)?;
    let mut place = entries.place_for(param);
    let sheet = table.book.sheet(&[name]).filter(|sheet| !is_blank(sheet));
    if let Some(sheet) = sheet {
        if let Some(first) = values.values().next() {
            let message =
                format!("{name} is set here, so the sheet {} of the table is not used", sheet.name());
            table.report(Diagnostic::warning(first.place.clone(), message));
        } else {
            values = from_sheet(table, sheet)?;
            place = sheet.place().clone();
        }
    }
    let count_entry = count_entry?;
    let count = match count_entry {
        Some(entry) => {
            let number = typing::number(&entry.value);
            ParamType::Integer(0..=MAX_ENTRIES).check(
                table,
                &count_key,
                &entry.value,
                number,
                &entry.place,
            )?;
            place = entry.place.clone();
            number.unwrap_or_default() as usize
        }
        None if values.is_empty() && sheet.is_none() => {
            return Err(table.report(not_set(param, &count_key, place)));
        }
        None => values.keys().next_back().copied().unwrap_or(0),
    };
    let surplus = values.split_off(&count.saturating_add(1));
    let list = build(table, param, &values);
    if let Some(fault) = first_gap(name, &values, count, &place) {
        return Err(table.report(fault));
    }
    if let Some((number, value)) = surplus.first_key_value() {
        let message = format!("{name}{number} and any after it are not used, as {count_key} is {count}");
        table.report(Diagnostic::warning(value.place.clone(), message));
    }
    table.origins.push(ParamOrigin { name: name.clone(), place, is_set: count_entry.is_some(), value: None });
    list
}

/// A sheet with only its headers is a form that nobody has filled in.
fn is_blank(sheet: &Sheet) -> bool {
    sheet.is_empty() || sheet.list(&mut Diagnostics::default()).is_some_and(|view| view.rows().len() == 0)
}

fn not_set(param: &Param<'_>, count_key: &str, place: Place) -> Diagnostic {
    let name = &param.name;
    let section = param.in_section();
    let help = format!(
        "set {count_key} and {name}1 onwards in the RTU's params file{section}, or add a sheet called {name}"
    );
    Diagnostic::error(place, format!("the list {name} is not set")).help_with_params(help)
}

/// The error for the lowest number up to `count` that has no value.
fn first_gap(name: &str, values: &ListValues, count: usize, place: &Place) -> Option<Diagnostic> {
    let missing = (1..=count).find(|number| !values.contains_key(number))?;
    let others = count - values.len() - 1;
    let more = if others > 0 { format!(", as are {others} more") } else { String::new() };
    let fault = Diagnostic::error(place.clone(), format!("{name}{missing} is missing{more}"));
    Some(fault.help(format!("the list must run from {name}1 to {name}{count} with no gap")))
}

fn from_ini(table: &Table<'_>, param: &Param<'_>, entries: &mut IniEntries<'_>) -> Checked<ListValues> {
    let mut values = ListValues::new();
    for number in entries.numbers(&param.name).into_iter().filter(|number| *number > 0) {
        if let Some(entry) = entries.claim(table, param, &format!("{}{number}", param.name))? {
            let text = entry.value.clone();
            values.insert(
                number,
                ListValue { number: typing::number(&text), text, place: entry.place.clone() },
            );
        }
    }
    Ok(values)
}

fn from_sheet(table: &Table<'_>, sheet: &Sheet) -> Checked<ListValues> {
    let list = table.sheet_list(sheet)?;
    let [numbers, values, ..] = &list.columns[..] else {
        let message = "this sheet needs two columns: the numbers from 1, then the values";
        return Err(table.report(Diagnostic::error(sheet.place().clone(), message)));
    };
    let number_at =
        |column: &ListColumn, row: usize| Some(column.numbers[row]).filter(|number| !number.is_nan());
    let mut found = ListValues::new();
    let mut outcome = Ok(());
    for (row, place) in numbers.places.iter().enumerate() {
        let text = &numbers.texts[row];
        let checked = ParamType::Integer(1..=MAX_ENTRIES).check(
            table,
            &numbers.name,
            text,
            number_at(numbers, row),
            place,
        );
        // After the first fault, only the numbers of the other rows are checked.
        outcome = checked.and(outcome);
        if outcome.is_err() {
            continue;
        }
        let value = ListValue {
            text: values.texts[row].to_string(),
            number: number_at(values, row),
            place: values.places[row].clone(),
        };
        if let Some(other) = found.insert(numbers.numbers[row] as usize, value) {
            let message = format!("number {text} already has a value, at {}", other.place.seen_from(place));
            outcome = Err(table.report(Diagnostic::error(place.clone(), message)));
        }
    }
    outcome.map(|()| found)
}

fn build(table: &Table<'_>, param: &Param<'_>, found: &ListValues) -> Checked<List> {
    let name = &param.name;
    let kind = if matches!(param.kind, ParamType::Text | ParamType::Id(_)) {
        ValueKind::Text
    } else {
        ValueKind::Number
    };
    let mut keys = ListColumn::new(name, "number", ValueKind::Number);
    let mut values = ListColumn::new(name, "value", kind);
    let mut outcome = Ok(());
    for (index, ListValue { text, number, place }) in found {
        keys.push(&index.to_string(), Some(*index as f64), false, place.clone());
        match param.kind.check(table, &format!("{name}{index}"), text, *number, place) {
            Ok(Constant::Number(number)) => {
                values.push(&number.to_string(), Some(number), false, place.clone())
            }
            Ok(Constant::Text(text)) => values.push(&text, *number, false, place.clone()),
            Err(reported) => outcome = Err(reported),
        }
    }
    outcome.map(|()| List { name: name.clone(), columns: vec![Arc::new(keys), Arc::new(values)] })
}
