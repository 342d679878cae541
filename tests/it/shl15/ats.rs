//! An ATS that shares no code with the product.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;

use crate::harness::{bytes, wait_until};

pub type Damage = fn(&mut Vec<u8>);

#[derive(Default)]
pub struct State {
    memory: Vec<u8>,
    pub requests: Vec<[u8; 12]>,
    /// Done to each reply that has this register.
    pub damage: Option<(usize, Damage)>,
    /// It closes each connection without a reply.
    pub is_dead: bool,
    /// A read that has this register waits until this changes.
    pause_at: Option<usize>,
    is_paused: bool,
}

pub struct Ats {
    pub address: SocketAddr,
    pub state: Arc<Mutex<State>>,
}

impl Ats {
    pub fn start() -> Ats {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = Arc::new(Mutex::new(State { memory: vec![0; 3765 * 2], ..State::default() }));
        let ats = Ats { address: listener.local_addr().unwrap(), state: state.clone() };
        thread::spawn(move || listener.incoming().flatten().for_each(|stream| _ = answer(stream, &state)));
        ats
    }

    /// Answers until a read has this register, and returns while that read waits.
    pub fn run_to(&self, register: usize) {
        let mut state = self.state.lock();
        state.pause_at = Some(register);
        state.is_paused = false;
        drop(state);
        wait_until("the register is asked for", || self.state.lock().is_paused);
    }

    pub fn put(&self, register: usize, hex: &str) {
        let new = bytes(hex);
        self.state.lock().memory[register * 2..][..new.len()].copy_from_slice(&new);
    }
}

/// The first register and the quantity.
pub fn span(request: &[u8; 12]) -> [usize; 2] {
    [8, 10].map(|at| u16::from_be_bytes([request[at], request[at + 1]]).into())
}

/// Replaces what follows the unit.
pub fn set_pdu(reply: &mut Vec<u8>, pdu: &[u8]) {
    reply.truncate(7);
    reply.extend(pdu);
    reply[4..6].copy_from_slice(&(pdu.len() as u16 + 1).to_be_bytes());
}

fn answer(mut stream: TcpStream, state: &Mutex<State>) -> Option<()> {
    let mut request = [0; 12];
    loop {
        stream.read_exact(&mut request).ok()?;
        let [first, count] = span(&request);
        wait_until("the read may be answered", || {
            let mut state = state.lock();
            state.is_paused = state.pause_at.is_some_and(|at| (first..first + count).contains(&at));
            !state.is_paused
        });
        let mut state = state.lock();
        if state.is_dead {
            return None;
        }
        state.requests.push(request);
        let mut reply = request[..7].to_vec();
        let head = [4, if count > 125 { 0 } else { count as u8 * 2 }];
        set_pdu(&mut reply, &[&head, &state.memory[first * 2..][..count * 2]].concat());
        if let Some((_, damage)) = state.damage.filter(|(at, _)| (first..first + count).contains(at)) {
            damage(&mut reply);
        }
        drop(state);
        stream.write_all(&reply).ok()?;
    }
}
