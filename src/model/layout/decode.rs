//! From a message's bytes to its records.

use std::ops::Range;

use super::{Amount, BitOrder, BitSpan, Body, Item, Layout, LayoutError, MAX_VALUES, Problem, Workspace};
use crate::model::formula::{GroupId, ROOT};

/// For each value of each column, where its bytes are in the message. `None` for a field that is absent.
type FieldBytes = [Vec<Option<Range<usize>>>];

impl Layout {
    /// Fills `work.records`, and gives the number of bytes that no field took.
    pub fn decode(&self, bytes: &[u8], work: &mut Workspace) -> Result<usize, LayoutError<'_>> {
        self.locate(bytes, work, None)
    }

    /// Like [`Layout::decode`], but also notes where each value is. `places` must start with one empty
    /// entry for each column.
    pub fn locate(
        &self,
        mut bytes: &[u8],
        work: &mut Workspace,
        places: Option<&mut FieldBytes>,
    ) -> Result<usize, LayoutError<'_>> {
        work.records.reset(&self.shape);
        let mut decoder =
            Decoder { layout: self, work, values: 0, ignored: 0, places, origin: bytes.as_ptr().addr() };
        decoder.record(ROOT, &mut bytes)?;
        Ok(decoder.ignored + bytes.len())
    }
}

struct Decoder<'a, 'w> {
    layout: &'a Layout,
    work: &'w mut Workspace,
    /// How many values the message has so far, to hold it to [`MAX_VALUES`].
    values: usize,
    /// The bytes inside sized groups that no field took.
    ignored: usize,
    places: Option<&'w mut FieldBytes>,
    /// The address of the message's first byte.
    origin: usize,
}

