//! The Line 15 ATS: a Modbus device with four addresses, and a master that polls the site.

use std::net::SocketAddr;

use atsrtu::Role;
use proptest::prelude::*;

use super::Peer;
use super::modbus::{self, Device, Memory, Trouble, adu, word};
use crate::model::{Model, Ms, Rule, Source, Told, ai, di};
use crate::plans::{Edit, Site, Version};
use crate::wire::{Connection, Wire};

const ADDRESSES: &[&str] = &["127.0.0.1:2801", "127.0.0.1:2802", "127.0.0.1:2803", "127.0.0.1:2804"];
/// A scan is one read, so its points are stale after `timeout_ms`.
const SCAN: Source = Source { name: "scan", age: 3000, transit: modbus::LONGEST_STALL, is_ordered: true };
const POLL: Ms = 1000;
/// The first register and the count of each of the master's reads: fire, and then the rest in a long read.
const READS: [(u16, u16); 2] = [(1, 40), (41, 1057)];
/// The last slot lies beyond a read of 125 registers.
const SLOTS: [u32; 2] = [1, 7];

#[derive(Clone, Debug)]
pub enum Act {
    /// The first train leaves the list, and another joins it.
    Shift,
    Count(u32),
    Blocked,
    Mode(u16),
    Call,
    Device(Trouble),
    /// The master drops its connection.
    Reconnect,
}

struct Line {
    first_consist: u32,
    count: u32,
    is_blocked: bool,
    mode: u16,
    is_calling: bool,
}

pub struct Ats {
    device: Device,
    line: Line,
    master: Option<Connection>,
    next_poll: Ms,
}

impl Peer for Ats {
    type Act = Act;

    const MUST_HAPPEN: &[&str] = &[
        "a request is lost",
        "a reply is lost",
        "a reply is damaged",
        "a reply comes twice",
        "a reply comes on a later connection",
        "a connection is refused",
        "an exception passes",
        "a host gives only exceptions",
        "fire is withheld",
        "the platform chatters",
        "the platform goes away",
        "forwarded rows swap",
        "North changes",
        "the role changes",
        "the site restarts",
    ];
    const RECOVERY: Ms = 20_000;

    fn site() -> Site {
        const FORWARD: &str = "shl15-forward/Points";
        Site {
            sample: "shl15",
            setup: &[Edit::DeleteSection("rtu.4")],
            versions: const {
                &[
                    Version {
                        name: "forwarded rows swap",
                        edits: &[Edit::Swap(FORWARD, "DI,841,", "DI,969,")],
                        redefines: &[di(1, 969)],
                    },
                    Version {
                        name: "North changes",
                        edits: &[Edit::Cell(FORWARD, "AI,1,", "North", "f32")],
                        redefines: &[ai(1, 1)],
                    },
                ]
            },
            forwarded: const { &[di(1, 1), di(1, 40), di(1, 41), di(1, 969), ai(1, 1)] },
            takes_commands: false,
        }
    }

    fn acts() -> impl Strategy<Value = Act> + 'static {
        prop_oneof![
            3 => Just(Act::Shift),
            1 => (0..9u32).prop_map(Act::Count),
            1 => Just(Act::Blocked),
            1 => (1..12u16).prop_map(Act::Mode),
            1 => Just(Act::Call),
            8 => modbus::troubles().prop_map(Act::Device),
            1 => Just(Act::Reconnect),
        ]
    }

    fn new(model: &mut Model) -> Ats {
        let line = Line { first_consist: 15_001, count: 8, is_blocked: true, mode: 7, is_calling: true };
        line.tell_truth(model);
        model.allow_each_edge(POLL);
        model.allow_edges_to_wait_behind_others(2000);
        Ats { device: Device::new(ADDRESSES), line, master: None, next_poll: 0 }
    }

    fn act(&mut self, act: &Act, wire: &Wire, model: &mut Model) {
        match *act {
            Act::Shift => self.line.first_consist += 1,
            Act::Count(count) => self.line.count = count,
            Act::Blocked => self.line.is_blocked ^= true,
            Act::Mode(mode) => self.line.mode = mode,
            Act::Call => self.line.is_calling ^= true,
            Act::Device(trouble) => self.device.suffer(trouble, wire, model),
            Act::Reconnect => {
                self.master = None;
                model.stop_listening();
            }
        }
        self.line.tell_truth(model);
    }

    fn mend(&mut self, wire: &Wire, _: &mut Model) {
        self.device.mend(wire);
    }

    fn listen(&mut self, wire: &Wire, model: &mut Model) {
        self.device.listen(&mut self.line, wire, model);
        let Some(master) = &self.master else { return };
        let mut input = Vec::new();
        master.read(&mut input);
        while !input.is_empty() {
            let reply: Vec<u8> = input.drain(..6 + usize::from(word(&input, 4))).collect();
            hear(READS[usize::from(word(&reply, 0))], &reply[7..], model);
        }
        if master.is_closed() {
            self.master = None;
            model.stop_listening();
        }
    }

    fn deadline(&self) -> Ms {
        self.next_poll.min(self.device.deadline())
    }

    fn speak(&mut self, wire: &Wire, model: &mut Model) {
        if model.now < self.next_poll {
            return self.device.speak(model);
        }
        self.next_poll = model.now + POLL;
        self.master = self.master.take().or_else(|| wire.call(SocketAddr::from(([127, 0, 0, 1], 2800))));
        let Some(master) = &self.master else { return };
        for (transaction, (first, count)) in (0..).zip(READS) {
            let pdu = [&[4][..], &first.to_be_bytes(), &count.to_be_bytes()].concat();
            master.write(&adu(&[0, transaction, 0, 0, 0, 0, 0xFF], &pdu));
        }
    }
}

