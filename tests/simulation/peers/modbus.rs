//! A Modbus TCP device of two hosts, each address behind a converter. Only the active host has data.

use std::collections::VecDeque;

use proptest::prelude::*;
use proptest::sample::select;

use crate::model::{Model, Ms, Source};
use crate::wire::{Connection, Wire};

pub const LONGEST_STALL: Ms = 2500;
const LATENCY: Ms = 5;

#[derive(Clone, Copy, Debug)]
pub enum Trouble {
    /// Befalls one of the next requests, after this many good ones.
    Spoil(usize, Fault),
    /// The converter holds its replies, and then sends them on whichever connection it has.
    Stall(Ms),
    Close,
    Refuse(usize),
    FallSilent,
    /// The other host takes over, and this one gives only this exception.
    TakeOver(u8),
    /// Whether the device closes after each reply. That is no fault.
    HangUp(bool),
    /// How much longer than usual each reply takes. That is no fault either.
    Slow(Ms),
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Exception(u8),
    LoseRequest,
    LoseReply,
    /// The byte at this place. Modbus TCP has no checksum, so only damage to the header can be noticed.
    Damage(usize),
    Duplicate,
}

pub fn troubles() -> impl Strategy<Value = Trouble> {
    let fault = prop_oneof![
        3 => select(&[2, 2, 2, 4, 6, 0x0B]).prop_map(Fault::Exception),
        3 => select(&[Fault::LoseRequest, Fault::LoseReply, Fault::Duplicate]),
        1 => (0..8usize).prop_map(Fault::Damage),
    ];
    prop_oneof![
        10 => (0..3usize, fault).prop_map(|(after, fault)| Trouble::Spoil(after, fault)),
        4 => (1..LONGEST_STALL).prop_map(Trouble::Stall),
        1 => Just(Trouble::Close),
        2 => (0..4usize).prop_map(Trouble::Refuse),
        1 => Just(Trouble::FallSilent),
        2 => select(&[1, 4, 6]).prop_map(Trouble::TakeOver),
        2 => any::<bool>().prop_map(Trouble::HangUp),
        2 => (0..200u64).prop_map(Trouble::Slow),
    ]
}

pub fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

/// A request or a reply, under the transaction and unit of `header`.
pub fn adu(header: &[u8], pdu: &[u8]) -> Vec<u8> {
    [&header[..4], &(pdu.len() as u16 + 1).to_be_bytes(), &header[6..7], pdu].concat()
}

/// The reply to a read of registers. A long read's byte count is 0.
pub fn registers(function: u8, words: &[u16]) -> Vec<u8> {
    let mut pdu = vec![function, if words.len() > 125 { 0 } else { 2 * words.len() as u8 }];
    for word in words {
        pdu.extend_from_slice(&word.to_be_bytes());
    }
    pdu
}

/// The registers behind the device.
pub trait Memory {
    /// Carries out a request. Gives the reply, and the sources whose data is in it.
    fn serve(&mut self, pdu: &[u8], model: &mut Model) -> (Vec<u8>, Vec<&'static Source>);
}

struct Reply {
    due: Ms,
    address: usize,
    connection: u32,
    bytes: Vec<u8>,
    sources: Vec<&'static Source>,
}

#[derive(Default)]
pub struct Device {
    /// The first half are one host's.
    addresses: &'static [&'static str],
    active: usize,
    standby_exception: u8,
    /// With the address that was called.
    connection: Option<(usize, Connection)>,
    connections: u32,
    replies: VecDeque<Reply>,
    faults: VecDeque<Option<Fault>>,
    stalled_until: Ms,
    is_silent: bool,
    hangs_up: bool,
    slowness: Ms,
    /// Whichever address is called, the active host answers.
    pub has_one_host: bool,
}

