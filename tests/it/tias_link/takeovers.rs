//! A packet from a host that is not the active one is either late, or the start of a takeover.

use super::*;

const OTHER: Ats = SECOND[0];

/// The first host has been replaced by the other, and commands can go to either.
fn after_a_takeover(wait_ms: u64) -> UdpRig {
    let mut rig = edited_often(&[
        ("tias.ini", [":6101", ":6101, 127.0.0.3:6101"]),
        ("tias.ini", [":6102", ":6102, 127.0.1.3:6102\npeer_ids = 1, 3"]),
    ]);
    rig.run_until(0);
    FIRST.sends(&mut rig, 500, &heartbeat());
    OTHER.restarts(&mut rig);
    rig.run_until(wait_ms);
    rig
}

/// The id of the host that a hold goes to.
fn commanded(rig: &mut UdpRig) -> Option<u8> {
    rig.fire(1, 1.0).ok().map(|packet| packet[6])
}

#[test]
fn just_after_a_takeover_the_host_that_fell_silent_waits() {
    for has_zeros in [true, false] {
        let mut rig = rig();
        FIRST.sends(&mut rig, 70, &heartbeat());
        rig.run_until(4000);
        if has_zeros {
            OTHER.restarts(&mut rig);
        }
        OTHER.sends(&mut rig, 1, &fire(1));
        rig.run_until(4150);
        FIRST.sends(&mut rig, 500, &fire(0));
        rig.expect("DI 1201 = 1");
        assert_eq!(commanded(&mut rig), None);
    }
}

#[test]
fn a_plain_takeover_takes_effect_with_its_first_message() {
    for quiet_ms in [0, 3500] {
        let mut rig = rig();
        FIRST.restarts(&mut rig);
        for step in 0..=quiet_ms / 500 {
            rig.run_until(500 * step);
            FIRST.sends(&mut rig, step as u32 + 1, &fire(0));
        }
        OTHER.sends(&mut rig, 1, &fire(1));
        rig.expect("DI 1201 = 1");
    }
}

#[test]
fn a_host_that_may_be_resuming_puts_in_doubt_what_it_contradicts() {
    for wait_ms in [500, 2000] {
        let mut rig = after_a_takeover(wait_ms);
        OTHER.sends(&mut rig, 1, &fire(0));
        assert_eq!(commanded(&mut rig), Some(3));
        FIRST.sends(&mut rig, 501, &fire(1));
        rig.expect("DI 1201 = 0 stale, AI 1101 = 1001");
        assert_eq!(commanded(&mut rig), None);
        rig.run_until(wait_ms + 1000);
        FIRST.sends(&mut rig, 502, &heartbeat());
        rig.expect("DI 1201 = 1");
        assert_eq!(commanded(&mut rig), Some(1));
    }
}

#[test]
fn what_was_wrongly_taken_for_late_leaves_no_point_good() {
    for closed in [0, 1] {
        let mut rig = after_a_takeover(1500);
        OTHER.sends(&mut rig, 1, &held(1 - closed));
        FIRST.sends(&mut rig, 501, &held(closed));
        OTHER.sends(&mut rig, 2, &heartbeat());
        assert_eq!(commanded(&mut rig), None, "that heartbeat may be the late one");
        for step in 0..2 {
            rig.run_until(2500 + 1000 * u64::from(step));
            FIRST.sends(&mut rig, 502 + step, &heartbeat());
        }
        rig.expect(&format!("DI 101 = {} stale", 1 - closed));
        assert_eq!(commanded(&mut rig), Some(1));
    }
}

#[test]
fn commands_go_again_once_the_active_host_has_outlasted_a_late_packet() {
    let mut rig = after_a_takeover(100);
    FIRST.sends(&mut rig, 501, &heartbeat());
    assert_eq!(commanded(&mut rig), None);
    rig.run_until(1100);
    OTHER.sends(&mut rig, 1, &heartbeat());
    assert_eq!(commanded(&mut rig), Some(3));
}

#[test]
fn a_late_closing_counts_unless_the_new_host_has_spoken_of_that_alarm() {
    let mut rig = rig();
    FIRST.sends(&mut rig, 500, &alarm(7, 0));
    FIRST.sends(&mut rig, 501, &alarm(8, 0));
    OTHER.restarts(&mut rig);
    OTHER.sends(&mut rig, 1, &alarm(8, 0));
    FIRST.sends(&mut rig, 502, &alarm(7, 1));
    FIRST.sends(&mut rig, 503, &alarm(8, 1));
    OTHER.sends(&mut rig, 2, &heartbeat());
    assert_eq!(rig.open_keys(), ["08".repeat(16)]);
}

