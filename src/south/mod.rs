//! The drivers, which talk to devices. They move bytes between sockets and the state machines in `protocol`.
//!
//! Each kind of driver is one folder here, and one line in [`DRIVERS`]. `forwarded` is the smallest.

mod context;
mod demo_values;
mod driver;
mod frame_rate;
mod registration;
mod simulated_peers;
mod sockets;

pub(crate) mod forwarded;
pub(crate) mod framed;
mod ftp_inbox;
mod line;
pub mod modbus_client;
pub(crate) mod modbus_server;
pub(crate) mod udp;

pub use context::{Context, Held};
pub(crate) use demo_values::{demo_texts, demo_values};
use driver::AfterStall;
pub use driver::{Driver, supervise};
use registration::{DriverGauge, Registration, Runnable};
pub(crate) use registration::{driver_gauges, driver_kinds};
pub(crate) use simulated_peers::SimulatedPeers;
pub use sockets::{Owner, Sockets};

/// Every driver of this build, in the order in which a diagnostic lists their names.
const DRIVERS: &[Registration] = &[
    forwarded::DRIVER,
    framed::DRIVER,
    modbus_client::DRIVER,
    modbus_server::DRIVER,
    ftp_inbox::DRIVER,
    udp::DRIVER,
];
