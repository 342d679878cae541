//! The table-driven path from bytes to committed points, beside the hand-written one.

use std::hint::black_box;
use std::time::Duration;

use atsrtu::counters::Counter;
use atsrtu::link::StreamLink;
use atsrtu::live::Live;
use atsrtu::points::Cause;

use crate::hand_decoder::HandDecoder;
use crate::process::cpu_seconds_of;
use crate::series::Series;
use crate::trains::{Ats, train};

const ROUNDS: usize = 31;
const MESSAGES: u16 = 50;
const PASSES: u16 = 20;

pub fn run() {
    for (traffic, step) in [("every train moves", 1), ("no train moves", 0)] {
        let (ours, by_hand) = compare(step);
        ours.show(&format!("{traffic}: atsrtu, CPU µs"));
        by_hand.show(&format!("{traffic}: by hand, CPU µs"));
        ours.over(&by_hand).at_most("atsrtu / by hand", 3.0);
    }
}

fn compare(step: u16) -> (Series, Series) {
    let mut ats = Ats::new();
    let trains = |turn| (1..=200).map(|n| train(n, 1000 + n, turn * step)).collect::<Vec<_>>();
    let streams: Vec<_> = (0..MESSAGES).map(|turn| ats.positions(&trains(turn))).collect();
    let rtu = &ats.rtu;
    let [live, other] = [(); 2].map(|()| {
        let live = Live::default();
        live.points.write(rtu.id, Cause::Reload, live.clock.now()).replace_table(Some(rtu.points.clone()));
        live
    });
    let mut link = StreamLink::new(rtu.driver.interface().unwrap().clone(), Duration::MAX, live.host(rtu.id));
    let mut decoder = HandDecoder::new(rtu.id, &rtu.points);
    let mut by_table = |stream: &[u8]| link.handle_bytes(stream, live.host(rtu.id));
    let mut by_hand = |stream: &[u8]| decoder.handle_bytes(stream, &other).unwrap();
    for stream in &streams {
        by_table(stream);
        by_hand(stream);
        let sides = [live.points.read(rtu.id), other.points.read(rtu.id)];
        for (point, slot) in rtu.points.points() {
            let [ours, theirs] = sides.each_ref().map(|it| (it.value(slot), it.quality(slot), it.text(slot)));
            assert_eq!(ours, theirs, "the decoders differ on {point}");
        }
    }
    let microseconds = |handle: &mut dyn FnMut(&[u8])| {
        let all = || (0..PASSES).flat_map(|_| &streams).for_each(|stream| handle(black_box(stream)));
        cpu_seconds_of(all) * 1e6 / f64::from(MESSAGES * PASSES)
    };
    let mut ours = Series::default();
    let mut theirs = Series::default();
    for _ in 0..ROUNDS {
        ours.push(microseconds(&mut by_table));
        theirs.push(microseconds(&mut by_hand));
    }
    let counters = &live.rtu(rtu.id).counters;
    assert_eq!((counters.get(Counter::BadFrames), counters.get(Counter::Unmapped)), (0, 0));
    (ours, theirs)
}
