//! Three units on one serial bus with RTU framing. All their reads have replies of one shape.

use atsrtu::Role;
use proptest::prelude::*;
use proptest::sample::select;

use super::modbus::{registers, word};
use super::{Agenda, Peer};
use crate::model::{Model, Ms, Order, Rule, Source, ai};
use crate::plans::{Edit, Site, Version};
use crate::wire::{Connection, Wire};

const PORT: &str = "/dev/ttyS0";
const UNITS: usize = 3;
const LONGEST_DELAY: Ms = 4000;
const LATENCY: Ms = 10;
const REPLY_TIMEOUT: Ms = 400;

/// `poll_ms` and twice `timeout_ms`.
const fn source(name: &'static str) -> Source {
    Source { name, age: 500 + 2 * 3000, transit: LATENCY * 10, is_ordered: true }
}
static LEVELS: [[Source; 2]; UNITS] = [
    [source("unit 1, level 1"), source("unit 1, level 2")],
    [source("unit 2, level 1"), source("unit 2, level 2")],
    [source("unit 3, level 1"), source("unit 3, level 2")],
];

const POINTS: &str =
    "Type,Point,Name,Source\nAI,1,Level 1,hr:100\nAI,2,Level 2,hr:200\nDO,1,Set point,hr:500\n";
const SITE: &str = "\
[line.bus]
serial = /dev/ttyS0
[rtu.1]
driver = modbus-client
line = bus
table = ../pointmaps/unit
poll_ms = 500
reply_timeout_ms = 400
[rtu.2]
driver = modbus-client
line = bus
table = ../pointmaps/unit
poll_ms = 500
reply_timeout_ms = 400
unit = 2
[rtu.3]
driver = modbus-client
line = bus
table = ../pointmaps/unit
poll_ms = 500
reply_timeout_ms = 400
unit = 3
";
const BEHIND_SERVER: &str = "the bus is behind a serial server";

#[derive(Clone, Debug)]
pub enum Act {
    Level(usize, usize),
    /// Befalls one of the next requests, after this many good ones.
    Spoil(usize, Fault),
    /// Each reply of this unit takes so much longer, and waits for the one before it.
    Slow(usize, Ms),
    FallSilent(usize),
    /// Replies come in pieces of this size.
    Pieces(usize),
    Unplug,
    /// Another adapter is plugged in, which echoes or does not.
    Adapter(bool),
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    LoseRequest,
    LoseReply,
    Delay(Ms),
    Damage(usize),
    Noise,
    Exception(u8),
}

#[derive(Default)]
struct Unit {
    levels: [u16; 2],
    slowness: Ms,
    is_silent: bool,
    /// When its last reply will have gone.
    busy_until: Ms,
}

struct Reply {
    bytes: Vec<u8>,
    unit: u8,
    asked: Ms,
    source: Option<&'static Source>,
}

#[derive(Default)]
pub struct Bus {
    units: [Unit; UNITS],
    port: Option<Connection>,
    replies: Agenda<Reply>,
    /// The rest of the reply that is going out, and when its next piece does.
    going_out: Option<(Ms, Reply)>,
    faults: std::collections::VecDeque<Option<Fault>>,
    piece: Option<usize>,
    echoes: bool,
    echo: Vec<u8>,
    is_behind_server: bool,
    is_site_new: bool,
}

impl Peer for Bus {
    type Act = Act;

    const MUST_HAPPEN: &[&str] = &[
        "a request is lost",
        "a reply is lost",
        "a reply is damaged",
        "a reply comes after its timeout",
        "noise comes",
        "the adapter echoes",
        "a connection is refused",
        "a command is done",
        "a command's outcome is unknown",
        "a standby refuses a command",
        BEHIND_SERVER,
        "the role changes",
        "the site restarts",
    ];
    const RECOVERY: Ms = 60_000;

