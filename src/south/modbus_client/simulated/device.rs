//! The units of a simulated line. An address that no `Demo` cell gives holds what was last written.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::base::time::Tick;
use crate::model::formula::Inputs;
use crate::model::variables::SentVariables;
use crate::plan::{Plan, RtuPlan};
use crate::points::RtuId;
use crate::protocol::modbus::blocks::Image;
use crate::protocol::modbus::mbap::{Exception, Header, MAX_LONG_READ, Reply, Request, Span};
use crate::protocol::modbus::polling::PollPlan;
use crate::protocol::modbus::registers::{Area, ModbusAddress, RegisterRun};
use crate::runtime::listener::modbus::Responder;
use crate::runtime::live::Clock;
use crate::south::simulated_peers::log_command;
use crate::south::{SimulatedPeers, demo_texts, demo_values};

const REFRESH: Duration = Duration::from_millis(200);
const MASK_WRITE: u8 = 22;

#[derive(Default)]
struct Memory {
    words: HashMap<(Area, u16), u16>,
    stale_at: Tick,
}

/// The units at one address or port. Its copies share their registers.
#[derive(Clone)]
pub struct Device {
    plan: Arc<Plan>,
    /// Those that poll this address.
    rtus: Vec<RtuId>,
    clock: Clock,
    units: Arc<Mutex<HashMap<u8, Memory>>>,
}

impl Memory {
    fn refresh(&mut self, rtu: &RtuPlan, clock: Clock) {
        if let Some(poll) = rtu.driver.get::<PollPlan>() {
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
            if run.format.is_text() {
                for (position, text) in demo_texts(rtu, demo, clock).iter().enumerate() {
                    self.change(run, position, |words| run.format.encode_text(text, words));
                }
            } else {
                for (position, value) in demo_values(rtu, demo, clock).into_iter().enumerate() {
                    self.change(run, position, |words| run.put_value(position, value, words));
                }
            }
        }
    }

    /// Lets `edit` change the registers of one point.
    fn change(&mut self, run: &RegisterRun, position: usize, edit: impl FnOnce(&mut [u16])) {
        let ModbusAddress { area, address, .. } = run.source_at(position);
        let word = |address| self.words.get(&(area, address)).copied().unwrap_or(0);
        let mut words: Vec<u16> = (address..=u16::MAX).take(run.width()).map(word).collect();
        edit(&mut words);
        self.store(area, address, words.into_iter());
    }

    fn store(&mut self, area: Area, first: u16, words: impl Iterator<Item = u16>) {
        self.words.extend((first..=u16::MAX).map(|address| (area, address)).zip(words));
    }

    fn write(&mut self, rtu: RtuId, area: Area, first: u16, words: &[u16]) {
        let place = if area.holds_bits() { "coil" } else { "holding register" };
        log_command(rtu, format_args!("write {words:?} at {place} {first}"));
        self.store(area, first, words.iter().copied());
    }

    fn answer(&mut self, rtu: RtuId, request: Request<'_>, reply: &mut Reply<'_>) {
        reply.written(&request);
        match request {
            Request::ReadCoils(span) => self.read(Area::Coils, span, reply),
            Request::ReadDiscreteInputs(span) => self.read(Area::DiscreteInputs, span, reply),
            Request::ReadHoldingRegisters(span) => self.read(Area::HoldingRegisters, span, reply),
            Request::ReadInputRegisters(span) => self.read(Area::InputRegisters, span, reply),
            Request::WriteCoil { address, value } => self.write(rtu, Area::Coils, address, &[value.into()]),
            Request::WriteRegister { address, value } => {
                self.write(rtu, Area::HoldingRegisters, address, &[value])
            }
            Request::WriteCoils(span, bits) => {
                self.write(rtu, Area::Coils, span.first, &bits.iter().map(u16::from).collect::<Vec<_>>())
            }
            Request::WriteRegisters(span, words) => {
                self.write(rtu, Area::HoldingRegisters, span.first, &words.iter().collect::<Vec<_>>())
            }
        }
    }

    /// Function 22 (Modbus Application Protocol, section 6.16).
    fn mask(&mut self, rtu: RtuId, address: u16, and: u16, or: u16) {
        let word = self.words.get(&(Area::HoldingRegisters, address)).copied().unwrap_or(0);
        self.write(rtu, Area::HoldingRegisters, address, &[word & and | or & !and]);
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

impl Device {
    /// It has the unit of each of these RTUs.
    pub fn new(peers: &SimulatedPeers, rtus: Vec<RtuId>) -> Device {
        Device { plan: peers.plan.clone(), rtus, clock: peers.live.clock, units: Arc::default() }
    }

    /// Whether an RTU polls this unit.
    pub fn has_unit(&self, unit: u8) -> bool {
        self.rtus_of(unit).next().is_some()
    }

    /// Writes the reply to a request. `data` follows its function code.
    pub fn answer(
        &self,
        header: Header,
        data: &[u8],
        max_read: u16,
        reply: &mut Reply<'_>,
    ) -> Result<(), Exception> {
        if header.function != MASK_WRITE {
            let request = Request::parse(header.function, data, max_read)?;
            return self.with_unit(header.unit, |rtu, memory| memory.answer(rtu, request, reply));
        }
        let (&[address, and, or], []) = data.as_chunks() else { return Err(Exception::IllegalValue) };
        let [address, and, or] = [address, and, or].map(u16::from_be_bytes);
        reply.data(data);
        self.with_unit(header.unit, |rtu, memory| memory.mask(rtu, address, and, or))
    }

    fn rtus_of(&self, unit: u8) -> impl Iterator<Item = &RtuPlan> {
        let is_unit =
            move |rtu: &&RtuPlan| rtu.driver.get::<PollPlan>().is_some_and(|poll| poll.settings.unit == unit);
        self.rtus.iter().filter_map(|&id| self.plan.rtu(id)).filter(is_unit)
    }

    /// Gives `work` the unit's first RTU, and its registers with fresh `Demo` values.
    fn with_unit(&self, unit: u8, work: impl FnOnce(RtuId, &mut Memory)) -> Result<(), Exception> {
        let rtu = self.rtus_of(unit).next().ok_or(Exception::NoSuchUnit)?.id;
        let mut units = self.units.lock();
        let memory = units.entry(unit).or_default();
        if self.clock.tick() >= memory.stale_at {
            self.rtus_of(unit).for_each(|rtu| memory.refresh(rtu, self.clock));
            memory.stale_at = self.clock.tick() + REFRESH;
        }
        work(rtu, memory);
        Ok(())
    }
}

impl Responder for Device {
    async fn parse_and_respond(
        &mut self,
        header: Header,
        data: &[u8],
        _: Duration,
        reply: &mut Reply<'_>,
    ) -> Result<(), Exception> {
        self.answer(header, data, MAX_LONG_READ, reply)
    }

    async fn respond(
        &mut self,
        header: Header,
        request: Request<'_>,
        _: Duration,
        reply: &mut Reply<'_>,
    ) -> Result<(), Exception> {
        self.with_unit(header.unit, |rtu, memory| memory.answer(rtu, request, reply))
    }
}
