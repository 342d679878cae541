//! Rows with a `Poll` of their own.

use super::formats::{comes_to_be, folder_with};
use super::plant::Plant;
use crate::harness::wait_until;

const FAST_AND_SLOW: &str = "Type,Point,Source,Poll\nAI,1,hr:0\nAI,2,hr:1,1 h";

fn reads_of(plant: &Plant, register: usize) -> usize {
    plant.requests().iter().filter(|request| request.covers(register)).count()
}

#[test]
fn a_slow_row_is_read_alone_at_the_start_and_after_a_reload_and_stays_good_between() {
    let plant = Plant::with(&[(0, 1), (1, 2)]);
    let folder = folder_with(&plant, FAST_AND_SLOW);
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "AI/2", "2 good");
    plant.state.lock().registers[1] = 3;
    plant.during(30, || assert_eq!(site.shows(1, "AI/2"), "2 good"));
    assert_eq!(reads_of(&plant, 1), 1);
    assert!(plant.requests().iter().all(|request| request.count == 1));
    folder.edit("t/Points.csv", "1 h", "2 h");
    site.comes_to_show(1, "AI/2", "3 good");
}

#[test]
fn a_row_may_be_faster_than_poll_ms_and_leaves_the_blocks_alone() {
    let plant = Plant::with(&[(0, 5), (9, 6)]);
    let folder = super::plant::folder(&[&plant], "b,level,u16", "");
    folder.write("t/Points.csv", "Type,Point,Source,轮询周期\nAI,1,b.level\nAI,2,hr:9,5 ms");
    let site = folder.run("site.ini", &["rtu.1.poll_ms=3600000"]);
    site.comes_to_show(1, "AI/1", "5 good");
    plant.during(30, || assert_eq!(site.shows(1, "AI/1"), "5 good"));
    assert_eq!(reads_of(&plant, 0), 1);
}

#[test]
fn a_period_longer_than_the_timeout_keeps_the_link_up_and_its_point_good() {
    let plant = Plant::with(&[(0, 1)]);
    let folder = folder_with(&plant, "Type,Point,Source,Poll\nAI,1,hr:0,2500 ms");
    let site = folder.run("site.ini", &["rtu.1.timeout_ms=1000"]);
    site.comes_to_show(1, "AI/1", "1 good");
    plant.during(1, || assert_eq!(site.shows(1, "AI/1"), "1 good"));
    assert!(!site.log().contains("the link is down"));
}

#[test]
fn a_slow_row_is_read_again_when_the_link_comes_back() {
    let plant = Plant::with(&[(0, 1), (1, 2)]);
    let folder = folder_with(&plant, FAST_AND_SLOW);
    let site = folder.run("site.ini", &["rtu.1.timeout_ms=500"]);
    site.comes_to_show(1, "AI/2", "2 good");
    plant.hook(|_, _| Some(0x0B));
    comes_to_be(&site, "AI/2", "stale");
    plant.hook(|_, _| None);
    site.comes_to_show(1, "AI/2", "2 good");
}

#[test]
fn a_slow_row_is_read_from_the_next_host_with_the_rest() {
    let first = Plant::with(&[(0, 1), (1, 2)]);
    let second = Plant::with(&[(0, 11), (1, 12)]);
    let folder = super::plant::folder(&[&first, &second], "", "");
    folder.write("t/Points.csv", FAST_AND_SLOW);
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "AI/2", "2 good");
    first.hook(|_, _| Some(0x0B));
    site.comes_to_show(1, "AI/1", "11 good");
    assert_eq!(site.shows(1, "AI/2"), "12 good");
}

#[test]
fn a_host_is_not_left_because_the_only_read_that_is_due_fails() {
    for (exception, quality) in [(0x04, "invalid"), (0x0B, "stale")] {
        let first = Plant::with(&[(0, 1), (1, 2)]);
        let second = Plant::with(&[]);
        let folder = super::plant::folder(&[&first, &second], "", "");
        folder.write("t/Points.csv", FAST_AND_SLOW);
        let site = folder.run("site.ini", &[]);
        site.comes_to_show(1, "AI/1", "1 good");
        first.hook(move |request, _| request.covers(0).then_some(exception));
        comes_to_be(&site, "AI/1", quality);
        first.during(20, || assert_eq!(site.shows(1, "AI/2"), "2 good"));
        assert_eq!(second.requests(), []);
    }
}

#[test]
fn a_slow_read_that_was_missed_does_not_wait_for_its_period() {
    let plant = Plant::with(&[(0, 1), (1, 2)]);
    let mut is_first = true;
    plant.hook(move |request, _| (request.covers(1) && std::mem::take(&mut is_first)).then_some(0x0B));
    let folder = folder_with(&plant, FAST_AND_SLOW);
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "AI/2", "2 good");
    let fast = reads_of(&plant, 0);
    wait_until("more scans are made", || reads_of(&plant, 0) > fast + 10);
    assert_eq!(reads_of(&plant, 1), 2);
}
