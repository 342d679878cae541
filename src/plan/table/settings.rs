//! The `Settings` sheet: what field types mean where they do not say.

use encoding_rs::{Encoding, UTF_8};
use jiff::tz::Offset;

use super::cells::{Checked, Table};
use super::sheets::settings::{SETTING, SHEET, VALUE};
use crate::base::diagnostic::Diagnostic;
use crate::files::load::{Row, typing};
use crate::model::layout::{ByteOrder, Defaults};

#[derive(Clone, Copy, PartialEq)]
enum Setting {
    ByteOrder,
    Encoding,
    TimeZone,
    ExtraBytes,
}

const SETTINGS: &[(&str, Setting)] = &[
    ("Byte order", Setting::ByteOrder),
    ("Encoding", Setting::Encoding),
    ("Time zone", Setting::TimeZone),
    ("Extra bytes", Setting::ExtraBytes),
    ("多余字节", Setting::ExtraBytes),
    ("字节序", Setting::ByteOrder),
    ("编码", Setting::Encoding),
    ("时区", Setting::TimeZone),
];

/// After a fault it still gives something, so that the other sheets can be checked.
pub fn read(table: &Table<'_>) -> Defaults {
    let mut defaults = unset();
    let Ok(view) = table.sheet(&SHEET) else { return defaults };
    let mut seen = Vec::new();
    let all_read = view
        .rows()
        .map(|row| apply(table, row, &mut defaults, &mut seen))
        .fold(true, |all, read| all & read.is_ok());
    if all_read && !seen.contains(&Setting::ByteOrder) {
        let fault =
            Diagnostic::error(table.book.place().clone(), "the Settings sheet does not give the byte order");
        table.report(fault.help("add the row `Byte order` with the value big or little"));
    }
    defaults
}

/// For a table of text files, which needs no byte order and so no such sheet.
pub fn zone_alone(table: &Table<'_>) -> Offset {
    let mut defaults = unset();
    let mut seen = Vec::new();
    if let Ok(Some(view)) = table.optional_sheet(&SHEET) {
        view.rows().for_each(|row| _ = apply(table, row, &mut defaults, &mut seen));
    }
    defaults.zone
}

fn unset() -> Defaults {
    Defaults { order: ByteOrder::Big, encoding: UTF_8, zone: Offset::constant(8), exact_length: false }
}

fn apply(table: &Table<'_>, row: Row<'_>, defaults: &mut Defaults, seen: &mut Vec<Setting>) -> Checked<()> {
    let name = row.cell(SETTING);
    let cell = row.cell(VALUE);
    let setting = table.required(name, "Setting", table.choice(name, "a setting", SETTINGS))?;
    if seen.contains(&setting) {
        return Err(table.error(name, format!("{} is in this sheet twice", name.text())));
    }
    seen.push(setting);
    let text = table.required(cell, "Value", table.text(cell))?;
    let refuse =
        |help: &str| table.error_with_help(cell, format!("{} cannot be `{text}`", name.text()), help);
    match setting {
        Setting::ByteOrder => {
            defaults.order =
                ByteOrder::parse(&typing::key(&text)).ok_or_else(|| refuse("write big or little"))?
        }
        Setting::ExtraBytes => {
            defaults.exact_length =
                table.choice(cell, "Extra bytes", &[("ignore", false), ("refuse", true)])?.unwrap_or(false);
        }
        Setting::Encoding => {
            defaults.encoding = Encoding::for_label_no_replacement(text.as_bytes())
                .ok_or_else(|| refuse("write ascii, gb18030 or utf-8"))?;
        }
        Setting::TimeZone => defaults.zone = zone(&text).ok_or_else(|| refuse("write it as UTC+08:00"))?,
    }
    Ok(())
}

fn zone(text: &str) -> Option<Offset> {
    let text = text.to_lowercase().replace(' ', "");
    let offset = match text.strip_prefix("utc") {
        Some("") => "+0",
        offset => offset.unwrap_or(&text),
    };
    let (sign, clock) = offset.split_at_checked(1)?;
    let (hours, minutes) = clock.split_once(':').unwrap_or((clock, "0"));
    let minutes = i32::from(hours.parse::<u8>().ok()?) * 60
        + i32::from(minutes.parse::<u8>().ok().filter(|minutes| *minutes < 60)?);
    let sign = [("+", 1), ("-", -1)].into_iter().find(|(mark, _)| *mark == sign)?.1;
    Offset::from_seconds(sign * minutes * 60).ok()
}
