//! The Modbus TCP codec, for our servers and for a client's long reads. MBAP is the header that Modbus
//! TCP puts before each PDU.

mod adu;
mod identification;
mod long_read;
mod reply;
mod request;
#[cfg(test)]
mod tests;

pub use adu::{Adu, BadLength, Header, MAX_REQUEST_LENGTH, mend, split};
pub use identification::Identify;
pub use long_read::{LongRead, LongReadError};
pub use reply::{Exception, Reply};
pub use request::{Bits, Function, MAX_LONG_READ, ReadWrite, Registers, Request, STANDARD_READ, Span};
