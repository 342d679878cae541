//! The Modbus TCP server. The unit id is the RTU's number.

mod fit;
mod identity;
mod kind;
mod map;
mod own_thread;
mod read;
mod section;
mod session;
mod setpoint;
mod word_order;
mod write;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::net::TcpListener;

pub(super) use self::kind::ModbusServer;
pub use self::map::{Addresses, addresses};
pub use self::section::ModbusSettings;
use self::session::MasterSession;
pub use self::word_order::WordOrder;
use crate::points::RtuId;
use crate::runtime::listener::modbus::converse;
use crate::runtime::listener::{self, Admission, Client};
use crate::runtime::live::Live;

/// What a running server looks up for each master and request, so that a reload can change it.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub max_clients: usize,
    /// The masters that may connect. Empty allows anyone.
    pub allow: Vec<IpAddr>,
    /// The RTU that units 0 and 255 stand for.
    pub default_rtu: Option<RtuId>,
    pub word_order: WordOrder,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            max_clients: section::DEFAULT_MAX_CLIENTS,
            allow: Vec::new(),
            default_rtu: None,
            word_order: WordOrder::default(),
        }
    }
}

impl Settings {
    fn refusal_of(&self, master: SocketAddr) -> Option<&'static str> {
        (!listener::is_allowed(&self.allow, master.ip())).then_some("its address is not on the allow list")
    }
}

/// Serves until it is dropped, which closes its connections.
pub async fn serve(listener: Arc<TcpListener>, live: Arc<Live>, settings: Arc<ArcSwap<Settings>>) {
    let log = Arc::new(Mutex::default());
    let admit = |address| {
        let settings = settings.load();
        settings.refusal_of(address).map_or(Admission::MakeRoom(settings.max_clients), Admission::Refuse)
    };
    let serve = |stream, client: Client| {
        let master = MasterSession {
            address: client.address,
            live: live.clone(),
            settings: settings.clone(),
            log: log.clone(),
        };
        converse(stream, client, master)
    };
    listener::accept(listener, "Modbus server", admit, serve).await;
}