#[test]
fn only_a_site_like_the_released_one_is_redundant_unasked() {
    for (old, new, is_redundant) in [
        ("", "", true),
        ("restart_packets = 3", "", false),
        ("peers_b = 127.0.0.1:6102", "", false),
        ("window = 15", "allow = 127.0.0.3", false),
    ] {
        let mut rig = edited_often(&[("tias.ini", ["redundant = yes", ""]), ("tias.ini", [old, new])]);
        FIRST.sends(&mut rig, 500, &fire(0));
        OTHER.sends(&mut rig, 1, &heartbeat());
        FIRST.sends(&mut rig, 501, &held(1));
        rig.expect(if is_redundant { "DI 101 = 0 unknown" } else { "DI 101 = 1" });
    }
}

#[test]
fn a_host_that_fell_silent_is_late_only_if_its_numbers_go_on() {
    for (number, wanted) in [(501, "DI 1201 = 0 stale"), (300, "DI 1201 = 1"), (9000, "DI 1201 = 1")] {
        let mut rig = rig();
        FIRST.sends(&mut rig, 500, &heartbeat());
        rig.run_until(4000);
        OTHER.sends(&mut rig, 70, &fire(0));
        FIRST.sends(&mut rig, number, &fire(1));
        rig.run_until(5500);
        rig.expect(wanted);
    }
}

#[test]
fn the_active_hosts_late_packet_does_not_end_the_doubt() {
    let mut rig = after_a_takeover(1500);
    OTHER.sends(&mut rig, 1, &fire(0));
    FIRST.sends(&mut rig, 501, &fire(1));
    OTHER.sends(&mut rig, 2, &fire(0));
    rig.expect("DI 1201 = 0 stale");
    OTHER.sends(&mut rig, 3, &fire(0));
    rig.expect("DI 1201 = 0");
}

#[test]
fn a_late_restart_packet_lets_no_copy_undo_a_newer_message() {
    let mut rig = rig();
    FIRST.sends_on(A, &mut rig, 1, &fire(0));
    FIRST.sends_on(A, &mut rig, 2, &fire(1));
    FIRST.sends_on(A, &mut rig, 0, &heartbeat());
    FIRST.sends_on(A, &mut rig, 1, &fire(0));
    rig.expect("DI 1201 = 1 stale");
}

#[test]
fn a_late_packet_of_a_host_that_was_never_heard_sets_no_point_and_takes_no_command() {
    for (second, burning) in SECOND[..2].iter().flat_map(|second| [(second, 0), (second, 1)]) {
        let mut rig = rig();
        second.sends(&mut rig, 7, &fire(burning));
        rig.run_until(300);
        FIRST.sends(&mut rig, 500, &fire(1 - burning));
        FIRST.sends(&mut rig, 501, &held(0));
        assert_eq!(commanded(&mut rig), None);
        for number in 8..12 {
            rig.expect(["DI 1201 = 0 stale", "DI 1201 = 1"][usize::from(burning)]);
            rig.expect("DI 101 = 0 unknown");
            rig.run_until(1000 * u64::from(number - 7));
            second.sends(&mut rig, number, &heartbeat());
        }
    }
}

#[test]
fn a_takeover_in_the_middle_of_the_numbers_counts_once_the_active_host_has_stayed_silent() {
    for (quiet_ms, waits) in [(0, true), (1499, true), (1500, false)] {
        let mut rig = rig();
        FIRST.sends(&mut rig, 70, &fire(0));
        rig.run_until(quiet_ms);
        OTHER.sends(&mut rig, 9000, &fire(1));
        OTHER.sends(&mut rig, 9001, &alarm(7, 0));
        rig.expect(if waits { "DI 1201 = 0 stale" } else { "DI 1201 = 1" });
        rig.run_until(1500);
        rig.expect("DI 1201 = 1");
        assert_eq!(alarms(&rig), ["07"]);
    }
}

#[test]
fn differing_copies_from_a_host_that_waits_are_in_doubt_once_it_takes_over() {
    for has_spoken in [true, false] {
        let mut rig = rig();
        FIRST.sends(&mut rig, 70, &fire(1));
        if has_spoken {
            OTHER.sends(&mut rig, 8999, &heartbeat());
        }
        OTHER.sends_on(A, &mut rig, 9000, &fire(0));
        OTHER.sends_on(B, &mut rig, 9000, &fire(1));
        rig.run_until(1500);
        rig.expect("DI 1201 = 0 stale");
    }
}

#[test]
fn a_closing_that_was_taken_for_late_counts_when_its_host_takes_over() {
    let mut rig = rig();
    FIRST.sends(&mut rig, 70, &alarm(7, 0));
    OTHER.sends(&mut rig, 9000, &alarm(7, 1));
    FIRST.sends(&mut rig, 71, &heartbeat());
    for step in 1..=2 {
        rig.run_until(1000 * u64::from(step));
        OTHER.sends(&mut rig, 9000 + step, &heartbeat());
    }
    assert_eq!((rig.open_keys().len(), alarms(&rig).len()), (0, 2));
}
