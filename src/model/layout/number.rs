//! Numbers on the wire.

use super::{BitOrder, BitSpan, DateTime};
use crate::points::ValueRange;

/// The order of a number's bytes on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ByteOrder {
    Big,
    Little,
    /// Big-endian words, the low word first.
    WordsSwapped,
    /// Little-endian words, the high word first.
    BytesSwapped,
}

impl ByteOrder {
    /// Reads a word such as `be`, `le` or `cdab`, which must be in lower case.
    pub fn parse(word: &str) -> Option<ByteOrder> {
        Some(match word {
            "be" | "big" | "bigendian" | "abcd" | "大端" => ByteOrder::Big,
            "le" | "little" | "littleendian" | "dcba" | "小端" => ByteOrder::Little,
            "cdab" => ByteOrder::WordsSwapped,
            "badc" => ByteOrder::BytesSwapped,
            _ => return None,
        })
    }

    /// Where a byte stands in a number of `size` bytes. A `significance` of 0 is the lowest byte.
    #[inline]
    fn place(self, significance: usize, size: usize) -> usize {
        // An odd size has no words to swap.
        let swap = usize::from(size.is_multiple_of(2));
        match self {
            ByteOrder::Little => significance,
            ByteOrder::Big => size - 1 - significance,
            ByteOrder::WordsSwapped => significance ^ swap,
            ByteOrder::BytesSwapped => (size - 1 - significance) ^ swap,
        }
    }

    /// The unsigned number in `bytes`. Of more than eight bytes, it reads the lowest eight.
    #[inline]
    pub fn read(self, bytes: &[u8]) -> u64 {
        (0..bytes.len().min(8))
            .fold(0, |raw, at| raw | u64::from(bytes[self.place(at, bytes.len())]) << (8 * at))
    }

    /// Fills `bytes` with the low bytes of `raw`.
    pub fn write(self, raw: u128, bytes: &mut [u8]) {
        for (at, byte) in raw.to_le_bytes().into_iter().enumerate().take(bytes.len()) {
            bytes[self.place(at, bytes.len())] = byte;
        }
    }
}

/// How a whole number is held in a whole number of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Integer {
    /// 1 to 8 bytes.
    pub size: usize,
    pub order: ByteOrder,
    pub signed: bool,
    /// Two decimal digits in each byte.
    pub bcd: bool,
}

impl Integer {
    /// All its bits, as one span.
    pub fn span(self) -> BitSpan {
        BitSpan { low: 0, width: self.size as u32 * 8, signed: self.signed }
    }

    /// The values that it can hold.
    pub fn range(self) -> ValueRange {
        if self.bcd {
            ValueRange::whole(0.0, 100_f64.powi(self.size as i32) - 1.0)
        } else {
            self.span().range()
        }
    }

    /// The number that `bytes` starts with. NaN if it is BCD and has a digit above 9.
    #[inline]
    pub fn read(self, bytes: &[u8]) -> f64 {
        let raw = self.order.read(&bytes[..self.size]);
        if self.bcd { from_bcd(raw).map_or(f64::NAN, |value| value as f64) } else { self.span().take(raw) }
    }

    /// Rounds the value, and writes it at the start of `bytes`. `None` if it does not fit.
    pub fn write(self, value: f64, bytes: &mut [u8]) -> Option<()> {
        let raw =
            if self.bcd { to_bcd(fitted(value, self.range())? as u64) } else { self.span().give(value)? };
        self.order.write(raw.into(), &mut bytes[..self.size]);
        Some(())
    }
}

impl BitSpan {
    /// The values that these bits can hold.
    pub fn range(self) -> ValueRange {
        let values = f64::from(self.width).exp2();
        if self.signed {
            ValueRange::whole(-values / 2.0, values / 2.0 - 1.0)
        } else {
            ValueRange::whole(0.0, values - 1.0)
        }
    }

    /// The value that these bits of `raw` hold.
    #[inline]
    pub(super) fn take(self, raw: u64) -> f64 {
        let spare = 64 - self.width;
        let top = raw >> self.low << spare;
        if self.signed { (top.cast_signed() >> spare) as f64 } else { (top >> spare) as f64 }
    }

