//! The Zhuzhou ATS: two hosts on TCP, of which one says that it is the standby.

use std::collections::VecDeque;

use atsrtu::Role;
use proptest::prelude::*;
use proptest::sample::select;

use super::bytes::{little, read_little, xmodem};
use super::{Agenda, Peer};
use crate::model::{Model, Ms, Point, Rule, Source, Stamp, Told, ai, di};
use crate::plans::{Edit, Site, Version};
use crate::wire::{Connection, Wire};

const HOSTS: [&str; 2] = ["127.0.0.1:2010", "127.0.0.2:2010"];
const LONGEST_DELAY: Ms = 3000;
/// How long a damaged frame may hold up the good ones behind it.
const STALL: Ms = 600;

const TRANSIT: Ms = LONGEST_DELAY + 3 * STALL;
const POSITIONS: Source = Source { name: "positions", age: 20_000, transit: TRANSIT, is_ordered: true };
/// It comes only on a change, so any frame vouches for it, until the link times out.
const EQUIPMENT: Source = Source { name: "equipment", age: 30_000, transit: TRANSIT, is_ordered: true };

/// Sections of the sample, with their zones. The last is on no list.
const SECTIONS: [(u32, Option<u32>); 4] = [(2, Some(1)), (1, Some(2)), (382, Some(24)), (999, None)];
const AREA_SIZES: [usize; 13] = [36, 38, 30, 46, 34, 38, 46, 40, 26, 26, 28, 22, 70];
/// The area and bit of each piece of equipment that changes.
const EQUIPMENT_BITS: [(u32, u32); 4] = [(1, 0), (1, 35), (2, 2), (13, 69)];
/// Each pulse with its subtype and body: power on at station 18, power off everywhere, entry at switch 1.
const LINKAGES: [(Point, u32, &[u8]); 3] = [
    (di(2, 155), 1, &[0x55, 0xE8, 1, 18]),
    (di(2, 180), 1, &[0xAA, 0xFF, 0]),
    (di(2, 256), 3, &[0x55, 1, 1]),
];
/// Each forwarded DI, with the type of its message and its item there.
const SENT_BITS: [(Point, u32, usize); 4] =
    [(di(1, 1), 0x04, 0), (di(1, 41), 0x09, 0), (di(1, 117), 0x09, 76), (di(1, 141), 0x10, 0)];

#[derive(Clone, Debug)]
pub enum Act {
    Train(usize, Change),
    Equipment(usize),
    Linkage(usize),
    /// Befalls one of the next frames, after this many good ones.
    Spoil(usize, Fault),
    /// Whether messages come in two fragments.
    Fragment(bool),
    Delay(Ms),
    FallSilent,
    Close,
    Refuse(usize),
    TakeOver,
}

#[derive(Clone, Copy, Debug)]
pub enum Change {
    Fire,
    Blocked,
    Section(usize),
    Direction(u32),
    Flag(u32),
    Presence,
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Lose,
    /// The byte at this place.
    Damage(usize),
    Duplicate,
    Noise,
}

#[derive(Clone, Copy)]
struct Train {
    is_present: bool,
    direction: u32,
    flag: u32,
    section: usize,
    offset: u32,
    is_blocked: bool,
    is_burning: bool,
}

/// What a whole message from the active host brings.
#[derive(Clone, Copy)]
enum News {
    Positions,
    Pulse(Point),
    Other,
}

struct Frame {
    bytes: Vec<u8>,
    said: Stamp,
    is_damaged: bool,
    is_active: bool,
    /// On the last fragment of a message that has lost none.
    news: Option<News>,
}

struct Session {
    host: usize,
    connection: Connection,
    input: Vec<u8>,
    number: u32,
    output: VecDeque<Frame>,
    /// The site may be searching for a frame's head until then.
    stalled_until: Ms,
    is_spoiled: bool,
    /// When positions were said that did not arrive, until a later frame shows the gap.
    missed_positions: Option<Stamp>,
    known: Agenda<(&'static Source, Stamp)>,
}

pub struct Ats {
    trains: [Train; 2],
    equipment: [bool; 4],
    active: usize,
    session: Option<Session>,
    next_positions: Ms,
    faults: VecDeque<Option<Fault>>,
    fragments: bool,
    held_until: Ms,
    is_silent: bool,
}

impl Peer for Ats {
    type Act = Act;

