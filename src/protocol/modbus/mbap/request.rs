//! Requests, checked in the order that the standard gives (Modbus Application Protocol, section 6): the
//! function (exception 01), the values (03), and then the addresses (02).

use std::ops::Range;

use super::Exception;

/// The most registers that the standard allows in one read.
pub const STANDARD_READ: u16 = 125;
/// The most registers that the header's length field can carry.
pub const MAX_LONG_READ: u16 = (u16::MAX - 3) / 2;

const MAX_READ_BITS: u16 = 2000;
const MAX_WRITE_BITS: u16 = 1968;
const MAX_WRITE_REGISTERS: u16 = 123;
const MAX_WRITE_BEFORE_READ: u16 = 121;
const COIL_ON: u16 = 0xFF00;

/// The function codes that a [`Request`] can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    ReadCoils = 1,
    ReadDiscreteInputs = 2,
    ReadHoldingRegisters = 3,
    ReadInputRegisters = 4,
    WriteCoil = 5,
    WriteRegister = 6,
    WriteCoils = 15,
    WriteRegisters = 16,
}

impl Function {
    /// `None` for a function that is not one of them.
    pub fn from_code(code: u8) -> Option<Function> {
        Some(match code {
            1 => Function::ReadCoils,
            2 => Function::ReadDiscreteInputs,
            3 => Function::ReadHoldingRegisters,
            4 => Function::ReadInputRegisters,
            5 => Function::WriteCoil,
            6 => Function::WriteRegister,
            15 => Function::WriteCoils,
            16 => Function::WriteRegisters,
            _ => return None,
        })
    }
}

/// Consecutive wire addresses. In a parsed request there is at least one, and none past 65535.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub first: u16,
    pub count: u16,
}

impl Span {
    /// As `u32`, because the range may end at 65536.
    pub fn addresses(self) -> Range<u32> {
        u32::from(self.first)..u32::from(self.first) + u32::from(self.count)
    }

    fn checked(first: u16, count: u16, max_count: u16) -> Result<Span, Exception> {
        if !(1..=max_count).contains(&count) {
            Err(Exception::IllegalValue)
        } else if first.checked_add(count - 1).is_none() {
            Err(Exception::IllegalAddress)
        } else {
            Ok(Span { first, count })
        }
    }
}

/// The coils that function 15 writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bits<'a> {
    packed: &'a [u8],
    count: u16,
}

impl Bits<'_> {
    /// Each coil's value, from the first address on.
    pub fn iter(self) -> impl Iterator<Item = bool> {
        (0..usize::from(self.count)).map(move |bit| self.packed[bit / 8] >> (bit % 8) & 1 == 1)
    }
}

/// The registers that function 16 or 23 writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Registers<'a>(&'a [u8]);

impl Registers<'_> {
    /// Each register's value, from the first address on.
    pub fn iter(self) -> impl Iterator<Item = u16> {
        self.0.as_chunks().0.iter().map(|bytes| u16::from_be_bytes(*bytes))
    }

    /// Two registers at a time, high word first.
    pub fn pairs(self) -> impl Iterator<Item = u32> {
        self.0.as_chunks().0.iter().map(|bytes| u32::from_be_bytes(*bytes))
    }
}

/// A request that is well formed. Whether its addresses exist is for the server to say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request<'a> {
    ReadCoils(Span),
    ReadDiscreteInputs(Span),
    ReadHoldingRegisters(Span),
    ReadInputRegisters(Span),
    WriteCoil { address: u16, value: bool },
    WriteRegister { address: u16, value: u16 },
    WriteCoils(Span, Bits<'a>),
    WriteRegisters(Span, Registers<'a>),
}

impl<'a> Request<'a> {
    /// `data` follows the function code. `max_read` is the most registers in one read, normally
    /// [`STANDARD_READ`].
    pub fn parse(function: u8, data: &'a [u8], max_read: u16) -> Result<Request<'a>, Exception> {
        let function = Function::from_code(function).ok_or(Exception::IllegalFunction)?;
        let (head, tail) = data.split_first_chunk::<4>().ok_or(Exception::IllegalValue)?;
        let address = u16::from_be_bytes([head[0], head[1]]);
        // The value of a single write, and the quantity of any other request.
        let word = u16::from_be_bytes([head[2], head[3]]);
        let span = |max_count| Span::checked(address, word, max_count);
        let max_read = max_read.min(MAX_LONG_READ);
        Ok(match (function, tail) {
            (Function::ReadCoils, []) => Request::ReadCoils(span(MAX_READ_BITS)?),
            (Function::ReadDiscreteInputs, []) => Request::ReadDiscreteInputs(span(MAX_READ_BITS)?),
            (Function::ReadHoldingRegisters, []) => Request::ReadHoldingRegisters(span(max_read)?),
            (Function::ReadInputRegisters, []) => Request::ReadInputRegisters(span(max_read)?),
            (Function::WriteCoil, []) if word == 0 || word == COIL_ON => {
                Request::WriteCoil { address, value: word == COIL_ON }
            }
            (Function::WriteRegister, []) => Request::WriteRegister { address, value: word },
            (Function::WriteCoils, _) => {
                let packed = counted(tail, usize::from(word).div_ceil(8))?;
                Request::WriteCoils(span(MAX_WRITE_BITS)?, Bits { packed, count: word })
            }
            (Function::WriteRegisters, _) => {
                let bytes = counted(tail, usize::from(word) * 2)?;
                Request::WriteRegisters(span(MAX_WRITE_REGISTERS)?, Registers(bytes))
            }
            _ => return Err(Exception::IllegalValue),
        })
    }

    /// The two words that the reply to a write repeats.
    pub(super) fn echo(&self) -> Option<[u16; 2]> {
        match *self {
            Request::WriteCoil { address, value } => Some([address, if value { COIL_ON } else { 0 }]),
            Request::WriteRegister { address, value } => Some([address, value]),
            Request::WriteCoils(span, _) | Request::WriteRegisters(span, _) => Some([span.first, span.count]),
            _ => None,
        }
    }
}

/// A well-formed request of function 23, which writes registers and then reads some (section 6.17).
/// [`Request::parse`] refuses the function, so only a server that asks for this serves it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadWrite<'a> {
    pub read: Span,
    pub write: Span,
    pub registers: Registers<'a>,
}

impl<'a> ReadWrite<'a> {
    /// Its function code.
    pub const FUNCTION: u8 = 23;

    /// `data` follows the function code.
    pub fn parse(data: &'a [u8]) -> Result<ReadWrite<'a>, Exception> {
        let (head, tail) = data.split_first_chunk::<8>().ok_or(Exception::IllegalValue)?;
        let word = |at: usize| u16::from_be_bytes([head[at], head[at + 1]]);
        let registers = Registers(counted(tail, usize::from(word(6)) * 2)?);
        let read = Span::checked(word(0), word(2), STANDARD_READ);
        let write = Span::checked(word(4), word(6), MAX_WRITE_BEFORE_READ);
        // Both quantities come before either address.
        if write == Err(Exception::IllegalValue) {
            return Err(Exception::IllegalValue);
        }
        Ok(ReadWrite { read: read?, write: write?, registers })
    }
}

/// The bytes after a byte count. Both must agree with the quantity.
fn counted(tail: &[u8], needed: usize) -> Result<&[u8], Exception> {
    match tail {
        [count, bytes @ ..] if usize::from(*count) == needed && bytes.len() == needed => Ok(bytes),
        _ => Err(Exception::IllegalValue),
    }
}
