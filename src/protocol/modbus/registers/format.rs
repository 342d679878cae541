//! How a number is held in one or two registers.

use std::fmt;

use crate::base::diagnostic::suggestion;
use crate::points::ValueRange;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum NumberType {
    #[default]
    U16,
    I16,
    U32,
    I32,
    F32,
}

impl NumberType {
    const ALL: [NumberType; 5] =
        [NumberType::U16, NumberType::I16, NumberType::U32, NumberType::I32, NumberType::F32];

    fn name(self) -> &'static str {
        ["u16", "i16", "u32", "i32", "f32"][self as usize]
    }
}

/// A parsed `Format` cell: a type of number and its byte order. The default is `u16`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct RegisterFormat {
    number: NumberType,
    swap_bytes: bool,
    swap_words: bool,
}

impl RegisterFormat {
    /// Reads a cell such as `i16` or `f32 cdab`. The error is a message for the user.
    pub fn parse(text: &str) -> Result<RegisterFormat, String> {
        let (name, order) = text.split_once([' ', '\t', '_', '-']).unwrap_or((text, ""));
        let Some(number) =
            NumberType::ALL.into_iter().find(|number| number.name().eq_ignore_ascii_case(name))
        else {
            let help = suggestion(name, NumberType::ALL.map(NumberType::name)).unwrap_or_default();
            return Err(format!("there is no format `{name}`; {help}"));
        };
        let plain = RegisterFormat { number, ..RegisterFormat::default() };
        let order = order.trim();
        if order.is_empty() {
            return Ok(plain);
        }
        match plain.orders().iter().position(|known| known.eq_ignore_ascii_case(order)) {
            Some(swaps) => {
                Ok(RegisterFormat { number, swap_bytes: swaps & 1 != 0, swap_words: swaps & 2 != 0 })
            }
            None => Err(format!(
                "{plain} has no byte order `{order}`; the choices are: {}",
                plain.orders().join(", ")
            )),
        }
    }

    /// The raw values that it can hold.
    pub fn range(self) -> ValueRange {
        let (low, high) = match self.number {
            NumberType::U16 => (0.0, u16::MAX.into()),
            NumberType::I16 => (i16::MIN.into(), i16::MAX.into()),
            NumberType::U32 => (0.0, u32::MAX.into()),
            NumberType::I32 => (i32::MIN.into(), i32::MAX.into()),
            NumberType::F32 => (f32::MIN.into(), f32::MAX.into()),
        };
        ValueRange { low, high, whole: !self.is_float() }
    }

    /// Whether its raw values can have a fraction.
    pub fn is_float(self) -> bool {
        self.number == NumberType::F32
    }

    /// How many registers a value takes.
    pub fn width(self) -> usize {
        if matches!(self.number, NumberType::U16 | NumberType::I16) { 1 } else { 2 }
    }

    /// The value that `registers` starts with.
    #[inline]
    pub(crate) fn decode(self, registers: &[u16]) -> f64 {
        let word = |at: usize| self.ordered(registers[at]);
        let both = || {
            let high = usize::from(self.swap_words);
            u32::from(word(high)) << 16 | u32::from(word(1 - high))
        };
        match self.number {
            NumberType::U16 => word(0).into(),
            NumberType::I16 => word(0).cast_signed().into(),
            NumberType::U32 => both().into(),
            NumberType::I32 => both().cast_signed().into(),
            NumberType::F32 => f32::from_bits(both()).into(),
        }
    }

    /// The registers for a value within [`RegisterFormat::range`]. A 16-bit value is the second of them.
    pub(crate) fn encode(self, value: f64) -> [u16; 2] {
        let bits = if self.is_float() { (value as f32).to_bits() } else { value as i64 as u32 };
        let high = self.ordered((bits >> 16) as u16);
        let low = self.ordered(bits as u16);
        if self.swap_words { [low, high] } else { [high, low] }
    }

    fn ordered(self, word: u16) -> u16 {
        if self.swap_bytes { word.swap_bytes() } else { word }
    }

    /// The bytes as they are on the wire, `a` being the highest. Bit 0 of a position in this list
    /// swaps bytes, and bit 1 swaps words.
    fn orders(self) -> &'static [&'static str] {
        if self.width() == 1 { &["ab", "ba"] } else { &["abcd", "badc", "cdab", "dcba"] }
    }
}

impl fmt::Display for RegisterFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.number.name())?;
        match usize::from(self.swap_bytes) + 2 * usize::from(self.swap_words) {
            0 => Ok(()),
            swaps => write!(f, " {}", self.orders()[swaps]),
        }
    }
}
