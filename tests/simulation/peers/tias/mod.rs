//! The TIAS ATS: two hosts with ids of their own, on two networks. One of them sends at a time.

mod packets;
mod reception;

use std::net::SocketAddr;

use atsrtu::Role;
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::select;

use self::packets::{Header, OUR_ID};
use self::reception::{Reception, Run};
use super::bytes::{little, read_little};
use super::udp::{self, Path, Trouble};
use super::{Agenda, Peer};
use crate::model::{Model, Ms, Order, Point, Rule, Source, Stamp, Told, ai, di};
use crate::plans::{Edit, Site, Version};
use crate::wire::{Datagram, Wire};

const HOST_IDS: [u32; 2] = [1, 3];
/// How long a packet may wait in the window.
const WINDOW_WAIT: Ms = 1000;
/// Zeros that are closer together are one restart, so hosts do not change over faster than this.
const SHORTEST_RUN: Ms = 2000;

/// The serial of a run from before the simulation began.
const STRAGGLER: u32 = 0;

const TRANSIT: Ms = udp::TRANSIT + 2 * WINDOW_WAIT;
const TRAINS: Source = Source { name: "trains", age: 5000, transit: TRANSIT, is_ordered: true };
/// It comes with the trains. Unlike an alarm, it must not stay valid once any host has contradicted it.
const TRIP: Source = Source { name: "trip", ..TRAINS };
const STATIONS: [Source; 2] = [
    Source { name: "station 1", age: 10_000, transit: TRANSIT, is_ordered: true },
    Source { name: "station 2", age: 10_000, transit: TRANSIT, is_ordered: true },
];
/// The last is on no list.
const CONSISTS: [u32; 3] = [101, 102, 999];
/// Each forwarded point, with the subtype of its message and its id there.
const SENT: [(Point, u8, u32); 5] = [
    (di(1, 1), 0x21, 1),
    (di(1, 101), 0x25, 1),
    (di(1, 102), 0x25, 2),
    (di(1, 201), 0x26, 1),
    (ai(1, 101), 0x29, 1),
];

fn host_address(host: usize, network: usize) -> SocketAddr {
    SocketAddr::from(([127, 0, 1 + network as u8, 1 + host as u8], 6101))
}

fn site_address(network: usize) -> SocketAddr {
    SocketAddr::from(([127, 0, 0, 1], 6001 + network as u16))
}

#[derive(Clone, Debug)]
pub enum Act {
    Fire(usize),
    Presence(usize),
    Obstacle(u32),
    Hold(usize),
    Clearing(u32),
    Alarm,
    Network(usize, Trouble),
    BothNetworks(Trouble),
    Fragments {
        count: usize,
        heartbeat_between: bool,
    },
    /// The sending host says its last, and then a run begins with an alarm. The trouble is on both networks.
    NewRun(Beginning, Option<Trouble>),
    /// The other host goes on with its old numbers, however soon after it was replaced.
    Resume,
    /// A fire changes. Then comes what the other host said of the trains before, in a run that was never heard.
    Straggler,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Beginning {
    TakeOverWithZeros,
    TakeOverWithoutZeros,
    Restart,
}

const BEGINNINGS: &[Beginning] =
    &[Beginning::TakeOverWithZeros, Beginning::TakeOverWithoutZeros, Beginning::Restart];

#[derive(Clone, Copy, Debug)]
enum News {
    Nothing,
    State(&'static Source, Stamp),
    Alarm(u64),
}

/// One copy of a packet, on its way to the site.
struct Flight {
    run: Run,
    network: usize,
    number: u32,
    /// The numbers of all the packets of its message.
    message: Vec<u32>,
    news: News,
    is_damaged: bool,
    bytes: Vec<u8>,
}

pub struct Ats {
    is_present: [bool; 3],
    is_burning: [bool; 3],
    obstacle: u32,
    /// It rises with each change of the trains, so an old message is known for what it is.
    trip: u32,
    is_held: [bool; 2],
    clearing: u32,
    alarms: u32,
    run: Run,
    run_began: Option<Ms>,
    number: u32,
    /// The next number of the host that is not sending.
    other_number: u32,
    /// Until then, a packet that neither network brought at once may be under way, or waited for.
    rough_until: Ms,
    /// Until then, a silence of the sending host makes a straggler look like a takeover.
    straggler_until: Ms,
    /// When a resuming host sent trains that are sure to arrive, until they do.
    resumed: Option<Stamp>,
    /// The hosts that have ever had a packet that neither network brought at once.
    has_lost: [bool; 2],
    fragments: usize,
    heartbeat_between: bool,
    next_round: Ms,
    paths: [Path; 2],
    flights: Agenda<Flight>,
    reception: Reception,
    /// What the site must have taken by then.
    known: Agenda<News>,
    /// The number of the site's last packet, to each host on each network.
    site_numbers: [[u32; 2]; 2],
}

impl Peer for Ats {
    type Act = Act;

