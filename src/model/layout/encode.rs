//! From a message's records to its bytes.

use std::io::Write;
use std::ops::Range;

use super::{
    Amount, BitOrder, BitSpan, Body, Item, Layout, LayoutError, MAX_MESSAGE, Number, Problem, Sent,
    Workspace, WrittenField,
};
use crate::model::formula::{GroupId, ROOT};

impl Layout {
    /// Replaces `out` with the bytes of `work.records`.
    pub fn encode(&self, work: &mut Workspace, out: &mut Vec<u8>) -> Result<(), LayoutError<'_>> {
        out.clear();
        work.written.clear();
        work.written.resize(self.shape.columns(), None);
        let mut encoder = Encoder { layout: self, work, out, last_separator: None };
        encoder.record(ROOT, 0)?;
        encoder.end_list(0);
        Ok(())
    }
}

struct Encoder<'a, 'w> {
    layout: &'a Layout,
    work: &'w mut Workspace,
    out: &'w mut Vec<u8>,
    /// Where the separator after the last decimal number ends.
    last_separator: Option<usize>,
}

impl<'a> Encoder<'a, '_> {
    fn record(&mut self, group: GroupId, row: usize) -> Result<(), LayoutError<'a>> {
        for item in &self.layout.groups[group].items {
            if self.work.is_present(item, group, row)? {
                let start = self.out.len();
                self.body(item, group, row)?;
                if item.size.is_some() {
                    self.end_list(start);
                }
                self.fit(item, group, row, start).map_err(|problem| item.fails(problem))?;
            }
        }
        Ok(())
    }

    /// Takes off the last separator, if the bytes from `start` on end with a decimal number.
    fn end_list(&mut self, start: usize) {
        if self.last_separator.take_if(|end| *end > start && *end == self.out.len()).is_some() {
            self.out.pop();
        }
    }

    fn body(&mut self, item: &'a Item, group: GroupId, row: usize) -> Result<(), LayoutError<'a>> {
        let records = &self.work.records;
        let no_value = item.fails(Problem::NoValue);
        match &item.body {
            Body::Number(column, number) => {
                let value = item.sendable(records.columns[*column][row])?;
                let start = self.out.len();
                self.out.resize(start + number.size(), 0);
                number.write(value, &mut self.out[start..]).ok_or(item.fails(Problem::OutOfRange(value)))?;
                if let (Sent::Derived, Number::Integer(integer)) = (&item.sent, number) {
                    self.work.written[*column] = Some(WrittenField { offset: start, integer: *integer });
                }
            }
            Body::Decimal(column, separator) => {
                let value = item.sendable(records.columns[*column][row])?;
                if f64::from(value as u32) != value {
                    return Err(item.fails(Problem::OutOfRange(value)));
                }
                _ = write!(self.out, "{}", value as u32);
                self.out.push(*separator);
                self.last_separator = Some(self.out.len());
            }
            Body::Text(column, format) => {
                let text = records.texts.text(records.columns[*column][row]).ok_or(no_value)?;
                format.write(text, self.out).ok_or(item.fails(Problem::Unencodable))?;
            }
            Body::Bytes { column, reversed } => {
                let bytes = records.texts.get(records.columns[*column][row]).ok_or(no_value)?;
                self.out.extend(bytes.iter().map(|&byte| if *reversed { byte.reverse_bits() } else { byte }));
            }
            Body::Group { group: inner, repeat, bitmap } => {
                let rows = records.children(*inner, row);
                let has = self.work.count_sent(self.layout, *inner, row);
                let wanted = self.work.amount(repeat.as_ref().unwrap_or(&Amount::Fixed(1)), group, row);
                if let Some(wanted) =
                    wanted.map_err(|problem| item.fails(problem))?.filter(|wanted| *wanted != has)
                {
                    return Err(item.fails(Problem::WrongAmount { has, wanted }));
                }
                match bitmap {
                    Some(order) => self.bitmap(*inner, rows, *order)?,
                    None => {
                        for row in rows {
                            if self.work.is_sent(self.layout, *inner, row) {
                                self.record(*inner, row)?;
                            }
                        }
                    }
                }
            }
            Body::Bits { .. } | Body::Packed { .. } | Body::Padding => {}
        }
        Ok(())
    }

    fn bitmap(&mut self, group: GroupId, rows: Range<usize>, order: BitOrder) -> Result<(), LayoutError<'a>> {
        let bits = self.layout.groups[group].fixed_size.unwrap_or(0);
        let start = self.out.len();
        self.out.resize(start + (rows.len() * bits).div_ceil(8), 0);
        for field in &self.layout.groups[group].items {
            let Body::Packed { column, span } = field.body else { continue };
            for (record, &value) in self.work.records.columns[column][rows.clone()].iter().enumerate() {
                let raw = BitSpan { low: 0, ..span }.give(field.sendable(value)?);
                let raw = raw.ok_or(field.fails(Problem::OutOfRange(value)))?;
                for (weight, byte, bit) in span.places(record * bits, order) {
                    self.out[start + byte] |= (raw >> weight & 1) as u8 * (1 << bit);
                }
            }
        }
        Ok(())
    }

    /// Pads what starts at `start` to the item's size, or writes its size into the field that gives it.
    fn fit(&mut self, item: &Item, group: GroupId, row: usize, start: usize) -> Result<(), Problem> {
        let has = self.out.len() - start;
        let Some(size) = &item.size else { return Ok(()) };
        let derived = match size {
            Amount::Formula(formula) => formula.as_field().and_then(|(_, column)| self.work.written[column]),
            _ => None,
        };
        let wanted = match derived {
            Some(WrittenField { offset, integer }) => {
                integer.write(has as f64, &mut self.out[offset..]).ok_or(Problem::BadAmount(has as f64))?;
                has
            }
            None => self.work.amount(size, group, row)?.unwrap_or(has),
        };
        match &item.body {
            _ if has > wanted => return Err(Problem::WrongAmount { has, wanted }),
            _ if start + wanted > MAX_MESSAGE => return Err(Problem::TooLarge),
            Body::Text(_, format) => format.pad(self.out, start, wanted),
            _ => self.out.resize(start + wanted, 0),
        }
        Ok(())
    }
}
