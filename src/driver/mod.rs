//! Drivers: thin shells that move bytes between sockets and the pure parts.

mod context;
pub mod modbus_client;

pub use context::{Context, Held};