    const MUST_HAPPEN: &[&str] = &[
        "a datagram is lost",
        "a datagram is damaged",
        "a datagram is delayed",
        "a datagram comes twice",
        "a datagram is overtaken",
        "a network is down",
        "a host takes over with zeros",
        "a host takes over without zeros",
        "a host restarts",
        "a host resumes",
        "an old host's packet comes late",
        "a late packet comes from a run that was never heard",
        "a heartbeat comes between fragments",
        "an alarm must be recorded",
        "the second host gets a command",
        "a command is done",
        "a standby refuses a command",
        "the platform chatters",
        "the platform goes away",
        "forwarded rows swap",
        "North changes",
        "a formula is rewritten",
        "the role changes",
        "the site restarts",
    ];
    const RECOVERY: Ms = 8000;

    fn site() -> Site {
        const FORWARD: &str = "tias-forward/Points";
        Site {
            sample: "tias",
            setup: &[
                Edit::Key("rtu.2", "peers", "127.0.1.1:6101, 127.0.1.2:6101"),
                Edit::Key("rtu.2", "peers_b", "127.0.2.1:6101, 127.0.2.2:6101"),
                Edit::Key("rtu.2", "peer_ids", "1, 3"),
                // Fewer doors make a run several times faster.
                Edit::Key("rtu.2", "params", "small.ini"),
                Edit::File("cfg/small.ini", "[line]\nTrainDoors = 1\nCars = 1\nPlatformDoors = 1"),
            ],
            versions: const {
                &[
                    Version {
                        name: "forwarded rows swap",
                        edits: &[Edit::Swap(FORWARD, "DI,101,", "DI,201,")],
                        redefines: &[di(1, 101), di(1, 102), di(1, 201)],
                    },
                    Version {
                        name: "North changes",
                        edits: &[Edit::Cell(FORWARD, "AI,101,", "North", "f32")],
                        redefines: &[ai(1, 101)],
                    },
                    Version {
                        name: "a formula is rewritten",
                        edits: &[Edit::Cell("tias-ats/Points", "AI,1,", "Value", "clearing + 1 - 1")],
                        redefines: &[],
                    },
                ]
            },
            forwarded: const { &[di(1, 1), di(1, 101), di(1, 102), di(1, 201), ai(1, 101)] },
            takes_commands: true,
        }
    }

