//! Units on a bus, written from the standard. Register r of unit u holds 1000 u + r until it is written.

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use parking_lot::{Mutex, MutexGuard};

use crate::harness::{bytes, listen, wait_until};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Framing {
    #[default]
    Tcp,
    Rtu,
    Ascii,
}

pub struct Request {
    pub unit: u8,
    pub pdu: Vec<u8>,
    pub at: Instant,
}

#[derive(Default)]
pub struct State {
    pub registers: HashMap<(u8, u16), u16>,
    pub requests: Vec<Request>,
    pub connections: usize,
    pub silent: Vec<u8>,
    /// Replies go out in pieces of this size, or whole with 0.
    pub piece: usize,
    pub echoes: bool,
    /// This many replies are always held back, and each goes out after a later request.
    pub behind: usize,
    /// It changes the unit id and the PDU of a reply, before the checksum is made.
    pub quirk: Option<fn(&mut [u8])>,
    pub only_reads: Option<Vec<Vec<u8>>>,
    pub ignores_writes: bool,
    /// Functions 05 and 06 get exception 01.
    pub refuses_single_writes: bool,
    pub idle_limit: Option<Duration>,
    /// The connection or the port goes away after the next request.
    pub hangs_up: bool,
    owed: VecDeque<Vec<u8>>,
}

#[derive(Clone, Default)]
pub struct Bus {
    framing: Framing,
    state: Arc<Mutex<State>>,
}

impl Bus {
    pub fn new(framing: Framing) -> Bus {
        Bus { framing, ..Bus::default() }
    }

