//! Replays each fuzz target's seeds, and the inputs that once made it fail.

mod files;
mod modbus;
mod parsers;
mod seeds;

use std::fs;
use std::path::PathBuf;

type Target = (&'static str, fn(&[u8]));

const TARGETS: [Target; 14] = [
    ("blocks", parsers::blocks),
    ("bus", modbus::bus),
    ("capture", files::capture),
    ("cells", parsers::cells),
    ("formula", parsers::formula),
    ("frames", parsers::frames),
    ("iec104", parsers::iec104),
    ("ini", parsers::ini),
    ("layouts", parsers::layouts),
    ("mbap", parsers::mbap),
    ("modbus", modbus::modbus),
    ("table", parsers::table),
    ("timetable", parsers::timetable),
    ("workbook", files::workbook),
];

#[test]
fn every_target_takes_its_seeds_and_its_kept_findings() {
    for (name, run) in TARGETS {
        let seeds = seeds::of(name);
        assert!(!seeds.is_empty(), "{name}");
        seeds.iter().for_each(|seed| run(seed));
        let is_finding = |path: &PathBuf| path.to_string_lossy().contains(&format!("finding-{name}-"));
        seeds::listed("tests/fixtures")
            .into_iter()
            .filter(is_finding)
            .for_each(|path| run(&fs::read(path).unwrap()));
    }
}

#[test]
fn modbus_seeds_get_as_far_as_replies_and_survive_a_change_of_any_byte() {
    for (name, run) in [("modbus", modbus::decode as fn(&[u8]) -> usize), ("bus", modbus::drive_bus)] {
        for (seed, number) in seeds::of(name).into_iter().zip(0..) {
            assert!(run(&seed) > 0, "{name}: {seed:02X?}");
            for at in 0..seed.len() {
                let mut changed = seed.clone();
                changed[at] ^= [0x01, 0x80, 0xFF, 0x14][(at + number) % 4];
                run(&changed);
                run(&seed[..at]);
            }
        }
    }
}

/// A target whose seeds were all refused at the door would pass, and try nothing.
#[test]
fn seeds_get_as_far_as_the_points() {
    assert!(parsers::load_small(parsers::SHEETS[5].1, parsers::PARAMS.as_bytes()));
    let [frames, layouts, captures] = ["frames", "layouts", "capture"].map(seeds::of);
    for ((_, rtu), choice) in
        parsers::shipped(|driver| parsers::framed(driver).is_some()).into_iter().zip(0..)
    {
        let is_own = |seed: &&Vec<u8>| seed[0] == choice;
        assert!(parsers::converse(rtu, frames.iter().filter(is_own).map(|seed| &seed[1..])).1 > 0);
        let mut own_captures = captures.iter().filter(is_own).peekable();
        assert!(own_captures.peek().is_some() && own_captures.all(|seed| files::decode(seed) > 0));
        assert!(parsers::receive_sealed(rtu, layouts.iter().filter(is_own).map(|seed| &seed[1..])) > 0);
    }
}
