//! How much of a serial bus's time is used. A pseudo-terminal has no speed, so the mock keeps the time.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::{Duration, Instant};

use crc::{CRC_16_MODBUS, Crc};
use nix::fcntl::{FcntlArg, FdFlag, fcntl};

use crate::process::PATIENCE;
use crate::series::Series;
use crate::site::Site;

const UNITS: usize = 10;
const REGISTERS: u8 = 10;
const REQUEST_SIZE: u32 = 8;
const REPLY_SIZE: u32 = 5 + 2 * REGISTERS as u32;
const ROUND: Duration = Duration::from_secs(2);
const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

/// The times of a bus with 10 bits to a character.
#[derive(Clone, Copy)]
struct Timing {
    character: Duration,
    /// Before each frame (Modbus over Serial Line, section 2.5.1.1).
    gap: Duration,
}

/// One request, as the mock saw it.
struct Heard {
    unit: u8,
    at: Instant,
    /// Since the last byte of the reply before it.
    silence: Duration,
}

pub fn run() {
    for baud in [9600, 19_200, 115_200] {
        let character = Duration::from_secs(10) / baud;
        measure(baud, Timing { character, gap: (character * 7 / 2).max(Duration::from_micros(1750)) });
    }
}

fn measure(baud: u32, timing: Timing) {
    let pair = nix::pty::openpty(None, None).unwrap();
    for end in [&pair.master, &pair.slave] {
        fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
    }
    let port = nix::unistd::ttyname(&pair.slave).unwrap();
    let (sender, requests) = mpsc::channel();
    thread::spawn(move || play_units(pair.master.into(), timing, &sender));
    let keys = "driver = modbus-client\nline = bus\npoll_ms = 20\ntable = points.csv";
    let rtus: String = (1..=UNITS).map(|unit| format!("[rtu.{unit}]\nunit = {unit}\n{keys}\n")).collect();
    let sections = format!("[line.bus]\nserial = {}\nbaud = {baud}\n{rtus}", port.display());
    let table = format!("Type,Point,Count,Source\nAI,1,{REGISTERS},hr:0\n");
    let site = Site::of(&sections, "points.csv", table.as_bytes());
    site.wait_for_first_scans();
    requests.try_iter().for_each(drop);

    let least = timing.character * (REQUEST_SIZE + REPLY_SIZE) + 2 * timing.gap;
    let count = ROUND.div_duration_f64(least) as usize;
    let mut shares = Series::default();
    for _ in 0..5 {
        let round: Vec<Heard> = (0..=count).map(|_| requests.recv_timeout(PATIENCE).unwrap()).collect();
        assert!(round.iter().all(|heard| heard.silence >= timing.gap), "a gap was cut short");
        assert!(
            (1..=UNITS as u8).all(|unit| round.iter().any(|heard| heard.unit == unit)),
            "a unit was left out"
        );
        shares.push((least * count as u32).div_duration_f64(round[count].at - round[0].at));
    }
    assert_eq!(site.total("exceptions") + site.total("bad_frames"), 0.0);
    shares.at_least(&format!("{baud} baud, reads / the most possible"), 0.9);
}

/// Answers each read, byte by byte at the bus's speed, until the port closes.
fn play_units(mut port: File, timing: Timing, requests: &Sender<Heard>) -> Option<()> {
    let mut last_byte = Instant::now();
    loop {
        let mut request = [0; REQUEST_SIZE as usize];
        port.read_exact(&mut request).ok()?;
        let at = Instant::now();
        requests.send(Heard { unit: request[0], at, silence: at - last_byte }).ok()?;
        let mut reply = vec![request[0], request[1], 2 * request[5]];
        reply.resize(3 + 2 * usize::from(request[5]), request[0]);
        reply.extend(CRC.checksum(&reply).to_le_bytes());
        let start = at + timing.character * REQUEST_SIZE + timing.gap;
        for (sent, byte) in (1..).zip(reply) {
            thread::sleep((start + timing.character * sent).saturating_duration_since(Instant::now()));
            last_byte = Instant::now();
            port.write_all(&[byte]).ok()?;
        }
    }
}
