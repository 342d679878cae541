//! What a network does to datagrams on their way to the site.

use std::collections::VecDeque;

use proptest::prelude::*;
use proptest::sample::select;

use crate::model::{Model, Ms};

const LONGEST_DELAY: Ms = 600;
/// How far a reordered datagram, or a second copy, lags behind.
const LAG: Ms = 300;
pub const TRANSIT: Ms = LONGEST_DELAY + LAG;

#[derive(Clone, Copy, Debug)]
pub enum Trouble {
    /// Befalls one of the next datagrams, after this many good ones.
    Spoil(usize, Fault),
    Delay(Ms),
    /// The network fails, or comes back.
    Switch,
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Lose,
    Damage,
    Duplicate,
    Reorder,
}

pub fn spoils() -> impl Strategy<Value = Trouble> {
    let fault = select(&[Fault::Lose, Fault::Damage, Fault::Duplicate, Fault::Reorder]);
    (0..5usize, fault).prop_map(|(after, fault)| Trouble::Spoil(after, fault))
}

pub fn troubles() -> impl Strategy<Value = Trouble> {
    prop_oneof![
        8 => spoils(),
        2 => (0..LONGEST_DELAY).prop_map(Trouble::Delay),
        1 => Just(Trouble::Switch),
    ]
}

#[derive(Default)]
pub struct Path {
    delay: Ms,
    is_down: bool,
    faults: VecDeque<Option<Fault>>,
}

pub struct Arrival {
    pub at: Ms,
    pub bytes: Vec<u8>,
    pub is_damaged: bool,
}

impl Path {
    pub fn suffer(&mut self, trouble: Trouble) {
        match trouble {
            Trouble::Spoil(after, fault) => {
                self.faults.extend(std::iter::repeat_n(None, after).chain([Some(fault)]))
            }
            Trouble::Delay(delay) => self.delay = delay,
            Trouble::Switch => self.is_down ^= true,
        }
    }

    /// Damage strikes the byte at `checked`, as no site can notice it where no checksum reaches.
    pub fn carry(&mut self, bytes: &[u8], checked: usize, model: &mut Model) -> Vec<Arrival> {
        let at = model.now + self.delay;
        let arrival = |at| Arrival { at, bytes: bytes.to_vec(), is_damaged: false };
        if self.is_down {
            model.happened.insert("a network is down");
            return Vec::new();
        }
        if self.delay > 0 {
            model.happened.insert("a datagram is delayed");
        }
        let (what, arrivals) = match self.faults.pop_front().flatten() {
            None => return vec![arrival(at)],
            Some(Fault::Lose) => ("a datagram is lost", Vec::new()),
            Some(Fault::Duplicate) => ("a datagram comes twice", vec![arrival(at), arrival(at + LAG)]),
            Some(Fault::Reorder) => ("a datagram is overtaken", vec![arrival(at + LAG)]),
            Some(Fault::Damage) => {
                let mut damaged = Arrival { is_damaged: true, ..arrival(at) };
                damaged.bytes[checked] ^= 0x01;
                ("a datagram is damaged", vec![damaged])
            }
        };
        model.happen(what);
        arrivals
    }
}
