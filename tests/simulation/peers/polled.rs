//! A small polled meter: like reads that a late reply could confuse, fields that a formula joins, and DOs.

use proptest::prelude::*;

use super::Peer;
use super::modbus::{self, Device, Memory, Trouble, word};
use crate::model::{Model, Ms, Order, Source, ai};
use crate::plans::{Edit, Site, Version};
use crate::wire::Wire;

/// `timeout_ms`, and a scan of four reads that each take as long as they may.
const AGE: Ms = 3000 + 4 * 1000;
const fn source(name: &'static str) -> Source {
    Source { name, age: AGE, transit: modbus::LONGEST_STALL, is_ordered: true }
}
const LEVELS: [Source; 3] = [source("level 1"), source("level 2"), source("level 3")];
const POWER: Source = source("power");
/// The block of `w`, a spare register and `sf`.
const POWER_AT: usize = 400;
const SWAPPED: &str = "DOs swap registers";

const POINTS: &str = "\
Type,Point,Name,Source,Value
AI,1,Level 1,hr:100,
AI,2,Level 2,hr:200,
AI,3,Level 3,hr:300,
AI,4,Power,power,w * 10 ^ sf
DO,1,Set point 1,hr:500,
DO,2,Set point 2,hr:501,
";
const FIELDS: &str = "Message,Field,Type\npower,w,u16\npower,spare,u16\npower,sf,u16\n";

#[derive(Clone, Debug)]
pub enum Act {
    Level(usize),
    Power,
    Device(Trouble),
}

struct Registers {
    levels: [u16; 3],
    /// In hundreds.
    power: u16,
    scale: u32,
}

pub struct Meter {
    device: Device,
    registers: Registers,
    has_swapped: bool,
}

impl Peer for Meter {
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
        "the device closes after a reply",
        "a command is done",
        "a command's outcome is unknown",
        "a command finds the link down",
        "a standby refuses a command",
        SWAPPED,
        "one address is left",
        "the role changes",
        "the site restarts",
    ];
    const RECOVERY: Ms = 20_000;

    fn site() -> Site {
        Site {
            sample: "modbus",
            setup: &[
                Edit::Key("rtu.1", "connect", "127.0.0.1:502, 127.0.0.2:502"),
                Edit::Key("rtu.1", "table", "../pointmaps/meter"),
                Edit::File("pointmaps/meter/Points.csv", POINTS),
                Edit::File("pointmaps/meter/Fields.csv", FIELDS),
                Edit::File("pointmaps/meter/Messages.csv", "Message,Code,Direction\npower,hr:400,receive\n"),
                Edit::File("pointmaps/meter/Settings.csv", "Setting,Value\nByte order,big\n"),
            ],
            versions: &[
                Version {
                    name: SWAPPED,
                    edits: &[Edit::Swap("meter/Points", "DO,1,", "DO,2,")],
                    redefines: &[],
                },
                Version {
                    name: "one address is left",
                    edits: &[Edit::Key("rtu.1", "connect", "127.0.0.1:502")],
                    redefines: &[],
                },
            ],
            forwarded: &[],
            takes_commands: true,
        }
    }

    fn acts() -> impl Strategy<Value = Act> + 'static {
        prop_oneof![
            3 => (0..LEVELS.len()).prop_map(Act::Level),
            1 => Just(Act::Power),
            6 => modbus::troubles().prop_map(Act::Device),
        ]
    }

    fn new(model: &mut Model) -> Meter {
        let registers = Registers { levels: [1000, 2000, 3000], power: 5, scale: 0 };
        registers.tell_truth(model);
        Meter { device: Device::new(&["127.0.0.1:502", "127.0.0.2:502"]), registers, has_swapped: false }
    }

    fn act(&mut self, act: &Act, wire: &Wire, model: &mut Model) {
        match *act {
            Act::Level(index) => self.registers.levels[index] += 1,
            Act::Power => self.registers.power += 1,
            Act::Device(trouble) => self.device.suffer(trouble, wire, model),
        }
        self.registers.tell_truth(model);
    }

    fn mend(&mut self, wire: &Wire, _: &mut Model) {
        self.device.mend(wire);
    }

    fn listen(&mut self, wire: &Wire, model: &mut Model) {
        self.device.listen(&mut self.registers, wire, model);
    }

    fn deadline(&self) -> Ms {
        self.device.deadline()
    }

    fn speak(&mut self, _: &Wire, model: &mut Model) {
        self.device.speak(model);
    }

    fn order(&self, n: u32) -> Order {
        let register = 500 + (n + u32::from(self.has_swapped)) % 2;
        Order { rtu: 1, number: 1 + n % 2, value: n.into(), mark: (register, n) }
    }

    fn follow(&mut self, version: &str) {
        self.has_swapped = version == SWAPPED;
        self.device.has_one_host = version == "one address is left";
    }
}

impl Registers {
    fn tell_truth(&self, model: &mut Model) {
        for ((number, source), level) in (1..).zip(&LEVELS).zip(self.levels) {
            model.set(source, ai(1, number), Some(level));
        }
        model.set(&POWER, ai(1, 4), Some(self.power * 100));
    }
}

impl Memory for Registers {
    /// The meter changes its scale between any two reads, so `w` and `sf` fit only if read together.
    fn serve(&mut self, pdu: &[u8], _: &mut Model) -> (Vec<u8>, Vec<&'static Source>) {
        if pdu[0] == 6 {
            return (pdu.to_vec(), Vec::new());
        }
        self.scale = (self.scale + 1) % 3;
        let first = usize::from(word(pdu, 1));
        let count = usize::from(word(pdu, 3));
        let power = [self.power * 10u16.pow(2 - self.scale), 0, self.scale as u16];
        match first.checked_sub(POWER_AT) {
            Some(at) => (modbus::registers(3, &power[at..at + count]), vec![&POWER]),
            None => (modbus::registers(3, &[self.levels[first / 100 - 1]]), vec![&LEVELS[first / 100 - 1]]),
        }
    }
}
