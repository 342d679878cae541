//! The `tias` sample under virtual time. The bytes are written out from the document.

use atsrtu::counters::Counter;
use atsrtu::live::Written;
use atsrtu::points::{Cause, PointId, PointType};
use atsrtu::role::Role;
use serde_json::json;

use crate::live_site::{bytes, rtu};
use crate::udp_rig::UdpRig;

pub const HEARTBEAT: &str =
    "90EB 03 0100 03 0200 01000000 01 1800 01 0000 1100  01 20 10 00 00 00000000 0100 0200 0000 0000";
pub const PLATFORM: &str = "90EB 03 0100 03 0200 02000000 01 2C00 01 0000 2500  01 20 10 10 11 00000000 0100 0200 1400 \
    01 01000000 01 65000000 01 02 00 02 02 6500 6600 01  0434";
pub const ALARM_ID: &str = "00112233445566778899AABBCCDDEEFF";
const XMODEM: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);

fn le16(value: usize) -> Vec<u8> {
    (value as u16).to_le_bytes().into()
}

/// The inner message, from one machine to another.
fn inner([from, to]: [usize; 2], subtype: u8, data: &str) -> Vec<u8> {
    let data = bytes(data);
    let head = vec![0x01, 0x20, 0x10, 0x10, subtype, 0, 0, 0, 0];
    [head, le16(from), le16(to), le16(data.len()), data.clone(), le16(XMODEM.checksum(&data).into())].concat()
}

/// The packets of an inner message, numbered from `first`.
fn packets(first: u32, inner: &[u8], share: usize) -> Vec<Vec<u8>> {
    let packet = |(index, part): (usize, &[u8])| {
        let ids = [&[0x90, 0xEB, 3], &inner[9..11], &[3], &inner[11..13]].concat();
        let number = (first + index as u32).to_le_bytes();
        let count = inner.len().div_ceil(share) as u8;
        let place = [
            vec![count],
            le16(inner.len() + 7),
            vec![index as u8 + 1],
            le16(index * share),
            le16(part.len()),
        ];
        [&ids, &number[..], &place.concat(), part].concat()
    };
    inner.chunks(share).enumerate().map(packet).collect()
}

pub fn from_ats(number: u32, subtype: u8, data: &str) -> Vec<u8> {
    packets(number, &inner([1, 2], subtype, data), 1400).concat()
}

pub fn to_ats(subtype: u8, data: &str) -> Vec<u8> {
    inner([2, 1], subtype, data)
}

pub fn number(packet: &[u8]) -> u32 {
    u32::from_le_bytes(packet[8..12].try_into().unwrap())
}

/// One alarm of the device 道岔, with the text `ab`.
pub fn alarm(restored: u8, acknowledged: u8) -> String {
    format!(
        "0100 {ALARM_ID} 17A5466600000000 01 02 05000000 2C010000 0400 B5C0B2ED \
         {restored:02X} 0100000000000000 {acknowledged:02X} 0200000000000000 0200 6162"
    )
}

pub fn train(consist: &str) -> String {
    format!(
        "{consist} E903 D1070000 01 F501 03 01 01 55 00 01 02 07000000 47000000 5A020000 06000000 02 14000000 32000000 \
         04 01 02 04 08"
    )
}

fn rig() -> UdpRig {
    UdpRig::new("tias", 2)
}

#[test]
fn the_worked_frames_set_one_platform_and_another_station_leaves_it_alone() {
    let mut rig = rig();
    rig.feed(0, &bytes(HEARTBEAT));
    rig.feed(0, &bytes(PLATFORM));
    rig.expect("DI 2 = 0 unknown");
    rig.feed(0, &from_ats(3, 0x11, "01 02000000 01 CA000000 00 01 01 01 00 00"));
    rig.expect("DI 1 = 1, DI 101 = 0, DI 201 = 1, AI 1 = 2, AI 101 = 2, AI 201 = 2, AI 301 = 1");
    rig.expect("AI 3001 = 101, AI 3002 = 102, AI 3003 = 0, DI 4 = 0, DI 104 = 1, AI 4 = 1, AI 304 = 2");
    assert_eq!([Counter::MessagesIn, Counter::BadFrames].map(|counter| rig.count(counter)), [3, 0]);
}

