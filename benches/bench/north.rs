//! The Modbus server's CPU for each request, beside libmodbus and a server of canned bytes.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::master::{Master, REGISTERS, numbered};
use crate::process::Process;
use crate::series::Series;
use crate::site::Site;

const MASTERS: usize = 16;
const ROUNDS: usize = 15;
const TURN: Duration = Duration::from_millis(300);

pub fn run() {
    let table = format!("Type,Point,Count\nAI,1,{}\n", REGISTERS / 2);
    let site = Site::of("[rtu.1]\ndriver = none\ntable = points.csv\n", "points.csv", table.as_bytes());
    // One write holds at most 123 registers.
    for half in [0..REGISTERS / 2, REGISTERS / 2..REGISTERS] {
        Master::new(site.modbus).number(half);
    }
    let peers = ["libmodbus", "canned"].map(Process::peer);
    let servers = [(&site.process, site.modbus), (&peers[0].0, peers[0].1), (&peers[1].0, peers[1].1)];
    let mut costs: [Series; 3] = Default::default();
    for _ in 0..ROUNDS {
        for ((server, address), cost) in servers.into_iter().zip(&mut costs) {
            cost.push(microseconds_a_request(server, address));
        }
    }
    let [ours, libmodbus, canned] = costs;
    ours.show("atsrtu, CPU µs a request");
    libmodbus.show("libmodbus, CPU µs a request");
    canned.show("canned, CPU µs a request");
    canned.over(&libmodbus).show("canned / libmodbus");
    ours.over(&libmodbus).at_most("atsrtu / libmodbus", 0.9);
}

/// Each master has one request under way at all times.
fn microseconds_a_request(server: &Process, address: SocketAddr) -> f64 {
    let mut masters = [address; MASTERS].map(Master::new);
    let expected = numbered(0..REGISTERS);
    let mut pass = |is_first: bool, is_last: bool| {
        for master in &mut masters {
            assert!(is_first || master.hear() == expected, "the registers are wrong");
            if !is_last {
                master.ask();
            }
        }
    };
    pass(true, false);
    pass(false, false);
    let start = Instant::now();
    let before = server.cpu_seconds();
    let mut requests = 0;
    while start.elapsed() < TURN {
        pass(false, false);
        requests += MASTERS;
    }
    pass(false, true);
    (server.cpu_seconds() - before) * 1e6 / requests as f64
}
