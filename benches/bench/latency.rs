//! From the ATS's write to an IEC 104 master's read, beside a relay that only copies the bytes.

use std::io::{BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::process::{Process, connect};
use crate::series::Series;
use crate::site::Site;
use crate::trains::{Ats, train};

const ROUNDS: u16 = 7;
const CHANGES: u16 = 500;
/// Lets every process go back to sleep.
const PAUSE: Duration = Duration::from_millis(1);
/// The object address of train 1's trip number.
const TRIP: u32 = 0x4000 + 3201;

pub fn run() {
    let (site, mut wire) = Site::zhuzhou();
    let mut ats = Ats::new();
    let mut master = IecMaster::start(site.iec104);
    let (_relay, address) = Process::peer("relay");
    let mut into_relay = connect(address);
    let mut from_relay = connect(address);
    let mut trips = 1..;
    let mut round = || {
        let mut ours = Series::default();
        let mut relayed = Series::default();
        for trip in trips.by_ref().take(CHANGES.into()) {
            let mut frame = ats.positions(&[train(1, trip, 0)]);
            ours.push(microseconds(|| {
                wire.write_all(&frame).unwrap();
                master.wait_for_trip(trip);
            }));
            master.acknowledge();
            relayed.push(microseconds(|| {
                into_relay.write_all(&frame).unwrap();
                from_relay.read_exact(&mut frame).unwrap();
            }));
        }
        [ours, relayed]
    };
    // The first message changes every point.
    round();
    let rounds: Vec<_> = (0..ROUNDS).map(|_| round()).collect();
    let each =
        |side: usize, share| rounds.iter().map(|sides| sides[side].quantile(share)).collect::<Series>();
    for (side, name) in ["atsrtu", "relay"].iter().enumerate() {
        each(side, 0.5).show(&format!("{name}, median µs"));
        each(side, 0.99).show(&format!("{name}, p99 µs"));
    }
    each(0, 0.5).over(&each(1, 0.5)).at_most("atsrtu / relay, medians", 3.0);
}

fn microseconds(work: impl FnOnce()) -> f64 {
    sleep(PAUSE);
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1e6
}

struct IecMaster {
    stream: BufReader<TcpStream>,
    received: u16,
}

impl IecMaster {
    fn start(station: SocketAddr) -> IecMaster {
        let mut master = IecMaster { stream: BufReader::new(connect(station)), received: 0 };
        master.stream.get_mut().write_all(&[0x68, 4, 0x07, 0, 0, 0]).unwrap();
        assert_eq!(master.frame(), [0x0B, 0, 0, 0], "STARTDT is not confirmed");
        master
    }

    /// What follows the length.
    fn frame(&mut self) -> Vec<u8> {
        let mut head = [0; 2];
        self.stream.read_exact(&mut head).unwrap();
        let mut frame = vec![0; head[1].into()];
        self.stream.read_exact(&mut frame).unwrap();
        self.received = self.received.wrapping_add((frame[0] & 1 == 0).into());
        frame
    }

    fn acknowledge(&mut self) {
        let [low, high] = (self.received << 1).to_le_bytes();
        self.stream.get_mut().write_all(&[0x68, 4, 1, 0, low, high]).unwrap();
    }

    fn wait_for_trip(&mut self, trip: u16) {
        const BITS_WITH_TIME: u8 = 33;
        let object = [&TRIP.to_le_bytes()[..3], &u32::from(trip).to_le_bytes(), &[0]].concat();
        loop {
            let frame = self.frame();
            if frame.get(4) == Some(&BITS_WITH_TIME) && frame[10..].chunks(15).any(|it| it[..8] == object) {
                return;
            }
            self.acknowledge();
        }
    }
}