    fn acts() -> impl Strategy<Value = Act> + 'static {
        let fragments = |(count, heartbeat_between)| Act::Fragments { count, heartbeat_between };
        prop_oneof![
            5 => (0..CONSISTS.len()).prop_map(Act::Fire),
            1 => (0..CONSISTS.len()).prop_map(Act::Presence),
            1 => select(&[0xAA, 0x55, 0x00]).prop_map(Act::Obstacle),
            2 => (0..STATIONS.len()).prop_map(Act::Hold),
            1 => (0..4u32).prop_map(Act::Clearing),
            6 => Just(Act::Alarm),
            10 => (0..2usize, udp::troubles()).prop_map(|(network, trouble)| Act::Network(network, trouble)),
            3 => udp::troubles().prop_map(Act::BothNetworks),
            3 => (1..4usize, any::<bool>()).prop_map(fragments),
            5 => (select(BEGINNINGS), weighted(0.8, udp::spoils())).prop_map(|(how, trouble)| Act::NewRun(how, trouble)),
            3 => Just(Act::Resume),
            2 => Just(Act::Straggler),
        ]
    }

    fn new(model: &mut Model) -> Ats {
        let ats = Ats {
            is_present: [true; 3],
            is_burning: [true, false, false],
            obstacle: 0xAA,
            trip: 1000,
            is_held: [true, false],
            clearing: 0,
            alarms: 0,
            run: Run { serial: 1, ..Run::default() },
            run_began: None,
            number: 5000,
            other_number: 9000,
            rough_until: 0,
            straggler_until: 0,
            resumed: None,
            has_lost: [false; 2],
            fragments: 1,
            heartbeat_between: false,
            next_round: 0,
            paths: Default::default(),
            flights: Agenda::default(),
            reception: Reception::default(),
            known: Agenda::default(),
            site_numbers: Default::default(),
        };
        ats.tell_truth(model);
        ats
    }

    fn act(&mut self, act: &Act, _: &Wire, model: &mut Model) {
        match *act {
            Act::Fire(train) => self.is_burning[train] ^= true,
            Act::Presence(train) => self.is_present[train] ^= true,
            Act::Obstacle(code) => self.obstacle = code,
            Act::Hold(station) => self.is_held[station] ^= true,
            Act::Clearing(code) => self.clearing = code,
            Act::Alarm => self.send_alarm(model),
            Act::Network(network, trouble) => self.paths[network].suffer(trouble),
            Act::BothNetworks(trouble) => self.paths.iter_mut().for_each(|path| path.suffer(trouble)),
            Act::Fragments { count, heartbeat_between } => {
                self.fragments = count;
                self.heartbeat_between = heartbeat_between;
            }
            Act::NewRun(beginning, trouble) => self.begin_run(beginning, trouble, model),
            Act::Resume => self.resume(model),
            Act::Straggler => self.straggle(model),
        }
        self.trip += u32::from(matches!(act, Act::Fire(_) | Act::Presence(_) | Act::Obstacle(_)));
        self.tell_truth(model);
        match *act {
            Act::Fire(_) | Act::Presence(_) | Act::Obstacle(_) => self.send_trains(model),
            Act::Hold(station) => self.send_station(station, model),
            Act::Clearing(_) => self.send_station(0, model),
            _ => {}
        }
    }

    fn mend(&mut self, _: &Wire, _: &mut Model) {
        self.paths = Default::default();
    }

    fn listen(&mut self, wire: &Wire, model: &mut Model) {
        while let Some(datagram) = wire.receive() {
            let network = usize::from(datagram.from == site_address(1));
            let host = (0..2).find(|&host| host_address(host, network) == datagram.to).unwrap();
            let header = Header::read(&datagram.bytes);
            let last = std::mem::replace(&mut self.site_numbers[host][network], header.number);
            if model.role == Role::Standby {
                model.fail(Rule::OnePeer, format!("a standby site sends {header:?}"));
            } else if (header.source, header.target) != (OUR_ID, HOST_IDS[host]) {
                model.fail(Rule::OnePeer, format!("host {} gets {header:?}", HOST_IDS[host]));
            } else if ![0, last + 1].contains(&header.number) {
                model.fail(Rule::SentIsTrue, format!("after packet {last} comes {header:?}"));
            } else if let Some((subtype, data)) = packets::open(&datagram.bytes).filter(|_| network == 0) {
                self.hear(host, subtype, data, model);
            }
        }
    }

