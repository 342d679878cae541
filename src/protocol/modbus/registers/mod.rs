//! Points that live in a Modbus device: where each is, and how it is encoded.

mod format;
mod run;
mod source;
#[cfg(test)]
mod tests;

pub use format::RegisterFormat;
pub use run::RegisterRun;
pub use source::{Area, ModbusAddress, REGISTER_BITS};