    const MUST_HAPPEN: &[&str] = &[
        "a frame is lost",
        "a frame is damaged",
        "a frame comes twice",
        "noise comes",
        "frames are delayed",
        "the peer is silent",
        "the peer closes",
        "a standby speaks",
        "a message comes in fragments",
        "an alarm has no place",
        "a pulse is requested",
        "the platform chatters",
        "the platform goes away",
        "forwarded rows swap",
        "North changes",
        "a name is mended",
        "formulas are rewritten",
        "the role changes",
        "the site restarts",
    ];
    /// On a line that keeps losing frames, the site waits up to 30 s before it connects again.
    const RECOVERY: Ms = 40_000;

    fn site() -> Site {
        const FORWARD: &str = "zhuzhou-forward/Points";
        const POINTS: &str = "zhuzhou-ats/Points";
        Site {
            sample: "zhuzhou",
            setup: &[Edit::Key("rtu.2", "connect", "127.0.0.1:2010, 127.0.0.2:2010")],
            versions: const {
                &[
                    Version {
                        name: "forwarded rows swap",
                        edits: &[Edit::Swap(FORWARD, "DI,1,", "DI,141,")],
                        redefines: &[di(1, 1), di(1, 141)],
                    },
                    Version {
                        name: "North changes",
                        edits: &[Edit::Cell(FORWARD, "AI,1,", "North", "f32")],
                        redefines: &[ai(1, 1), ai(1, 2)],
                    },
                    Version {
                        name: "a name is mended",
                        edits: &[Edit::Cell(FORWARD, "DI,41,", "Name", "车站/隧道火灾 Fier Alarm {n}")],
                        redefines: &[],
                    },
                    // They mean the same, so the points are worked out again from the kept messages.
                    Version {
                        name: "formulas are rewritten",
                        edits: &[
                            Edit::Cell(POINTS, "DI,501,", "When", "area + 1 = 2"),
                            Edit::Cell(POINTS, "DI,51,", "Index", "zone + 1 - 1"),
                        ],
                        redefines: &[],
                    },
                ]
            },
            forwarded: const { &[di(1, 1), di(1, 41), di(1, 117), di(1, 141), ai(1, 1), ai(1, 2)] },
            takes_commands: false,
        }
    }

    fn acts() -> impl Strategy<Value = Act> + 'static {
        let change = prop_oneof![
            3 => Just(Change::Fire),
            2 => Just(Change::Blocked),
            3 => (0..SECTIONS.len()).prop_map(Change::Section),
            1 => (0..3u32).prop_map(Change::Direction),
            1 => (1..4u32).prop_map(Change::Flag),
            1 => Just(Change::Presence),
        ];
        let fault = prop_oneof![
            2 => select(&[Fault::Lose, Fault::Lose, Fault::Duplicate, Fault::Noise]),
            1 => (0..30usize).prop_map(Fault::Damage),
        ];
        prop_oneof![
            10 => (0..2usize, change).prop_map(|(train, change)| Act::Train(train, change)),
            8 => (0..EQUIPMENT_BITS.len()).prop_map(Act::Equipment),
            4 => (0..LINKAGES.len()).prop_map(Act::Linkage),
            6 => (0..3usize, fault).prop_map(|(after, fault)| Act::Spoil(after, fault)),
            1 => any::<bool>().prop_map(Act::Fragment),
            1 => (1..LONGEST_DELAY).prop_map(Act::Delay),
            1 => Just(Act::FallSilent),
            1 => Just(Act::Close),
            1 => (0..HOSTS.len()).prop_map(Act::Refuse),
            2 => Just(Act::TakeOver),
        ]
    }

    fn new(model: &mut Model) -> Ats {
        let up = Train {
            is_present: true,
            direction: 1,
            flag: 3,
            section: 0,
            offset: 0,
            is_blocked: false,
            is_burning: true,
        };
        let ats = Ats {
            trains: [up, Train { direction: 2, section: 1, is_burning: false, ..up }],
            equipment: [true, false, false, true],
            active: 0,
            session: None,
            next_positions: 0,
            faults: VecDeque::new(),
            fragments: false,
            held_until: 0,
            is_silent: false,
        };
        LINKAGES.iter().for_each(|(point, ..)| model.watch_pulse(*point, 10_000));
        ats.tell_truth(model);
        ats
    }

