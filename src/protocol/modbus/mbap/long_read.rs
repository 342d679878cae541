//! A client's read of more registers than the standard allows.

use super::{Adu, Header, Span};

/// Why a reply gives no registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LongReadError {
    Exception(u8),
    /// Its transaction, protocol, unit or function is not the request's.
    Foreign,
    WrongLength,
}

/// A read with function 03 or 04, of as many registers as the header's length field allows.
#[derive(Clone, Copy, Debug)]
pub struct LongRead {
    pub header: Header,
    pub span: Span,
}

impl LongRead {
    /// The twelve bytes of the request, as big-endian words.
    pub fn request(self) -> [[u8; 2]; 6] {
        let Header { transaction, unit, function } = self.header;
        [transaction, 0, 6, u16::from_be_bytes([unit, function]), self.span.first, self.span.count]
            .map(u16::to_be_bytes)
    }

    /// The length field of a good reply.
    pub fn reply_length(self) -> u16 {
        self.span.count.saturating_mul(2).saturating_add(3)
    }

    /// Checks the reply, and gives its registers. The byte count is ignored, since one byte cannot hold
    /// the size.
    pub fn registers(self, reply: Adu<'_>) -> Result<impl Iterator<Item = u16>, LongReadError> {
        let refusal = Header { function: self.header.function | 0x80, ..self.header };
        match reply.data {
            _ if reply.protocol != 0 => Err(LongReadError::Foreign),
            &[code] if reply.header == refusal => Err(LongReadError::Exception(code)),
            _ if reply.header != self.header => Err(LongReadError::Foreign),
            [_, bytes @ ..] if bytes.len() == usize::from(self.span.count) * 2 => {
                Ok(bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)))
            }
            _ => Err(LongReadError::WrongLength),
        }
    }
}
