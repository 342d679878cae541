//! How a number is held in one or two registers.

use std::fmt;

use crate::base::diagnostic::suggestion;
use crate::points::ValueRange;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Number {
    #[default]
    U16,
    I16,
    U32,
    I32,
    F32,
}

impl Number {
    const ALL: [Number; 5] = [Number::U16, Number::I16, Number::U32, Number::I32, Number::F32];

    fn name(self) -> &'static str {
        ["u16", "i16", "u32", "i32", "f32"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct RegisterFormat {
    number: Number,
    swap_bytes: bool,
    swap_words: bool,
}

impl RegisterFormat {
    /// Such as `i16` or `f32 cdab`.
    pub fn parse(text: &str) -> Result<RegisterFormat, String> {
        let (name, order) = text.split_once([' ', '\t', '_', '-']).unwrap_or((text, ""));
        let Some(number) = Number::ALL.into_iter().find(|number| number.name().eq_ignore_ascii_case(name))
        else {
            let help = suggestion(name, Number::ALL.map(Number::name)).unwrap_or_default();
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

    pub fn range(self) -> ValueRange {
        let (low, high) = match self.number {
            Number::U16 => (0.0, u16::MAX.into()),
            Number::I16 => (i16::MIN.into(), i16::MAX.into()),
            Number::U32 => (0.0, u32::MAX.into()),
            Number::I32 => (i32::MIN.into(), i32::MAX.into()),
            Number::F32 => (f32::MIN.into(), f32::MAX.into()),
        };
        ValueRange { low, high, whole: !self.is_float() }
    }

    pub fn is_float(self) -> bool {
        self.number == Number::F32
    }

    /// How many registers a value takes.
    pub fn width(self) -> usize {
        if matches!(self.number, Number::U16 | Number::I16) { 1 } else { 2 }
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
            Number::U16 => word(0).into(),
            Number::I16 => word(0).cast_signed().into(),
            Number::U32 => both().into(),
            Number::I32 => both().cast_signed().into(),
            Number::F32 => f32::from_bits(both()).into(),
        }
    }

    /// The registers for a value within [`RegisterFormat::range`]. A 16-bit value is the second of them.
    pub(crate) fn encode(self, value: f64) -> [u16; 2] {
        let bits = if self.is_float() { (value as f32).to_bits() } else { value as i64 as u32 };
        let [high, low] = [(bits >> 16) as u16, bits as u16].map(|word| self.ordered(word));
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