fn hear((first, count): (u16, u16), pdu: &[u8], model: &mut Model) {
    if model.role == Role::Standby {
        return model.fail(Rule::OnePeer, "a standby site answers the master".into());
    }
    let has_fire = [1, 40].iter().any(|&station| model.written(di(1, station)).is_some());
    if first == 1 && pdu == [0x84, 1] {
        model.happened.insert("fire is withheld");
        return [1, 40].into_iter().for_each(|station| model.tell(di(1, station), Told::Unknown));
    }
    if pdu.len() != 2 + 2 * usize::from(count) || first == 1 && !has_fire {
        return model
            .fail(Rule::SentIsTrue, format!("a read from register {first} gets {:02X?}..", &pdu[..2]));
    }
    for point in Ats::site().forwarded {
        let register = if *point == ai(1, 1) { 1097 } else { point.id.number as u16 };
        if (first..first + count).contains(&register) {
            let told = match word(pdu, 2 + 2 * usize::from(register - first)) {
                0 => Told::ZeroOrUnknown,
                value => Told::Value(value.into()),
            };
            model.tell(*point, told);
        }
    }
}

impl Line {
    fn tell_truth(&self, model: &mut Model) {
        model.set(&SCAN, ai(2, 1), Some(self.count));
        for slot in SLOTS {
            let is_used = slot <= self.count;
            model.set(&SCAN, ai(2, 200 + slot), Some(if is_used { self.first_consist + slot } else { 0 }));
            model.set(&SCAN, di(2, slot), Some(is_used && self.is_blocked));
            model.set(
                &SCAN,
                ai(2, 2200 + slot),
                Some(if is_used { self.mode } else { 0 }).filter(|mode| *mode <= 9),
            );
        }
        model.set(&SCAN, ai(2, 3101), self.is_calling.then_some(self.first_consist));
    }
}

impl Memory for Line {
    fn serve(&mut self, pdu: &[u8], _: &mut Model) -> (Vec<u8>, Vec<&'static Source>) {
        let mut words = vec![0; 3765];
        words[1] = self.count as u16;
        // Slots past the count hold old trains, which must read as 0.
        for (slot, train) in (1..=8).zip(words[2..].chunks_mut(24)) {
            train[1] = (self.first_consist + slot) as u16;
            train[23] = self.mode << 8 | u16::from(self.is_blocked);
        }
        words[2642] = 60;
        words[2643] = self.is_calling.into();
        words[2645] = self.first_consist as u16;
        let first = usize::from(word(pdu, 1));
        (modbus::registers(4, &words[first..first + usize::from(word(pdu, 3))]), vec![&SCAN])
    }
}

#[test]
fn waiting_for_a_read_that_failed_before_keeps_no_point_good() {
    use super::modbus::Fault::{Damage, Exception};
    use super::modbus::Trouble::{FallSilent, Spoil};

    // The exception splits the read, and its second half is damaged in the next scan and lost in the one after.
    let steps = [(Spoil(1, Exception(2)), 0), (Spoil(3, Damage(0)), 4000), (FallSilent, 5000)];
    let step = |(trouble, wait)| (crate::steps::Step::Peer(Act::Device(trouble)), wait);
    crate::seeds::replay::<Ats>(steps.map(step).into());
}