    /// Its server takes one connection at a time. Also gives the keys of a line to it.
    pub fn behind_server(framing: Framing) -> (Bus, String) {
        let (listener, address) = listen();
        listener.set_nonblocking(false).unwrap();
        let bus = Bus::new(framing);
        let own = bus.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                stream.set_nodelay(true).unwrap();
                stream.set_read_timeout(own.state().idle_limit).unwrap();
                own.state().connections += 1;
                own.serve(stream);
            }
        });
        (bus, format!("connect = {address}\nframing = {framing:?}"))
    }

    /// Makes `path` a link to a pseudo-terminal that leads to the bus.
    pub fn plug_in(&self, path: &Path) {
        let pair = nix::pty::openpty(None, None).unwrap();
        for end in [&pair.master, &pair.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
        }
        std::os::unix::fs::symlink(nix::unistd::ttyname(&pair.slave).unwrap(), path).unwrap();
        let (own, path) = (self.clone(), path.to_owned());
        thread::spawn(move || {
            let _keeps_it_readable: OwnedFd = pair.slave;
            let mut master = File::from(pair.master);
            own.serve(&mut master);
            _ = std::fs::remove_file(path);
        });
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// The unit and the PDU of each write.
    pub fn writes(&self) -> Vec<(u8, Vec<u8>)> {
        let state = self.state();
        let writes = state.requests.iter().filter(|request| request.pdu[0] > 4);
        writes.map(|request| (request.unit, request.pdu.clone())).collect()
    }

    /// Waits for so many more requests, and runs `check` all the while.
    pub fn during(&self, requests: usize, mut check: impl FnMut()) {
        let total = self.state().requests.len() + requests;
        wait_until("the bus is asked", || {
            check();
            self.state().requests.len() >= total
        });
    }

    fn serve(&self, mut stream: impl Read + Write) -> Option<()> {
        loop {
            let (frame, body) = self.read_request(&mut stream)?;
            let mut state = self.state();
            state.requests.push(Request { unit: body[0], pdu: body[1..].to_vec(), at: Instant::now() });
            let mut output = if state.echoes { frame.clone() } else { Vec::new() };
            if let Some(pdu) = state.answer(body[0], &body[1..]) {
                let mut reply = [&body[..1], &pdu].concat();
                state.quirk.inspect(|quirk| quirk(&mut reply));
                state.owed.push_back(self.seal(&frame, &reply));
            }
            let due = state.owed.len().saturating_sub(state.behind);
            output.extend(state.owed.drain(..due).flatten());
            let piece = if state.piece == 0 { usize::MAX } else { state.piece };
            let hangs_up = std::mem::take(&mut state.hangs_up);
            drop(state);
            for bytes in output.chunks(piece) {
                stream.write_all(bytes).ok()?;
                thread::sleep(Duration::from_millis(1));
            }
            if hangs_up {
                return None;
            }
        }
    }

    /// The frame, and its unit id and PDU.
    fn read_request(&self, stream: &mut impl Read) -> Option<(Vec<u8>, Vec<u8>)> {
        let mut frame = Vec::new();
        let is_whole = |frame: &[u8]| match (self.framing, frame) {
            (Framing::Tcp, [_, _, _, _, _, length, rest @ ..]) => rest.len() == usize::from(*length),
            (Framing::Rtu, [_, 15 | 16, _, _, _, _, count, rest @ ..]) => {
                rest.len() == usize::from(*count) + 2
            }
            (Framing::Rtu, [_, function, ..]) => frame.len() == if *function == 22 { 10 } else { 8 },
            (Framing::Ascii, _) => frame.ends_with(b"\r\n"),
            _ => false,
        };
        while !is_whole(&frame) {
            let mut byte = [0];
            stream.read_exact(&mut byte).ok()?;
            frame.extend(byte);
        }
        let body = match self.framing {
            Framing::Tcp => frame[6..].to_vec(),
            Framing::Rtu => frame[..frame.len() - 2].to_vec(),
            Framing::Ascii => bytes(std::str::from_utf8(&frame[1..frame.len() - 4]).unwrap()),
        };
        assert_eq!(self.seal(&frame, &body), frame, "the checksum");
        Some((frame, body))
    }

    fn seal(&self, request: &[u8], body: &[u8]) -> Vec<u8> {
        match self.framing {
            Framing::Tcp => [&request[..5], &[body.len() as u8], body].concat(),
            Framing::Rtu => {
                let shift = |crc: u16, _| if crc & 1 == 1 { crc >> 1 ^ 0xA001 } else { crc >> 1 };
                let crc = body.iter().fold(0xFFFF, |crc, byte| (0..8).fold(crc ^ u16::from(*byte), shift));
                [body, &crc.to_le_bytes()].concat()
            }
            Framing::Ascii => {
                let lrc = body.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte)).wrapping_neg();
                let digits: String = body.iter().chain(&[lrc]).map(|byte| format!("{byte:02X}")).collect();
                format!(":{digits}\r\n").into()
            }
        }
    }
}

impl State {
    fn answer(&mut self, unit: u8, pdu: &[u8]) -> Option<Vec<u8>> {
        let is_unwanted =
            self.only_reads.as_ref().is_some_and(|wanted| !wanted.iter().any(|read| read == pdu));
        if self.silent.contains(&unit) || is_unwanted || self.ignores_writes && pdu[0] > 4 {
            return None;
        }
        let word = |at: usize| u16::from_be_bytes([pdu[at], pdu[at + 1]]);
        let mut register = |address: u16| {
            *self
                .registers
                .entry((unit, address))
                .or_insert(u16::from(unit).wrapping_mul(1000).wrapping_add(address))
        };
        Some(match pdu[0] {
            3 => {
                let data = (word(1)..word(1) + word(3)).flat_map(|address| register(address).to_be_bytes());
                [3, 2 * pdu[4]].into_iter().chain(data).collect()
            }
            5 | 6 if self.refuses_single_writes => vec![pdu[0] | 0x80, 1],
            6 => {
                self.registers.insert((unit, word(1)), word(3));
                pdu.to_vec()
            }
            5 | 22 => pdu.to_vec(),
            15 | 16 => pdu[..5].to_vec(),
            other => vec![other | 0x80, 1],
        })
    }
}
