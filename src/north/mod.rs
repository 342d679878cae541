//! The servers through which the platform and people reach the points.

pub mod http;
pub mod iec104;
pub mod modbus;
