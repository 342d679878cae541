//! Packets that waited in a socket while we were held up are of unknown age, however late they are delivered.

use atsrtu::time::Tick;

use super::*;
use crate::live_site::rtu;

fn after_a_stall() -> UdpRig {
    let mut rig = rig();
    FIRST.sends(&mut rig, 70, &heartbeat());
    rig.stall_until(12_000);
    FIRST.sends(&mut rig, 71, &heartbeat());
    rig
}

#[test]
fn one_that_then_waits_for_a_lost_number_sets_no_point() {
    let mut rig = after_a_stall();
    rig.run_until(12_050);
    FIRST.sends(&mut rig, 73, &fire(1));
    rig.run_until(13_500);
    rig.expect("DI 1201 = 0 unknown");
    FIRST.sends(&mut rig, 74, &fire(1));
    rig.expect("DI 1201 = 1");
}

#[test]
fn one_that_then_waits_for_its_host_to_take_over_sets_no_point() {
    let mut rig = after_a_stall();
    SECOND[0].restarts(&mut rig);
    FIRST.sends(&mut rig, 72, &fire(1));
    for step in 1..=5 {
        rig.run_until(12_000 + 500 * step);
        FIRST.sends(&mut rig, 72 + step as u32, &heartbeat());
        rig.expect("DI 1201 = 0 unknown");
    }
    FIRST.sends(&mut rig, 78, &fire(1));
    rig.expect("DI 1201 = 1");
}

#[test]
fn one_ends_the_validity_of_the_older_value() {
    let mut rig = rig();
    FIRST.sends(&mut rig, 70, &fire(0));
    rig.stall_until(2000);
    FIRST.sends(&mut rig, 71, &fire(1));
    rig.expect("DI 1201 = 0 stale");
}

/// The link stays up until the point's `Stale after` of 10 s has run from `counted_from`.
fn expect_hold_to_age(mut rig: UdpRig, first_number: u32, counted_from: u64) {
    let end = counted_from + 10_000;
    rig.live.points.ageing.renew_driver(rtu(2), Tick::NEVER);
    FIRST.sends(&mut rig, first_number, &heartbeat());
    for (number, ms) in (first_number + 1..).zip((4000..end).step_by(500)) {
        rig.run_until(ms);
        FIRST.sends(&mut rig, number, &heartbeat());
    }
    rig.run_until(end - 1);
    rig.expect("DI 101 = 1");
    rig.run_until(end);
    rig.expect("DI 101 = 1 stale");
}

#[test]
fn the_wait_for_a_lost_number_counts_towards_stale_after() {
    let mut rig = rig();
    rig.run_until(2000);
    FIRST.sends(&mut rig, 70, &heartbeat());
    FIRST.sends(&mut rig, 72, &held(1));
    rig.expect("DI 101 = 0 unknown");
    expect_hold_to_age(rig, 73, 2000);
}

#[test]
fn a_short_stall_counts_towards_stale_after() {
    let mut rig = rig();
    rig.run_until(1000);
    FIRST.sends(&mut rig, 70, &heartbeat());
    // The next renewal was due at 2000.
    rig.hold_up_until(3900);
    FIRST.sends(&mut rig, 71, &held(1));
    expect_hold_to_age(rig, 72, 2000);
}

#[test]
fn the_wait_for_a_fragment_counts_towards_stale_after() {
    for order in [[0, 1], [1, 0]] {
        let mut rig = rig();
        rig.run_until(2000);
        FIRST.sends(&mut rig, 70, &heartbeat());
        let fragments = held(1).cut(1, &[71, 72]);
        for (fragment, until) in order.into_iter().zip([2100, 2200]) {
            rig.feed(A, &fragments[fragment]);
            rig.run_until(until);
        }
        expect_hold_to_age(rig, 73, 2000);
    }
}

#[test]
fn a_short_stall_counts_for_a_message_that_ends_after_it() {
    let mut rig = rig();
    FIRST.sends(&mut rig, 70, &heartbeat());
    // The next renewal was due at 1000.
    rig.hold_up_until(2900);
    let fragments = held(1).cut(1, &[71, 72]);
    rig.feed(A, &fragments[0]);
    // Two renewals, of which the second is on time.
    rig.hold_up_until(2950);
    rig.hold_up_until(3000);
    rig.feed(A, &fragments[1]);
    expect_hold_to_age(rig, 73, 1000);
}

#[test]
fn a_short_stall_counts_towards_the_timeout() {
    let mut rig = rig();
    FIRST.sends(&mut rig, 70, &heartbeat());
    // The next renewal was due at 1000.
    rig.hold_up_until(2900);
    FIRST.sends(&mut rig, 71, &held(1));
    rig.run_until(3999);
    rig.expect("DI 101 = 1");
    rig.run_until(4000);
    rig.expect("DI 101 = 1 stale");
}

#[test]
fn a_packet_that_may_have_waited_for_longer_than_the_timeout_sets_no_point() {
    let mut rig = edited(["timeout_ms = 3000 ", "timeout_ms = 1000 "], ["", ""]);
    rig.hold_up_until(2900);
    FIRST.sends(&mut rig, 71, &held(1));
    rig.expect("DI 101 = 0 unknown");
}

#[test]
fn a_packet_that_comes_well_after_a_short_stall_keeps_the_link_up_for_the_whole_timeout() {
    let mut rig = rig();
    rig.hold_up_until(3500);
    rig.hold_up_until(4000);
    FIRST.sends(&mut rig, 71, &held(1));
    rig.run_until(6999);
    rig.expect("DI 101 = 1");
}
