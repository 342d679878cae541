//! What a reload keeps of a running link and its points.

use super::*;
use crate::harness::{accept, bytes};
use crate::zhuzhou::PARAMS;
use crate::zhuzhou_wire::*;

const FIELDS: &str = "pointmaps/ats/Fields.csv";
const MESSAGES: &str = "pointmaps/ats/Messages.csv";

/// The sequence number and the type of the next frame that is not a heartbeat. The number does not
/// count the heartbeats skipped here.
fn next_message(line: &mut Line) -> (u8, u8) {
    let frames = std::iter::repeat_with(|| read_frame(&mut line.ats)).zip(0..);
    frames.map(|(frame, skipped)| (frame[2] - skipped, data(&frame)[0])).find(|(_, code)| *code != 1).unwrap()
}

#[test]
fn the_link_its_sequence_and_every_untouched_point_go_on() {
    let mut line = Line::start_in(editable_zhuzhou(), &[]);
    for message in [ONE_BLOCKED_TRAIN, PLAN_WITH_CLEAR_ID, EQUIPMENT_OF_AREA_2] {
        line.send(&bytes(message));
    }
    let before = line.site.get("/api/rtus/2/points");
    let three = fragments(9, &positions(&[TRAIN; 200]));
    std::io::Write::write_all(&mut line.ats, &[&three[0][..], &three[1][..99]].concat()).unwrap();
    // A row at the top moves every other point within the table.
    line.apply(POINTS, "DI,1,24,", "DI,49,,Spare,positions.count,,,,,,,,\nDI,1,24,");
    let mut after = line.site.get("/api/rtus/2/points");
    after.as_array_mut().unwrap().retain(|point| point["name"] != "Spare");
    assert!(after == before);

    line.send(&[&three[1][99..], &three[2]].concat());
    assert_eq!(line.site.shows(2, "AI/4601"), "200 good", "a message that straddles the reload is whole");
    line.site.put(1, "DI/41", 1);
    assert_eq!(next_message(&mut line), (5, 0x09), "nothing was sent again");
    assert_eq!(["connects", "bad_frames"].map(|name| line.site.counter(2, name)), [1, 0]);
}

#[test]
fn only_a_state_whose_bytes_differ_is_sent_again() {
    let mut line = Line::start();
    line.apply(PARAMS, "WaterCount=28", "WaterCount=20");
    assert_eq!(next_message(&mut line), (5, 0x10));
    // Other points, but all unknown as before.
    line.apply(PARAMS, "WaterBeginDi=141", "WaterBeginDi=142");
    line.site.put(1, "DI/181", 1);
    assert_eq!(next_message(&mut line), (6, 0x11));
}

#[test]
fn a_changed_point_shows_the_last_message_under_its_new_meaning() {
    let mut line = Line::start_in(editable_zhuzhou(), &[]);
    line.send(&bytes(ONE_BLOCKED_TRAIN));
    line.apply(PARAMS, "logic2=18", "logic2=30");
    assert_eq!(line.lit(), [13]);
    line.apply(POINTS, "positions.trains.consist", "positions.trains.trip");
    assert_eq!(line.site.shows(2, "AI/3001"), "1001 good");
    line.apply(FIELDS, "driver,司机号,4,u16", "driver,司机号,4,u16 be");
    assert_eq!(line.site.shows(2, "AI/3401"), "1792 good");
    line.apply(POINTS, "positions.count", "linkage.length");
    assert_eq!(line.site.shows(2, "AI/4601"), "0 unknown");
    line.apply(MESSAGES, ",0x02,", ",0x22,");
    assert_eq!(line.site.shows(2, "AI/3001"), "0 unknown");
}

#[test]
fn a_change_of_framing_starts_the_link_again() {
    let mut line = Line::start_in(editable_zhuzhou(), &[]);
    line.send(&bytes(ONE_BLOCKED_TRAIN));
    line.apply("pointmaps/ats/Frame.csv", "EF EF", "EE EE");
    assert_eq!(read_frame(&mut accept(&line.listener))[..4], [0xEE, 0xEE, 0, 0]);
    assert_ne!(line.site.point(2, "DI/1")["quality"], "good");
}

#[test]
fn a_pulse_keeps_its_deadline_and_is_not_set_again() {
    let folder = editable_zhuzhou();
    folder.edit(PARAMS, "ZfDataRtuNo=1", "PulseSeconds=3");
    let mut line = Line::start_in(folder, &[]);
    line.send(&bytes(POWER_ON_AT_18_AND_30));
    let time = |point: Value| point["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    let rose = time(line.site.point(2, "DI/155"));
    // If a reload started the pulse again, it would never end.
    wait_until("the pulse ends", || {
        line.apply(PARAMS, "[AiConfig]", "\n[AiConfig]");
        line.site.shows(2, "DI/155") == "0 good"
    });
    assert!(time(line.site.point(2, "DI/155")).duration_since(rose).as_millis() >= 2990);
    line.apply(PARAMS, "PulseSeconds=3", "PulseSeconds=600");
    assert_eq!(line.lit(), [0; 0]);
}

#[test]
fn a_running_pulse_does_not_move_to_another_station() {
    let folder = editable_zhuzhou();
    folder.edit(PARAMS, "ZfDataRtuNo=1", "PulseSeconds=600");
    let mut line = Line::start_in(folder, &[]);
    line.send(&frame(&linkage(1, &[0x55, 0xE8, 1, 18])));
    line.apply("pointmaps/ats/StationNo.csv", "1,18\n2,19", "1,19\n2,18");
    assert_eq!(line.lit(), [0; 0]);
}

#[test]
fn a_command_is_not_sent_again() {
    let folder = editable_zhuzhou();
    folder.edit(MESSAGES, "heartbeat,", "trip,,0x20,send,command,,,\nheartbeat,");
    folder.edit(FIELDS, "heartbeat,", "trip,breaker,,,u8,,,,,,7\nheartbeat,");
    folder.edit(POINTS, "DI,1,24,", "DO,1,,Trip,trip,,,,,,,,\nDI,1,24,");
    let mut line = Line::start_in(folder, &[]);
    assert_eq!((line.site.put(2, "DO/1", 1), next_message(&mut line)), (200, (5, 0x20)));
    line.apply(FIELDS, "breaker,,,u8,,,,,,7", "breaker,,,u8,,,,,,8");
    line.site.put(1, "DI/41", 1);
    assert_eq!(next_message(&mut line), (6, 0x09));
}
