//! The `Params` sheet, which says what the RTU's INI file may set, and that file's values.

mod declaration;
mod entries;
mod numbered;

use std::sync::Arc;

use self::declaration::{Param, declare};
use self::entries::IniEntries;
use super::cells::{Checked, ParamOrigin, Reported, Table};
use super::sheets::params::{COUNT, DEFAULT, NAME, SHEET};
use crate::base::diagnostic::{Diagnostic, nearest};
use crate::files::load::{Entry, Ini, typing};
use crate::model::formula::Constant;

/// Gives the table the value of each parameter. `ini` is an error if the file could not be read, which
/// makes every parameter unknown.
pub fn read(table: &mut Table<'_>, ini: Checked<Option<&Ini>>) {
    let Ok(view) = table.optional_sheet(&SHEET) else { return };
    let mut entries = IniEntries::new(ini.ok().flatten());
    let mut params = Vec::new();
    let mut all_declared = true;
    for row in view.iter().flat_map(|view| view.rows()) {
        match declare(table, row) {
            Ok(param) => params.push(param),
            Err(Reported) => {
                all_declared = false;
                let key = typing::tidy(row.cell(NAME).text()).to_ascii_lowercase();
                table.constants.entry(key).or_insert(Err(Reported));
            }
        }
    }
    // Single values first, so that `zone1` is not taken for an entry of the list `zone`.
    params.sort_by_key(|param| !param.row.cell(COUNT).is_empty());
    for param in &params {
        let key = param.name.to_ascii_lowercase();
        if table.constants.contains_key(&key) || table.lists.borrow().contains_key(&key) {
            table.error(param.row.cell(NAME), format!("{} is in this sheet twice", param.name));
        } else if param.row.cell(COUNT).is_empty() {
            let value = ini.and_then(|_| single(table, param, &mut entries));
            table.constants.insert(key, value);
        } else {
            let list = ini.and_then(|_| numbered::read(table, param, &mut entries));
            table.lists.get_mut().insert(key, list.map(Arc::new));
        }
    }
    if all_declared {
        for entry in entries.into_unclaimed() {
            table.report(unknown_key(entry, &params));
        }
    }
}

/// The value of a parameter that is not a list: its entry, or else its default.
fn single(table: &mut Table<'_>, param: &Param<'_>, entries: &mut IniEntries<'_>) -> Checked<Constant> {
    let name = &param.name;
    let default = param.row.cell(DEFAULT);
    let entry = entries.claim(table, param, name)?;
    let (text, number, place) = match entry {
        Some(entry) => (entry.value.as_str(), typing::number(&entry.value), entry.place.clone()),
        None if default.is_faulty() => return Err(Reported),
        None if default.is_empty() => {
            let place = entries.place_for(param);
            let fault = Diagnostic::error(place, format!("{name} is not set, and has no default"));
            let help = format!("set it in the RTU's params file{}", param.in_section());
            return Err(table.report(fault.help_with_params(help)));
        }
        None => (default.text(), default.number(), default.place()),
    };
    let constant = param.kind.check(table, name, text, number, &place)?;
    let value = match &constant {
        Constant::Number(number) => number.to_string(),
        Constant::Text(text) => text.clone(),
    };
    table.origins.push(ParamOrigin {
        name: name.clone(),
        place,
        is_set: entry.is_some(),
        value: Some(value),
    });
    Ok(constant)
}

fn unknown_key(entry: &Entry, params: &[Param<'_>]) -> Diagnostic {
    let fault = |message: String| Diagnostic::error(entry.place.clone(), message);
    let is_it = |key: &String| typing::key(key) == typing::key(&entry.key);
    if let Some(param) = params.iter().find(|param| param.keys_like(&entry.key).iter().any(is_it)) {
        return fault(format!("{} belongs under [{}], not [{}]", entry.key, param.section, entry.section));
    }
    let near = nearest(&entry.key, params.iter().flat_map(|param| param.keys_like(&entry.key)));
    let help = near.map_or("remove it, or add a row for it to the table's Params sheet".into(), |near| {
        format!("did you mean {near}?")
    });
    fault(format!("the table has no parameter {}", entry.key)).help(help)
}
