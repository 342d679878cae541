//! An eight-axle locomotive: the 6A systems of two cars, which send to one port.

use std::net::SocketAddr;

use atsrtu::Role;
use proptest::prelude::*;

use super::bytes::{little, read_little};
use super::udp::{self, Path, Trouble};
use super::{Agenda, Peer};
use crate::model::{Model, Ms, Order, Rule, Source, Stamp, ai, di};
use crate::plans::{Edit, Site, Version};
use crate::wire::{Datagram, Wire};

/// Frames have no numbers, so a late one cannot be told from a new one.
const COMMON: [Source; 2] = [
    Source { name: "car 1", age: 5000, transit: udp::TRANSIT, is_ordered: false },
    Source { name: "car 2", age: 5000, transit: udp::TRANSIT, is_ordered: false },
];
/// The vendor drops the kilometre post from its message, and the engineer from the table.
const NO_POST: &str = "a field is deleted";
/// 2024-05-17 08:30:15.
const LKJ_TIME: u32 = 0x6162_878F;

fn car_address(car: usize) -> SocketAddr {
    SocketAddr::from(([127, 0, 6, 1 + car as u8], 7000))
}

#[derive(Clone, Debug)]
pub enum Act {
    Car(usize, Change),
    Network(usize, Trouble),
}

#[derive(Clone, Copy, Debug)]
pub enum Change {
    Speed,
    Lkj,
    Pipe,
    Cab(u32),
    Brake,
    Mask,
}

#[derive(Clone, Copy)]
struct Car {
    has_lkj: bool,
    speed: u32,
    has_pipe: bool,
    cab: u32,
    is_braking: bool,
    is_masked: bool,
}

struct Flight {
    car: usize,
    bytes: Vec<u8>,
    /// `None` if it is damaged.
    said: Option<Stamp>,
    has_post: bool,
}

pub struct Locomotive {
    cars: [Car; 2],
    has_post: bool,
    next_round: Ms,
    paths: [Path; 2],
    flights: Agenda<Flight>,
}

impl Peer for Locomotive {
    type Act = Act;

    const MUST_HAPPEN: &[&str] = &[
        "a datagram is lost",
        "a datagram is damaged",
        "a datagram is delayed",
        "a datagram comes twice",
        "a datagram is overtaken",
        "a network is down",
        "a command is done",
        "a command finds the link down",
        "a standby refuses a command",
        NO_POST,
        "a formula is rewritten",
        "the role changes",
        "the site restarts",
    ];
    const RECOVERY: Ms = 3000;

    fn site() -> Site {
        Site {
            sample: "loco6a",
            setup: &[
                Edit::Key("rtu.1", "peers", "127.0.6.1:7000"),
                Edit::Key("rtu.2", "driver", "udp"),
                Edit::Key("rtu.2", "listen", "127.0.0.1:7000"),
                Edit::Key("rtu.2", "peers", "127.0.6.2:7000"),
                Edit::Key("rtu.2", "table", "../pointmaps/loco6a"),
            ],
            versions: &[
                Version {
                    name: NO_POST,
                    edits: &[
                        Edit::DeleteRow("loco6a/Fields", "common,post,"),
                        Edit::DeleteRow("loco6a/Points", "AI,2,"),
                    ],
                    redefines: &[],
                },
                Version {
                    name: "a formula is rewritten",
                    edits: &[Edit::Cell("loco6a/Points", "AI,14,", "When", "mask < 256")],
                    redefines: &[],
                },
            ],
            forwarded: &[],
            takes_commands: true,
        }
    }

