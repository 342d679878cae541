//! Protocols as state machines: each takes bytes and the time, and gives bytes and its next deadline.
//! Nothing here uses a socket or a clock.

pub mod framed;
pub mod iec104;
pub mod inspect;
pub mod line;
pub mod modbus;
pub mod received_files;
