//! What the `Type` of a field makes of its bytes or bits: a number, a text, or raw bytes.

use super::{LayoutBuilder, values};
use crate::files::load::Row;
use crate::model::formula::{ColumnId, GroupId, ValueKind};
use crate::model::layout::{Amount, BitOrder, BitSpan, Body, FieldType, Item, Number};
use crate::plan::table::cells::Checked;
use crate::plan::table::sheets::fields::{SIZE, TYPE};
use crate::points::ValueRange;

/// An `f64` holds an integer of this many bytes exactly.
const MAX_SPLIT_BYTES: usize = 6;

/// Whether the type tells how long the field is, so that it takes no `Size`.
pub fn has_own_size(field_type: &FieldType) -> bool {
    matches!(
        field_type,
        FieldType::Number(_) | FieldType::Decimal(_) | FieldType::Bits(_) | FieldType::Packed(_)
    )
}

impl LayoutBuilder<'_, '_> {
    /// Completes `item` as a field that is neither a group nor in a bitmap.
    pub(super) fn field(
        &mut self,
        row: Row<'_>,
        group: GroupId,
        field_type: FieldType,
        kind: ValueKind,
        item: &mut Item,
    ) -> Checked<()> {
        let table = self.table;
        if item.size.is_none() && !has_own_size(&field_type) {
            let help = "write its bytes, the field that gives them, or `to end`";
            return Err(table.error_with_help(row.cell(SIZE), "this row needs a Size", help));
        }
        let name = item.name.clone();
        let mut column = |range| self.layout.shape.add_column(group, &name, kind, range);
        item.body = match field_type {
            FieldType::Decimal(separator) => {
                let range = ValueRange::whole(0.0, u32::MAX.into());
                values::read(table, row, range, item)?;
                Body::Decimal(column(range), separator)
            }
            FieldType::Number(number) => {
                values::read(table, row, number.range(), item)?;
                item.size = Some(Amount::Fixed(number.size()));
                Body::Number(column(number.range()), number)
            }
            FieldType::Bits(span) => {
                let Some(of) = integer_that_has(span, &self.layout.groups[group].items) else {
                    let message = "bits must follow an unsigned integer, of at most 48 bits, that has them";
                    return Err(table.error(row.cell(TYPE), message));
                };
                values::read(table, row, span.range(), item)?;
                Body::Bits { column: column(span.range()), of, span }
            }
            FieldType::Packed(_) => {
                let message = "this is not a whole number of bytes";
                let help =
                    "put it in a bitmap, or read the whole byte and add a row of type `bits 0-3` after it";
                return Err(table.error_with_help(row.cell(TYPE), message, help));
            }
            FieldType::Text(format) => Body::Text(column(ValueRange::BIT), format),
            FieldType::Bytes | FieldType::Bitmap(_) => Body::Bytes {
                column: column(ValueRange::BIT),
                reversed: field_type == FieldType::Bitmap(BitOrder::MostFirst),
            },
            FieldType::Padding | FieldType::Group | FieldType::Formula => Body::Padding,
        };
        Ok(())
    }

    /// Completes `item` as the next few bits of each record of a bitmap.
    pub(super) fn packed(
        &mut self,
        row: Row<'_>,
        group: GroupId,
        field_type: &FieldType,
        item: &mut Item,
    ) -> Checked<()> {
        let span = match field_type {
            FieldType::Packed(span) => *span,
            FieldType::Number(Number::Integer(integer)) if !integer.bcd => integer.span(),
            _ => {
                let message = "a bitmap's fields are integers of any width, such as u1 or u2";
                return Err(self.table.error(row.cell(TYPE), message));
            }
        };
        values::read(self.table, row, span.range(), item)?;
        let bits = self.layout.groups[group].fixed_size.get_or_insert(0);
        let span = BitSpan { low: std::mem::replace(bits, *bits + span.width as usize) as u32, ..span };
        item.body = Body::Packed {
            column: self.layout.shape.add_column(group, &item.name, ValueKind::Number, span.range()),
            span,
        };
        Ok(())
    }
}

/// The column that a `bits` row splits: the last of the `earlier` fields that is not itself such a row.
fn integer_that_has(bits: BitSpan, earlier: &[Item]) -> Option<ColumnId> {
    let last = earlier.iter().rfind(|item| !matches!(item.body, Body::Bits { .. }))?;
    let Body::Number(column, Number::Integer(integer)) = last.body else { return None };
    let has_bits = bits.low + bits.width <= integer.span().width;
    (!integer.signed && integer.size <= MAX_SPLIT_BYTES && has_bits).then_some(column)
}
