//! A point that is not valid never goes out as a value, and each edge of one that is goes out.

use std::time::Duration;

use atsrtu::counters::Counter;
use atsrtu::link::{Host, Outbox};
use atsrtu::live::{Live, Written};
use atsrtu::points::{PointId, PointType};
use atsrtu::role::Role;

use super::{checked, framed, site_folder};
use crate::harness::{Folder, accept, bytes, listen, read_bytes};
use crate::live_site::rtu;
use crate::rig::{Rig, sample};
use crate::tias::to_ats;
use crate::udp_rig::UdpRig;
use crate::zhuzhou::{CONFIG, Line};
use crate::zhuzhou_wire::*;

fn write_di(live: &Live, numbers: impl IntoIterator<Item = u32>, value: f64) {
    let write = |number| (PointId::new(PointType::Di, number), Written::Number(value));
    live.forward(rtu(1), &numbers.into_iter().map(write).collect::<Vec<_>>()).unwrap();
}

/// The inner messages of one subtype, each of which fits one packet.
fn of_subtype(subtype: u8, packets: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    packets.into_iter().filter(|packet| packet[24] == subtype).map(|packet| packet[20..].to_vec()).collect()
}

#[test]
fn tias_leaves_out_a_station_whose_fire_is_unknown_after_a_start_or_a_spell_as_standby() {
    let mut rig = UdpRig::new("tias", 2);
    assert_eq!(of_subtype(0x25, rig.run_until(0)), [to_ats(0x25, "0000")]);
    write_di(&rig.live, [102], 1.0);
    assert_eq!(of_subtype(0x25, rig.run_until(1)), [to_ats(0x25, "0100 02000000 01")]);
    rig.live.set_role(Role::Standby);
    rig.run_until(2000);
    rig.live.set_role(Role::Active);
    assert_eq!(of_subtype(0x25, rig.run_until(2001)), [to_ats(0x25, "0000")]);
}

#[test]
fn tias_leaves_out_a_train_with_an_unknown_car_unless_that_would_hold_back_a_call() {
    let mut rig = UdpRig::new("tias", 2);
    write_di(&rig.live, 1001..=1005, 0.0);
    assert_eq!(of_subtype(0x2A, rig.run_until(0)), [to_ats(0x2A, "0000")]);
    write_di(&rig.live, [1008], 1.0);
    assert_eq!(of_subtype(0x2A, rig.run_until(1)), [to_ats(0x2A, "0100 6600 0100 0200 01")]);
}

#[test]
fn zhuzhou_sends_a_stations_passengers_only_once_both_counts_are_valid() {
    let mut line = Line::start();
    assert_eq!(data(&line.greeting[4]), [7, 0]);
    assert_eq!([line.site.put(1, "AI/3", 5), line.site.put(1, "AI/4", 6)], [200; 2]);
    assert_eq!(data(&read_frame(&mut line.ats)), bytes("07 00 13 00 05 00 00 00 06 00 00 00"));
    assert_eq!([line.site.put(1, "AI/3", 7), line.site.put(1, "DI/1", 1)], [200; 2]);
    assert_eq!(data(&read_frame(&mut line.ats))[0], 0x04, "a new count waits for its period");
}

/// The first item of each fire message: 1 for a fire, 0 for none, and 2 or 3 if not valid.
fn fires(rig: &mut Rig) -> Vec<u8> {
    rig.link.handle_point_change();
    let sent = rig.run_until(rig.now.tick.0).unwrap();
    sent.iter().flat_map(|(_, bytes)| bytes.chunks(37)).map(|frame| frame[13] & 3).collect()
}

fn greeted_zhuzhou() -> Rig {
    let mut rig = Rig::new(&sample("zhuzhou"), 2);
    rig.run_until(0).unwrap();
    rig
}

#[test]
fn each_edge_goes_out_however_soon_the_next_follows() {
    let mut rig = greeted_zhuzhou();
    [1.0, 0.0, 0.0, 1.0, 0.0].into_iter().for_each(|value| write_di(&rig.live, [41], value));
    assert_eq!(fires(&mut rig), [1, 0, 1, 0]);

    let mut rig = UdpRig::new("tias", 2);
    rig.run_until(0);
    [1.0, 0.0].into_iter().for_each(|value| write_di(&rig.live, [101], value));
    let edges = ["0100 01000000 01", "0100 01000000 00"].map(|data| to_ats(0x25, data));
    assert_eq!(of_subtype(0x25, rig.run_until(1)), edges);
}

