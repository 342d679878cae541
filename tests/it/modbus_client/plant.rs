//! A device with holding registers, whose every reply a test can shape. It shares no code with the product.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;

use crate::harness::{Folder, Process, TOKEN, wait_until};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request {
    pub transaction: u16,
    pub function: u8,
    pub first: usize,
    /// For a write, the value.
    pub count: usize,
}

impl Request {
    pub fn covers(&self, register: usize) -> bool {
        self.function == 3 && (self.first..self.first + self.count).contains(&register)
    }
}

/// Runs before each reply is made. It may change the registers, and gives an exception or none.
pub type Hook = Box<dyn FnMut(Request, &mut [u16]) -> Option<u8> + Send>;

#[derive(Default)]
pub struct State {
    pub registers: Vec<u16>,
    pub requests: Vec<Request>,
    pub hook: Option<Hook>,
    pub damage: Option<fn(&mut [u8])>,
    /// It ignores whatever follows a connection's first request, and then closes.
    pub answers_once: bool,
    /// How long it then takes to close, at the least.
    pub lingers: std::time::Duration,
    /// As a converter whose serial side has stalled, it keeps the replies to this many requests. It
    /// sends them before the next reply, on whatever connection there is then.
    pub stalls_for: usize,
    owed: Vec<u8>,
}

pub struct Plant {
    pub address: SocketAddr,
    pub state: Arc<Mutex<State>>,
}

impl Plant {
    pub fn with(values: &[(usize, u16)]) -> Plant {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut registers = vec![0; 2000];
        values.iter().for_each(|&(register, value)| registers[register] = value);
        let state = Arc::new(Mutex::new(State { registers, ..State::default() }));
        let plant = Plant { address: listener.local_addr().unwrap(), state: state.clone() };
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let state = state.clone();
                thread::spawn(move || answer(stream, &state));
            }
        });
        plant
    }

    pub fn hook(&self, hook: impl FnMut(Request, &mut [u16]) -> Option<u8> + Send + 'static) {
        self.state.lock().hook = Some(Box::new(hook));
    }

    pub fn requests(&self) -> Vec<Request> {
        self.state.lock().requests.clone()
    }

    pub fn writes(&self) -> Vec<usize> {
        self.requests().iter().filter(|request| request.function == 6).map(|request| request.count).collect()
    }

    /// Waits for so many more requests, and runs `check` all the while.
    pub fn during(&self, requests: usize, mut check: impl FnMut()) {
        let total = self.state.lock().requests.len() + requests;
        wait_until("the device is asked", || {
            check();
            self.state.lock().requests.len() >= total
        });
    }
}

fn answer(mut stream: TcpStream, state: &Mutex<State>) -> Option<()> {
    let mut frame = [0; 12];
    loop {
        stream.read_exact(&mut frame).ok()?;
        let word = |at: usize| u16::from_be_bytes([frame[at], frame[at + 1]]);
        let request = Request {
            transaction: word(0),
            function: frame[7],
            first: word(8).into(),
            count: word(10).into(),
        };
        let mut guard = state.lock();
        let state = &mut *guard;
        state.requests.push(request);
        let pdu = match state.hook.as_mut().and_then(|hook| hook(request, &mut state.registers)) {
            Some(exception) => vec![request.function | 0x80, exception],
            None if request.function == 6 => frame[7..].to_vec(),
            None => {
                let words = state.registers[request.first..][..request.count].iter();
                let head = [3, if request.count > 125 { 0 } else { request.count as u8 * 2 }];
                head.into_iter().chain(words.flat_map(|word| word.to_be_bytes())).collect()
            }
        };
        let mut reply = [&frame[..4], &(pdu.len() as u16 + 1).to_be_bytes(), &frame[6..7], &pdu].concat();
        state.damage.inspect(|damage| damage(&mut reply));
        state.owed.extend(reply);
        if state.stalls_for > 0 {
            state.stalls_for -= 1;
            continue;
        }
        let bytes = std::mem::take(&mut state.owed);
        let answers_once = state.answers_once;
        let lingers = state.lingers;
        drop(guard);
        stream.write_all(&bytes).ok()?;
        if answers_once {
            thread::sleep(lingers);
            stream.set_read_timeout(Some(std::time::Duration::from_millis(20))).ok()?;
            return stream.read(&mut frame).ok().map(drop);
        }
    }
}

/// RTU 1 polls `plants`. With `fields`, its table has the block `b` at hr:0. A slow machine causes no timeout.
pub fn folder(plants: &[&Plant], fields: &str, points: &str) -> Folder {
    let addresses: Vec<String> = plants.iter().map(|plant| plant.address.to_string()).collect();
    let site = format!(
        "[http]\nlisten = 127.0.0.1:0\ntoken = {TOKEN}\n[rtu.1]\ndriver = modbus-client\ntable = t\n\
         connect = {}\npoll_ms = 5\ntimeout_ms = 600000\nreply_timeout_ms = 600000",
        addresses.join(", ")
    );
    let points = format!("Type,Point,Count,Source,Value,Index,When\n{points}");
    let folder = Folder::with(&[("site.ini", &site), ("t/Points.csv", &points)]);
    if !fields.is_empty() {
        folder.write("t/Settings.csv", "Setting,Value\nByte order,big");
        folder.write("t/Messages.csv", "Message,Code,Direction\nb,hr:0,receive");
        folder.write("t/Fields.csv", format!("Message,Field,Type,Size,Repeat,Value\n{fields}"));
    }
    folder
}

/// The point is `wanted`, or it is not good.
#[track_caller]
pub fn assert_true_or_in_doubt(site: &Process, point: &str, wanted: &[u32]) {
    let shown = site.shows(1, point);
    let is_true = wanted.iter().any(|value| shown == format!("{value} good"));
    assert!(is_true || !shown.ends_with("good"), "{point} shows {shown}");
}