    fn deadline(&self) -> Ms {
        self.next_round.min(self.flights.deadline()).min(self.known.deadline())
    }

    fn speak(&mut self, wire: &Wire, model: &mut Model) {
        if let Some(flight) = self.flights.take_due(model.now) {
            self.land(flight, wire, model);
        } else if let Some(news) = self.known.take_due(model.now) {
            match news {
                News::State(source, said) => {
                    model.know(source, said);
                    if source == &TRAINS {
                        model.know(&TRIP, said);
                    }
                }
                News::Alarm(id) => {
                    model.happened.insert("an alarm must be recorded");
                    model.expect_record(id);
                }
                News::Nothing => {}
            }
        } else {
            self.next_round = model.now + 1000;
            self.send_trains(model);
            self.send_station(model.now as usize / 1000 % 2, model);
        }
    }

    fn order(&self, n: u32) -> Order {
        let place = n / 2 % 40;
        let platform = (place / 2 + 1) * 100 + place % 2 + 1;
        Order { rtu: 2, number: n % 2 * 100 + place + 1, value: 1.0, mark: (0x30 + n % 2, platform) }
    }

    /// A restart takes longer than any packet is under way.
    fn site_restarts(&mut self) {
        self.flights.clear();
        self.known.clear();
        self.resumed = None;
        self.reception = Reception::default();
    }
}

impl Ats {
    fn tell_truth(&self, model: &mut Model) {
        for (train, point) in [di(2, 1201), di(2, 1202), di(2, 903)].into_iter().enumerate() {
            model.set(&TRAINS, point, Some(self.is_present[train] && self.is_burning[train]));
        }
        model.set(&TRIP, ai(2, 1101), Some(if self.is_present[0] { self.trip } else { 0 }));
        let obstacle = match self.obstacle {
            _ if !self.is_present[0] => Some(false),
            0x55 => Some(true),
            0xAA => Some(false),
            _ => None,
        };
        model.set(&TRAINS, di(2, 1301), obstacle);
        model.set(&STATIONS[0], di(2, 101), Some(self.is_held[0]));
        model.set(&STATIONS[1], di(2, 103), Some(self.is_held[1]));
        model.set(&STATIONS[0], ai(2, 1), Some(self.clearing).filter(|code| *code <= 2));
    }

    fn begin_run(&mut self, beginning: Beginning, trouble: Option<Trouble>, model: &mut Model) {
        if self.run_began.is_some_and(|began| model.now < began + SHORTEST_RUN) {
            return;
        }
        if let Some(trouble) = trouble {
            self.paths.iter_mut().for_each(|path| path.suffer(trouble));
        }
        self.send_trains(model);
        let (what, host, zeros) = match beginning {
            Beginning::TakeOverWithZeros => ("a host takes over with zeros", 1 - self.run.host, 3),
            Beginning::TakeOverWithoutZeros => ("a host takes over without zeros", 1 - self.run.host, 0),
            Beginning::Restart => ("a host restarts", self.run.host, 3),
        };
        model.happen(what);
        if host != self.run.host {
            self.other_number = self.number;
        }
        self.run = Run { serial: self.run.serial + 1, host, resumes: false };
        self.run_began = Some(model.now);
        self.number = 1;
        (0..zeros).for_each(|_| self.send_heartbeat(0, model));
        self.send_alarm(model);
        self.trip += 1;
        self.tell_truth(model);
        self.send_trains(model);
    }

    /// Only on calm networks is there no older packet that could follow the resuming host's.
    fn resume(&mut self, model: &mut Model) {
        if model.now < self.rough_until {
            return;
        }
        model.happen("a host resumes");
        self.run = Run { serial: self.run.serial + 1, host: 1 - self.run.host, resumes: true };
        self.run_began = Some(model.now);
        std::mem::swap(&mut self.number, &mut self.other_number);
        self.trip += 1;
        self.tell_truth(model);
        self.send_trains(model);
        if model.now >= self.rough_until {
            self.resumed = Some(model.stamp());
        }
    }

