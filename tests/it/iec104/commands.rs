//! Commands, set points and negative replies.

use std::sync::Arc;
use std::time::Duration;

use atsrtu::counters::Counter;
use atsrtu::diagnostic::Place;
use atsrtu::iec104::Settings;
use atsrtu::live::Live;
use atsrtu::points::PointType::{Ai, Di, Do};
use atsrtu::points::{Expiry, LinkState, PointId, PointTable, RtuTraits, Run};
use atsrtu::role::Role;

use super::master::{MORNING_TAG, Master, load, site};
use crate::live_site::{bytes, edit, rtu, three_rtus};

const SELECT: &str = "2D 01 06 00 0200 016000 81";
const SELECTED: &str = "2D 01 07 00 0200 016000 81";
const EXECUTE: &str = "2D 01 06 00 0200 016000 01";
const REFUSED: &str = "2D 01 47 00 0200 016000 01";

/// Sends a command, and gives the DO and the value that it fires.
fn fired(master: &mut Master, asdu: &str, is_done: bool) -> Option<(u32, f64)> {
    master.send(asdu);
    let order = master.station.next_command(master.now.tick)?;
    let fired = (order.number, order.value);
    master.station.finish(order, is_done);
    assert!(master.station.next_command(master.now.tick).is_none());
    Some(fired)
}

#[test]
fn a_direct_command_is_confirmed_only_if_the_driver_sent_it() {
    let mut master = Master::start(&site(&[(Do, 1, 1)]));
    assert_eq!(fired(&mut master, EXECUTE, true), Some((1, 1.0)));
    master.gets(&["2D 01 07 00 0200 016000 01", "2D 01 0A 00 0200 016000 01"]);
    assert_eq!(fired(&mut master, EXECUTE, false), Some((1, 1.0)));
    master.gets(&[REFUSED]);
}

#[test]
fn where_a_select_is_required_each_allows_one_execute_by_the_same_master() {
    let live = site(&[(Do, 1, 1)]);
    let settings = Settings { select_required: true, ..Settings::default() };
    let [mut master, mut other] = [(); 2].map(|()| Master::start_with(&live, settings.clone()));
    assert_eq!(fired(&mut master, SELECT, true), None);
    master.gets(&[SELECTED]);
    other.asks(EXECUTE, &[REFUSED]);
    assert_eq!(fired(&mut master, EXECUTE, true), Some((1, 1.0)));
    master.drain();
    master.asks(EXECUTE, &[REFUSED]);
    master.asks(SELECT, &[SELECTED]);
    master.asks("2D 01 08 00 0200 016000 81", &["2D 01 09 00 0200 016000 81"]);
    master.asks(EXECUTE, &[REFUSED]);
}

#[test]
fn an_execute_after_a_cancel_does_not_pass_as_a_direct_command() {
    let mut master = Master::start(&site(&[(Do, 1, 1)]));
    master.asks(SELECT, &[SELECTED]);
    master.asks("2D 01 08 00 0200 016000 81", &["2D 01 09 00 0200 016000 81"]);
    master.asks(EXECUTE, &[REFUSED]);
    master.asks(EXECUTE, &[REFUSED]);
    master.after(10_000).unwrap();
    assert_eq!(fired(&mut master, EXECUTE, true), Some((1, 1.0)));
}

#[test]
fn a_select_survives_no_timeout_reload_role_change_or_reconnect() {
    let upsets: [fn(&Live, &mut Master); 5] = [
        |_, master| drop(master.after(10_000)),
        |live, _| load(live, &[(Do, 1, 1)], |run| run.meaning.rule = 7),
        |live, _| [Role::Standby, Role::Active].into_iter().for_each(|role| live.set_role(role)),
        |live, _| live.rtu(rtu(2)).counters.add(Counter::Connects, 1),
        |_, master| master.asks("2D 01 06 00 0200 016000 80", &["2D 01 07 00 0200 016000 80"]),
    ];
    for upset in upsets {
        let live = site(&[(Do, 1, 1)]);
        let mut master = Master::start(&live);
        master.asks(SELECT, &[SELECTED]);
        upset(&live, &mut master);
        assert_eq!(fired(&mut master, EXECUTE, true), None);
        master.gets(&[REFUSED]);
        assert_eq!(live.rtu(rtu(2)).counters.get(Counter::CommandsRefused), 1);
    }
}

