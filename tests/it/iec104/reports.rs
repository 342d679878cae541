//! Interrogations, changes, queues and reloads.

use std::collections::HashMap;

use atsrtu::iec104::{ProtocolError, Settings};
use atsrtu::points::PointType::{Ai, Di};
use atsrtu::points::{Iec104Format, LinkState};

use super::master::{Master, load, objects, set, site};
use crate::live_site::{bytes, edit, three_rtus};

const INTERROGATE: &str = "64 01 06 00 0200 000000 14";
const AI_1: u32 = 0x4001;

#[test]
fn an_interrogation_gives_each_point_in_its_form_with_its_quality() {
    let live = site(&[]);
    load(&live, &[(Di, 1, 2), (Di, 9, 1), (Ai, 1, 2), (Ai, 3, 3)], |run| {
        run.iec104_format = (run.first.number == 3).then_some(Iec104Format::Bits);
    });
    set(&live, 0, &[1.0, 1.0]);
    edit(&live, 2).make_stale(1..2);
    set(&live, 3, &[1.5, f64::NAN, 4_294_967_295.0, -2.0, 5e9]);
    let replies = [
        "64 01 07 05 0200 000000 14",
        "01 03 14 05 0200 010000 01 020000 C1 090000 80",
        "0D 82 14 05 0200 014000 0000C03F 00 00000000 80",
        "07 83 14 05 0200 034000 FFFFFFFF 00 FEFFFFFF 00 FFFFFFFF 81",
        "64 01 0A 05 0200 000000 14",
    ];
    Master::start(&live).asks("64 01 06 05 0200 000000 14", &replies);
}

#[test]
fn an_interrogation_fills_its_frames() {
    let scattered = (0..61).map(|index| (Di, 1_000 + 2 * index, 1));
    let rows: Vec<_> = [(Di, 1, 254), (Ai, 1, 49)].into_iter().chain(scattered).collect();
    let mut master = Master::start(&site(&rows));
    master.send(INTERROGATE);
    let counts: Vec<u8> = master.drain().iter().map(|asdu| asdu[1] & 0x7F).collect();
    assert_eq!(counts, [1, 127, 127, 60, 1, 48, 1, 1]);
}

#[test]
fn each_rtu_answers_a_broadcast_under_its_own_address() {
    let mut master = Master::start(&three_rtus());
    master.send("64 01 06 00 FFFF 000000 14");
    let ends: Vec<_> = master.drain().into_iter().filter(|asdu| asdu[2] == 10).collect();
    assert_eq!(ends, [1, 2, 3].map(|rtu| bytes(&format!("64 01 0A 00 0{rtu}00 000000 14"))));
}

#[test]
fn a_change_carries_its_time_in_the_masters_zone() {
    let live = site(&[(Ai, 1, 1)]);
    let mut master =
        Master::start_with(&live, Settings { utc_offset_ms: 8 * 3_600_000, ..Settings::default() });
    set(&live, 0, &[1.5]);
    master.gets(&["24 01 03 00 0200 014000 0000C03F 00 A8 75 0F 10 C1 03 19"]);
}

#[test]
fn a_burst_of_5000_di_changes_arrives_in_order_through_a_flood_of_ais() {
    let live = site(&[(Di, 1, 2), (Ai, 1, 100)]);
    let mut master = Master::start(&live);
    let changes: Vec<_> = (0..5_000).map(|step| (step % 2 + 1, f64::from(step / 2 % 2), 0)).collect();
    for (step, &(address, value, _)) in (0..).zip(&changes) {
        set(&live, address as usize - 1, &[value]);
        set(&live, 2, &[step.into(); 100]);
    }
    let latest = (AI_1..AI_1 + 100).map(|address| (address, 4_999.0, 0));
    let sent = objects(&master.drain());
    assert!(sent.iter().position(|object| object.0 == AI_1) < Some(1_000), "the DIs do not starve the AIs");
    assert_eq!(sent.into_iter().partition(|object| object.0 < AI_1), (changes, latest.collect::<Vec<_>>()));
}