    fn straggle(&mut self, model: &mut Model) {
        let is_settled = self.reception.active_host(model.now) == Some(self.run.host);
        if model.now < self.rough_until || !is_settled {
            return;
        }
        let run = Run { serial: STRAGGLER, host: 1 - self.run.host, resumes: false };
        let (id, number) = (HOST_IDS[run.host], self.other_number + 70_000);
        let bytes = packets::cut(id, &[number], &packets::seal(id, [0x10, 0x13], &self.trains())).remove(0);
        let news = News::State(&TRAINS, model.stamp());
        self.is_burning[0] ^= true;
        self.trip += 1;
        self.tell_truth(model);
        self.send_trains(model);
        let flight =
            Flight { run, network: 0, number, message: vec![number], news, is_damaged: false, bytes };
        self.flights.add(model.now + 200, flight);
        self.rough_until = model.now + 2 * TRANSIT;
        self.straggler_until = model.now + TRANSIT;
        self.run_began = Some(model.now + TRANSIT);
    }

    fn send_trains(&mut self, model: &mut Model) {
        self.send(0x13, &self.trains(), News::State(&TRAINS, model.stamp()), model);
    }

    /// The order changes with each trip, which must move no train's points.
    fn trains(&self) -> Vec<u8> {
        let mut present: Vec<usize> = (0..3).filter(|&train| self.is_present[train]).collect();
        if self.trip % 2 == 1 {
            present.reverse();
        }
        let mut data = little(&[(present.len() as u32, 2)]);
        for train in present {
            data.extend(little(&[(CONSISTS[train], 2), (self.trip, 2), (2001, 4), (1, 1), (500, 2), (1, 1)]));
            data.extend([0, self.is_burning[train].into(), self.obstacle as u8, 0, 0, 1]);
            data.extend(little(&[
                (1, 4),
                (10, 4),
                (201, 4),
                (2, 4),
                (0, 1),
                (30, 4),
                (60, 4),
                (1, 1),
                (8, 1),
            ]));
        }
        data
    }

    fn send_station(&mut self, station: usize, model: &mut Model) {
        let id = station as u32 + 1;
        let mut data = little(&[(1, 1), (id, 4), (1, 1), (id * 100 + 1, 4)]);
        data.extend([1, self.clearing as u8, self.is_held[station].into(), 0, 0, 0]);
        self.send(0x11, &data, News::State(&STATIONS[station], model.stamp()), model);
    }

    fn send_alarm(&mut self, model: &mut Model) {
        self.alarms += 1;
        model.note(format_args!("alarm {} is raised", self.alarms));
        let mut data = little(&[(1, 2), (self.alarms, 16), (1_700_000_000, 8), (1, 1), (2, 1), (1, 4)]);
        data.extend(little(&[(self.alarms, 4), (0, 2), (0, 1), (0, 8), (0, 1), (0, 8), (0, 2)]));
        self.send(0x14, &data, News::Alarm(self.alarms.into()), model);
    }

    fn send_heartbeat(&mut self, number: u32, model: &mut Model) {
        let id = HOST_IDS[self.run.host];
        let packet = packets::cut(id, &[number], &packets::seal(id, [0, 0], &[])).remove(0);
        self.launch(&packet, &[number], News::Nothing, model);
    }

    fn send(&mut self, subtype: u8, data: &[u8], news: News, model: &mut Model) {
        let id = HOST_IDS[self.run.host];
        let step = if self.heartbeat_between { 2 } else { 1 };
        let numbers: Vec<u32> = (self.number..).step_by(step).take(self.fragments).collect();
        let last = *numbers.last().unwrap();
        self.number = last + 1;
        for (packet, number) in
            packets::cut(id, &numbers, &packets::seal(id, [0x10, subtype], data)).iter().zip(&numbers)
        {
            self.launch(packet, &numbers, news, model);
            if self.heartbeat_between && *number != last {
                model.happened.insert("a heartbeat comes between fragments");
                self.send_heartbeat(number + 1, model);
            }
        }
    }

