//! Answers one master: finds each request's RTU, and passes the request to the part that serves it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::{Settings, WordOrder, identity, map, read, write};
use crate::base::time::LogGate;
use crate::points::RtuId;
use crate::protocol::modbus::mbap::{Exception, Function, Header, Identify, ReadWrite, Reply, Request};
use crate::runtime::listener::modbus::Responder;
use crate::runtime::live::Live;

/// The unit ids that mean "the server at this IP address" (Modbus Messaging on TCP/IP Implementation
/// Guide, section 4.4.1.2).
const SERVER_UNITS: [u8; 2] = [0, 255];

/// One master's connection.
pub struct MasterSession {
    pub address: SocketAddr,
    pub live: Arc<Live>,
    pub settings: Arc<ArcSwap<Settings>>,
    pub log: Arc<Mutex<LogGate>>,
}

impl MasterSession {
    /// Both come from one version of the settings, which a reload may replace at any time.
    fn rtu_and_order(&self, unit: u8) -> Result<(RtuId, WordOrder), Exception> {
        let settings = self.settings.load();
        let rtu = if SERVER_UNITS.contains(&unit) { settings.default_rtu } else { RtuId::new(unit) };
        Ok((rtu.ok_or(Exception::NoSuchUnit)?, settings.word_order))
    }

    /// Function 23.
    async fn write_then_read(
        &self,
        unit: u8,
        request: ReadWrite<'_>,
        queued: Duration,
        reply: &mut Reply<'_>,
    ) -> Result<(), Exception> {
        let live = &*self.live;
        let (rtu, order) = self.rtu_and_order(unit)?;
        read::check_before_write(&live.points.read(rtu), request.read)?;
        write::registers(live, rtu, request.write, request.registers, order, queued).await?;
        // Any other exception would tell the master that nothing was written, and invite a second command.
        read::registers(&live.points.read(rtu), request.read, order, reply).or(Err(Exception::DeviceFailure))
    }

    /// Function 43/14.
    fn identify(&self, unit: u8, request: Identify, reply: &mut Reply<'_>) -> Result<(), Exception> {
        let rtu = self.rtu_and_order(unit).ok();
        let table = rtu.and_then(|(rtu, _)| self.live.points.read(rtu).table().cloned());
        if table.is_none() && !SERVER_UNITS.contains(&unit) {
            return Err(Exception::NoSuchUnit);
        }
        identity::answer(request, table.as_ref().map(|table| &table.traits), reply)
    }
}

/// Whether a request of function 06 is for a DO. Anywhere else, one register is half an AI, which is
/// no value.
fn is_short_setpoint(data: &[u8]) -> bool {
    data.first_chunk().is_some_and(|address| map::short_setpoint_at(u16::from_be_bytes(*address)).is_some())
}

impl Responder for MasterSession {
    fn dismissal(&self) -> Option<&'static str> {
        self.settings.load().refusal_of(self.address)
    }

    async fn parse_and_respond(
        &mut self,
        header: Header,
        data: &[u8],
        queued: Duration,
        reply: &mut Reply<'_>,
    ) -> Result<(), Exception> {
        match header.function {
            ReadWrite::FUNCTION => {
                self.write_then_read(header.unit, ReadWrite::parse(data)?, queued, reply).await
            }
            Identify::FUNCTION => self.identify(header.unit, Identify::parse(data)?, reply),
            code if code == Function::WriteRegister as u8 && !is_short_setpoint(data) => {
                Err(Exception::IllegalFunction)
            }
            code => self.respond(header, Request::parse(code, data, self.max_read())?, queued, reply).await,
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
        let (rtu, order) = self.rtu_and_order(header.unit)?;
        match request {
            Request::ReadCoils(span) | Request::ReadDiscreteInputs(span) => {
                return read::bits(&live.points.read(rtu), span, reply);
            }
            Request::ReadHoldingRegisters(span) | Request::ReadInputRegisters(span) => {
                return read::registers(&live.points.read(rtu), span, order, reply);
            }
            Request::WriteCoil { address, value } => write::coil(live, rtu, address, value, queued).await?,
            Request::WriteCoils(span, bits) => write::coils(live, rtu, span, bits.iter())?,
            Request::WriteRegister { address, value } => {
                write::register(live, rtu, address, value, queued).await?;
            }
            Request::WriteRegisters(span, registers) => {
                write::registers(live, rtu, span, registers, order, queued).await?;
            }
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