impl<'a> Decoder<'a, '_> {
    /// Reads one record of `group` into its last row, which the caller has added.
    fn record(&mut self, group: GroupId, bytes: &mut &[u8]) -> Result<(), LayoutError<'a>> {
        let row = self.work.records.rows(group) - 1;
        for item in &self.layout.groups[group].items {
            if let Body::Group { group: inner, .. } = item.body {
                self.work.records.open(inner);
            }
            if !self.work.is_present(item, group, row)? {
                if let Some(column) = item.column() {
                    self.work.records.columns[column].push(f64::NAN);
                    self.places.iter_mut().for_each(|places| places[column].push(None));
                }
                continue;
            }
            let mut own = match &item.size {
                Some(size) => {
                    let size = self.work.amount(size, group, row).map_err(|problem| item.fails(problem))?;
                    Some(take(item, bytes, size.unwrap_or(bytes.len()))?)
                }
                None if let Body::Decimal(_, separator) = item.body => {
                    Some(take_digits(item, bytes, separator)?)
                }
                None => None,
            };
            let Body::Group { group: inner, repeat, bitmap } = &item.body else {
                let own = own.unwrap_or_default();
                self.fields(item, std::iter::once(own), 0, own.len());
                continue;
            };
            let count = self.work.amount(repeat.as_ref().unwrap_or(&Amount::Fixed(1)), group, row);
            let count = count.map_err(|problem| item.fails(problem))?;
            let bytes = match &mut own {
                Some(own) => own,
                None => &mut *bytes,
            };
            match bitmap {
                Some(order) => self.bitmap(item, *inner, count, *order, bytes)?,
                None => self.records(item, *inner, count, bytes)?,
            }
            self.ignored += own.map_or(0, <[u8]>::len);
        }
        Ok(())
    }

    /// Reads `count` records, or with `None` as many as `bytes` holds.
    fn records(
        &mut self,
        item: &'a Item,
        group: GroupId,
        count: Option<usize>,
        bytes: &mut &[u8],
    ) -> Result<(), LayoutError<'a>> {
        if let Some(size @ 1..) = self.layout.groups[group].fixed_size {
            // Records of one size are read a field at a time, which is much faster.
            let count = count.unwrap_or(bytes.len().div_ceil(size));
            let block = take(item, bytes, count.saturating_mul(size))?;
            self.add_rows(item, group, count)?;
            let mut offset = 0;
            for field in &self.layout.groups[group].items {
                let field_size = field.fixed_size().unwrap_or(0);
                self.fields(field, block.chunks_exact(size), offset, field_size);
                offset += field_size;
            }
            return Ok(());
        }
        let mut done = 0;
        while count.map_or(!bytes.is_empty(), |count| done < count) {
            let before = bytes.len();
            self.add_rows(item, group, 1)?;
            self.record(group, bytes)?;
            if count.is_none() && bytes.len() == before {
                return Err(item.fails(Problem::BadAmount(0.0)));
            }
            done += 1;
        }
        Ok(())
    }

    /// Like [`Decoder::records`], for records whose size is in bits.
    fn bitmap(
        &mut self,
        item: &'a Item,
        group: GroupId,
        count: Option<usize>,
        order: BitOrder,
        bytes: &mut &[u8],
    ) -> Result<(), LayoutError<'a>> {
        let bits = self.layout.groups[group].fixed_size.unwrap_or(0).max(1);
        let count = count.unwrap_or(bytes.len() * 8 / bits);
        let block = take(item, bytes, count.saturating_mul(bits).div_ceil(8))?;
        self.add_rows(item, group, count)?;
        for field in &self.layout.groups[group].items {
            if let Body::Packed { column, span } = field.body {
                if let Some(places) = &mut self.places {
                    let start = block.as_ptr().addr() - self.origin;
                    places[column].extend((0..count).map(|record| {
                        let bytes = || span.places(record * bits, order).map(|(_, byte, _)| start + byte);
                        Some(bytes().min()?..bytes().max()? + 1)
                    }));
                }
                self.work.records.columns[column].extend((0..count).map(|record| {
                    let places = span.places(record * bits, order);
                    let raw = places.fold(0, |raw, (weight, byte, bit)| {
                        raw | u64::from(block[byte] >> bit & 1) << weight
                    });
                    let value = BitSpan { low: 0, ..span }.take(raw);
                    if field.is_meaningless(value) { f64::NAN } else { value }
                }));
            }
        }
        Ok(())
    }

    fn add_rows(&mut self, item: &'a Item, group: GroupId, count: usize) -> Result<(), LayoutError<'a>> {
        self.values =
            self.values.saturating_add(count.saturating_mul(self.layout.groups[group].items.len() + 1));
        if self.values > MAX_VALUES {
            return Err(item.fails(Problem::TooLarge));
        }
        self.work.records.add_rows(group, count);
        Ok(())
    }

    /// Appends one field of each record to its column.
    fn fields<'b>(
        &mut self,
        item: &Item,
        records: impl ExactSizeIterator<Item = &'b [u8]> + Clone,
        offset: usize,
        size: usize,
    ) {
        let Some(index) = item.column() else { return };
        if let Some(places) = &mut self.places {
            for record in records.clone() {
                let place = match item.body {
                    Body::Bits { of, .. } => places[of].get(places[index].len()).cloned().flatten(),
                    _ => record
                        .as_ptr()
                        .addr()
                        .checked_sub(self.origin)
                        .map(|at| at + offset..at + offset + size),
                };
                places[index].push(place);
            }
        }
        let store = &mut self.work.records;
        let mut column = std::mem::take(&mut store.columns[index]);
        let start = column.len();
        match &item.body {
            Body::Number(_, number) => number.read_all(records, offset, &mut column),
            Body::Bits { of, span, .. } => {
                let wholes = store.columns[*of][start..start + records.len()].iter();
                column.extend(
                    wholes.map(|&whole| if whole.is_nan() { whole } else { span.take(whole as u64) }),
                );
            }
            Body::Decimal(..) => column.extend(records.map(|digits| decimal(digits).unwrap_or(f64::NAN))),
            Body::Text(_, format) => {
                column.extend(
                    records.map(|record| format.read(&record[offset..offset + size], &mut store.texts)),
                );
            }
            Body::Bytes { reversed, .. } => column.extend(records.map(|record| {
                let bytes = record[offset..offset + size].iter();
                store.texts.build(|arena| {
                    arena.extend(bytes.map(|&byte| if *reversed { byte.reverse_bits() } else { byte }))
                })
            })),
            Body::Packed { .. } | Body::Padding | Body::Group { .. } => {}
        }
        if !item.no_data.is_empty() || !item.valid.is_empty() {
            let meaningless = column[start..].iter_mut().filter(|value| item.is_meaningless(**value));
            meaningless.for_each(|value| *value = f64::NAN);
        }
        store.columns[index] = column;
    }
}

/// Takes the digits of a `decimal` field, and the separator after them if there is one.
fn take_digits<'a, 'b>(
    item: &'a Item,
    bytes: &mut &'b [u8],
    separator: u8,
) -> Result<&'b [u8], LayoutError<'a>> {
    let size = memchr::memchr(separator, bytes).unwrap_or(bytes.len());
    let digits = take(item, bytes, size)?;
    bytes.split_off_first();
    decimal(digits).map(|_| digits).ok_or(item.fails(Problem::NotDecimal))
}

fn decimal(digits: &[u8]) -> Option<f64> {
    str::from_utf8(digits).ok()?.trim_matches([' ', '\0']).parse::<u32>().ok().map(f64::from)
}

fn take<'a, 'b>(item: &'a Item, bytes: &mut &'b [u8], needed: usize) -> Result<&'b [u8], LayoutError<'a>> {
    let left = bytes.len();
    bytes.split_off(..needed).ok_or(item.fails(Problem::Short { needed, left }))
}
