//! What a `Format` cell can say.

use encoding_rs::{Encoding, UTF_8};

use super::format::ValueType;
use super::text::MAX_TEXT_BYTES;
use super::{BitField, RegisterFormat, RegisterText};
use crate::base::diagnostic::suggestion;

/// For "did you mean".
const USUAL_NAMES: [&str; 15] = [
    "u16", "i16", "u32", "i32", "f32", "u64", "i64", "f64", "bcd", "sm16", "sm32", "u8", "i8", "bits", "text",
];

const TEXT_NAMES: [&str; 4] = ["text", "string", "ascii", "文本"];

impl RegisterFormat {
    /// Reads a cell such as `i16`, `f32 cdab` or `text 8`. The error is a message for the user.
    pub fn parse(text: &str) -> Result<RegisterFormat, String> {
        let lower = text.to_lowercase();
        if let Some((name, options)) =
            TEXT_NAMES.iter().find_map(|name| Some((name, lower.strip_prefix(name)?)))
        {
            return text_format(name, options);
        }
        let mut spaced = lower.replace(['\t', '_', '-', '~', '(', ')', ','], " ");
        for long in ["sign and magnitude", "signed magnitude", "sign magnitude", "signmagnitude", "signmag"] {
            spaced = spaced.replace(long, "sm");
        }
        match spaced.split_whitespace().collect::<Vec<_>>().as_slice() {
            ["bit" | "bits", options @ ..] => bits(options).map(RegisterFormat::of_bits).ok_or_else(|| {
                format!(
                    "`{text}` names no bits of a register; write such as `bits 4-7`, from 0 (lowest) to 15"
                )
            }),
            words if words.iter().any(|word| ["u8", "i8", "byte"].contains(word)) => {
                byte(words).map(RegisterFormat::of_bits).ok_or_else(|| {
                    format!("`{text}` does not say which byte; write u8 high, u8 low, i8 high or i8 low")
                })
            }
            [name, options @ ..] => number(name, options),
            [] => Err(no_format(text)),
        }
    }

    /// The same type in the byte order that `word` names. An empty word leaves it as it is.
    fn in_order(self, word: &str) -> Result<RegisterFormat, String> {
        let orders = self.orders();
        let swaps = match word {
            "" | "be" => Some(0),
            "le" => Some(orders.len() - 1),
            _ => orders.iter().position(|known| *known == word),
        };
        let swaps = swaps.ok_or_else(|| {
            format!("{self} has no byte order `{word}`; the choices are: {}", orders.join(", "))
        })?;
        Ok(RegisterFormat { swap_bytes: swaps & 1 != 0, swap_words: swaps & 2 != 0, ..self })
    }
}

fn plain(value: ValueType) -> RegisterFormat {
    RegisterFormat { value, ..RegisterFormat::default() }
}

fn no_format(name: &str) -> String {
    format!("there is no format `{name}`; {}", suggestion(name, USUAL_NAMES).unwrap_or_default())
}

fn number(name: &str, options: &[&str]) -> Result<RegisterFormat, String> {
    let named = plain(number_type(name).ok_or_else(|| no_format(name))?);
    let registers = named.width() as u8;
    let (codes, order): (Vec<&str>, Vec<&str>) =
        options.iter().partition(|word| ["bcd", "sm"].contains(word));
    let value = match (named.value, codes.as_slice()) {
        (value, []) => value,
        (ValueType::U16 | ValueType::U32 | ValueType::U64, ["bcd"]) => ValueType::Bcd { registers },
        (ValueType::I16 | ValueType::I32 | ValueType::I64, ["sm"]) => ValueType::SignMagnitude { registers },
        _ => {
            let code = codes.join(" ");
            return Err(format!("{named} cannot take `{code}`; write such as `u16 bcd` or `sm16`"));
        }
    };
    plain(value).in_order(&order.join(" "))
}

fn number_type(name: &str) -> Option<ValueType> {
    Some(match name {
        "u16" => ValueType::U16,
        "i16" => ValueType::I16,
        "u32" => ValueType::U32,
        "i32" => ValueType::I32,
        "f32" => ValueType::F32,
        "u64" | "uint64" => ValueType::U64,
        "i64" | "int64" => ValueType::I64,
        "f64" | "float64" | "double" => ValueType::F64,
        "bcd" | "bcd16" => ValueType::Bcd { registers: 1 },
        "bcd32" => ValueType::Bcd { registers: 2 },
        "bcd64" => ValueType::Bcd { registers: 4 },
        "sm" | "sm16" => ValueType::SignMagnitude { registers: 1 },
        "sm32" => ValueType::SignMagnitude { registers: 2 },
        "sm64" => ValueType::SignMagnitude { registers: 4 },
        _ => return None,
    })
}

fn bits(options: &[&str]) -> Option<BitField> {
    let (signed, ends) = match options {
        [ends @ .., "signed"] => (true, ends),
        ends => (false, ends),
    };
    match ends {
        [only] => BitField::between(only.parse().ok()?, only.parse().ok()?, signed),
        [one, other] => BitField::between(one.parse().ok()?, other.parse().ok()?, signed),
        _ => None,
    }
}

/// Such as `u8 high`, or `low byte signed`.
fn byte(words: &[&str]) -> Option<BitField> {
    let signed = words.contains(&"i8") || words.contains(&"signed");
    let halves = words.iter().copied().filter(|word| !["u8", "i8", "byte", "signed"].contains(word));
    match halves.collect::<Vec<_>>()[..] {
        ["high" | "hi"] => BitField::between(8, 15, signed),
        ["low" | "lo"] => BitField::between(0, 7, signed),
        _ => None,
    }
}

/// `options` are a length, and perhaps an encoding and a byte order.
fn text_format(name: &str, options: &str) -> Result<RegisterFormat, String> {
    let mut bytes = None;
    let mut encoding = UTF_8;
    let mut order = Vec::new();
    for word in options.split([' ', '\t', ',', ':', '(', ')']).filter(|word| !word.is_empty()) {
        match (word.parse::<usize>(), Encoding::for_label_no_replacement(word.as_bytes())) {
            (Ok(length), _) if bytes.is_none() => bytes = Some(length),
            // The library takes `ascii` for a code page in which any byte is a character.
            _ if word == "ascii" => {}
            (_, Some(named)) => encoding = named,
            _ => order.push(word),
        }
    }
    let bytes = bytes.filter(|bytes| (1..=MAX_TEXT_BYTES).contains(bytes)).ok_or_else(|| {
        format!("{name} needs its length in bytes, from 1 to {MAX_TEXT_BYTES}; write such as `text 16`")
    })?;
    plain(ValueType::Text(RegisterText { bytes: bytes as u8, encoding })).in_order(&order.join(" "))
}