#[test]
fn edges_go_out_in_the_order_of_their_writes_and_as_states_that_existed() {
    let mut rig = greeted_zhuzhou();
    for _ in 0..30 {
        for number in [41, 42, 43] {
            write_di(&rig.live, [number], 1.0);
            write_di(&rig.live, [number], 0.0);
        }
    }
    rig.link.handle_point_change();
    let sent = rig.run_until(100).unwrap();
    let items: Vec<u8> =
        sent.iter().flat_map(|(_, bytes)| bytes.chunks(37)).map(|frame| frame[13] & 0x3F).collect();
    // Two bits an item, of which the higher says "not valid".
    assert_eq!(items[..3], [0b10_10_01, 0b10_01_00, 0b01_00_00]);
    assert_eq!(items[3..], [[0b00_00_01, 0b00_01_00, 0b01_00_00].repeat(29), vec![0]].concat());
}

#[test]
fn a_write_that_comes_while_edges_go_out_waits_its_turn() {
    let rig = greeted_zhuzhou();
    let interface = sample("zhuzhou").rtus[1].driver.interface().unwrap().clone();
    let mut outbox = Outbox::new(&interface, rig.now.tick);
    let host = Host { now: rig.now, ..rig.live.host(rig.rtu) };
    write_di(&rig.live, [1, 41, 42], 0.0);
    outbox.poll(&interface, host, |_| true, |_| {});
    write_di(&rig.live, [1, 41], 1.0);
    write_di(&rig.live, [41], 0.0);
    let mut fires = Vec::new();
    outbox.poll(
        &interface,
        host,
        |_| true,
        |frame| match frame[9] {
            // The power message is built first.
            0x04 => write_di(&rig.live, [42], 1.0),
            0x09 => fires.push(frame[13] & 0x0F),
            _ => {}
        },
    );
    assert_eq!(fires, [0b00_01, 0b01_00]);
}

#[test]
fn a_full_queue_of_edges_drops_its_oldest_and_ends_on_the_truth() {
    let mut rig = greeted_zhuzhou();
    (1..=101).for_each(|count| write_di(&rig.live, [41], f64::from(count % 2)));
    let sent = fires(&mut rig);
    assert_eq!((sent.len(), sent.last(), rig.count(Counter::EdgesDropped)), (63, Some(&1), 38));
}

#[test]
fn an_edge_that_is_old_or_no_longer_valid_does_not_go_out() {
    let mut rig = greeted_zhuzhou();
    [1.0, 0.0].into_iter().for_each(|value| write_di(&rig.live, [41], value));
    rig.now = rig.live.clock.now() + Duration::from_secs(11);
    assert_eq!((fires(&mut rig), rig.count(Counter::EdgesDropped)), (vec![0], 2));

    let mut rig = greeted_zhuzhou();
    [1.0, 0.0].into_iter().for_each(|value| write_di(&rig.live, [41], value));
    [Role::Standby, Role::Active].into_iter().for_each(|role| rig.live.set_role(role));
    assert_eq!(fires(&mut rig), [0; 0]);
}

const ALARMS: (&str, &str) = (
    "Fields",
    "Message,Field,Type,Repeat,Value\nalarms,all,group,2,\nalarms.all,known,u8,,\"VALID(DI(1, n))\"",
);

#[test]
fn a_message_is_withheld_until_its_send_if_holds() {
    let (listener, address) = listen();
    let messages = "Message,Direction,Code,Send,Send if\nalarms,send,1,\"connect, change\",\"COUNTIF(all.known, 1) > 0\"";
    let folder = site_folder(&address.to_string(), &[("Messages", messages), ALARMS]);
    let site = folder.run("site.ini", &[]);
    let mut peer = accept(&listener);
    site.put(1, "DI/2", 0);
    assert_eq!((read_bytes(&mut peer, 5), site.counter(2, "send_failures")), (framed(1, &[0, 1]), 0));
}

#[test]
fn check_reports_what_could_go_out_untrue() {
    let messages = ("Messages", "Message,Direction,Code,Send\nalarms,send,1,change");
    let said = checked(&[messages, ("Fields", &ALARMS.1.replace("VALID", "LAST"))]);
    assert!(said.contains("warning: message alarms sends points of RTU 1 that never grow old"), "{said}");
    assert!(said.contains("warning: known sends an old value, or a made-up 0"), "{said}");
    let fixed_count = ALARMS.1.replace("Value\n", "Value,Send if\n").replace("group,2,", "group,2,,known");
    let said = checked(&[messages, ("Fields", &fixed_count)]);
    assert!(said.contains("error: the number of records of all is fixed"), "{said}");
}

#[test]
fn the_shipped_zhuzhou_site_notices_that_the_platform_has_gone() {
    let folder = Folder::sample("zhuzhou");
    assert!(!folder.transcript(&["check", CONFIG]).contains("warning"));
    folder.edit(CONFIG, "timeout_ms = 30000", "timeout_ms = off");
    assert!(folder.transcript(&["check", CONFIG]).contains("add `timeout_ms = 30000` to [rtu.1]"));
}
