//! One row of the `Params` sheet: a parameter's name, its section and the values that it may have.

use std::ops::RangeInclusive;

use crate::base::diagnostic::{Diagnostic, Level, Place, Spot};
use crate::files::load::{Cell, Row, typing};
use crate::model::formula::Constant;
use crate::plan::table::cells::{Checked, Table, lost_zero};
use crate::plan::table::sheets::params::{COUNT, NAME, SECTION, TYPE};

/// What the `Type` cell allows.
#[derive(Clone, Debug)]
pub enum ParamType {
    Integer(RangeInclusive<i64>),
    Number,
    Text,
    /// Text that, if it is all digits, has this many.
    Id(usize),
}

/// A parameter that the table declares. With a `Count` it is a numbered list.
pub struct Param<'a> {
    pub name: String,
    /// Empty if it may stand in any section.
    pub section: String,
    pub kind: ParamType,
    pub row: Row<'a>,
}

/// Reads a row's `Name`, `Section` and `Type`.
pub fn declare<'a>(table: &Table<'_>, row: Row<'a>) -> Checked<Param<'a>> {
    let name = table.required_text(row.cell(NAME), "Name")?.into_owned();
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
    /// Makes a constant of a value that has this type, or reports it at `place`. `key` names it in the
    /// error, and `number` is the text as a number, if it is one.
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
                    // Only Excel drops leading zeros, so in an INI file a short ID may be meant.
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

impl Param<'_> {
    /// Such as ", under [Line]", to end a hint with. Empty if any section will do.
    pub fn in_section(&self) -> String {
        if self.section.is_empty() { String::new() } else { format!(", under [{}]", self.section) }
    }

    /// Those of its keys that `typed` could be a misspelling of.
    pub fn keys_like(&self, typed: &str) -> Vec<String> {
        match self.row.cell(COUNT).text() {
            "" => vec![self.name.clone()],
            count => {
                let digits = &typed[typed.trim_end_matches(|letter: char| letter.is_ascii_digit()).len()..];
                vec![count.to_owned(), format!("{}{}", self.name, digits.parse::<u32>().unwrap_or(1).max(1))]
            }
        }
    }
}
