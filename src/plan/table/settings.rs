//! The `Settings` sheet: what field types mean where they do not say.

use encoding_rs::{Encoding, UTF_8};
use jiff::tz::Offset;

use super::cells::{Checked, Table};
use super::sheets::settings::{SETTING, SHEET, VALUE};
use crate::base::diagnostic::Diagnostic;
use crate::files::load::{Row, typing};
use crate::model::layout::{ByteOrder, Defaults};

#[derive(Clone, Copy, PartialEq)]
enum SettingName {
    ByteOrder,
    Encoding,
    TimeZone,
    ExtraBytes,
}

const SETTINGS: &[(&str, SettingName)] = &[
    ("Byte order", SettingName::ByteOrder),
    ("Encoding", SettingName::Encoding),
    ("Time zone", SettingName::TimeZone),
    ("Extra bytes", SettingName::ExtraBytes),
    ("多余字节", SettingName::ExtraBytes),
    ("字节序", SettingName::ByteOrder),
    ("编码", SettingName::Encoding),
    ("时区", SettingName::TimeZone),
];

/// Reads the sheet. After a fault it still gives defaults, so that the other sheets can be checked.
pub fn read(table: &Table<'_>) -> Defaults {
    let mut defaults = unset();
    let Ok(view) = table.sheet(&SHEET) else { return defaults };
    let mut seen = Vec::new();
    let mut all_read = true;
    for row in view.rows() {
        all_read &= apply(table, row, &mut defaults, &mut seen).is_ok();
    }
    if all_read && !seen.contains(&SettingName::ByteOrder) {
        let fault =
            Diagnostic::error(table.book.place().clone(), "the Settings sheet does not give the byte order");
        table.report(fault.help("add the row `Byte order` with the value big or little"));
    }
    defaults
}

/// Reads only the time zone, for a table of text files. That needs no byte order, so the sheet may be
/// missing.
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

fn apply(
    table: &Table<'_>,
    row: Row<'_>,
    defaults: &mut Defaults,
    seen: &mut Vec<SettingName>,
) -> Checked<()> {
    let name = row.cell(SETTING);
    let cell = row.cell(VALUE);
    let setting = table.required(name, "Setting", table.choice(name, "a setting", SETTINGS))?;
    if seen.contains(&setting) {
        return Err(table.error(name, format!("{} is in this sheet twice", name.text())));
    }
    seen.push(setting);
    let text = table.required_text(cell, "Value")?;
    let refuse =
        |help: &str| table.error_with_help(cell, format!("{} cannot be `{text}`", name.text()), help);
    match setting {
        SettingName::ByteOrder => {
            defaults.order =
                ByteOrder::parse(&typing::key(&text)).ok_or_else(|| refuse("write big or little"))?
        }
        SettingName::ExtraBytes => {
            defaults.exact_length =
                table.choice(cell, "Extra bytes", &[("ignore", false), ("refuse", true)])?.unwrap_or(false);
        }
        SettingName::Encoding => {
            defaults.encoding = Encoding::for_label_no_replacement(text.as_bytes())
                .ok_or_else(|| refuse("write ascii, gb18030 or utf-8"))?;
        }
        SettingName::TimeZone => {
            defaults.zone = zone(&text).ok_or_else(|| refuse("write it as UTC+08:00"))?
        }
    }
    Ok(())
}

/// Reads `UTC`, `UTC+8` or `+08:00`.
fn zone(text: &str) -> Option<Offset> {
    let text = text.to_lowercase().replace(' ', "");
    let offset = match text.strip_prefix("utc") {
        Some("") => "+0",
        offset => offset.unwrap_or(&text),
    };
    let (sign, clock) = offset.split_at_checked(1)?;
    let (hours, minutes) = clock.split_once(':').unwrap_or((clock, "0"));
    let hours = hours.parse::<u8>().ok()?;
    let minutes = minutes.parse::<u8>().ok().filter(|minutes| *minutes < 60)?;
    let seconds = (i32::from(hours) * 60 + i32::from(minutes)) * 60;
    match sign {
        "+" => Offset::from_seconds(seconds).ok(),
        "-" => Offset::from_seconds(-seconds).ok(),
        _ => None,
    }
}
