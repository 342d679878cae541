//! What the `Type` cell of a field can say.

use encoding_rs::Encoding;
use jiff::tz::Offset;

use super::{BitOrder, BitSpan, ByteOrder, DateTime, Integer, Number, TextFormat};
use crate::base::diagnostic::suggestion;
use crate::model::formula::FormulaError;

/// The usual types, for drop-down lists and "did you mean".
pub const TYPE_WORDS: [&str; 16] = [
    "u8", "u16", "u32", "i8", "i16", "i32", "f32", "bit", "bits", "text", "bytes", "bitmap", "datetime",
    "padding", "group", "formula",
];

/// The table's settings that apply to a field whose type does not give its own.
#[derive(Clone, Copy, Debug)]
pub struct Defaults {
    pub order: ByteOrder,
    pub encoding: &'static Encoding,
    pub zone: Offset,
    /// A message with bytes that no field takes is refused.
    pub exact_length: bool,
}

/// A parsed `Type` cell of the `Fields` or `Frame` sheet.
#[derive(Clone, Debug, PartialEq)]
pub enum FieldType {
    Number(Number),
    /// An integer that is not a whole number of bytes.
    Packed(BitSpan),
    /// Some bits of the integer before it.
    Bits(BitSpan),
    /// A number in ASCII digits, which ends at this separator.
    Decimal(u8),
    Text(TextFormat),
    Bytes,
    Bitmap(BitOrder),
    Padding,
    Group,
    Formula,
}

impl FieldType {
    /// Reads a type and its options, such as `u16 le` or `text gb18030`. Case does not matter.
    pub fn parse(text: &str, defaults: &Defaults) -> Result<FieldType, FormulaError> {
        let text = text.to_lowercase();
        let words: Vec<&str> = text.split([' ', ',', '(', ')']).filter(|word| !word.is_empty()).collect();
        let (&name, options) =
            words.split_first().ok_or_else(|| FormulaError::new("this field has no Type"))?;
        let only =
            |plain: FieldType| options.first().map_or(Ok(plain), |word| Err(no_option(name, word, "")));
        match name {
            "text" | "文本" => text_format(options, defaults).map(FieldType::Text),
            "datetime" => Ok(FieldType::Number(Number::DateTime(DateTime::parse(
                options,
                defaults.order,
                defaults.zone,
            )?))),
            "bit" | "bits" => bits(options).map(FieldType::Bits).ok_or_else(|| {
                let help = "write `bit 3` or `bits 4-7`; bit 0 is the least significant";
                FormulaError::with_help(format!("`{text}` names no bits"), help.to_owned())
            }),
            "bitmap" => match options {
                [] | ["lsb"] => Ok(FieldType::Bitmap(BitOrder::LeastFirst)),
                ["msb"] => Ok(FieldType::Bitmap(BitOrder::MostFirst)),
                _ => Err(no_option(name, &options.join(" "), "lsb or msb")),
            },
            "decimal" => match options.concat().as_bytes() {
                [] => Ok(FieldType::Decimal(b',')),
                &[separator] if separator.is_ascii_punctuation() => Ok(FieldType::Decimal(separator)),
                _ => Err(no_option(name, &options.join(" "), "one separator, as in `decimal ;`")),
            },
            "bytes" => only(FieldType::Bytes),
            "padding" | "reserved" | "保留" => only(FieldType::Padding),
            "group" => only(FieldType::Group),
            "formula" => only(FieldType::Formula),
            _ => number(name, options, defaults.order),
        }
    }
}

fn no_option(name: &str, word: &str, choices: &str) -> FormulaError {
    let help =
        if choices.is_empty() { format!("write just `{name}`") } else { format!("it takes {choices}") };
    FormulaError::with_help(format!("the type {name} cannot take `{word}`"), help)
}

fn number(name: &str, options: &[&str], mut order: ByteOrder) -> Result<FieldType, FormulaError> {
    let unknown =
        || FormulaError::with_help(format!("there is no field type {name}"), suggestion(name, TYPE_WORDS));
    let (letter, width) = name.split_at_checked(1).ok_or_else(unknown)?;
    let width = width.parse::<u32>().ok().filter(|width| (1..=64).contains(width)).ok_or_else(unknown)?;
    let mut bcd = false;
    for &word in options {
        match ByteOrder::parse(word) {
            Some(given) => order = given,
            None if word == "bcd" && letter == "u" && width.is_multiple_of(8) => bcd = true,
            None => {
                return Err(no_option(name, word, "a byte order (be, le, cdab, badc), or bcd if unsigned"));
            }
        }
    }
    let size = width as usize / 8;
    let signed = letter == "i";
    Ok(match (letter, width) {
        ("f", 32 | 64) => FieldType::Number(Number::Float { size, order }),
        ("u" | "i", _) if width.is_multiple_of(8) => {
            FieldType::Number(Number::Integer(Integer { size, order, signed, bcd }))
        }
        ("u" | "i", _) => FieldType::Packed(BitSpan { low: 0, width, signed }),
        _ => return Err(unknown()),
    })
}

fn bits(options: &[&str]) -> Option<BitSpan> {
    let (signed, options) = match options {
        [range @ .., "signed"] => (true, range),
        range => (false, range),
    };
    let range = options.join(" ");
    let (one, other) = range.split_once(['-', '~']).unwrap_or((&range, &range));
    let bit = |text: &str| text.trim().parse::<u32>().ok().filter(|bit| *bit < 64);
    let one = bit(one)?;
    let other = bit(other)?;
    Some(BitSpan { low: one.min(other), width: one.abs_diff(other) + 1, signed })
}

fn text_format(options: &[&str], defaults: &Defaults) -> Result<TextFormat, FormulaError> {
    let mut format = TextFormat { encoding: defaults.encoding, spaces: false, right: false };
    for &word in options {
        match (word, Encoding::for_label_no_replacement(word.as_bytes())) {
            ("spaces", _) => format.spaces = true,
            ("right", _) => {
                format.spaces = true;
                format.right = true;
            }
            (_, Some(encoding)) => format.encoding = encoding,
            _ => {
                return Err(no_option(
                    "text",
                    word,
                    "an encoding (ascii, gb18030, utf-8, utf-16le), spaces or right",
                ));
            }
        }
    }
    Ok(format)
}