    fn acts() -> impl Strategy<Value = Act> + 'static {
        let change = prop_oneof![
            3 => Just(Change::Speed),
            3 => proptest::sample::select(&[Change::Brake, Change::Mask, Change::Pipe, Change::Lkj]),
            1 => (0..4u32).prop_map(Change::Cab),
        ];
        prop_oneof![
            (0..2usize, change).prop_map(|(car, change)| Act::Car(car, change)),
            (0..2usize, udp::troubles()).prop_map(|(car, trouble)| Act::Network(car, trouble)),
        ]
    }

    fn new(model: &mut Model) -> Locomotive {
        let car =
            Car { has_lkj: true, speed: 1, has_pipe: true, cab: 1, is_braking: false, is_masked: false };
        let locomotive = Locomotive {
            cars: [car, Car { speed: 101, cab: 2, ..car }],
            has_post: true,
            next_round: 0,
            paths: Default::default(),
            flights: Agenda::default(),
        };
        locomotive.tell_truth(model);
        locomotive
    }

    fn act(&mut self, act: &Act, _: &Wire, model: &mut Model) {
        match *act {
            Act::Network(car, trouble) => self.paths[car].suffer(trouble),
            Act::Car(index, change) => {
                let car = &mut self.cars[index];
                match change {
                    Change::Speed => car.speed += 1,
                    Change::Lkj => car.has_lkj ^= true,
                    Change::Pipe => car.has_pipe ^= true,
                    Change::Cab(cab) => car.cab = cab,
                    Change::Brake => car.is_braking ^= true,
                    Change::Mask => car.is_masked ^= true,
                }
                self.tell_truth(model);
            }
        }
    }

    fn mend(&mut self, _: &Wire, _: &mut Model) {
        self.paths = Default::default();
    }

    fn listen(&mut self, wire: &Wire, model: &mut Model) {
        while let Some(Datagram { to, bytes, .. }) = wire.receive() {
            let car = (0..2).find(|&car| car_address(car) == to).unwrap();
            let voltage = read_little(&bytes, 7, 2);
            if model.role == Role::Standby || bytes != frame(2, &little(&[(0x1301, 2), (voltage, 2), (1, 6)]))
            {
                model.fail(Rule::SentIsTrue, format!("a {:?} site sends {bytes:02X?}", model.role));
            }
            model.arrive((car as u32, voltage), true);
        }
    }

    fn deadline(&self) -> Ms {
        self.next_round.min(self.flights.deadline())
    }

    fn speak(&mut self, wire: &Wire, model: &mut Model) {
        let Some(Flight { car, bytes, said, has_post }) = self.flights.take_due(model.now) else {
            self.next_round = model.now + 1000;
            return (0..2).for_each(|car| self.send_common(car, model));
        };
        if let Some(said) = said.filter(|_| has_post == self.has_post) {
            model.feed(&COMMON[car], model.now);
            model.know(&COMMON[car], said);
        }
        wire.send(Datagram { from: car_address(car), to: SocketAddr::from(([127, 0, 0, 1], 7000)), bytes });
    }

    fn order(&self, n: u32) -> Order {
        Order { rtu: 1 + n as u8 % 2, number: 1, value: f64::from(65_536 + n), mark: (n % 2, n) }
    }

    fn follow(&mut self, version: &str) {
        self.has_post = version != NO_POST;
    }
}

impl Locomotive {
    fn tell_truth(&self, model: &mut Model) {
        for ((rtu, source), car) in (1..).zip(&COMMON).zip(self.cars) {
            model.set(source, ai(rtu, 3), car.has_lkj.then_some(car.speed));
            model.set(source, ai(rtu, 7), Some(car.cab).filter(|cab| *cab != 0));
            model.set(source, ai(rtu, 14), car.has_pipe.then_some(500 + car.speed));
            model.set(source, di(rtu, 19), (!car.is_masked).then_some(car.is_braking));
        }
    }

    fn send_common(&mut self, index: usize, model: &mut Model) {
        let car = self.cars[index];
        let mut bytes = [0; 63];
        let mut put =
            |at: usize, size, value| bytes[at..at + size].copy_from_slice(&little(&[(value, size)]));
        if car.has_lkj {
            put(5, 4, LKJ_TIME);
            put(9, 3, 123_456);
            put(12, 2, car.speed);
        }
        put(24, 1, car.cab);
        put(33, 2, if car.has_pipe { 500 + car.speed } else { 0xFFFF });
        put(49, 1, u32::from(car.is_braking) << 1);
        put(50, 1, if car.is_masked { 0x7D } else { 0x7F });
        let data = if self.has_post { bytes[5..].to_vec() } else { [&bytes[5..9], &bytes[12..]].concat() };
        let said = model.stamp();
        for udp::Arrival { at, bytes, is_damaged } in self.paths[index].carry(&frame(3, &data), 12, model) {
            let said = (!is_damaged).then_some(said);
            self.flights.add(at, Flight { car: index, bytes, said, has_post: self.has_post });
        }
    }
}

fn frame(kind: u32, data: &[u8]) -> Vec<u8> {
    let mut bytes = [&little(&[(0xAAAA, 2), (data.len() as u32 + 6, 2), (kind, 1)]), data].concat();
    bytes.push(bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte)));
    bytes
}

#[test]
fn the_peer_makes_the_worked_frame() {
    assert_eq!(frame(1, &[0x0B, 0x23]), [0xAA, 0xAA, 0x08, 0x00, 0x01, 0x0B, 0x23, 0x8B]);
}