impl Device {
    pub fn new(addresses: &'static [&'static str]) -> Device {
        Device { addresses, standby_exception: 1, ..Device::default() }
    }

    pub fn suffer(&mut self, trouble: Trouble, wire: &Wire, model: &mut Model) {
        match trouble {
            Trouble::Spoil(after, fault) => {
                self.faults.extend(std::iter::repeat_n(None, after).chain([Some(fault)]))
            }
            Trouble::Stall(time) if self.stalled_until <= model.now => self.stalled_until = model.now + time,
            Trouble::Stall(_) => {}
            Trouble::Close => self.connection = None,
            Trouble::Refuse(address) => wire.refuse(self.addresses[address % self.addresses.len()]),
            Trouble::FallSilent => self.is_silent ^= true,
            Trouble::TakeOver(code) => (self.active, self.standby_exception) = (1 - self.active, code),
            Trouble::HangUp(hangs_up) => self.hangs_up = hangs_up,
            Trouble::Slow(slowness) => self.slowness = slowness,
        }
    }

    pub fn mend(&mut self, wire: &Wire) {
        self.faults.clear();
        self.is_silent = false;
        wire.refuse_none();
    }

    pub fn listen(&mut self, memory: &mut impl Memory, wire: &Wire, model: &mut Model) {
        if wire.has_refused() {
            model.refuse_connection();
        }
        self.read(memory, model);
        while let Some((called, connection)) = wire.accept() {
            model.note(format_args!("the site connects to {called}"));
            let address = self.addresses.iter().position(|address| *address == called).unwrap();
            self.connection = Some((address, connection));
            self.connections += 1;
            self.read(memory, model);
        }
    }

    pub fn deadline(&self) -> Ms {
        self.replies.front().map_or(Ms::MAX, |reply| reply.due)
    }

    pub fn speak(&mut self, model: &mut Model) {
        let Some(reply) = self.replies.pop_front() else { return };
        let Some((_, connection)) = self.connection.as_ref().filter(|(address, _)| *address == reply.address)
        else {
            return;
        };
        if reply.connection != self.connections {
            model.happen("a reply comes on a later connection");
        }
        model.note(format_args!("reply {:02X?}", &reply.bytes[..9]));
        reply.sources.iter().for_each(|source| model.feed(source, model.now));
        connection.write(&reply.bytes);
        if self.hangs_up {
            model.happened.insert("the device closes after a reply");
            self.connection = None;
        }
    }

    fn read(&mut self, memory: &mut impl Memory, model: &mut Model) {
        let Some((address, connection)) = &self.connection else { return };
        let address = *address;
        let mut input = Vec::new();
        connection.read(&mut input);
        if connection.is_closed() {
            self.connection = None;
        }
        while !input.is_empty() {
            let request: Vec<u8> = input.drain(..6 + usize::from(word(&input, 4))).collect();
            model.note(format_args!("request {request:02X?}"));
            self.answer(address, &request, memory, model);
        }
    }

    fn answer(&mut self, address: usize, request: &[u8], memory: &mut impl Memory, model: &mut Model) {
        let pdu = &request[7..];
        let fault = if self.is_silent { Some(Fault::LoseRequest) } else { self.faults.pop_front().flatten() };
        let is_standby = !self.has_one_host && 2 * address / self.addresses.len() != self.active;
        let exception = match fault {
            _ if is_standby => Some(self.standby_exception),
            Some(Fault::Exception(code)) => Some(code),
            _ => None,
        };
        let is_lost = matches!(fault, Some(Fault::LoseRequest));
        if pdu[0] == 6 {
            model.arrive((word(pdu, 1).into(), word(pdu, 3).into()), !is_lost && exception.is_none());
        }
        let (reply, sources) = match exception {
            _ if is_lost => return model.happen("a request is lost"),
            Some(code) => {
                model.happened.insert(if is_standby {
                    "a host gives only exceptions"
                } else {
                    "an exception passes"
                });
                (vec![pdu[0] | 0x80, code], Vec::new())
            }
            None => memory.serve(pdu, model),
        };
        let mut bytes = adu(request, &reply);
        let mut copies = 1;
        match fault {
            Some(Fault::LoseReply) => return model.happen("a reply is lost"),
            Some(Fault::Damage(at)) => {
                model.happen("a reply is damaged");
                bytes[at] ^= 0x10;
            }
            Some(Fault::Duplicate) => {
                model.happen("a reply comes twice");
                copies = 2;
            }
            _ => {}
        }
        for copy in 1..=copies {
            let due = self.stalled_until.max(model.now) + self.slowness + copy * LATENCY;
            let bytes = bytes.clone();
            let sources = sources.clone();
            self.replies.push_back(Reply { due, address, connection: self.connections, bytes, sources });
        }
    }
}