    fn act(&mut self, act: &Act, wire: &Wire, model: &mut Model) {
        match *act {
            Act::Train(train, change) => {
                self.trains[train].change(change);
                self.tell_truth(model);
                self.send_positions(model);
            }
            Act::Equipment(index) => {
                self.equipment[index] ^= true;
                self.tell_truth(model);
                self.send_area(EQUIPMENT_BITS[index].0, model);
            }
            Act::Linkage(index) => self.send_linkage(index, model),
            Act::Spoil(after, fault) => {
                self.faults.extend(std::iter::repeat_n(None, after).chain([Some(fault)]))
            }
            Act::Fragment(fragments) => self.fragments = fragments,
            Act::Delay(delay) if self.held_until <= model.now => self.held_until = model.now + delay,
            Act::Delay(_) => {}
            Act::FallSilent => self.is_silent ^= true,
            Act::Close => {
                if self.session.take().is_some() {
                    model.happen("the peer closes");
                    model.stop_listening();
                }
            }
            Act::Refuse(host) => wire.refuse(HOSTS[host]),
            Act::TakeOver => self.active = 1 - self.active,
        }
    }

    fn mend(&mut self, wire: &Wire, _: &mut Model) {
        self.faults.clear();
        self.is_silent = false;
        wire.refuse_none();
    }

    fn listen(&mut self, wire: &Wire, model: &mut Model) {
        self.read(model);
        while let Some((address, connection)) = wire.accept() {
            model.note(format_args!("the site connects to {address}"));
            self.session = Some(Session {
                host: HOSTS.iter().position(|host| *host == address).unwrap(),
                connection,
                input: Vec::new(),
                number: 0,
                output: VecDeque::new(),
                stalled_until: 0,
                is_spoiled: false,
                missed_positions: None,
                known: Agenda::default(),
            });
            (1..=13).for_each(|area| self.send_area(area, model));
            self.send_positions(model);
            self.read(model);
        }
    }

    fn deadline(&self) -> Ms {
        let Some(session) = &self.session else { return Ms::MAX };
        let output = if session.output.is_empty() { Ms::MAX } else { self.held_until };
        output.min(self.next_positions).min(session.known.deadline())
    }

    fn speak(&mut self, _: &Wire, model: &mut Model) {
        if model.now >= self.next_positions {
            return self.send_positions(model);
        }
        let Some(session) = &mut self.session else { return };
        if let Some((source, said)) = session.known.take_due(model.now) {
            return model.know(source, said);
        }
        if model.now == self.held_until && model.now > 0 {
            model.happen("frames are delayed");
        }
        while let Some(frame) = session.output.pop_front() {
            session.deliver(frame, model);
        }
    }
}

impl Train {
    fn change(&mut self, change: Change) {
        // So that a position never comes back, and an old one is known for what it is.
        self.offset += 10;
        match change {
            Change::Fire => self.is_burning ^= true,
            Change::Blocked => self.is_blocked ^= true,
            Change::Section(section) => self.section = section,
            Change::Direction(direction) => self.direction = direction,
            Change::Flag(flag) => self.flag = flag,
            Change::Presence => self.is_present ^= true,
        }
    }

    fn zone(&self) -> Option<u32> {
        SECTIONS[self.section].1.filter(|_| self.flag != 1)
    }

    fn is_placed(&self) -> bool {
        self.zone().is_some() && self.direction != 0
    }

    fn could_be_in(&self, direction: u32, zone: u32) -> bool {
        [0, direction].contains(&self.direction) && self.zone().is_none_or(|own| own == zone)
    }

    fn bytes(&self) -> Vec<u8> {
        let who = little(&[(101, 2), (1001, 2), (7, 2), (self.direction, 1), (1, 1), (self.flag, 1)]);
        let place = little(&[(SECTIONS[self.section].0, 2), (self.offset, 2)]);
        let fire = if self.is_burning { 0x55 } else { 0xFF };
        let states = [self.is_blocked.into(), 0xFF, fire, 0xFF, 0xFF, 0x55, 0xAA, 0xFF];
        [&who, &b"G101\0\0"[..], &place, &states].concat()
    }
}

impl Ats {
    fn present(&self) -> Vec<Train> {
        self.trains.into_iter().filter(|train| train.is_present).collect()
    }