#[test]
fn an_interrogation_among_changes_ends_and_never_steps_a_point_back() {
    let live = site(&[(Di, 1, 300), (Ai, 1, 300)]);
    let mut master = Master::start_with(&live, Settings { k: 3, ..Settings::default() });
    set(&live, 0, &[0.0; 600]);
    master.send(INTERROGATE);
    let mut asdus = Vec::new();
    for step in 1..=300 {
        set(&live, 300 - step, &[1.0]);
        set(&live, 300, &[step as f64; 300]);
        asdus.extend(master.window());
    }
    assert!(asdus.contains(&bytes("64 01 0A 00 0200 000000 14")));
    asdus.extend(master.drain());
    let mut held = HashMap::new();
    for (address, value, _) in objects(&asdus) {
        assert!(held.insert(address, value).is_none_or(|before| before <= value), "{address}");
    }
    assert!(held.iter().all(|(&address, &value)| value == if address < AI_1 { 1.0 } else { 300.0 }));
}

#[test]
fn a_deadband_holds_back_small_steps_but_not_their_sum_or_a_change_of_quality() {
    let live = site(&[]);
    load(&live, &[(Ai, 1, 1), (Ai, 2, 1)], |run| run.deadband = (run.first.number == 2).then_some(0.0));
    let mut master = Master::start_with(&live, Settings { deadband: 2.0, ..Settings::default() });
    for (value, sent) in [(1.0, true), (2.0, false), (3.0, false), (3.5, true), (2.0, false)] {
        set(&live, 0, &[value; 2]);
        let both = [(AI_1, value, 0), (AI_1 + 1, value, 0)];
        assert_eq!(objects(&master.drain()), both[usize::from(!sent)..]);
    }
    set(&live, 0, &[f64::NAN]);
    assert_eq!(objects(&master.drain()), [(AI_1, 2.0, 0x80)]);
}

#[test]
fn a_stalled_master_overflows_and_delays_no_other() {
    let live = site(&[(Di, 1, 1_000)]);
    let mut stalled = Master::start(&live);
    let mut healthy = Master::start(&live);
    for round in 0..60 {
        set(&live, 0, &[(round % 2).into(); 1_000]);
        assert_eq!(objects(&healthy.drain()).len(), 1_000);
        assert_eq!(stalled.after(0).err(), (round >= 52).then_some(ProtocolError::Overflow));
    }
}

#[test]
fn the_loss_and_return_of_a_link_overflows_nobody() {
    let live = site(&[(Di, 1, 60_000)]);
    set(&live, 0, &vec![1.0; 60_000]);
    let mut master = Master::start(&live);
    edit(&live, 2).set_link(LinkState::Down);
    edit(&live, 2).set_link(LinkState::Up);
    set(&live, 0, &vec![1.0; 60_000]);
    let wanted =
        [0xC0, 0].into_iter().flat_map(|flags| (1..=60_000).map(move |address| (address, 1.0, flags)));
    assert!(objects(&master.drain()).into_iter().eq(wanted));
}

#[test]
fn a_reload_marks_removed_points_invalid_and_follows_those_that_moved() {
    let live = site(&[(Di, 1, 2), (Ai, 1, 2)]);
    set(&live, 0, &[1.0, 1.0, 5.0, 6.0]);
    let mut master = Master::start(&live);
    set(&live, 3, &[7.0]);
    load(&live, &[(Ai, 1, 1), (Di, 2, 1)], |run| run.iec104_format = Some(Iec104Format::Bits));
    set(&live, 1, &[0.0]);
    let wanted = [(1, 0.0, 0x80), (2, 0.0, 0), (AI_1 + 1, 0.0, 0x80), (AI_1, 0.0, 0x80), (AI_1, 5.0, 0)];
    assert_eq!(objects(&master.drain()), wanted);
}
