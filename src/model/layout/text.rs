//! Text on the wire: its encoding and its padding.

use encoding_rs::{EncoderResult, Encoding, UTF_16BE, UTF_16LE};

use crate::model::formula::Texts;

/// How a `text` field holds its value.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub struct TextFormat {
    pub encoding: &'static Encoding,
    /// We pad with spaces, not NULs. The peer may pad with either.
    pub spaces: bool,
    /// The text is aligned to the right, so we pad in front of it.
    pub right: bool,
}

impl TextFormat {
    /// The text without its padding. A byte that the encoding does not know becomes U+FFFD.
    #[inline]
    pub(super) fn read(&self, bytes: &[u8], texts: &mut Texts) -> f64 {
        if self.encoding.is_ascii_compatible() && bytes.is_ascii() {
            return texts.add_unpadded(bytes);
        }
        let mut decoder = self.encoding.new_decoder_without_bom_handling();
        let padded = texts.build(|arena| {
            let start = arena.len();
            arena.resize(start + decoder.max_utf8_buffer_length(bytes.len()).unwrap_or(0), 0);
            let (_, _, written, _) = decoder.decode_to_utf8(bytes, &mut arena[start..], true);
            arena.truncate(start + written);
        });
        texts.unpadded(padded)
    }

    /// Appends the text. `None` if the encoding lacks one of its characters.
    pub(super) fn write(&self, text: &str, out: &mut Vec<u8>) -> Option<()> {
        if self.encoding == UTF_16LE {
            out.extend(text.encode_utf16().flat_map(u16::to_le_bytes));
        } else if self.encoding == UTF_16BE {
            out.extend(text.encode_utf16().flat_map(u16::to_be_bytes));
        } else {
            let mut encoder = self.encoding.new_encoder();
            let start = out.len();
            out.resize(start + encoder.max_buffer_length_from_utf8_without_replacement(text.len())?, 0);
            let (result, _, written) =
                encoder.encode_from_utf8_without_replacement(text, &mut out[start..], true);
            out.truncate(start + written);
            return (result == EncoderResult::InputEmpty).then_some(());
        }
        Some(())
    }

    /// Pads the text that starts at `start` to `size` bytes.
    pub(super) fn pad(&self, out: &mut Vec<u8>, start: usize, size: usize) {
        let length = out.len() - start;
        while self.spaces && out.len() < start + size && self.write(" ", out).is_some() {}
        out.resize(start + size, 0);
        if self.right {
            out[start..].rotate_left(length);
        }
    }
}