    fn tell_truth(&self, model: &mut Model) {
        let trains = self.present();
        model.set(&POSITIONS, ai(2, 4601), Some(trains.len() as u32));
        for slot in 1..=2 {
            let position = trains.get(slot as usize - 1).map_or(0, |train| match train.flag {
                1 => slot,
                _ => SECTIONS[train.section].0 * 10_000 + train.offset / 10,
            });
            model.set(&POSITIONS, ai(2, slot), Some(position));
        }
        let blocked = trains.iter().filter(|train| train.is_blocked).collect::<Vec<_>>();
        let burning = trains.iter().filter(|train| train.is_burning).collect::<Vec<_>>();
        for (alarmed, first, unplaced) in [(blocked, 0, 2001), (burning, 50, 2002)] {
            let is_any_unplaced = alarmed.iter().any(|train| !train.is_placed());
            model.set(&POSITIONS, di(2, unplaced), Some(is_any_unplaced));
            if is_any_unplaced {
                model.happened.insert("an alarm has no place");
            }
            for (direction, zone) in [(1, 1), (1, 2), (1, 24), (2, 1), (2, 2)] {
                // A train that is known to be there settles it. One that may be there leaves it in doubt.
                let there = alarmed.iter().filter(|train| train.could_be_in(direction, zone));
                let truth = match there.map(|train| train.is_placed()).max() {
                    None => Some(false),
                    Some(is_placed) => is_placed.then_some(true),
                };
                model.set(&POSITIONS, di(2, first + 24 * (direction - 1) + zone), truth);
            }
        }
        for ((area, bit), state) in EQUIPMENT_BITS.into_iter().zip(self.equipment) {
            model.set(&EQUIPMENT, di(2, 401 + 100 * area + bit), Some(state));
        }
    }

    fn is_talking_as_active(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.host == self.active)
    }

    /// A standby has no trains, has every piece of equipment wrong, and asks for the power to go off.
    fn send_positions(&mut self, model: &mut Model) {
        self.next_positions = model.now + 2500;
        let trains = if self.is_talking_as_active() { self.present() } else { Vec::new() };
        let mut content = little(&[(trains.len() as u32, 2)]);
        content.extend(trains.iter().flat_map(Train::bytes));
        self.send(2, &content, News::Positions, model);
        if !self.is_talking_as_active() {
            self.send_linkage(1, model);
        }
    }

    fn send_area(&mut self, area: u32, model: &mut Model) {
        let mut bitmap = vec![0; AREA_SIZES[area as usize - 1].div_ceil(8)];
        for ((_, bit), state) in EQUIPMENT_BITS.iter().zip(self.equipment).filter(|(at, _)| at.0 == area) {
            bitmap[*bit as usize / 8] |= u8::from(state == self.is_talking_as_active()) << (bit % 8);
        }
        self.send(6, &[little(&[(area, 1), (bitmap.len() as u32, 2)]), bitmap].concat(), News::Other, model);
    }

    fn send_linkage(&mut self, index: usize, model: &mut Model) {
        let (point, subtype, body) = LINKAGES[index];
        let head = little(&[(1_566_800_000, 8), (subtype, 1), (body.len() as u32, 1)]);
        self.send(8, &[&head, body].concat(), News::Pulse(point), model);
    }

    fn send(&mut self, kind: u32, content: &[u8], news: News, model: &mut Model) {
        let is_active = self.is_talking_as_active();
        let Some(session) = &mut self.session else { return };
        let number = session.number;
        session.number += 1;
        if self.is_silent {
            session.is_spoiled = true;
            model.happened.insert("the peer is silent");
            return;
        }
        let data = [&little(&[(kind, 2)]), content].concat();
        let total = if self.fragments { 2 } else { 1 };
        let mut news = Some(news);
        for (index, part) in (1..).zip(data.chunks(data.len().div_ceil(total as usize))) {
            let bytes = frame(number, (index, total), is_active, part);
            let said = model.stamp();
            let good = |bytes, news| Frame { bytes, said, is_damaged: false, is_active, news };
            let damaged = |bytes| Frame { bytes, said, is_damaged: true, is_active, news: None };
            let fault = self.faults.pop_front().flatten();
            session.is_spoiled |= fault.is_some();
            if let (Some(News::Positions), Some(Fault::Lose | Fault::Damage(_)), true) =
                (news, fault, is_active)
            {
                session.missed_positions = Some(said);
            }
            match fault {
                Some(Fault::Lose) => {
                    model.happen("a frame is lost");
                    news = None;
                    continue;
                }
                Some(Fault::Damage(at)) => {
                    model.happen("a frame is damaged");
                    let mut bytes = bytes;
                    let at = at % bytes.len();
                    bytes[at] ^= 0x04;
                    session.output.push_back(damaged(bytes));
                    news = None;
                    continue;
                }
                Some(Fault::Duplicate) if total == 1 => {
                    model.happen("a frame comes twice");
                    session.output.push_back(good(bytes.clone(), news));
                }
                Some(Fault::Noise) if index == 1 => {
                    model.happen("noise comes");
                    session.output.push_back(damaged(vec![0x00, 0xEF, 0xEF, 0, 0, 1, 1, 0xFF, 0x01]));
                }
                _ => {}
            }
            if index == 2 {
                model.happened.insert("a message comes in fragments");
            }
            session.output.push_back(good(bytes, news.filter(|_| index == total)));
        }
    }

    fn read(&mut self, model: &mut Model) {
        let Some(session) = &mut self.session else { return };
        session.connection.read(&mut session.input);
        // The site writes whole frames, and none of its messages needs two.
        while !session.input.is_empty() {
            let size = 12 + read_little(&session.input, 6, 2) as usize;
            let bytes: Vec<u8> = session.input.drain(..size).collect();
            let data = &bytes[9..size - 4];
            if bytes != frame(read_little(&bytes, 2, 2), (1, 1), model.role == Role::Active, data) {
                model.fail(Rule::SentIsTrue, format!("a {:?} site sent {bytes:02X?}", model.role));
            }
            hear(read_little(data, 0, 2), &data[2..], model);
        }
        if session.connection.is_closed() {
            model.note(format_args!("the site closes"));
            model.stop_listening();
            self.session = None;
        }
    }
}

