//! How a value is held in registers.

use std::fmt;

use super::{BitField, RegisterText};
use crate::points::ValueRange;

/// Above this, an `f64` cannot tell a whole number from the next.
const MAX_EXACT: f64 = ((1_u64 << f64::MANTISSA_DIGITS) - 1) as f64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum ValueType {
    #[default]
    U16,
    I16,
    U32,
    I32,
    F32,
    U64,
    I64,
    F64,
    Bcd {
        registers: u8,
    },
    SignMagnitude {
        registers: u8,
    },
    Bits(BitField),
    Text(RegisterText),
}

/// A parsed `Format` cell: a type of value and its byte order. The default is `u16`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct RegisterFormat {
    pub(super) value: ValueType,
    pub(super) swap_bytes: bool,
    pub(super) swap_words: bool,
}

impl RegisterFormat {
    /// The format of some bits of one register.
    pub fn of_bits(field: BitField) -> RegisterFormat {
        RegisterFormat { value: ValueType::Bits(field), ..RegisterFormat::default() }
    }

    /// The raw values that it can hold, and that a point can show exactly.
    pub fn range(self) -> ValueRange {
        let values = f64::from(self.bit_count()).exp2();
        let (low, high) = match self.value {
            ValueType::F32 => {
                return ValueRange { low: f32::MIN.into(), high: f32::MAX.into(), whole: false };
            }
            ValueType::F64 => return ValueRange { low: f64::MIN, high: f64::MAX, whole: false },
            ValueType::Text(_) => return ValueRange::BIT,
            ValueType::Bcd { registers } => (0.0, 10_000_f64.powi(registers.into()) - 1.0),
            ValueType::SignMagnitude { .. } => (1.0 - values / 2.0, values / 2.0 - 1.0),
            _ if self.is_twos_complement() => (-values / 2.0, values / 2.0 - 1.0),
            _ => (0.0, values - 1.0),
        };
        ValueRange::whole(low.max(-MAX_EXACT), high.min(MAX_EXACT))
    }

    /// Whether its raw values can have a fraction.
    pub fn is_float(self) -> bool {
        matches!(self.value, ValueType::F32 | ValueType::F64)
    }

    /// Whether it is a binary integer or a float, of 16 or 32 bits.
    pub fn is_basic(self) -> bool {
        matches!(
            self.value,
            ValueType::U16 | ValueType::I16 | ValueType::U32 | ValueType::I32 | ValueType::F32
        )
    }

    /// Whether it holds text, and no number.
    pub fn is_text(self) -> bool {
        matches!(self.value, ValueType::Text(_))
    }

    /// The bits that it takes, if it is a byte or a range of bits.
    pub fn bit_field(self) -> Option<BitField> {
        match self.value {
            ValueType::Bits(field) => Some(field),
            _ => None,
        }
    }

