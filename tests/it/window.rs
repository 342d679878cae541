//! The window that two networks feed: the document's examples, and a long seeded simulation.

use std::collections::BTreeSet;
use std::time::Duration;

use atsrtu::link::window::{Numbering, Window, WindowOutput, WindowSettings};
use atsrtu::time::Tick;

const SETTINGS: WindowSettings =
    WindowSettings { size: 15, wait: Duration::from_secs(1), restart: Duration::from_secs(1) };
const HIGHEST: u64 = u32::MAX as u64;
const A: usize = 0;
const B: usize = 1;

struct Bench {
    window: Window,
    delivered: Vec<u64>,
    lost: Vec<u64>,
}

impl Bench {
    fn new() -> Bench {
        Bench {
            window: Window::new(Numbering { first: 1, highest: HIGHEST }),
            delivered: Vec::new(),
            lost: Vec::new(),
        }
    }

    /// Does what is due at `ms`, and then takes a packet that carries `id`.
    fn step(&mut self, ms: u64, packet: Option<(usize, u64, u64)>) {
        let out = &mut |event: WindowOutput<'_>| match event {
            WindowOutput::Deliver(bytes) => {
                self.delivered.push(u64::from_le_bytes(bytes.try_into().unwrap()))
            }
            WindowOutput::Lost { from, count } => self.lost.extend(from..from + count),
            WindowOutput::Duplicate | WindowOutput::Restart => {}
        };
        self.window.poll(&SETTINGS, Tick(ms), out);
        if let Some((network, number, id)) = packet {
            self.window.receive(&SETTINGS, (network, number, &id.to_le_bytes()), Tick(ms), out);
        }
    }

    fn take(&mut self, ms: u64, network: usize, numbers: &[u64]) {
        numbers.iter().for_each(|&number| self.step(ms, Some((network, number, number))));
    }
}

#[test]
fn a_number_past_the_window_moves_it() {
    let mut bench = Bench::new();
    bench.take(0, A, &[20, 22, 24, 25]);
    assert_eq!((&bench.delivered[..], bench.window.next()), (&[20][..], Some(21)));
    bench.take(0, A, &[40]);
    assert_eq!(
        (bench.delivered, bench.lost, bench.window.next()),
        (vec![20, 22, 24, 25], vec![21, 23], Some(26))
    );
}

#[test]
fn a_packet_waits_one_second_for_those_before_it() {
    let mut bench = Bench::new();
    bench.take(0, A, &[20, 23]);
    bench.take(999, A, &[24]);
    assert_eq!((&bench.delivered[..], bench.window.deadline(&SETTINGS)), (&[20][..], Tick(1000)));
    bench.step(1000, None);
    assert_eq!(
        (bench.delivered, bench.lost, bench.window.next()),
        (vec![20, 23, 24], vec![21, 22], Some(25))
    );
}

#[test]
fn numbers_wrap_to_one() {
    let mut bench = Bench::new();
    bench.take(0, A, &[HIGHEST - 1, 2, 1, HIGHEST, HIGHEST, 1]);
    assert_eq!((bench.delivered, bench.lost), (vec![HIGHEST - 1, HIGHEST, 1, 2], vec![]));
}

#[test]
fn the_slower_networks_old_numbers_and_zeros_repeat_nothing() {
    let mut bench = Bench::new();
    bench.take(0, A, &[500, 501]);
    bench.take(2000, A, &[502, 0, 0, 0, 1, 2]);
    bench.take(2500, B, &[502, 0, 0, 0, 1, 2, 3]);
    bench.take(3001, A, &[0, 1]);
    assert_eq!(bench.delivered, [500, 501, 502, 1, 2, 3, 1]);
}

#[test]
fn zeros_that_only_the_slower_network_brings_repeat_nothing() {
    let mut bench = Bench::new();
    bench.take(0, A, &[1, 2]);
    bench.take(50, B, &[0, 0, 0, 1, 2, 3]);
    assert_eq!(bench.delivered, [1, 2, 3]);
}

#[test]
fn an_old_number_on_the_slower_network_does_not_take_over_a_first_window() {
    let mut bench = Bench::new();
    bench.take(0, A, &[0, 1]);
    bench.take(10, B, &[500]);
    bench.take(20, A, &[2, 3]);
    bench.step(2000, None);
    assert_eq!((bench.delivered, bench.lost), (vec![1, 2, 3], vec![]));
}

#[test]
fn a_restart_just_after_the_first_packet_is_heard_on_either_network() {
    let mut bench = Bench::new();
    bench.take(0, A, &[500]);
    bench.take(10, B, &[0]);
    bench.take(20, A, &[0, 0, 1, 2]);
    assert_eq!(bench.delivered, [500, 1, 2]);
}

const PACKETS: u64 = 100_000;
/// The sender restarts after this many packets.
const RUN: u64 = 10_000;

/// Each is the time, the network, the number and the packet's id. A zero has its run's first id.
fn arrivals(mut seed: u64) -> Vec<(u64, usize, u64, u64)> {
    let mut random = |below: u64| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (seed >> 33) % below
    };
    let mut arrivals = Vec::new();
    let mut now = 0;
    for id in 0..PACKETS {
        now += if random(500) == 0 { 1500 } else { 5 };
        // The first run wraps halfway.
        let number = if id < RUN { (HIGHEST - RUN / 2 + id) % HIGHEST + 1 } else { id % RUN + 1 };
        let dead = [None, Some(A), None, Some(B)][(id / 7000 % 4) as usize];
        for network in [A, B].into_iter().filter(|network| Some(*network) != dead) {
            let zeros = if id > 0 && id % RUN == 0 { 1 + random(3) } else { 0 };
            let copies = [0, 0, 2, 1, 1, 1, 1, 1, 1, 1][random(10) as usize];
            for number in (0..zeros).map(|_| 0).chain((0..copies).map(|_| number)) {
                let straggle = if random(100) == 0 { 400 } else { 50 };
                arrivals.push((now + 30 * network as u64 + random(straggle), network, number, id));
            }
        }
    }
    arrivals.sort_unstable();
    arrivals
}

#[test]
fn through_loss_copies_reordering_and_restarts_each_timely_packet_is_delivered_once_and_in_order() {
    let mut bench = Bench::new();
    let mut timely = BTreeSet::new();
    // The present run, and each packet of it that came with a higher id than all before it.
    let mut run = 0;
    let mut peaks = Vec::<(u64, u64)>::new();
    for (ms, network, number, id) in arrivals(5) {
        bench.step(ms, Some((network, number, id)));
        if number == 0 && id / RUN > run {
            run = id / RUN;
            peaks = Vec::new();
        } else if number != 0 && id / RUN == run {
            if peaks.last().is_none_or(|&(_, highest)| id > highest) {
                peaks.push((ms, id));
            }
            let overtaken_at = peaks.get(peaks.partition_point(|&(_, peak)| peak <= id));
            let in_window = id >= peaks[0].1 && peaks[peaks.len() - 1].1 < id + 15;
            if in_window && overtaken_at.is_none_or(|(at, _)| ms < at + 1000) {
                timely.insert(id);
            }
        }
    }
    bench.step(u64::MAX - 1, None);
    assert!(bench.delivered.is_sorted_by(|one, next| one < next));
    assert!((80_000..95_000).contains(&timely.len()), "{} were in time", timely.len());
    assert_eq!(timely.iter().find(|id| bench.delivered.binary_search(id).is_err()), None);
}
