//! The `[modbus]` section of the site file.

use std::net::IpAddr;

use crate::files::load::Listen;
use crate::plan::{Keys, ServerSettings, SiteSettings};

/// How many masters may be connected at once, unless the section says otherwise.
pub const DEFAULT_MAX_CLIENTS: usize = 64;

/// What `[modbus]` says.
#[derive(Clone, Debug, PartialEq)]
pub struct ModbusSettings {
    pub listen: Vec<Listen>,
    pub max_clients: usize,
    /// The masters that may connect. Empty allows anyone.
    pub allow: Vec<IpAddr>,
}

impl ServerSettings for ModbusSettings {
    fn listens(&self) -> &[Listen] {
        &self.listen
    }

    fn is_same_in(&self, other: &SiteSettings) -> bool {
        other.server() == Some(self)
    }
}

/// `None` if the server is off.
pub fn read(keys: &mut Keys<'_>) -> Option<ModbusSettings> {
    let max_clients = keys.integer("max_clients", 1..=1000).unwrap_or(DEFAULT_MAX_CLIENTS);
    let allow = keys.allow();
    Some(ModbusSettings { listen: keys.listens_or_off()?, max_clients, allow })
}
