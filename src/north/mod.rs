//! The servers through which the platform and people reach the points.
//!
//! Each kind of server is a folder here, and a line in `SERVERS`. `server.rs` says what it must provide.

mod listeners;
mod number_limits;
mod server;

pub mod http;
pub mod iec104;
pub mod modbus;

pub(crate) use self::server::{ReloadRequest, RunningServer, Server, ServerContext};

/// Every kind of server. They start in this order, and the status and a reload's differences list them so.
pub(crate) const SERVERS: &[&dyn Server] = &[
    &http::HttpServer,     // [http]
    &modbus::ModbusServer, // [modbus]
    &iec104::Iec104Server, // [iec104]
];