    fn site() -> Site {
        Site {
            sample: "modbus",
            setup: &[Edit::File("cfg/modbus.ini", SITE), Edit::File("pointmaps/unit/Points.csv", POINTS)],
            versions: &[
                Version {
                    name: BEHIND_SERVER,
                    edits: &[
                        Edit::Key("line.bus", "serial", ""),
                        Edit::Key("line.bus", "connect", "127.0.0.1:502"),
                        Edit::Key("line.bus", "framing", "rtu"),
                    ],
                    redefines: &[],
                },
                Version {
                    name: "a unit is renamed",
                    edits: &[Edit::Key("rtu.2", "name", "Other")],
                    redefines: &[],
                },
            ],
            forwarded: &[],
            takes_commands: true,
        }
    }

    fn acts() -> impl Strategy<Value = Act> + 'static {
        let fault = prop_oneof![
            3 => select(&[Fault::LoseRequest, Fault::LoseReply, Fault::Noise]),
            4 => (300..LONGEST_DELAY).prop_map(Fault::Delay),
            1 => (0..8usize).prop_map(Fault::Damage),
            1 => select(&[2, 4, 6]).prop_map(Fault::Exception),
        ];
        prop_oneof![
            4 => (0..UNITS, 0..2usize).prop_map(|(unit, level)| Act::Level(unit, level)),
            10 => (0..3usize, fault).prop_map(|(after, fault)| Act::Spoil(after, fault)),
            2 => (0..UNITS, 0..700u64).prop_map(|(unit, slowness)| Act::Slow(unit, slowness)),
            1 => (0..UNITS).prop_map(Act::FallSilent),
            1 => (1..8usize).prop_map(Act::Pieces),
            1 => Just(Act::Unplug),
            1 => any::<bool>().prop_map(Act::Adapter),
        ]
    }

    fn new(model: &mut Model) -> Bus {
        let mut bus = Bus::default();
        for (unit, first) in bus.units.iter_mut().zip([1000, 3000, 5000]) {
            unit.levels = [first, first + 1000];
        }
        bus.tell_truth(model);
        bus
    }

    fn act(&mut self, act: &Act, wire: &Wire, model: &mut Model) {
        match *act {
            Act::Level(unit, level) => self.units[unit].levels[level] += 1,
            Act::Spoil(after, fault) => {
                self.faults.extend(std::iter::repeat_n(None, after).chain([Some(fault)]))
            }
            Act::Slow(unit, slowness) => self.units[unit].slowness = slowness,
            Act::FallSilent(unit) => self.units[unit].is_silent ^= true,
            Act::Pieces(size) => self.piece = Some(size),
            Act::Unplug => {
                self.port = None;
                wire.refuse(PORT);
            }
            Act::Adapter(echoes) => (self.port, self.echoes) = (None, echoes),
        }
        self.tell_truth(model);
    }

    fn mend(&mut self, wire: &Wire, _: &mut Model) {
        self.faults.clear();
        self.units.iter_mut().for_each(|unit| (unit.is_silent, unit.slowness) = (false, 0));
        wire.refuse_none();
    }

    fn listen(&mut self, wire: &Wire, model: &mut Model) {
        if wire.has_refused() {
            model.refuse_connection();
        }
        self.read(model);
        if std::mem::take(&mut self.is_site_new) {
            // A new master allows for one reply that each unit owes to the last.
            let mut owing = Vec::new();
            self.replies.retain(|reply| {
                owing.push(reply.unit);
                owing.iter().filter(|unit| **unit == reply.unit).count() == 1
            });
        }
        while let Some((_, connection)) = wire.accept() {
            model.note(format_args!("the site opens the bus"));
            self.port = Some(connection);
            self.echo.clear();
            self.read(model);
        }
    }

    fn deadline(&self) -> Ms {
        match &self.going_out {
            _ if !self.echo.is_empty() => 0,
            Some((next, _)) => *next,
            None => self.replies.deadline(),
        }
    }

    fn speak(&mut self, _: &Wire, model: &mut Model) {
        if !self.echo.is_empty() {
            model.happened.insert("the adapter echoes");
            let echo = std::mem::take(&mut self.echo);
            return self.port.iter().for_each(|port| port.write(&echo));
        }
        let going_out = self.going_out.take().map(|(_, reply)| reply);
        let Some(mut reply) = going_out.or_else(|| self.replies.take_due(model.now)) else { return };
        let rest = reply.bytes.split_off(reply.bytes.len().min(self.piece.unwrap_or(usize::MAX)));
        model.note(format_args!("reply {:02X?}", reply.bytes));
        self.port.iter().for_each(|port| port.write(&reply.bytes));
        if !rest.is_empty() {
            self.going_out = Some((model.now + 1, Reply { bytes: rest, ..reply }));
            return;
        }
        if model.now > reply.asked + REPLY_TIMEOUT {
            model.happened.insert("a reply comes after its timeout");
        }
        reply.source.inspect(|source| model.feed(source, model.now));
    }

    fn order(&self, n: u32) -> Order {
        let unit = 1 + n % UNITS as u32;
        Order { rtu: unit as u8, number: 1, value: n.into(), mark: (unit, n) }
    }

    fn follow(&mut self, version: &str) {
        let is_behind_server = version == BEHIND_SERVER;
        self.is_site_new |=
            std::mem::replace(&mut self.is_behind_server, is_behind_server) != is_behind_server;
    }

    fn site_restarts(&mut self) {
        self.is_site_new = true;
    }
}

