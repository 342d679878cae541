//! One row of the `Frame` sheet: a field's name, layer, role, size and value.

use crate::files::load::{Cell, Row, typing};
use crate::model::frame::FramePosition;
use crate::model::layout::{ByteOrder, Defaults, FieldType, Integer, Number};
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::sheets::frame::{FIELD, LAYER, ROLE, SIZE, TYPE, VALUE};
use crate::plan::table::words::{ROLES, RoleName};

/// The first byte of a layer.
pub const LAYER_START: FramePosition = FramePosition { offset: 0, after_payload: false };

/// What a row says by itself, before it is compared with the others.
pub struct FrameRow<'a> {
    pub row: Row<'a>,
    pub name: String,
    pub layer: usize,
    pub role: RoleName,
    /// In bytes, and 0 for the payload.
    pub size: usize,
    pub order: ByteOrder,
    is_integer: bool,
    /// Where the field starts. It is set once all rows of the layer are known.
    pub at: FramePosition,
}

impl<'a> FrameRow<'a> {
    /// Reads `Field`, `Role`, `Layer`, `Type` and `Size`.
    pub fn read(table: &Table<'_>, row: Row<'a>, defaults: &Defaults) -> Checked<FrameRow<'a>> {
        let name = table.required_text(row.cell(FIELD), "Field");
        let role = table.required_choice(row.cell(ROLE), "Role", ROLES);
        let layer = table.integer(row.cell(LAYER), "Layer", 1..=8);
        let name = name?.into_owned();
        let role = role?;
        let layer = layer?.unwrap_or(1) as usize;
        table.check_name(row.cell(FIELD), &name)?;
        let cell = row.cell(TYPE);
        let field_type = table.text(cell)?.map(|text| FieldType::parse(&text, defaults)).transpose();
        let field_type = field_type.map_err(|fault| table.fault(cell, fault))?;
        let may_be_bytes = matches!(role, RoleName::Constant | RoleName::Other | RoleName::Checksum);
        let order = defaults.order;
        let plain = FrameRow { row, name, layer, role, size: 0, order, is_integer: false, at: LAYER_START };
        match field_type {
            _ if role == RoleName::Payload => Ok(plain),
            Some(FieldType::Number(Number::Integer(Integer { size, order, signed: false, bcd: false }))) => {
                Ok(FrameRow { size, order, is_integer: true, ..plain })
            }
            Some(FieldType::Bytes | FieldType::Padding) if may_be_bytes => {
                Ok(FrameRow { size: plain.size_of_bytes(table)?, ..plain })
            }
            _ => {
                let message =
                    format!("the Type of {} must be an unsigned integer, such as u8 or u16", plain.name);
                Err(table.error(cell, message))
            }
        }
    }

    /// The `Size` cell, or else the length of the bytes in `Value`.
    fn size_of_bytes(&self, table: &Table<'_>) -> Checked<usize> {
        let value = self.cell(VALUE);
        match table.integer(self.cell(SIZE), "Size", 1..=1024)? {
            Some(size) => Ok(size as usize),
            None if self.role != RoleName::Checksum && !value.is_empty() => Ok(hex(table, value)?.len()),
            None => Err(table.error(self.cell(SIZE), "this row needs a Size")),
        }
    }

    /// The cell in one of the sheet's columns.
    pub fn cell(&self, column: usize) -> Cell<'a> {
        self.row.cell(column)
    }

    /// The position just after the field.
    pub fn end(&self) -> FramePosition {
        FramePosition {
            offset: self.at.offset + self.size,
            after_payload: self.at.after_payload || self.role == RoleName::Payload,
        }
    }

    /// The highest value that the field holds, up to the highest `i64`.
    pub fn highest(&self) -> i64 {
        i64::MAX >> (63 - (8 * self.size).min(63))
    }

    /// The `Value` cell as a number that fits the field.
    pub fn value(&self, table: &Table<'_>) -> Checked<Option<u64>> {
        Ok(table.integer(self.cell(VALUE), "Value", 0..=self.highest())?.map(i64::cast_unsigned))
    }

    /// As [`FrameRow::value`], for a role that needs one.
    pub fn required_value(&self, table: &Table<'_>) -> Checked<u64> {
        table.required(self.cell(VALUE), "Value", self.value(table))
    }

    /// The `Value` cell as the bytes that are sent. The role `other` is all zeros without one.
    pub fn bytes(&self, table: &Table<'_>) -> Checked<Vec<u8>> {
        let cell = self.cell(VALUE);
        let mut bytes = vec![0; self.size];
        if self.is_integer || cell.is_empty() && self.role == RoleName::Other {
            let value = if self.role == RoleName::Other {
                self.value(table)?.unwrap_or(0)
            } else {
                self.required_value(table)?
            };
            self.order.write(value.into(), &mut bytes);
            return Ok(bytes);
        }
        Some(hex(table, cell)?)
            .filter(|bytes| bytes.len() == self.size)
            .ok_or_else(|| table.error(cell, format!("this must be {} bytes, as its Size says", self.size)))
    }
}

/// Bytes such as `1A 2B`, or text in quotes.
fn hex(table: &Table<'_>, cell: Cell<'_>) -> Checked<Vec<u8>> {
    let text = table.required_text(cell, "Value")?;
    let quoted =
        text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map(|text| text.as_bytes().to_vec());
    (quoted.or_else(|| typing::hex_bytes(&text)).filter(|bytes| !bytes.is_empty())).ok_or_else(|| {
        table.error_with_help(
            cell,
            format!("`{text}` is not a row of bytes"),
            "write two hexadecimal digits for each, as in 1A 2B",
        )
    })
}
