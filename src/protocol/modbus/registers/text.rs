//! Text in consecutive registers: its length, its encoding and its padding.

use std::fmt;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// What one standard read holds.
pub(super) const MAX_TEXT_BYTES: usize = 250;
/// No encoding takes more bytes of UTF-8 for one of its own.
const MAX_GROWTH: usize = 4;

/// Text of a fixed length, two bytes to a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct RegisterText {
    /// From 1 to [`MAX_TEXT_BYTES`].
    pub bytes: u8,
    pub encoding: &'static Encoding,
}

impl RegisterText {
    /// How many registers it takes.
    pub fn registers(self) -> usize {
        usize::from(self.bytes).div_ceil(2)
    }

    /// Gives `take` the text up to its first NUL, without the spaces around it. `None` if the encoding does
    /// not know one of its bytes. Each of `words` has its first byte high.
    pub fn decode<T>(self, words: impl Iterator<Item = u16>, take: impl FnOnce(&str) -> T) -> Option<T> {
        let mut bytes = [0; MAX_TEXT_BYTES];
        bytes.as_chunks_mut().0.iter_mut().zip(words).for_each(|(pair, word)| *pair = word.to_be_bytes());
        let bytes = bytes.get(..self.bytes.into())?;
        // A device may leave anything after the NUL, so that part is never decoded.
        let unit = if self.encoding == UTF_16BE || self.encoding == UTF_16LE { 2 } else { 1 };
        let nul = bytes.chunks(unit).position(|unit| unit.iter().all(|&byte| byte == 0));
        let bytes = &bytes[..nul.map_or(bytes.len(), |nul| nul * unit)];
        let mut decoded = [0; MAX_TEXT_BYTES * MAX_GROWTH];
        let mut decoder = self.encoding.new_decoder_without_bom_handling();
        let (result, _, written) = decoder.decode_to_utf8_without_replacement(bytes, &mut decoded, true);
        let text =
            str::from_utf8(&decoded[..written]).ok().filter(|_| result == DecoderResult::InputEmpty)?;
        Some(take(text.trim_matches(' ')))
    }

    /// The registers for as many characters of `text` as fit, padded with zero bytes.
    pub fn encode(self, text: &str) -> Vec<u16> {
        let mut bytes = Vec::new();
        for character in text.split_inclusive(|_| true) {
            let encoded: Vec<u8> = match self.encoding {
                encoding if encoding == UTF_16BE => {
                    character.encode_utf16().flat_map(u16::to_be_bytes).collect()
                }
                encoding if encoding == UTF_16LE => {
                    character.encode_utf16().flat_map(u16::to_le_bytes).collect()
                }
                encoding => encoding.encode(character).0.into(),
            };
            if bytes.len() + encoded.len() > self.bytes.into() {
                break;
            }
            bytes.extend(encoded);
        }
        bytes.resize(2 * self.registers(), 0);
        bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect()
    }
}

impl fmt::Display for RegisterText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "text {}", self.bytes)?;
        if self.encoding == UTF_8 { Ok(()) } else { write!(f, " {}", self.encoding.name().to_lowercase()) }
    }
}
