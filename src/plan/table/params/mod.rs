//! The `Params` sheet, which says what the RTU's INI file may set, and that file's values.

mod numbered;

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::cells::{Checked, ParamOrigin, Reported, Table, lost_zero};
use super::sheets::params::{COUNT, DEFAULT, NAME, SECTION, SHEET, TYPE};
use crate::base::diagnostic::{Diagnostic, Level, Place, Spot, nearest};
use crate::files::load::{Cell, Entry, Ini, Row, typing};
use crate::model::formula::Constant;

#[derive(Clone, Debug)]
pub enum ParamType {
    Integer(RangeInclusive<i64>),
    Number,
    Text,
    /// Text that, if it is all digits, has this many.
    Id(usize),
}

pub struct Param<'a> {
    pub name: String,
    /// Empty if it may stand in any section.
    pub section: String,
    pub kind: ParamType,
    pub row: Row<'a>,
}

/// The INI file's entries, each to be claimed by one parameter.
pub struct Entries<'a> {
    pub ini: Option<&'a Ini>,
    unclaimed: HashMap<String, Vec<&'a Entry>>,
}

impl<'a> Entries<'a> {
    /// The entry for a key of `param`.
    pub fn claim(&mut self, table: &Table<'_>, param: &Param<'_>, key: &str) -> Checked<Option<&'a Entry>> {
        let Some(entries) = self.unclaimed.get_mut(&typing::key(key)) else { return Ok(None) };
        let in_section = |entry: &mut &Entry| {
            param.section.is_empty() || typing::key(&entry.section) == typing::key(&param.section)
        };
        let claimed: Vec<&Entry> = entries.extract_if(.., in_section).collect();
        match claimed.iter().find(|entry| entry.value != claimed[0].value) {
            Some(other) => {
                let message = format!(
                    "{key} is also set, to another value, at {}",
                    claimed[0].place.seen_from(&other.place)
                );
                Err(table.report(Diagnostic::error(other.place.clone(), message)))
            }
            None => Ok(claimed.first().copied()),
        }
    }

    /// The numbers of the unclaimed keys such as `name1`, rising.
    pub fn numbers(&self, name: &str) -> Vec<usize> {
        let name = typing::key(name);
        let keys = self.unclaimed.iter().filter(|(_, entries)| !entries.is_empty());
        let mut numbers: Vec<usize> =
            keys.filter_map(|(key, _)| key.strip_prefix(&name)?.parse().ok()).collect();
        numbers.sort_unstable();
        numbers
    }
}

