//! Points that live in a Modbus device: where each is, and how it is encoded.

mod format;
mod run;
mod source;
#[cfg(test)]
mod tests;

pub use format::Format;
pub use run::RegisterRun;
pub use source::{Area, REGISTER_BITS, Source};