    fn launch(&mut self, packet: &[u8], message: &[u32], news: News, model: &mut Model) {
        let number = Header::read(packet).number;
        let mut is_prompt = false;
        for network in 0..2 {
            for arrival in self.paths[network].carry(packet, packet.len() - 1, model) {
                let udp::Arrival { at, bytes, is_damaged } = arrival;
                is_prompt |= at == model.now && !is_damaged;
                let message = message.to_vec();
                self.flights
                    .add(at, Flight { run: self.run, network, number, message, news, is_damaged, bytes });
            }
        }
        if !is_prompt {
            if model.now < self.straggler_until {
                model.disorder_until = model.now + 2 * TRANSIT;
            }
            self.rough_until = model.now + TRANSIT;
            self.has_lost[self.run.host] = true;
        }
    }

    fn land(&mut self, flight: Flight, wire: &Wire, model: &mut Model) {
        let Flight { run, network, number, news, is_damaged, .. } = flight;
        let damage = if is_damaged { ", damaged" } else { "" };
        let name = ["A", "B"][network];
        model
            .note(format_args!("{name}: host {}, packet {number} of {:?}{damage}", run.host, flight.message));
        if run.serial < self.reception.latest().serial {
            model.happened.insert("an old host's packet comes late");
        } else if run != self.reception.latest() {
            // What waits from an earlier run may be dropped.
            self.known.clear();
        }
        if let Some(until) = self.reception.confusion(&flight, model.now) {
            self.known.clear();
            if run.serial == STRAGGLER {
                model.happened.insert("a late packet comes from a run that was never heard");
            } else {
                model.disorder_until = until;
            }
        }
        if let News::State(source, _) = news {
            model.feed(source, model.now + 2 * WINDOW_WAIT);
            if source == &TRAINS {
                model.feed(&TRIP, model.now + 2 * WINDOW_WAIT);
            }
        }
        if let Some(said) = self.resumed.take_if(|_| run == self.run) {
            // Its window may still wait for what it lost before it was replaced.
            let wait = if self.has_lost[run.host] { WINDOW_WAIT } else { 0 };
            self.known.add(model.now + wait + 1, News::State(&TRIP, said));
        }
        if let Some(due) = self.reception.take(&flight, model.now) {
            self.known.add(due, news);
        }
        wire.send(Datagram {
            from: host_address(run.host, network),
            to: site_address(network),
            bytes: flight.bytes,
        });
    }

    fn hear(&self, host: usize, subtype: u8, data: &[u8], model: &mut Model) {
        if let 0x30 | 0x31 = subtype {
            model.arrive((subtype.into(), read_little(data, 1, 4)), true);
            if self.reception.active_host(model.now).is_some_and(|active| active != host) {
                model.fail(Rule::OnePeer, format!("host {host} gets a command, and is not the active one"));
            }
            if host == 1 {
                model.happened.insert("the second host gets a command");
            }
        }
        // Each host is told the same.
        for (point, _, id) in SENT.into_iter().filter(|(_, own, _)| *own == subtype && host == self.run.host)
        {
            let (count_size, id_size) = if subtype == 0x21 { (1, 1) } else { (2, 4) };
            let item =
                data[count_size..].chunks(id_size + 1).find(|item| read_little(item, 0, id_size) == id);
            let told = match (subtype, item.map(|item| item[id_size])) {
                (_, None) | (0x21, Some(0)) | (0x29, Some(5)) => Told::Unknown,
                (0x21, Some(2)) => Told::Value(0.0),
                (_, Some(state)) => Told::Value(state.into()),
            };
            model.tell(point, told);
        }
    }
}
