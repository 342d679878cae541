//! Where the texts and byte strings of one message are kept.

use std::ops::Range;

const LENGTH_BITS: u32 = 24;
/// Once the texts take this much, a new one is an error. So no message can make a formula use much memory.
const MAX_BYTES: usize = (1 << LENGTH_BITS) - 1;

/// One buffer that holds many texts. Each is known by a handle, which packs its start and its length
/// into an `f64`, so that it can stand in a column of numbers. The handle NaN means "no text".
#[derive(Clone, Debug, Default)]
pub struct Texts {
    bytes: Vec<u8>,
}

impl Texts {
    /// Forgets every text. Earlier handles must not be used again.
    pub fn clear(&mut self) {
        self.bytes.clear();
    }

    /// Copies the bytes in, and gives their handle.
    #[inline]
    pub fn add(&mut self, bytes: &[u8]) -> f64 {
        self.build(|arena| arena.extend_from_slice(bytes))
    }

    /// Gives the handle of the bytes that `write` appends.
    pub fn build(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> f64 {
        let start = self.bytes.len();
        write(&mut self.bytes);
        if self.bytes.len() > MAX_BYTES {
            self.bytes.truncate(start);
            return f64::NAN;
        }
        handle(start..self.bytes.len())
    }

    /// The bytes that a handle stands for.
    #[inline]
    pub fn get(&self, handle: f64) -> Option<&[u8]> {
        self.bytes.get(span(handle)?)
    }

    /// Like [`Texts::get`], but `None` also if the bytes are not UTF-8.
    pub fn text(&self, handle: f64) -> Option<&str> {
        str::from_utf8(self.get(handle)?).ok()
    }

    /// A part of a text, which shares its bytes.
    pub fn part(&self, whole: f64, part: Range<usize>) -> f64 {
        span(whole).map_or(f64::NAN, |whole| handle(whole.start + part.start..whole.start + part.end))
    }

    /// The part of a text up to its first NUL, without the spaces around it.
    pub fn unpadded(&self, handle: f64) -> f64 {
        let Some(bytes) = self.get(handle) else { return f64::NAN };
        self.part(handle, inside_padding(bytes))
    }

    /// Copies in only the part that [`Texts::unpadded`] would give.
    #[inline]
    pub fn add_unpadded(&mut self, bytes: &[u8]) -> f64 {
        self.add(&bytes[inside_padding(bytes)])
    }

    /// A new text: `one` followed by `other`.
    pub fn join(&mut self, one: f64, other: f64) -> f64 {
        let Some(one) = span(one) else { return f64::NAN };
        let Some(other) = span(other) else { return f64::NAN };
        self.build(|arena| {
            arena.extend_from_within(one);
            arena.extend_from_within(other);
        })
    }

    /// A new text with two hexadecimal digits for each byte.
    pub fn hex(&mut self, handle: f64) -> f64 {
        let Some(span) = span(handle) else { return f64::NAN };
        self.build(|arena| {
            for at in span {
                let digits = [arena[at] >> 4, arena[at] & 15];
                arena.extend(digits.map(|digit| b"0123456789ABCDEF"[usize::from(digit)]));
            }
        })
    }
}

#[inline]
fn inside_padding(bytes: &[u8]) -> Range<usize> {
    let bytes = bytes.split(|&byte| byte == 0).next().unwrap_or_default().trim_ascii_end();
    bytes.len() - bytes.trim_ascii_start().len()..bytes.len()
}

#[inline]
fn handle(span: Range<usize>) -> f64 {
    // Signed, which converts in one instruction.
    ((span.start as i64) << LENGTH_BITS | span.len() as i64) as f64
}

#[inline]
fn span(handle: f64) -> Option<Range<usize>> {
    let packed = (!handle.is_nan()).then_some(handle as i64)?;
    let start = (packed >> LENGTH_BITS) as usize;
    Some(start..start + (packed & MAX_BYTES as i64) as usize)
}