    /// Its bytes as they are on the wire, `a` being the highest, such as `cdab`.
    pub fn byte_order(self) -> &'static str {
        let orders = self.orders();
        // Of two spellings, the later has a letter for each byte.
        orders
            [orders.len().saturating_sub(4) + usize::from(self.swap_bytes) + 2 * usize::from(self.swap_words)]
    }

    /// How many registers a value takes.
    #[inline]
    pub fn width(self) -> usize {
        match self.value {
            ValueType::U16 | ValueType::I16 | ValueType::Bits(_) => 1,
            ValueType::U32 | ValueType::I32 | ValueType::F32 => 2,
            ValueType::U64 | ValueType::I64 | ValueType::F64 => 4,
            ValueType::Bcd { registers } | ValueType::SignMagnitude { registers } => registers.into(),
            ValueType::Text(text) => text.registers(),
        }
    }

    /// The number that `registers` starts with. NaN if they are too few or hold no number, and for a whole
    /// number outside [`RegisterFormat::range`].
    pub fn decode(self, registers: &[u16]) -> f64 {
        self.pattern(registers).map_or(f64::NAN, |pattern| self.exact_value(pattern))
    }

    /// [`RegisterFormat::decode`] for a format that [is basic](RegisterFormat::is_basic), as most are.
    #[inline]
    pub(crate) fn decode_basic(self, registers: &[u16]) -> f64 {
        let word = |at: usize| self.ordered(registers[at]);
        let both = || {
            let high = usize::from(self.swap_words);
            u32::from(word(high)) << 16 | u32::from(word(1 - high))
        };
        match self.value {
            ValueType::U16 => word(0).into(),
            ValueType::I16 => word(0).cast_signed().into(),
            ValueType::U32 => both().into(),
            ValueType::I32 => both().cast_signed().into(),
            ValueType::F32 => f32::from_bits(both()).into(),
            _ => f64::NAN,
        }
    }

    /// Puts a value within [`RegisterFormat::range`] at the start of `registers`. A byte or a range of bits
    /// leaves the rest of its register alone.
    pub fn encode(self, value: f64, registers: &mut [u16]) {
        self.put_pattern(self.pattern_of(value), registers);
    }

    /// Gives `take` the text that `registers` starts with. `None` if they hold none.
    pub fn decode_text<T>(self, registers: &[u16], take: impl FnOnce(&str) -> T) -> Option<T> {
        let ValueType::Text(text) = self.value else { return None };
        text.decode(registers.get(..text.registers())?.iter().map(|&word| self.ordered(word)), take)
    }

    /// Puts as much of `text` as fits at the start of `registers`, padded with zero bytes.
    pub fn encode_text(self, text: &str, registers: &mut [u16]) {
        if let ValueType::Text(format) = self.value {
            registers
                .iter_mut()
                .zip(format.encode(text))
                .for_each(|(place, word)| *place = self.ordered(word));
        }
    }

    /// How many bits a number has.
    pub(super) fn bit_count(self) -> u32 {
        self.bit_field().map_or(self.width().min(4) as u32 * u16::BITS, |field| field.width.into())
    }

    /// The bits of the number that `registers` starts with, once its bytes are in order.
    pub(super) fn pattern(self, registers: &[u16]) -> Option<u64> {
        let words = registers.get(..self.width())?.iter();
        let append = |pattern: u64, &word: &u16| pattern << 16 | u64::from(self.ordered(word));
        let whole = if self.swap_words { words.rev().fold(0, append) } else { words.fold(0, append) };
        Some(self.bit_field().map_or(whole, |field| field.take(whole as u16).into()))
    }

    /// The opposite of [`RegisterFormat::pattern`].
    pub(super) fn put_pattern(self, pattern: u64, registers: &mut [u16]) {
        let width = self.width().min(4);
        for (at, word) in registers.iter_mut().enumerate().take(width) {
            let significance = if self.swap_words { at } else { width - 1 - at };
            let part = (pattern >> (16 * significance)) as u16;
            *word = self.bit_field().map_or(self.ordered(part), |field| field.put(part, *word));
        }
    }

    /// The number that a pattern stands for, or NaN if a point would show another.
    pub(super) fn exact_value(self, pattern: u64) -> f64 {
        let value = self.nearest_value(pattern);
        if self.is_float() || value.abs() <= MAX_EXACT { value } else { f64::NAN }
    }

    /// The `f64` that is nearest to the number that a pattern stands for.
    pub(super) fn nearest_value(self, pattern: u64) -> f64 {
        let spare = u64::BITS - self.bit_count();
        match self.value {
            ValueType::F32 => f32::from_bits(pattern as u32).into(),
            ValueType::F64 => f64::from_bits(pattern),
            ValueType::Text(_) => f64::NAN,
            ValueType::Bcd { .. } => from_bcd(pattern).map_or(f64::NAN, |number| number as f64),
            ValueType::SignMagnitude { .. } if pattern & self.top_bit() != 0 => {
                -((pattern ^ self.top_bit()) as f64)
            }
            _ if self.is_twos_complement() => ((pattern << spare).cast_signed() >> spare) as f64,
            _ => pattern as f64,
        }
    }

    /// The pattern of a value within [`RegisterFormat::range`].
    pub(super) fn pattern_of(self, value: f64) -> u64 {
        match self.value {
            ValueType::F32 => (value as f32).to_bits().into(),
            ValueType::F64 => value.to_bits(),
            _ => self.pattern_of_whole(value as i128).unwrap_or(0),
        }
    }

    /// The pattern of a whole number in a format that is no float. `None` if it does not fit.
    pub(super) fn pattern_of_whole(self, number: i128) -> Option<u64> {
        let half = i128::from(self.top_bit());
        match self.value {
            ValueType::Bcd { registers } => {
                (0..10_000_i128.pow(registers.into())).contains(&number).then(|| to_bcd(number as u64))
            }
            ValueType::SignMagnitude { .. } => {
                let sign = if number < 0 { self.top_bit() } else { 0 };
                (1 - half..half).contains(&number).then(|| sign | number.unsigned_abs() as u64)
            }
            _ if self.is_twos_complement() => {
                (-half..half).contains(&number).then(|| number.rem_euclid(2 * half) as u64)
            }
            _ => (0..2 * half).contains(&number).then_some(number as u64),
        }
    }

    /// The highest bit of a pattern, which is the sign if it has one.
    pub(super) fn top_bit(self) -> u64 {
        1 << (self.bit_count() - 1)
    }

    fn is_twos_complement(self) -> bool {
        matches!(self.value, ValueType::I16 | ValueType::I32 | ValueType::I64)
            || self.bit_field().is_some_and(|field| field.signed)
    }

    fn ordered(self, word: u16) -> u16 {
        if self.swap_bytes { word.swap_bytes() } else { word }
    }

    /// The bytes as they are on the wire, `a` being the highest. Bit 0 of a position in this list
    /// swaps bytes, and bit 1 swaps words.
    pub(super) fn orders(self) -> &'static [&'static str] {
        match self.width() {
            _ if self.is_text() => &["ab", "ba"],
            1 => &["ab", "ba"],
            2 => &["abcd", "badc", "cdab", "dcba"],
            _ => &["abcd", "badc", "cdab", "dcba", "abcdefgh", "badcfehg", "ghefcdab", "hgfedcba"],
        }
    }
}

fn from_bcd(pattern: u64) -> Option<u64> {
    let mut digits = (0..16).rev().map(|place| pattern >> (4 * place) & 15);
    digits.try_fold(0, |number, digit| (digit < 10).then(|| number * 10 + digit))
}

fn to_bcd(number: u64) -> u64 {
    (0..16).fold(0, |pattern, place| pattern | (number / 10_u64.pow(place) % 10) << (4 * place))
}

impl fmt::Display for RegisterFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bits = self.bit_count();
        match self.value {
            ValueType::U16 | ValueType::U32 | ValueType::U64 => write!(f, "u{bits}"),
            ValueType::I16 | ValueType::I32 | ValueType::I64 => write!(f, "i{bits}"),
            ValueType::F32 | ValueType::F64 => write!(f, "f{bits}"),
            ValueType::Bcd { .. } => write!(f, "u{bits} bcd"),
            ValueType::SignMagnitude { .. } => write!(f, "sm{bits}"),
            ValueType::Bits(field) => write!(f, "{field}"),
            ValueType::Text(text) => write!(f, "{text}"),
        }?;
        match usize::from(self.swap_bytes) + 2 * usize::from(self.swap_words) {
            0 => Ok(()),
            swaps => write!(f, " {}", self.orders()[swaps]),
        }
    }
}