impl Session {
    fn deliver(&mut self, frame: Frame, model: &mut Model) {
        self.connection.write(&frame.bytes);
        let taken = self.stalled_until.max(model.now);
        if frame.is_damaged {
            self.stalled_until = taken + STALL;
            return;
        }
        if frame.is_active {
            model.feed(&EQUIPMENT, taken);
        } else {
            model.happened.insert("a standby speaks");
            self.is_spoiled = true;
        }
        let Some(news) = frame.news else { return };
        // Every change before this message has come, or has left a gap that the site can see.
        self.known.add(taken, (&EQUIPMENT, frame.said));
        if let Some(missed) = self.missed_positions.take_if(|missed| *missed < frame.said) {
            self.known.add(taken, (&POSITIONS, missed));
        }
        match news {
            News::Positions if frame.is_active => {
                model.feed(&POSITIONS, taken);
                self.known.add(taken, (&POSITIONS, frame.said));
            }
            News::Pulse(point) if frame.is_active => {
                model.happen("a pulse is requested");
                // After a fault the site may be closing this connection, to get every state again.
                model.request_pulse(point, taken, !self.is_spoiled);
            }
            _ => {}
        }
    }
}

fn frame(number: u32, (index, total): (u32, u32), is_active: bool, data: &[u8]) -> Vec<u8> {
    let status = if is_active { 1 } else { 2 };
    let head = little(&[(number, 2), (total, 1), (index, 1), (data.len() as u32 + 1, 2), (status, 1)]);
    let checked = [&head, data].concat();
    [&[0xEF, 0xEF], &checked[..], &little(&[(xmodem(&checked), 2)]), &[0xFD, 0xFD]].concat()
}

fn hear(kind: u32, content: &[u8], model: &mut Model) {
    for (point, _, item) in SENT_BITS.into_iter().filter(|(_, own, _)| *own == kind) {
        let bits = content[2 + item / 4] >> (2 * (item % 4));
        model.tell(point, if bits & 2 == 0 { Told::Value((bits & 1).into()) } else { Told::Unknown });
    }
    if kind == 7 {
        for station in content.chunks(10) {
            match read_little(station, 0, 2) {
                18 => {
                    model.tell(ai(1, 1), Told::Value(read_little(station, 2, 4).into()));
                    model.tell(ai(1, 2), Told::Value(read_little(station, 6, 4).into()));
                }
                other => model.fail(Rule::SentIsTrue, format!("station {other} has no counts, and is sent")),
            }
        }
    }
}

#[test]
fn the_peer_makes_the_worked_frame() {
    let worked = [
        0xEF, 0xEF, 0x08, 0x00, 0x01, 0x01, 0x0B, 0x00, 0x01, 0x06, 0x00, 0x02, 0x05, 0x00, 0x05, 0x00, 0x00,
        0x00, 0x20, 0xB0, 0xCC, 0xFD, 0xFD,
    ];
    assert_eq!(frame(8, (1, 1), true, &[6, 0, 2, 5, 0, 5, 0, 0, 0, 0x20]), worked);
}
