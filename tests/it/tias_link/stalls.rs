//! Packets that waited in a socket while we were held up are of unknown age, however late they are delivered.

use super::*;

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