impl Bus {
    fn tell_truth(&self, model: &mut Model) {
        for ((rtu, unit), sources) in (1..).zip(&self.units).zip(&LEVELS) {
            for ((number, level), source) in (1..).zip(unit.levels).zip(sources) {
                model.set(source, ai(rtu, number), Some(level));
            }
        }
    }

    fn read(&mut self, model: &mut Model) {
        let mut input = Vec::new();
        self.port.iter().for_each(|port| port.read(&mut input));
        self.port.take_if(|port| port.is_closed());
        // Each request that the site makes here has eight bytes.
        for request in input.chunks(8) {
            model.note(format_args!("request {request:02X?}"));
            assert_eq!(seal(&request[..6]), request, "the CRC");
            if model.role == Role::Standby {
                model.fail(Rule::OnePeer, "a standby site speaks on the bus".into());
            }
            self.echo.extend(request.iter().filter(|_| self.echoes));
            self.answer(request[0], &request[1..6], model);
        }
    }

    fn answer(&mut self, id: u8, pdu: &[u8], model: &mut Model) {
        let index = usize::from(id) - 1;
        let unit = &mut self.units[index];
        let fault = if unit.is_silent { Some(Fault::LoseRequest) } else { self.faults.pop_front().flatten() };
        if pdu[0] == 6 {
            let acts = !matches!(fault, Some(Fault::LoseRequest | Fault::Exception(_)));
            model.arrive((id.into(), word(pdu, 3).into()), acts);
        }
        let level = [100, 200].iter().position(|address| *address == word(pdu, 1));
        let (reply, source) = match (fault, pdu[0], level) {
            (Some(Fault::LoseRequest), ..) => return model.happen("a request is lost"),
            (Some(Fault::LoseReply), ..) => return model.happen("a reply is lost"),
            (Some(Fault::Exception(code)), function, _) => (vec![function | 0x80, code], None),
            (_, 6, _) => (pdu.to_vec(), None),
            (_, 3, Some(level)) if word(pdu, 3) == 1 => {
                (registers(3, &[unit.levels[level]]), Some(&LEVELS[index][level]))
            }
            (_, 3, _) if index > 0 => (registers(3, &vec![0xDEAD; word(pdu, 3).into()]), None),
            (_, function, _) => (vec![function | 0x80, 2], None),
        };
        let mut bytes = seal(&[&[id], &reply[..]].concat());
        let mut delay = LATENCY + unit.slowness;
        match fault {
            Some(Fault::Delay(more)) => delay += more,
            Some(Fault::Damage(at)) => {
                model.happen("a reply is damaged");
                let at = at % bytes.len();
                bytes[at] ^= 0x10;
            }
            Some(Fault::Noise) => {
                model.happen("noise comes");
                bytes.splice(..0, [0, id, 3]);
            }
            _ => {}
        }
        unit.busy_until = unit.busy_until.max(model.now) + delay;
        self.replies.add(unit.busy_until, Reply { bytes, unit: id, asked: model.now, source });
    }
}

fn seal(body: &[u8]) -> Vec<u8> {
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(body);
    [body, &crc.to_le_bytes()].concat()
}