    /// The opposite of [`BitSpan::take`], with all other bits 0. `None` if the value does not fit.
    pub(super) fn give(self, value: f64) -> Option<u64> {
        let value = fitted(value, self.range())?;
        let raw = if self.signed { (value as i64).cast_unsigned() } else { value as u64 };
        Some((raw & u64::MAX >> (64 - self.width)) << self.low)
    }

    /// For each bit of a bitmap's field: its significance, its byte and its place in that byte.
    pub(super) fn places(self, record: usize, order: BitOrder) -> impl Iterator<Item = (u32, usize, usize)> {
        (0..self.width).map(move |step| {
            let at = record + (self.low + step) as usize;
            match order {
                BitOrder::LeastFirst => (step, at / 8, at % 8),
                BitOrder::MostFirst => (self.width - 1 - step, at / 8, 7 - at % 8),
            }
        })
    }
}

/// The rounded value, if it is in the range.
fn fitted(value: f64, range: ValueRange) -> Option<f64> {
    Some(value.round()).filter(|value| (range.low..=range.high).contains(value))
}

pub(super) fn from_bcd(raw: u64) -> Option<u64> {
    (0..16)
        .rev()
        .map(|digit| raw >> (4 * digit) & 15)
        .try_fold(0, |value, digit| (digit < 10).then(|| value * 10 + digit))
}

pub(super) fn to_bcd(value: u64) -> u64 {
    (0..16).fold(0, |raw, digit| raw | (value / 10_u64.pow(digit) % 10) << (4 * digit))
}

/// How a field of fixed size holds a number.
#[derive(Clone, Debug, PartialEq, Hash)]
pub enum Number {
    Integer(Integer),
    /// 4 or 8 bytes.
    Float {
        size: usize,
        order: ByteOrder,
    },
    /// Its value is in seconds since 1970, UTC.
    DateTime(DateTime),
}

impl Number {
    /// The bytes that it takes on the wire.
    pub fn size(&self) -> usize {
        match self {
            Number::Integer(Integer { size, .. }) | Number::Float { size, .. } => *size,
            Number::DateTime(format) => format.size(),
        }
    }

    /// The values that it can hold.
    pub fn range(&self) -> ValueRange {
        match self {
            Number::Integer(integer) => integer.range(),
            Number::Float { size: 4, .. } => {
                ValueRange { low: f32::MIN.into(), high: f32::MAX.into(), whole: false }
            }
            Number::Float { .. } => ValueRange::ANY,
            Number::DateTime(format) => format.range(),
        }
    }

    /// Appends the number that each record holds at `offset`.
    pub(super) fn read_all<'a>(
        &self,
        records: impl Iterator<Item = &'a [u8]>,
        offset: usize,
        column: &mut Vec<f64>,
    ) {
        let fields = records.map(|record| &record[offset..]);
        let finite = |value: f64| if value.is_finite() { value } else { f64::NAN };
        match *self {
            // The commonest types have loops of their own.
            Number::Integer(Integer { size: 1, signed: false, bcd: false, .. }) => {
                column.extend(fields.map(|bytes| f64::from(bytes[0])));
            }
            Number::Integer(Integer { size: 2, signed: false, bcd: false, order }) => {
                let low = order.place(0, 2);
                let high = order.place(1, 2);
                column.extend(fields.map(|bytes| f64::from(u16::from_le_bytes([bytes[low], bytes[high]]))));
            }
            Number::Integer(integer) => column.extend(fields.map(|bytes| integer.read(bytes))),
            Number::Float { size: 4, order } => {
                column.extend(
                    fields.map(|bytes| finite(f32::from_bits(order.read(&bytes[..4]) as u32).into())),
                );
            }
            Number::Float { order, .. } => {
                column.extend(fields.map(|bytes| finite(f64::from_bits(order.read(&bytes[..8])))));
            }
            Number::DateTime(ref format) => {
                column.extend(fields.map(|bytes| format.read(bytes).unwrap_or(f64::NAN)))
            }
        }
    }

    pub(super) fn write(&self, value: f64, bytes: &mut [u8]) -> Option<()> {
        match *self {
            Number::Integer(integer) => return integer.write(value, bytes),
            Number::Float { size: 4, order } => {
                order.write(Some(value as f32).filter(|single| single.is_finite())?.to_bits().into(), bytes);
            }
            Number::Float { order, .. } => order.write(value.to_bits().into(), bytes),
            Number::DateTime(ref format) => return format.write(value, bytes),
        }
        Some(())
    }
}