/// `ini` is an error if the file could not be read, which makes every parameter unknown.
pub fn read(table: &mut Table<'_>, ini: Checked<Option<&Ini>>) {
    let Ok(view) = table.optional_sheet(&SHEET) else { return };
    let mut entries = Entries { ini: ini.ok().flatten(), unclaimed: HashMap::new() };
    for entry in entries.ini.iter().flat_map(|ini| &ini.entries) {
        entries.unclaimed.entry(typing::key(&entry.key)).or_default().push(entry);
    }
    let mut params = Vec::new();
    let mut all_declared = true;
    for row in view.iter().flat_map(|view| view.rows()) {
        match declare(table, row) {
            Ok(param) => params.push(param),
            Err(Reported) => {
                all_declared = false;
                table
                    .constants
                    .entry(typing::tidy(row.cell(NAME).text()).to_ascii_lowercase())
                    .or_insert(Err(Reported));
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
    let mut unclaimed: Vec<&Entry> =
        entries.unclaimed.into_values().flatten().filter(|_| all_declared).collect();
    unclaimed.sort_by_key(|entry| entry.place.spot);
    for entry in unclaimed {
        table.report(unknown_key(entry, &params));
    }
}

fn declare<'a>(table: &Table<'_>, row: Row<'a>) -> Checked<Param<'a>> {
    let name = table.required(row.cell(NAME), "Name", table.text(row.cell(NAME)))?.into_owned();
    table.check_name(row.cell(NAME), &name)?;
    let section = table.text(row.cell(SECTION))?.unwrap_or_default().trim_matches(['[', ']']).to_owned();
    Ok(Param { name, section, kind: param_type(table, row.cell(TYPE))?, row })
}

fn param_type(table: &Table<'_>, cell: Cell<'_>) -> Checked<ParamType> {
    let text = table.text(cell)?.unwrap_or("number".into()).to_lowercase();
    let words: Vec<&str> = text.split_whitespace().collect();
    let kind = match words[..] {
        ["number"] => Some(ParamType::Number),
        ["text" | "id"] => Some(ParamType::Text),
        ["id", digits] => digits.parse::<u8>().ok().map(|digits| ParamType::Id(digits.into())),
        ["integer"] => Some(ParamType::Integer(i32::MIN.into()..=u32::MAX.into())),
        ["integer", low, "to", high] => {
            low.parse().ok().zip(high.parse().ok()).map(|(low, high)| ParamType::Integer(low..=high))
        }
        _ => None,
    };
    let help = "write number, text, integer, `integer 1 to 247`, or `id 5` for an ID of five digits";
    kind.ok_or_else(|| {
        table.error_with_help(cell, format!("a parameter cannot have the type `{text}`"), help)
    })
}

impl ParamType {
    /// `key` is for messages. `number` is the text as a number, if it is one.
    pub fn check(
        &self,
        table: &Table<'_>,
        key: &str,
        text: &str,
        number: Option<f64>,
        place: &Place,
    ) -> Checked<Constant> {
        let refuse = |takes: String| {
            let has = if text.is_empty() { "is empty".to_owned() } else { format!("is `{text}`") };
            Err(table.report(Diagnostic::error(place.clone(), format!("{key} {has}, but must be {takes}"))))
        };
        match (self, number) {
            (ParamType::Integer(range), Some(number))
                if number.fract() == 0.0 && range.contains(&(number as i64)) =>
            {
                Ok(Constant::Number(number))
            }
            (ParamType::Integer(range), _) => {
                refuse(format!("a whole number from {} to {}", range.start(), range.end()))
            }
            (ParamType::Number, Some(number)) => Ok(Constant::Number(number)),
            (ParamType::Number, None) => refuse("a number".into()),
            (ParamType::Text, _) => Ok(Constant::Text(text.to_owned())),
            (ParamType::Id(_), _) if text.is_empty() => refuse("an ID".into()),
            (ParamType::Id(digits), _) => {
                let id = typing::tidy(text).into_owned();
                match lost_zero(&id, *digits, place) {
                    // Notepad drops no zeros, so there it may well be meant.
                    Some(fault) if matches!(place.spot, Spot::Line(_)) => {
                        _ = table.report(Diagnostic { level: Level::Warning, ..fault })
                    }
                    Some(fault) => return Err(table.report(fault)),
                    None => {}
                }
                Ok(Constant::Text(id))
            }
        }
    }
}

fn single(table: &mut Table<'_>, param: &Param<'_>, entries: &mut Entries<'_>) -> Checked<Constant> {
    let name = &param.name;
    let default = param.row.cell(DEFAULT);
    let entry = entries.claim(table, param, name)?;
    let (text, number, place) = match entry {
        Some(entry) => (entry.value.as_str(), typing::number(&entry.value), entry.place.clone()),
        None if default.is_faulty() => return Err(Reported),
        None if default.is_empty() => {
            let place = entries.ini.map_or_else(|| param.row.place(), |ini| ini.place.clone());
            let fault = Diagnostic::error(place, format!("{name} is not set, and has no default"));
            return Err(
                table.report(fault.help(format!("set it in the RTU's params file{}", param.in_section())))
            );
        }
        None => (default.text(), default.number(), default.place()),
    };
    let constant = param.kind.check(table, name, text, number, &place)?;
    let value = match &constant {
        Constant::Number(number) => number.to_string(),
        Constant::Text(text) => text.clone(),
    };
    table.origins.0.push(ParamOrigin {
        name: name.clone(),
        place,
        is_set: entry.is_some(),
        value: Some(value),
    });
    Ok(constant)
}

impl Param<'_> {
    pub fn in_section(&self) -> String {
        if self.section.is_empty() { String::new() } else { format!(", under [{}]", self.section) }
    }

    /// The keys of its that `typed` could be a slip for.
    fn keys_like(&self, typed: &str) -> Vec<String> {
        match self.row.cell(COUNT).text() {
            "" => vec![self.name.clone()],
            count => {
                let digits = &typed[typed.trim_end_matches(|letter: char| letter.is_ascii_digit()).len()..];
                vec![count.to_owned(), format!("{}{}", self.name, digits.parse::<u32>().unwrap_or(1).max(1))]
            }
        }
    }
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