#[test]
fn a_command_is_refused_if_it_waited_is_a_test_or_has_no_link() {
    let live = site(&[(Do, 1, 1)]);
    let mut master = Master::start(&live);
    master.send(EXECUTE);
    master.after(1_001).unwrap();
    assert!(master.station.next_command(master.now.tick).is_none());
    master.gets(&[REFUSED]);
    master.asks("2D 01 86 00 0200 016000 01", &["2D 01 C7 00 0200 016000 01"]);
    edit(&live, 2).set_link(LinkState::Down);
    master.asks(SELECT, &["2D 01 47 00 0200 016000 81"]);
    master.asks(EXECUTE, &[REFUSED]);
}

#[test]
fn a_time_tagged_command_fires_only_while_it_is_recent() {
    let mut master = Master::start(&site(&[(Do, 1, 1)]));
    let command = format!("3A 01 06 00 0200 016000 01 {MORNING_TAG}");
    assert_eq!(fired(&mut master, &command, true), Some((1, 1.0)));
    master.drain();
    master.after(10_001).unwrap();
    master.asks(&command, &[&format!("3A 01 47 00 0200 016000 01 {MORNING_TAG}")]);
}

#[test]
fn commands_and_set_points_write_the_points_of_a_none_rtu() {
    let live = three_rtus();
    let mut master = Master::start(&live);
    for (asdu, kind, number, value) in [
        ("2D 01 06 00 0100 020000 01", Di, 2, 1.0),
        ("31 01 06 00 0100 014000 FEFF 00", Ai, 1, -2.0),
        ("32 01 06 00 0100 034000 0000C03F 00", Ai, 3, 1.5),
        ("33 01 06 00 0100 024000 01000001", Ai, 2, 16_777_217.0),
    ] {
        master.send(asdu);
        assert_eq!(master.drain()[0], bytes(&asdu.replacen("06", "07", 1)));
        assert_eq!(live.points.read(rtu(1)).get(PointId::new(kind, number)).unwrap().value, value);
    }
    master.asks("32 01 06 00 0100 034000 0000C07F 00", &["32 01 47 00 0100 034000 0000C07F 00"]);
}

#[test]
fn what_the_station_does_not_know_gets_the_standards_negative_reply() {
    let mut master = Master::start(&three_rtus());
    for (kind, cause, rest, reply) in [
        ("65", "06", "0200 000000 05", "6C"),
        ("64", "03", "0200 000000 14", "6D"),
        ("64", "06", "0900 000000 14", "6E"),
        ("64", "06", "0201 000000 14", "6E"),
        ("2D", "06", "FFFF 016000 01", "6E"),
        ("64", "06", "0200 010000 14", "6F"),
        ("2D", "06", "0200 026000 01", "6F"),
        ("2D", "06", "0200 010000 01", "6F"),
        ("2D", "06", "0100 014000 01", "6F"),
        ("64", "06", "0200 000000 15", "47"),
        ("67", "06", "0200 000000 A8750F08C10319", "07"),
    ] {
        master.asks(&format!("{kind} 01 {cause} 00 {rest}"), &[&format!("{kind} 01 {reply} 00 {rest}")]);
    }
}

/// The same ASDU with another cause.
fn with_cause(asdu: &str, cause: &str) -> String {
    asdu.replacen("06", cause, 1)
}

