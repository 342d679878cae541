//! A numbered list among the parameters: `name1`, `name2` and so on in the INI file, or a sheet
//! of that name with the numbers in its first column and the values in its second.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Entries, Param, ParamType};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::files::load::{Sheet, typing};
use crate::model::formula::{Constant, List, ListColumn, ValueKind};
use crate::plan::table::cells::{Checked, ParamOrigin, Reported, Table};
use crate::plan::table::sheets::params::COUNT;

const MAX_ENTRIES: i64 = 1_000_000;

/// An entry's text, its value as a number, and its place.
type Found = BTreeMap<usize, (String, Option<f64>, Place)>;

pub fn read(table: &mut Table<'_>, param: &Param<'_>, entries: &mut Entries<'_>) -> Checked<List> {
    let name = &param.name;
    let count_key = typing::tidy(param.row.cell(COUNT).text());
    let stated = entries.claim(table, param, &count_key);
    let mut found = Found::new();
    for number in entries.numbers(name).into_iter().filter(|number| *number > 0) {
        if let Some(entry) = entries.claim(table, param, &format!("{name}{number}"))? {
            found.insert(number, (entry.value.clone(), typing::number(&entry.value), entry.place.clone()));
        }
    }
    let mut home = entries.ini.map_or_else(|| param.row.place(), |ini| ini.place.clone());
    // A sheet with only its headers is a form that nobody has filled in.
    let is_blank = |sheet: &Sheet| {
        sheet.is_empty() || sheet.list(&mut Diagnostics::default()).is_some_and(|view| view.rows().len() == 0)
    };
    let sheet = table.book.sheet(&[name]).filter(|sheet| !is_blank(sheet));
    match (sheet, found.values().next()) {
        (Some(sheet), Some((.., place))) => {
            let message =
                format!("{name} is set here, so the sheet {} of the table is not used", sheet.name());
            table.report(Diagnostic::warning(place.clone(), message));
        }
        (Some(sheet), None) => (found, home) = (from_sheet(table, sheet)?, sheet.place().clone()),
        (None, _) => {}
    }
    let (count, counted_at) = match stated? {
        Some(entry) => {
            let number = typing::number(&entry.value);
            ParamType::Integer(0..=MAX_ENTRIES).check(
                table,
                &count_key,
                &entry.value,
                number,
                &entry.place,
            )?;
            (number.unwrap_or_default() as usize, Some(entry.place.clone()))
        }
        None if found.is_empty() && sheet.is_none() => {
            let help = format!(
                "set {count_key} and {name}1 onwards in the RTU's params file{}, or add a sheet called {name}",
                param.in_section()
            );
            return Err(
                table.report(Diagnostic::error(home, format!("the list {name} is not set")).help(help))
            );
        }
        None => (found.keys().next_back().copied().unwrap_or(0), None),
    };
    let surplus = found.split_off(&count.saturating_add(1));
    let list = build(table, param, &found);
    if let Some(missing) = (1..=count).find(|number| !found.contains_key(number)) {
        let more = if count - found.len() > 1 {
            format!(", as are {} more", count - found.len() - 1)
        } else {
            String::new()
        };
        let fault =
            Diagnostic::error(counted_at.unwrap_or(home), format!("{name}{missing} is missing{more}"));
        return Err(
            table.report(fault.help(format!("the list must run from {name}1 to {name}{count} with no gap")))
        );
    }
    if let Some((number, (.., place))) = surplus.first_key_value() {
        let message = format!("{name}{number} and any after it are not used, as {count_key} is {count}");
        table.report(Diagnostic::warning(place.clone(), message));
    }
    let place = counted_at.clone().unwrap_or(home);
    table.origins.0.push(ParamOrigin {
        name: name.clone(),
        place,
        is_set: counted_at.is_some(),
        value: None,
    });
    list
}

fn from_sheet(table: &Table<'_>, sheet: &Sheet) -> Checked<Found> {
    let list = table.sheet_list(sheet)?;
    let [numbers, values, ..] = &list.columns[..] else {
        let message = "this sheet needs two columns: the numbers from 1, then the values";
        return Err(table.report(Diagnostic::error(sheet.place().clone(), message)));
    };
    let mut found = Ok(Found::new());
    for (row, place) in numbers.places.iter().enumerate() {
        let finite = |number: f64| Some(number).filter(|number| !number.is_nan());
        let number = finite(numbers.numbers[row]);
        let checked = ParamType::Integer(1..=MAX_ENTRIES).check(
            table,
            &numbers.name,
            &numbers.texts[row],
            number,
            place,
        );
        let entry = (values.texts[row].to_string(), finite(values.numbers[row]), values.places[row].clone());
        match checked
            .and(found.as_mut().map_err(|_| Reported))
            .map(|found| found.insert(numbers.numbers[row] as usize, entry))
        {
            Ok(None) => {}
            Ok(Some((.., other))) => {
                let message = format!(
                    "number {} already has a value, at {}",
                    numbers.texts[row],
                    other.seen_from(place)
                );
                found = Err(table.report(Diagnostic::error(place.clone(), message)));
            }
            Err(reported) => found = Err(reported),
        }
    }
    found
}

fn build(table: &Table<'_>, param: &Param<'_>, found: &Found) -> Checked<List> {
    let name = &param.name;
    let kind = if matches!(param.kind, ParamType::Text | ParamType::Id(_)) {
        ValueKind::Text
    } else {
        ValueKind::Number
    };
    let mut keys = ListColumn::new(name, "number", ValueKind::Number);
    let mut values = ListColumn::new(name, "value", kind);
    let mut outcome = Ok(());
    for (index, (text, number, place)) in found {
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