#[test]
fn a_train_keeps_its_points_by_id_and_clears_them_when_it_leaves() {
    let mut rig = rig();
    rig.feed(0, &from_ats(1, 0x13, &format!("0200 {} {}", train("6700"), train("6500"))));
    rig.expect(
        "AI 903 = 2, DI 1001 = 1, DI 1002 = 0, DI 1003 = 1, DI 1103 = 1, DI 1203 = 1, DI 1303 = 1, DI 1403 = 0,
         DI 1503 = 1, AI 1003 = 103, AI 1103 = 1001, AI 1203 = 2001, AI 1303 = 1, AI 1403 = 501, AI 1503 = 3,
         AI 1603 = 2, AI 1703 = 7, AI 1803 = 71, AI 1903 = 602, AI 2003 = 6, AI 2103 = 2, AI 2203 = 20,
         AI 2303 = 50, AI 2403 = 4, DI 2097 = 1, DI 2098 = 0, DI 5098 = 1, DI 8099 = 1, DI 11100 = 1,
         DI 2101 = 0 invalid",
    );
    rig.feed(0, &from_ats(2, 0x13, &format!("0100 {}", train("6500"))));
    rig.expect("DI 1001 = 1, AI 1101 = 1001, DI 1003 = 0, DI 1203 = 0, AI 1103 = 0, DI 2097 = 0");
}

#[test]
fn an_alarm_is_a_record_with_every_field() {
    let mut rig = rig();
    rig.feed(0, &from_ats(1, 0x14, &alarm(0, 1)));
    let fields = json!({
        "id": ALARM_ID, "time": 1_715_905_815, "type": 1, "level": 2, "source": 5, "device_id": 300,
        "device_length": 4, "device": "道岔", "restored": 0, "restored_time": 1, "acknowledged": 1,
        "acknowledged_time": 2, "text_length": 2, "text": "ab", "count": 1,
    });
    assert_eq!(rig.records(), [fields]);
}

/// A row for each of `ids`, with the id in `width` bytes.
fn rows(ids: impl IntoIterator<Item = u32>, width: usize, rest: impl Fn(u32) -> String) -> String {
    ids.into_iter().map(|id| format!("{:08X}", id.swap_bytes())[..2 * width].to_owned() + &rest(id)).collect()
}

#[test]
fn a_start_sends_three_zeros_a_heartbeat_and_all_eight_states() {
    let mut rig = rig();
    let quiet = [101..=120, 201..=220, 301..=320, 401..=420, 1001..=1240, 2001..=2960, 3001..=3960];
    let quiet = quiet.into_iter().flatten().map(|number| PointId::new(PointType::Di, number));
    let zeros = quiet.chain((1..=20).map(|number| PointId::new(PointType::Ai, number)));
    rig.live.forward(rtu(1), &zeros.map(|point| (point, Written::Number(0.0))).collect::<Vec<_>>()).unwrap();
    let di = [(1, 1), (2, 0), (102, 1), (203, 1), (304, 1), (405, 1), (1008, 1), (2026, 1), (3960, 1)];
    for (kind, writes) in [(PointType::Di, &di[..]), (PointType::Ai, &[(5, 70_000), (101, 2), (102, 9)])] {
        for &(point, value) in writes {
            rig.live.forward(rtu(1), &[(PointId::new(kind, point), Written::Number(value.into()))]).unwrap();
        }
    }
    let only = |wanted: u32| move |id: u32| format!("{:02X}", u8::from(id == wanted));
    let stations = |wanted| format!("1400 {}", rows(1..=20, 4, only(wanted)));
    let crowd = |id| if id == 5 { "01 70110100" } else { "00 00000000" }.into();
    let cars = |train: u32| format!("0600 {}", rows(1..=6, 2, only(if train == 102 { 2 } else { 0 })));
    let door = |at: (u32, u32)| only(1)((at == (102, 2)).into()) + &only(1)((at == (2002, 24)).into());
    let doors = |platform| format!("1800 {}", rows(1..=24, 2, |id| door((platform, id))));
    let platforms = (1..=20).flat_map(|station| [station * 100 + 1, station * 100 + 2]);
    let states = [
        (0x21, format!("20 0101 0202 {}", rows(3..=32, 1, |_| "00".into()))),
        (0x25, stations(2)),
        (0x26, stations(3)),
        (0x27, stations(4)),
        (0x28, format!("1400 {}", rows(1..=20, 4, crowd))),
        (0x29, format!("2800 01000000 02 {}", rows(2..=40, 4, |_| "05".into()))),
        (0x2A, format!("2800 {}", rows(101..=140, 2, cars))),
        (0x2B, format!("2800 {}", rows(platforms, 4, doors))),
    ];
    let heartbeat = |number: u8| {
        bytes(&format!(
            "90EB 03 0200 03 0100 {number:02X}000000 01 1800 01 0000 1100 01 20 10 00 00 00000000 0200 0100 0000 0000"
        ))
    };
    let mut wanted: Vec<_> = [0, 0, 0, 1].map(heartbeat).into();
    for (subtype, data) in states {
        wanted.extend(packets(wanted.len() as u32 - 2, &to_ats(subtype, &data), 1400));
    }
    assert_eq!(wanted.len(), 14, "the doors take three packets");
    assert_eq!(rig.run_until(999), wanted);
    assert_eq!(rig.run_until(1000).len(), 11);

    rig.live.points.write(rtu(1), Cause::Timer, Default::default()).make_stale(0..52);
    let unknown = to_ats(0x21, &format!("20 {}", rows(1..=32, 1, |_| "00".into())));
    assert_eq!(
        rig.run_until(1001),
        [packets(23, &unknown, 1400), packets(24, &to_ats(0x25, "0000"), 1400)].concat()
    );
}

