//! The formats in which `probe` shows registers.

use serde_json::Value;

use crate::protocol::modbus::registers::RegisterFormat;

/// Each is one table, narrow enough for a terminal.
const USUAL: &[&[&str]] = &[
    &["u16", "i16", "u16 ba", "i16 ba", "u16 bcd", "sm16", "u8 high", "u8 low", "text 2", "text 2 ba"],
    &["u32", "u32 cdab", "u32 badc", "u32 dcba"],
    &["i32", "i32 cdab", "i32 badc", "i32 dcba"],
    &["f32", "f32 cdab", "f32 badc", "f32 dcba"],
];
const RARER: &[&[&str]] = &[
    &["u16 bcd ba", "sm16 ba", "i8 high", "i8 low"],
    &["u32 bcd", "u32 bcd cdab", "u32 bcd badc", "u32 bcd dcba"],
    &["sm32", "sm32 cdab", "sm32 badc", "sm32 dcba"],
    &["u64", "u64 cdab", "u64 badc", "u64 dcba"],
    &["i64", "i64 cdab", "i64 badc", "i64 dcba"],
    &["f64", "f64 cdab", "f64 badc", "f64 dcba"],
    &["u64 bcd", "u64 bcd cdab", "u64 bcd badc", "u64 bcd dcba"],
    &["sm64", "sm64 cdab", "sm64 badc", "sm64 dcba"],
];

/// One format.
#[derive(Clone)]
pub struct Column {
    /// What to write under `Format`.
    pub cell: String,
    format: RegisterFormat,
}

impl Column {
    /// The error is a message for the user.
    pub fn parse(cell: &str) -> Result<Column, String> {
        Ok(Column { cell: cell.to_owned(), format: RegisterFormat::parse(cell)? })
    }

    /// What a point would show whose registers start `words`. Null if it would have no value.
    pub fn value(&self, words: &[u16]) -> Value {
        if self.format.is_text() {
            return self.format.decode_text(words, |text| text.into()).unwrap_or_default();
        }
        match self.format.decode(words) {
            number if !number.is_finite() => Value::Null,
            number if !self.format.is_float() => (number as i64).into(),
            // Its shortest decimal: 21.3, and not 21.299999237060547.
            number if self.format.width() == 2 => {
                (number as f32).to_string().parse().unwrap_or(number).into()
            }
            number => number.into(),
        }
    }
}

/// The columns of each table.
pub fn tables(with_rarer: bool) -> Vec<Vec<Column>> {
    let tables = USUAL.iter().chain(if with_rarer { RARER } else { &[] });
    tables.map(|cells| cells.iter().filter_map(|cell| Column::parse(cell).ok()).collect()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_heading_is_a_format_cell() {
        for cell in [USUAL, RARER].concat().concat() {
            assert_eq!(Column::parse(cell).err(), None);
        }
    }
}
