//! The Zhuzhou link's timers, under virtual time.

use std::time::Duration;

use atsrtu::counters::Counter;
use atsrtu::link::{Host, Silent};

use crate::harness::bytes;
use crate::rig::{Rig, sample};
use crate::zhuzhou_wire::*;

fn zhuzhou() -> Rig {
    Rig::new(&sample("zhuzhou"), 2)
}

/// Runs on with a heartbeat from the ATS every 10 s.
fn run_alive(rig: &mut Rig, until: u64) -> Vec<(u64, Vec<u8>)> {
    let mut sent = Vec::new();
    while rig.now.tick.0 < until {
        rig.feed(&bytes(HEARTBEAT));
        sent.extend(rig.run_until(until.min(rig.now.tick.0 + 10_000)).unwrap());
    }
    sent
}

#[test]
fn a_heartbeat_follows_ten_idle_seconds_and_the_states_go_again_after_sixty() {
    let sent = run_alive(&mut zhuzhou(), 75_000);
    let kinds: Vec<(u64, u8)> = sent.iter().map(|(ms, bytes)| (ms / 1000, bytes[9])).collect();
    assert_eq!(kinds, [(0, 4), (10, 1), (20, 1), (30, 1), (40, 1), (50, 1), (60, 4), (70, 1)]);
    assert_eq!(sent[1].1, fragments(5, &bytes("01 00 FF FF FF FF"))[0]);
    assert_eq!(sent[6].1.len(), sent[0].1.len(), "all five states, and no heartbeat");
}

#[test]
fn the_sequence_number_wraps_to_the_worked_heartbeat() {
    let plan = sample("zhuzhou");
    let interface = plan.rtus[1].driver.interface().unwrap();
    let mut sealer = atsrtu::frame::Sealer::default();
    let mut frames = Vec::new();
    sealer.renumber(0xFFFF);
    for _ in 0..2 {
        let code = &interface.messages.iter().find(|message| message.name == "heartbeat").unwrap().code;
        sealer
            .seal(&interface.framing, code, &[0xFF; 4], Default::default(), |frame| {
                frames.push(frame.to_vec())
            })
            .unwrap();
    }
    assert_eq!((&frames[0][2..4], &frames[1]), (&[0xFF, 0xFF][..], &bytes(HEARTBEAT)));
}

#[test]
fn thirty_seconds_with_no_valid_frame_end_the_link_however_much_noise_comes() {
    let mut rig = zhuzhou();
    rig.run_until(5_000).unwrap();
    rig.feed(&bytes(HEARTBEAT));
    rig.run_until(20_000).unwrap();
    rig.feed(&bytes("EF EF 00 00 01 01 07 00 01 01 00 FF FF FF FF 00 00 FD FD"));
    rig.run_until(34_999).unwrap();
    assert_eq!(rig.run_until(35_000), Err(Silent::NoFrames(Duration::from_secs(30))));
}

#[test]
fn a_peer_that_takes_no_bytes_gets_no_backlog_and_is_dropped() {
    let mut rig = zhuzhou();
    let mut step = |seconds| {
        let host = Host { now: rig.now + Duration::from_secs(seconds), ..rig.live.host(rig.rtu) };
        rig.link.handle_bytes(&bytes(HEARTBEAT), host);
        rig.link.poll(host).map(|()| rig.link.output().len())
    };
    assert_eq!(step(0), step(29));
    assert_eq!(step(30), Err(Silent::NotReading(Duration::from_secs(30))));
}

#[test]
fn a_pulse_lasts_ten_seconds_and_a_repeat_restarts_only_its_own() {
    let mut rig = zhuzhou();
    rig.feed(&bytes(POWER_ON_AT_18_AND_30));
    rig.run_until(6_000).unwrap();
    rig.feed(&frame(&linkage(1, &[0x55, 0xE8, 1, 30])));
    for (ms, expected) in [(9_999, [1, 1]), (10_000, [0, 1]), (15_999, [0, 1]), (16_000, [0, 0])] {
        rig.run_until(ms).unwrap();
        assert_eq!(
            ["DI 155", "DI 167"].map(|point| rig.shows(point)),
            expected.map(|bit| format!("{bit} good")),
            "at {ms} ms"
        );
    }
}

#[test]
fn positions_that_stop_coming_grow_stale_but_equipment_does_not() {
    let mut rig = zhuzhou();
    rig.feed(&[bytes(EQUIPMENT_OF_AREA_2), bytes(ONE_BLOCKED_TRAIN)].concat());
    run_alive(&mut rig, 19_999);
    assert_eq!(rig.shows("DI 1"), "1 good");
    run_alive(&mut rig, 20_000);
    assert_eq!(["DI 1", "DI 601"].map(|point| rig.shows(point)), ["1 stale", "1 good"]);
}

#[test]
fn a_false_head_holds_up_good_frames_for_half_a_second_at_most() {
    let mut rig = zhuzhou();
    rig.feed(&[bytes("EF EF 00 00 01 01 00 08 01"), bytes(ONE_BLOCKED_TRAIN)].concat());
    rig.run_until(500).unwrap();
    assert_eq!((rig.shows("DI 1"), rig.count(Counter::BadFrames)), ("1 good".into(), 1));
}

#[test]
fn a_frame_that_holds_another_as_data_is_not_torn_apart() {
    let mut rig = zhuzhou();
    let outer = frame(&[bytes("06 00 01 30 00"), bytes(ONE_BLOCKED_TRAIN), vec![0; 4]].concat());
    let (most, rest) = outer.split_at(outer.len() - 3);
    rig.feed(most);
    rig.run_until(400).unwrap();
    rig.feed(rest);
    assert_eq!(["DI 1", "DI 501"].map(|point| rig.shows(point)), ["0 unknown", "1 good"]);
}

#[test]
fn a_frame_whose_last_byte_is_very_late_is_not_applied() {
    let mut rig = zhuzhou();
    let frame = bytes(POWER_ON_AT_18_AND_30);
    rig.feed(&frame[..frame.len() - 1]);
    rig.run_until(11_000).unwrap();
    rig.feed(&[0xFD]);
    assert_eq!((rig.shows("DI 155"), rig.count(Counter::BadFrames)), ("0 stale".into(), 1));
}

#[test]
fn a_message_whose_last_fragment_is_very_late_is_not_applied() {
    let mut rig = zhuzhou();
    let frames = fragments(0, &positions(&[TRAIN; 100]));
    rig.feed(&frames[0]);
    rig.run_until(11_000).unwrap();
    rig.feed(&frames[1]);
    assert_eq!((rig.shows("AI 1"), rig.count(Counter::BadFrames)), ("0 unknown".into(), 1));
}
