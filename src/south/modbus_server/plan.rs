//! The plan of a `modbus-server` RTU.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::files::load::Listen;
use crate::protocol::modbus::blocks::BlockMap;

/// The plan of a `modbus-server` RTU: its keys, and the blocks of registers that it serves.
#[derive(Debug)]
pub struct ServePlan {
    pub settings: ServeSettings,
    pub map: Arc<BlockMap>,
}

/// The keys of a `modbus-server` RTU.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ServeSettings {
    pub listen: Vec<Listen>,
    /// Empty lets any address in.
    pub allow: Vec<IpAddr>,
    /// `None` answers every unit.
    pub unit: Option<u8>,
    /// How long a master may be silent.
    pub timeout: Duration,
    /// For all addresses together.
    pub max_clients: usize,
    /// The most registers in one read.
    pub max_read: u16,
}
