//! A simulated Modbus device. An address that no `Demo` cell gives holds what was last written.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::base::diagnostic::Diagnostics;
use crate::base::time::Tick;
use crate::files::load::Listen;
use crate::model::formula::Inputs;
use crate::model::variables::SentVariables;
use crate::plan::{Plan, RtuPlan};
use crate::points::RtuId;
use crate::protocol::modbus::blocks::Image;
use crate::protocol::modbus::mbap::{Exception, Header, MAX_LONG_READ, Reply, Request, Span};
use crate::protocol::modbus::polling::PollPlan;
use crate::protocol::modbus::registers::{Area, ModbusAddress, RegisterRun};
use crate::runtime::listener::modbus::{Responder, converse};
use crate::runtime::listener::{self, Admission};
use crate::runtime::live::Clock;
use crate::south::simulated_peers::log_command;
use crate::south::{Owner, SimulatedPeers, Sockets, demo_texts, demo_values};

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
    /// Those that poll this address.
    rtus: Vec<RtuId>,
    clock: Clock,
    units: Arc<Mutex<HashMap<u8, Memory>>>,
}

/// Starts one device for each address that the site polls first. It answers the unit of each RTU there.
pub fn start_devices(peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
    let mut devices: BTreeMap<SocketAddr, (Listen, Vec<RtuId>)> = BTreeMap::new();
    for rtu in &peers.plan.rtus {
        if let Some(address) =
            rtu.driver.get::<PollPlan>().and_then(|poll| poll.settings.line.connect.first().cloned())
        {
            let listen = peers.loopback(&address)?;
            let (_, rtus) = devices.entry(listen.address).or_insert((listen, Vec::new()));
            rtus.push(rtu.id);
        }
    }
    devices.into_values().try_for_each(|(listen, rtus)| start_device(peers, &listen, rtus))
}

fn start_device(peers: &mut SimulatedPeers, listen: &Listen, rtus: Vec<RtuId>) -> Result<(), Diagnostics> {
    let owner = Owner::Rtu(rtus[0]);
    let sockets = Sockets::default().next([(owner, listen)])?;
    for rtu in &rtus {
        peers.descriptions.push(format!("the Modbus device of RTU {rtu} listens on {}", listen.address));
    }
    let device = Device { plan: peers.plan.clone(), rtus, clock: peers.live.clock, units: Arc::default() };
    for listener in sockets.tcp(owner) {
        let device = device.clone();
        let serve = move |stream, client| converse(stream, client, device.clone());
        let admit = |_| Admission::MakeRoom(MAX_MASTERS);
        peers.spawn(listener::accept(listener, "simulated device", admit, serve));
    }
    Ok(())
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
        let is_unit = |rtu: &&RtuPlan| {
            rtu.driver.get::<PollPlan>().is_some_and(|poll| poll.settings.unit == header.unit)
        };
        let mut rtus = self.rtus.iter().filter_map(|&id| self.plan.rtu(id)).filter(is_unit).peekable();
        let rtu = rtus.peek().ok_or(Exception::NoSuchUnit)?.id;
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
            Request::WriteCoil { address, value } => memory.write(rtu, Area::Coils, address, &[value.into()]),
            Request::WriteRegister { address, value } => {
                memory.write(rtu, Area::HoldingRegisters, address, &[value])
            }
            Request::WriteCoils(span, bits) => {
                memory.write(rtu, Area::Coils, span.first, &bits.iter().map(u16::from).collect::<Vec<_>>())
            }
            Request::WriteRegisters(span, words) => {
                memory.write(rtu, Area::HoldingRegisters, span.first, &words.iter().collect::<Vec<_>>())
            }
        }
        Ok(())
    }
}
