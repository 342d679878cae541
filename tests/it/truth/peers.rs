//! Of redundant peers on a stream, only the active one sets points and gets commands.

use std::io::{Read, Write};

use crate::harness::{Folder, accept, bytes, listen, wait_until};
use crate::reload::editable_zhuzhou;
use crate::rig::{Rig, sample};
use crate::zhuzhou::{CONFIG, Line};
use crate::zhuzhou_wire::*;

fn standby_clears_and_cuts_power() -> Vec<u8> {
    [from_standby(&positions(&[])), from_standby(&linkage(1, &[0xAA, 0xFF, 0]))].concat()
}

#[test]
fn an_ats_that_says_it_is_standby_sets_no_point() {
    let mut line = Line::start();
    line.send(&frame(&positions(&[Train { fire: 0x55, ..TRAIN }])));
    line.ats.write_all(&standby_clears_and_cuts_power()).unwrap();
    wait_until("both are turned away", || line.site.counter(2, "standby_messages") == 2);
    assert_eq!(["DI/51", "DI/180"].map(|point| line.site.shows(2, point)), ["1 stale", "0 stale"]);
    assert_eq!([&line.site.rtu(2)["link"], &line.site.rtu(2)["peer_role"]], ["down", "standby"]);
    line.send(&frame(&positions(&[])));
    assert_eq!(["DI/51", "DI/180"].map(|point| line.site.shows(2, point)), ["0 good", "0 good"]);
    assert_eq!(data(&read_frame(&mut line.ats))[0], 0x04, "the host that took over is told our states");
}

#[test]
fn a_status_that_is_not_defined_is_not_taken_for_active() {
    let mut rig = Rig::new(&sample("zhuzhou"), 2);
    rig.feed(&frame(&positions(&[Train { fire: 0x55, ..TRAIN }])));
    rig.feed(&with_status(0, &positions(&[])));
    rig.expect("DI 51 = 1 stale");
}

#[test]
fn a_key_lets_a_standby_be_heard() {
    let mut line = Line::start_in(Folder::sample("zhuzhou"), &["rtu.2.standby_peer=hear"]);
    line.send(&from_standby(&positions(&[Train { fire: 0x55, ..TRAIN }])));
    assert_eq!(line.site.shows(2, "DI/51"), "1 good");
}

#[test]
fn a_standby_gets_no_command_and_is_left_for_the_next_address() {
    let folder = editable_zhuzhou();
    folder.edit("pointmaps/ats/Messages.csv", "heartbeat,", "trip,,0x20,send,command\nheartbeat,");
    folder.edit("pointmaps/ats/Points.csv", "DI,1,24,", "DO,1,,Trip,trip\nDI,1,24,");
    let [(first, first_address), (second, second_address)] = [listen(), listen()];
    let site = folder.run(CONFIG, &[&format!("rtu.2.connect={first_address},{second_address}")]);
    let mut standby = accept(&first);
    (0..5).for_each(|_| drop(read_frame(&mut standby)));
    assert_ne!(site.put(2, "DO/1", 1), 200, "it has not said yet which it is");
    standby.write_all(&standby_clears_and_cuts_power()).unwrap();
    let mut active = accept(&second);
    assert!(!matches!(standby.read(&mut [0]), Ok(1)), "it is closed, and was sent nothing more");
    active.write_all(&bytes(ONE_BLOCKED_TRAIN)).unwrap();
    site.comes_to_show(2, "DI/1", "1 good");
    assert_eq!((site.put(2, "DO/1", 1), site.shows(2, "DI/180")), (200, "0 good".into()));
}
