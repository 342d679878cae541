//! The Modbus TCP server. The unit id is the RTU's number.

mod fit;
mod kind;
mod map;
mod own_thread;
mod read;
mod section;
mod write;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::net::TcpListener;

pub(super) use self::kind::ModbusServer;
pub use self::map::{Addresses, addresses};
pub use self::section::ModbusSettings;
use crate::base::time::LogGate;
use crate::points::RtuId;
use crate::protocol::modbus::mbap::{Exception, Function, Header, Reply, Request};
use crate::runtime::listener::modbus::{Responder, converse};
use crate::runtime::listener::{self, Admission, Client};
use crate::runtime::live::Live;

/// What a running server looks up for each master and request, so that a reload can change it.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub max_clients: usize,
    /// The masters that may connect. Empty allows anyone.
    pub allow: Vec<IpAddr>,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings { max_clients: section::DEFAULT_MAX_CLIENTS, allow: Vec::new() }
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

/// Answers one master.
struct MasterSession {
    address: SocketAddr,
    live: Arc<Live>,
    settings: Arc<ArcSwap<Settings>>,
    log: Arc<Mutex<LogGate>>,
}

impl Responder for MasterSession {
    fn dismissal(&self) -> Option<&'static str> {
        self.settings.load().refusal_of(self.address)
    }

    fn screen(&self, header: Header) -> Result<(), Exception> {
        // One register is half an AI, which is no value.
        if header.function == Function::WriteRegister as u8 {
            Err(Exception::IllegalFunction)
        } else {
            Ok(())
        }
    }

    async fn respond(
        &mut self,
        header: Header,
        request: Request<'_>,
        queued: Duration,
        reply: &mut Reply<'_>,
    ) -> Result<(), Exception> {
        let live = &*self.live;
        let rtu = RtuId::new(header.unit).ok_or(Exception::NoSuchUnit)?;
        match request {
            Request::ReadCoils(span) | Request::ReadDiscreteInputs(span) => {
                return read::bits(&live.points.read(rtu), span, reply);
            }
            Request::ReadHoldingRegisters(span) | Request::ReadInputRegisters(span) => {
                return read::registers(&live.points.read(rtu), span, reply);
            }
            Request::WriteCoil { address, value } => write::coil(live, rtu, address, value, queued).await?,
            Request::WriteCoils(span, bits) => write::coils(live, rtu, span, bits.iter())?,
            Request::WriteRegisters(span, registers) => write::registers(live, rtu, span, registers)?,
            Request::WriteRegister { .. } => return Err(Exception::IllegalFunction),
        }
        reply.written(&request);
        Ok(())
    }

    fn refused(&mut self, Header { unit, function, .. }: Header, exception: Exception) {
        // A link that is down has been logged once already, and masters go on polling it.
        if exception != Exception::TargetSilent && self.log.lock().allows(self.live.clock.tick()) {
            let address = self.address;
            let code = exception as u8;
            tracing::warn!(
                "Modbus server: exception {code:02X} to {address}, unit {unit}, function {function:02}"
            );
        }
    }
}
