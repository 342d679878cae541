//! Modbus on a serial bus, reached through a port or a serial server. Its frames have no transaction id, and
//! a reply does not repeat its address, so the master must keep count of what each unit still owes.

mod asked;
mod frames;
mod master;
mod owed;
mod requests;
#[cfg(test)]
mod tests;

pub use asked::Asked;
pub use frames::{Framing, cut_ascii, open_rtu};
pub use master::{Before, BusMaster, Heard};
pub use requests::take_request;
