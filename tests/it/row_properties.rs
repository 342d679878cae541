//! Rows of a `Points` sheet, in any order, against each row by itself.

use std::path::Path;

use atsrtu::diagnostic::{Diagnostics, Spot};
use atsrtu::live::Live;
use atsrtu::load::Files;
use atsrtu::plan::{self, RtuPlan};
use atsrtu::points::Cause;
use atsrtu::polling::PollPlan;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

fn compile(rows: &[String]) -> (Option<RtuPlan>, Diagnostics) {
    let text = format!("Type,Point,Count,Source,Format,Scale,Stale after\n{}", rows.join("\n"));
    plan::compile_table(Path::new("t.csv"), None, &mut Files::from_memory([("t.csv".into(), text.into())]))
}

/// Each point after one scan of a device whose every register differs.
fn scanned(rows: &[String]) -> Vec<String> {
    let (rtu, faults) = compile(rows);
    let rtu = rtu.unwrap_or_else(|| panic!("{faults}"));
    let poll = rtu.driver.get::<PollPlan>().expect("not polled");
    let live = Live::default();
    let mut points = live.points.write(rtu.id, Cause::Data, live.clock.now());
    points.replace_table(Some(rtu.points.clone()));
    for block in poll.blocks() {
        let addresses = (block.read.first..).take(block.read.count.into());
        let word = |address: u16| address.wrapping_mul(40_503) ^ block.read.area as u16;
        block.apply(&addresses.map(word).collect::<Vec<_>>(), &mut points);
    }
    let show = |(point, slot)| {
        let run = rtu.points.run(slot);
        let meaning = run.meaning.of(slot - run.slots.start);
        format!("{point} {} {:?} {:?} {meaning:?}", points.value(slot), points.quality(slot), run.range)
    };
    rtu.points.points().map(show).collect()
}

/// The area, whether a point is a bit, its last three cells, and the addresses that it takes.
const READINGS: [(&str, bool, &str, u32); 7] = [
    ("hr", false, "u16,,", 1),
    ("hr", false, "i16,,", 1),
    ("hr", false, "u16,0.1,", 1),
    ("hr", false, "u16,,5 s", 1),
    ("ir", false, "u16,,", 1),
    ("hr", false, "u32,,", 2),
    ("hr", true, ",,", 0),
];

proptest! {
    #[test]
    fn neighbouring_rows_never_change_what_a_row_reads(
        stretches in vec((select(&READINGS[..]), 0..2_u32, vec(1..9_u32, 1..5)), 1..6),
    ) {
        let mut rows = Vec::new();
        let mut point = 1;
        let mut address = 0;
        let mut bit = 0;
        for ((area, is_bit, reading, width), gap, counts) in stretches {
            address += gap;
            for count in counts {
                let source = if !is_bit { format!("{address}") } else { format!("{address}.{bit}") };
                rows.push(format!("AI,{point},{count},{area}:{source},{reading}"));
                bit += if is_bit { count } else { 0 };
                point += count;
                address = address + count * width + bit / 16;
                bit %= 16;
            }
        }
        prop_assert_eq!(scanned(&rows), rows.chunks(1).flat_map(scanned).collect::<Vec<_>>());
    }

    #[test]
    fn just_the_rows_that_take_a_point_of_an_earlier_good_row_are_refused(
        claims in vec((select(&["DI", "AI"][..]), 1..60_u32, 1..6_u32), 1..30),
    ) {
        let mut taken = Vec::new();
        let mut expected = Vec::new();
        for (&(kind, first, count), row) in claims.iter().zip(2..) {
            let points = (first..first + count).map(|number| (kind, number));
            if points.clone().any(|point| taken.contains(&point)) { expected.push(row) } else { taken.extend(points) }
        }
        let rows: Vec<_> = claims.iter().map(|(kind, first, count)| format!("{kind},{first},{count}")).collect();
        let row_of = |spot| if let Spot::Cell(cell) = spot { cell.row } else { 0 };
        prop_assert_eq!(compile(&rows).1.iter().map(|fault| row_of(fault.place.spot)).collect::<Vec<_>>(), expected);
    }
}