#[test]
fn a_do_takes_only_the_qualifiers_that_it_can_honour() {
    let tagged = |element: &str| format!("{element} {MORNING_TAG}");
    for (kind, element, is_taken) in [
        ("2D", "01".into(), true),
        ("2D", "0D".into(), true),  // persistent
        ("2D", "05".into(), false), // short pulse
        ("2D", "04".into(), false),
        ("2D", "09".into(), false), // long pulse
        ("2D", "11".into(), false), // reserved by the standard
        ("2D", "7D".into(), false), // private
        ("2D", "02".into(), false), // the ON of a double command, whose low bit reads as OFF
        ("2D", "85".into(), false), // a select
        ("3A", tagged("05"), false),
        ("31", "0100 00".into(), true),
        ("31", "0100 01".into(), false),
        ("3E", tagged("0100 40"), false),
        ("32", "0000803F 7F".into(), false),
        ("3F", tagged("0000803F 81"), false),
    ] {
        let mut master = Master::start(&site(&[(Do, 1, 1)]));
        let asdu = format!("{kind} 01 06 00 0200 016000 {element}");
        assert_eq!(fired(&mut master, &asdu, true).is_some(), is_taken, "{asdu}");
        assert_eq!(master.drain()[0], bytes(&with_cause(&asdu, if is_taken { "07" } else { "47" })));
    }
}

/// RTU 2 as a `none` RTU, whose DI 1 holds its state and whose DI 2 is a pulse.
fn forward(live: &Live, rule: u64) {
    let runs =
        [Expiry::Never, Expiry::Pulse(Duration::from_secs(1))].into_iter().zip(0..).map(|(expiry, slot)| {
            let mut run =
                Run::new(PointId::new(Di, slot as u32 + 1), slot..slot + 1, Place::file("points.csv"));
            run.expiry = expiry;
            run.meaning.rule = rule;
            run
        });
    let table = PointTable::new(RtuTraits { forwarded: true, ..RtuTraits::default() }, runs.collect());
    edit(live, 2).replace_table(Some(Arc::new(table)));
}

#[test]
fn a_forwarded_di_takes_a_pulse_only_if_it_is_one_and_a_lasting_state_only_if_it_is_not() {
    for (number, element, is_taken) in [
        (1, "01", true),
        (1, "05", false),
        (1, "0D", true),
        (2, "01", true),
        (2, "09", true),
        (2, "0D", false),
    ] {
        let live = Arc::new(Live::default());
        forward(&live, 0);
        let mut master = Master::start(&live);
        let asdu = format!("2D 01 06 00 0200 0{number}0000 {element}");
        master.send(&asdu);
        assert_eq!(master.drain()[0], bytes(&with_cause(&asdu, if is_taken { "07" } else { "47" })));
        let value = live.points.read(rtu(2)).get(PointId::new(Di, number)).unwrap().value;
        assert_eq!(value, f64::from(is_taken), "{asdu}");
    }
}

#[test]
fn a_select_allows_only_an_execute_of_the_same_type_value_and_qualifier() {
    for execute in [
        "32 01 06 00 0200 016000 0000803F 00",
        "31 01 06 00 0200 016000 0100 00",
        &format!("3A 01 06 00 0200 016000 01 {MORNING_TAG}"),
        "2D 01 06 00 0200 016000 00",
        "2D 01 06 00 0200 016000 0D",
    ] {
        let mut master = Master::start(&site(&[(Do, 1, 1)]));
        master.asks(SELECT, &[SELECTED]);
        assert_eq!(fired(&mut master, execute, true), None, "{execute}");
        master.gets(&[&with_cause(execute, "47")]);
    }
}

#[test]
fn a_select_of_a_forwarded_point_ends_when_a_reload_redefines_it() {
    let live = Arc::new(Live::default());
    forward(&live, 0);
    let mut master = Master::start(&live);
    master.asks("2D 01 06 00 0200 010000 81", &["2D 01 07 00 0200 010000 81"]);
    forward(&live, 7);
    master.drain();
    master.asks("2D 01 06 00 0200 010000 01", &["2D 01 47 00 0200 010000 01"]);
}
