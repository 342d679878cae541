//! Start, stop, windows, numbers and timers.

use atsrtu::iec104::{ProtocolError, Settings};
use atsrtu::points::PointType::Di;
use proptest::prelude::*;

use super::master::{MORNING, MORNING_TAG, Master, STARTDT, STARTED, i_frame, objects, set, site};
use crate::live_site::{bytes, three_rtus};

const STOPDT: &str = "68 04 13 00 00 00";
const STOPPED: &str = "68 04 23 00 00 00";
const TESTFR: &str = "68 04 43 00 00 00";
const TESTED: &str = "68 04 83 00 00 00";

#[test]
fn a_repeated_startdt_is_confirmed_again_even_in_pieces() {
    let mut master = Master::start(&site(&[(Di, 1, 1)]));
    assert_eq!(master.raw("68"), Ok(vec![]));
    assert_eq!(master.raw("04 07 00"), Ok(vec![]));
    assert_eq!(master.raw(&format!("00 00 {TESTFR}")), Ok(bytes(&format!("{STARTED} {TESTED}"))));
}

#[test]
fn stopdt_waits_for_the_acknowledgement_and_the_numbers_go_on_after_it() {
    let live = site(&[(Di, 1, 1)]);
    let mut master = Master::start(&live);
    set(&live, 0, &[1.0]);
    assert_eq!(
        master.after(0),
        Ok(bytes(&format!("68 15 0000 0000 1E 01 03 00 0200 010000 01 {MORNING_TAG}")))
    );
    assert_eq!(master.raw(STOPDT), Ok(vec![]));
    set(&live, 0, &[0.0]);
    assert_eq!(master.raw("68 04 01 00 02 00"), Ok(bytes(STOPPED)));
    let second = format!("{STARTED} 68 15 0200 0000 1E 01 03 00 0200 010000 00 {MORNING_TAG}");
    assert_eq!(master.raw(STARTDT), Ok(bytes(&second)));
}

#[test]
fn a_standby_connection_that_only_answers_tests_stays_and_queues_nothing() {
    let live = site(&[(Di, 1, 1_000)]);
    let mut master = Master::connect(&live, Settings::default());
    for round in 0..100 {
        set(&live, 0, &[(round % 2).into(); 1_000]);
        assert_eq!(master.after(19_999), Ok(vec![]));
        assert_eq!(master.after(1), Ok(bytes(TESTFR)));
        assert_eq!(master.raw(TESTED), Ok(vec![]));
    }
    assert_eq!(master.raw(STARTDT), Ok(bytes(STARTED)));
}

#[test]
fn an_unanswered_test_closes_the_connection_after_t1() {
    let mut master = Master::start(&site(&[(Di, 1, 1)]));
    assert_eq!(master.station.poll(MORNING.tick).unwrap().0, 20_000);
    assert_eq!(master.after(20_000), Ok(bytes(TESTFR)));
    assert_eq!(master.after(14_999), Ok(vec![]));
    assert_eq!(master.after(1), Err(ProtocolError::Silent("TESTFR")));
}

#[test]
fn no_more_than_k_frames_go_unacknowledged_and_only_for_t1() {
    let live = site(&[(Di, 1, 1_000)]);
    let mut master = Master::start(&live);
    set(&live, 0, &[1.0; 1_000]);
    let full_frame = 12 + 22 * 11;
    assert_eq!(master.after(0).unwrap().len(), 12 * full_frame);
    assert_eq!(master.raw("68 04 01 00 04 00").unwrap().len(), 2 * full_frame);
    assert_eq!(master.after(14_999), Ok(vec![]));
    assert_eq!(master.after(1), Err(ProtocolError::Silent("data")));
}

#[test]
fn with_its_window_full_it_acknowledges_after_w_frames_or_t2() {
    let mut master = Master::start_with(&site(&[(Di, 1, 1)]), Settings { k: 1, ..Settings::default() });
    let mut sync = || {
        master.send(&format!("67 01 06 00 0200 000000 {MORNING_TAG}"));
        master.after(0).unwrap()
    };
    assert_eq!(sync().len(), 22);
    (0..7).for_each(|_| assert!(sync().is_empty()));
    assert_eq!(sync(), bytes("68 04 01 00 12 00"));
    assert!(sync().is_empty());
    assert_eq!(master.after(9_999), Ok(vec![]));
    assert_eq!(master.after(1), Ok(bytes("68 04 01 00 14 00")));
}

#[test]
fn the_numbers_wrap_in_both_directions() {
    let live = site(&[(Di, 1, 1)]);
    let mut master = Master::start(&live);
    for round in 0..33_000 {
        master.send("64 01 06 00 0900 000000 14");
        set(&live, 0, &[(round % 2).into()]);
        assert_eq!(objects(&master.window()), [(1, (round % 2).into(), 0)]);
    }
}

#[test]
fn a_breach_of_the_protocol_closes_the_connection() {
    let live = site(&[(Di, 1, 1)]);
    let interrogation = |numbers| format!("68 0E {numbers} 64 01 06 00 0200 000000 14");
    let stopped = Master::connect(&live, Settings::default()).raw(&interrogation("0000 0000"));
    assert_eq!(stopped, Err(ProtocolError::NotStarted));
    let fault = |hex: &str| Master::start(&live).raw(hex).unwrap_err();
    assert_eq!(fault(&interrogation("0200 0000")), ProtocolError::OutOfSequence { got: 1, wanted: 0 });
    assert_eq!(fault("68 04 01 00 02 00"), ProtocolError::FalseAcknowledgement);
    for hex in
        ["69", "68 03", "68 FE", "68 04 0F 00 00 00", "68 04 0000 0000", "68 0A 0000 0000 2D 01 06 00 0200"]
    {
        assert!(matches!(fault(hex), ProtocolError::Malformed(_)), "{hex}");
    }
}

proptest! {
    #[test]
    fn any_asdu_is_answered_or_is_malformed(
        kind in prop::sample::select(vec![0, 45, 49, 50, 51, 58, 62, 63, 64, 100, 103, 107]),
        cause in 5..9u8,
        element in prop::collection::vec(any::<u8>(), 0..13),
    ) {
        let mut master = Master::start(&three_rtus());
        let asdu = [&[kind, 1, cause, 0, 1, 0, 1, 0x40, 0], &element[..]].concat();
        match master.station.receive(&i_frame(0, 0, &asdu), MORNING) {
            Ok(()) => prop_assert_eq!(master.drain()[0][0], kind),
            Err(fault) => prop_assert!(matches!(fault, ProtocolError::Malformed(_))),
        }
    }
}