#[test]
fn hold_and_skip_name_their_platform() {
    let mut rig = rig();
    rig.run_until(0);
    assert_eq!(rig.fire(3, 1.0).unwrap()[20..], to_ats(0x30, "01 C9000000"));
    assert_eq!(rig.fire(140, 1.0).unwrap()[20..], to_ats(0x31, "01 D2070000"));
    assert!(rig.fire(3, 0.0).is_err());
}

#[test]
fn a_standby_sends_nothing_but_receives_and_restarts_when_it_becomes_active() {
    let mut rig = rig();
    rig.run_until(0);
    rig.live.set_role(Role::Standby);
    rig.feed(0, &bytes(PLATFORM));
    assert!(rig.run_until(500).is_empty() && rig.fire(1, 1.0).is_err());
    rig.expect("DI 1 = 1");
    rig.live.set_role(Role::Active);
    assert!(rig.run_until(1099).is_empty(), "the peer would take these zeros for the first ones");
    assert_eq!(
        rig.run_until(1100).iter().take(5).map(|packet| number(packet)).collect::<Vec<_>>(),
        [0, 0, 0, 1, 2]
    );
}

#[test]
fn fragments_join_across_both_networks_and_each_network_has_its_own_health() {
    let mut rig = rig();
    let parts = packets(2, &inner([1, 2], 0x13, &format!("0100 {}", train("6500"))), 30);
    rig.feed(0, &bytes(HEARTBEAT));
    [(0, 2), (1, 0), (0, 0), (1, 1)].into_iter().for_each(|(network, part)| rig.feed(network, &parts[part]));
    rig.run_until(2000);
    rig.expect("AI 1101 = 1001, DI 901 = 1, DI 902 = 1, AI 901 = 0, AI 902 = 1");
    rig.feed(1, &from_ats(7, 0x14, "0000"));
    rig.run_until(4999);
    rig.expect("AI 1101 = 1001 stale, DI 901 = 0, DI 902 = 1, AI 901 = 2");
    rig.run_until(5000);
    rig.expect("AI 1101 = 1001 stale, DI 902 = 0");
}

#[test]
fn a_bad_packet_is_counted_and_leaves_room_for_the_other_networks_copy() {
    let mut rig = rig();
    rig.feed(0, &bytes(HEARTBEAT));
    // The target id, the total, the outer length, the target machine, the inner length and the CRC.
    for at in [6, 13, 18, 31, 33, 56] {
        let mut packet = bytes(PLATFORM);
        packet[at] += 1;
        rig.feed(0, &packet);
    }
    rig.expect("DI 1 = 0 unknown");
    assert_eq!(rig.count(Counter::BadFrames), 6);
    rig.feed(1, &bytes(PLATFORM));
    rig.expect("DI 1 = 1");
}

#[test]
fn overlapping_and_unfinished_fragments_change_nothing() {
    let mut rig = rig();
    let message = &bytes(PLATFORM)[20..];
    let mut overlapping = packets(1, message, 20);
    overlapping[1][16] -= 1;
    overlapping.iter().chain(&packets(3, message, 20)[..1]).for_each(|packet| rig.feed(0, packet));
    rig.run_until(3000);
    assert_eq!([Counter::MessagesIn, Counter::BadFrames].map(|counter| rig.count(counter)), [0, 2]);
}

#[test]
fn each_sender_has_a_window_and_their_number_is_bounded() {
    let mut rig = rig();
    let from = |id| packets(1, &inner([id, 2], 0x14, "0000"), 1400).concat();
    (100..1100).for_each(|id| rig.feed(0, &from(id)));
    assert_eq!([Counter::MessagesIn, Counter::BadFrames].map(|counter| rig.count(counter)), [64, 936]);
    rig.run_until(3000);
    rig.feed(0, &from(1));
    assert_eq!(rig.count(Counter::MessagesIn), 65);
}
