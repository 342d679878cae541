//! A simulated Modbus device. An address that no `Demo` cell gives holds what was last written.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::net::TcpListener;

use super::script;
use crate::base::time::Tick;
use crate::model::formula::Inputs;
use crate::model::variables::SentVariables;
use crate::plan::{DriverPlan, Plan, RtuPlan};
use crate::points::RtuId;
use crate::protocol::modbus::blocks::Image;
use crate::protocol::modbus::mbap::{Exception, Header, MAX_LONG_READ, Reply, Request, Span};
use crate::protocol::modbus::registers::Area;
use crate::runtime::listener::modbus::{Responder, converse};
use crate::runtime::listener::{self, Admission};
use crate::runtime::live::Clock;

const MAX_MASTERS: usize = 16;
const REFRESH: Duration = Duration::from_millis(200);

#[derive(Default)]
struct Memory {
    words: HashMap<(Area, u16), u16>,
    stale_at: Tick,
}

#[derive(Clone)]
struct Device {
    plan: Arc<Plan>,
    rtus: Vec<RtuId>,
    clock: Clock,
    units: Arc<Mutex<HashMap<u8, Memory>>>,
}

/// `rtus` are those that poll this address.
pub async fn serve(listener: Arc<TcpListener>, plan: Arc<Plan>, rtus: Vec<RtuId>, clock: Clock) {
    let device = Device { plan, rtus, clock, units: Arc::default() };
    let serve = |stream, client| converse(stream, client, device.clone());
    listener::accept(listener, "simulated device", |_| Admission::MakeRoom(MAX_MASTERS), serve).await;
}

impl Memory {
    fn refresh(&mut self, rtu: &RtuPlan, clock: Clock) {
        if let DriverPlan::Poll(poll) = &rtu.driver {
            let now = clock.now();
            let mut image = Image::default();
            let variables = SentVariables { now: now.tick, ..SentVariables::default() }.values();
            let inputs = Inputs { variables: &variables, unix_ms: now.unix_ms, ..Inputs::NONE };
            image.build(&poll.records, inputs, |block, fault| {
                tracing::debug!("block {}: {fault}", block.name)
            });
            image.registers(&poll.records).for_each(|(area, first, words)| self.store(area, first, words));
        }
        for (demo, run) in rtu.demo.iter().filter_map(|demo| Some((demo, demo.registers.as_ref()?))) {
            for (position, value) in
                script::values(rtu, demo, clock).into_iter().enumerate().filter(|(_, value)| !value.is_nan())
            {
                let source = run.source_at(position);
                if source.is_bit() {
                    let word = self.words.entry((source.area, source.address)).or_default();
                    let bit = source.bit.unwrap_or(0);
                    *word = *word & !(1 << bit) | u16::from(value != 0.0) << bit;
                } else {
                    self.store(source.area, source.address, run.registers_for(value));
                }
            }
        }
    }

    fn store(&mut self, area: Area, first: u16, words: impl Iterator<Item = u16>) {
        self.words.extend((first..=u16::MAX).map(|address| (area, address)).zip(words));
    }

    fn read(&self, area: Area, span: Span, reply: &mut Reply<'_>) {
        let word = |address| self.words.get(&(area, address)).copied().unwrap_or(0);
        if area.holds_bits() {
            reply.bits(span, |address| word(address) != 0)
        } else {
            reply.registers(span, word)
        }
    }
}

impl Responder for Device {
    fn max_read(&self) -> u16 {
        MAX_LONG_READ
    }

    async fn respond(
        &mut self,
        header: Header,
        request: Request<'_>,
        _: Duration,
        reply: &mut Reply<'_>,
    ) -> Result<(), Exception> {
        let is_unit = |rtu: &&RtuPlan| matches!(&rtu.driver, DriverPlan::Poll(poll) if poll.settings.unit == header.unit);
        let mut rtus = self.rtus.iter().filter_map(|&id| self.plan.rtu(id)).filter(is_unit).peekable();
        rtus.peek().ok_or(Exception::NoSuchUnit)?;
        let mut units = self.units.lock();
        let memory = units.entry(header.unit).or_default();
        if self.clock.tick() >= memory.stale_at {
            rtus.for_each(|rtu| memory.refresh(rtu, self.clock));
            memory.stale_at = self.clock.tick() + REFRESH;
        }
        reply.written(&request);
        match request {
            Request::ReadCoils(span) => memory.read(Area::Coils, span, reply),
            Request::ReadDiscreteInputs(span) => memory.read(Area::DiscreteInputs, span, reply),
            Request::ReadHoldingRegisters(span) => memory.read(Area::HoldingRegisters, span, reply),
            Request::ReadInputRegisters(span) => memory.read(Area::InputRegisters, span, reply),
            Request::WriteCoil { address, value } => {
                memory.store(Area::Coils, address, [value.into()].into_iter())
            }
            Request::WriteRegister { address, value } => {
                memory.store(Area::HoldingRegisters, address, [value].into_iter())
            }
            Request::WriteCoils(span, bits) => {
                memory.store(Area::Coils, span.first, bits.iter().map(u16::from))
            }
            Request::WriteRegisters(span, words) => {
                memory.store(Area::HoldingRegisters, span.first, words.iter())
            }
        }
        Ok(())
    }
}
