//! The cells of a field that say which of its values mean something: `No data` and `Valid values`.

use std::ops::RangeInclusive;

use crate::base::diagnostic::Diagnostic;
use crate::files::load::{Cell, Row, typing};
use crate::model::layout::Item;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::sheets::fields::{NO_DATA, VALID_VALUES};
use crate::points::ValueRange;

/// Reads both cells into `item`. `range` is what the field's type can hold.
pub fn read(table: &Table<'_>, row: Row<'_>, range: ValueRange, item: &mut Item) -> Checked<()> {
    item.no_data = no_data(table, row.cell(NO_DATA), range)?;
    item.valid = valid_values(table, row.cell(VALID_VALUES), range)?;
    Ok(())
}

fn no_data(table: &Table<'_>, cell: Cell<'_>, range: ValueRange) -> Checked<Vec<f64>> {
    let text = table.text(cell)?.unwrap_or_default();
    let never = |item| table.error(cell, format!("this field can never be `{item}`"));
    items(&text).map(|item| value(item, range).ok_or_else(|| never(item))).collect()
}

fn valid_values(table: &Table<'_>, cell: Cell<'_>, range: ValueRange) -> Checked<Vec<RangeInclusive<f64>>> {
    let text = table.text(cell)?.unwrap_or_default();
    let help = "write such as `0, 2 to 5, 0xFF`";
    let plain = plainly_written(&text);
    // A table may have notes of its own under this header.
    let is_word = |part: &str| !["", "to"].contains(&part) && typing::number(part).is_none();
    let has_words = plain.split([' ', ',', '~', '-']).any(is_word);
    if has_words && items(&plain).all(|item| span(item, ValueRange::ANY).is_none()) {
        let message = format!("`{text}` names no value, so this cell is ignored");
        table.report(Diagnostic::warning(cell.place(), message).help(help));
        return Ok(Vec::new());
    }
    let never = |item| table.error_with_help(cell, format!("this field can never be `{item}`"), help);
    // Where a comma is the decimal mark, Excel stores `0,1` as a tenth.
    let can_hold = |span: &RangeInclusive<f64>| !range.whole || span.start().fract() == 0.0;
    items(&plain).map(|item| span(item, range).filter(can_hold).ok_or_else(|| never(item))).collect()
}

/// The same list, with a comma between its items. A span that is not `a to b` becomes `a~b`.
fn plainly_written(text: &str) -> String {
    let words = text.split(' ').map(|word| match word.to_lowercase().as_str() {
        "or" | "and" => ",",
        "to" => "to",
        _ => word,
    });
    let items = words.collect::<Vec<_>>().join(" ").replace([';', '/', '|', '\n', '或', '和'], ",");
    items.replace("..", "~").replace(['–', '—', '至', '到'], "~")
}

fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split([',', '、']).map(str::trim).filter(|item| !item.is_empty())
}

/// One value, or two with `to`, `~` or `-` between them.
fn span(text: &str, range: ValueRange) -> Option<RangeInclusive<f64>> {
    let one_value = value(text, range).map(|value| value..=value);
    let at_dashes = text.match_indices('-').map(|(at, _)| (&text[..at], &text[at + 1..]));
    let mut ends = text.split_once("to").into_iter().chain(text.split_once('~')).chain(at_dashes);
    let two_values =
        ends.find_map(|(low, high)| Some(value(low.trim(), range)?..=value(high.trim(), range)?));
    one_value.or(two_values).filter(|span| !span.is_empty())
}

fn value(text: &str, range: ValueRange) -> Option<f64> {
    // Documents give a signed field's value as its bits: 0xFFFF for -1.
    let signed =
        |value: f64| if range.low < 0.0 && value > range.high { value + 2.0 * range.low } else { value };
    typing::number(text).map(signed).filter(|value| (range.low..=range.high).contains(value))
}
