//! Points that live in a Modbus device: where each is, and how it is encoded.

mod bit_field;
mod format;
mod no_data;
mod run;
mod source;
mod spelling;
#[cfg(test)]
mod tests;
mod text;

pub use bit_field::BitField;
pub use format::RegisterFormat;
pub use run::{RegisterRun, RunOptions};
pub use source::{Area, ModbusAddress, REGISTER_BITS};
use text::RegisterText;
