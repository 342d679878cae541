//! The `loco6a` sample under virtual time. The bytes are written out from the document.

use atsrtu::counters::Counter;
use serde_json::json;

use crate::live_site::bytes;
use crate::udp_rig::UdpRig;

pub const VERSION: &str = "AA AA 08 00 01 0B 23 8B";
pub const COMMON: &str = "AA AA 40 00 03 8F 87 62 61 40 E2 01 57 00 20 20 46 4B F5 01 00 D2 04 14 01 00 02 00 8F 02 30 00 \
    00 58 02 FF FF 00 00 00 00 00 00 70 03 00 00 01 01 00 7F 11 00 E1 10 00 09 00 00 88 13 23 00 74";

pub fn summed(mut frame: Vec<u8>) -> Vec<u8> {
    frame.push(frame.iter().fold(0, |sum: u8, byte| sum.wrapping_add(*byte)));
    frame
}

fn fed(datagram: &[u8]) -> UdpRig {
    let mut rig = UdpRig::new("loco6a", 1);
    rig.feed(0, datagram);
    rig
}

#[test]
fn both_worked_frames_share_a_datagram() {
    fed(&bytes(&format!("{VERSION} {COMMON}"))).expect(
        "AI 104 = 2, AI 124 = 3, DI 104 = 1, DI 101 = 0 unknown, AI 101 = 0 unknown, AI 1 = 1715905815, AI 2 = 123456,
         AI 3 = 87, TX 1 = FK, TX 2 = FK501, AI 4 = 501, AI 5 = 1234, DI 1 = 0, DI 3 = 1, DI 5 = 1, AI 7 = 1,
         AI 9 = 2, AI 11 = 65.5, AI 12 = 48, AI 13 = 0, AI 14 = 600, AI 15 = 0 invalid, AI 19 = 880, DI 8 = 1,
         DI 15 = 1, DI 18 = 0, AI 25 = 17, AI 27 = 4321, AI 29 = 9, AI 30 = 5000, AI 31 = 3.5",
    );
}

#[test]
fn no_data_and_the_mask_make_brake_bits_invalid() {
    let mut frame = bytes(COMMON)[..63].to_vec();
    frame[47..51].copy_from_slice(&[0xFF, 0x04, 0x03, 0x05]);
    fed(&summed(frame)).expect("DI 8 = 0 invalid, DI 17 = 1, DI 18 = 1, DI 19 = 0 invalid, DI 20 = 0");
}

#[test]
fn a_message_that_is_too_long_changes_nothing() {
    let rig = fed(&bytes("AA AA 09 00 01 0B 23 00 8C"));
    rig.expect("AI 104 = 0 unknown");
    assert_eq!(rig.count(atsrtu::counters::Counter::BadFrames), 1);
}

#[test]
fn a_node_is_present_until_it_misses_three_periods() {
    let mut rig = fed(&bytes(VERSION));
    for second in 1..30 {
        rig.run_until(second * 1000);
        rig.feed(0, &bytes(COMMON));
    }
    rig.expect("DI 104 = 1");
    rig.run_until(30_000);
    rig.expect("DI 101 = 0, DI 104 = 0, AI 104 = 2 stale");
}

#[test]
fn the_exact_time_gives_the_clock_offset() {
    let at = |second: &str| {
        fed(&summed(bytes(&format!("AAAA 1600 04 E807 0500 0500 1100 0800 1E00 {second} FA00"))))
    };
    at("1400").expect("AI 41 = 1715905820, AI 42 = 250, AI 43 = 5, DI 41 = 1");
    at("0A00").expect("AI 43 = -5, DI 41 = 0");
}

#[test]
fn texts_lose_their_padding() {
    fed(&summed(bytes("AAAA 0F00 05 12 56322E3031202020"))).expect("TX 111 = V2.01");
    fed(&summed(bytes("AAAA 2000 06 07 48584433433132333420202020202020 000000000000000000")))
        .expect("AI 51 = 7, TX 3 = HXD3C1234");
}

#[test]
fn each_command_is_sent_from_a_do_and_received_as_a_record() {
    let mut rig = fed(&bytes(VERSION));
    assert!(rig.run_until(0).is_empty());
    assert!(rig.fire(1, 1.0).is_err(), "a coil cannot give the voltages");
    for (number, value, data) in [
        (1, 300 + 65536 * 400, "0113 2C01 9001 0000 0000"),
        (2, 1, "0112 0100 0000 0000 0000"),
        (3, 1, "0101 0100 8F876261 0000"),
        (4, 1, "0101 0200 0000 0000 0000"),
        (5, 1, "0201 0100 0000 0000 0000"),
        (8, 1, "0301 0200 0000 0000 0000"),
    ] {
        let frame = summed(bytes(&format!("AAAA 1000 02 {data}")));
        assert_eq!(rig.fire(number, value.into()).unwrap(), frame);
        rig.feed(0, &frame);
    }
    let records = rig.records();
    let voltages = json!({
        "code": 0x1301, "parameter1": 300, "sets_time": 0, "time": null, "parameter2": 400, "parameter3": 0, "parameter4": 0,
    });
    assert_eq!((records.len(), &records[0], &records[2]["time"]), (6, &voltages, &json!(1_715_905_815)));
}

#[test]
fn a_bad_sum_or_length_changes_nothing() {
    for datagram in ["AAAA 0800 01 0B 23 8C", "AAAA 0900 01 0B 23 8C", "AAAA 0700 01 0B 67", "AA", ""] {
        let rig = fed(&bytes(datagram));
        rig.expect("AI 104 = 0 unknown");
        assert_eq!(rig.count(Counter::BadFrames), 1, "{datagram}");
    }
}

/// The worked frame of type 3, with other bytes from `offset` on.
pub fn common_with(offset: usize, others: &[u8]) -> Vec<u8> {
    let mut frame = bytes(COMMON)[..63].to_vec();
    frame[offset..offset + others.len()].copy_from_slice(others);
    summed(frame)
}

#[test]
fn two_cars_that_one_rtu_hears_are_valid_only_where_they_agree() {
    let mut rig = UdpRig::new("loco6a", 1);
    let car_b = common_with(21, &[0xD3, 0x04, 0x14, 0x02]);
    rig.feed_from(11, 0, &bytes(COMMON));
    for second in 0..3 {
        rig.run_until(second * 1000);
        rig.feed_from(31, 0, &car_b);
        rig.expect("AI 5 = 1234 invalid, AI 7 = 1 invalid, AI 3 = 87, TX 2 = FK501");
        rig.feed_from(11, 0, &bytes(COMMON));
        rig.expect("AI 5 = 1234 invalid, AI 7 = 1 invalid, AI 3 = 87, TX 2 = FK501");
    }
    for second in 3..=7 {
        rig.run_until(second * 1000);
        rig.feed_from(31, 0, &car_b);
    }
    rig.expect("AI 5 = 1235, AI 7 = 2");
}

#[test]
fn each_board_of_a_car_is_heard_from_its_own_address() {
    let mut rig = UdpRig::new("loco6a", 1);
    rig.feed_from(11, 0, &summed(bytes("AAAA 0800 01 01 12")));
    rig.feed_from(12, 0, &summed(bytes("AAAA 0800 01 02 34")));
    rig.feed_from(11, 0, &bytes(COMMON));
    rig.expect("AI 101 = 1, AI 102 = 3, DI 101 = 1, DI 102 = 1, AI 3 = 87");
}

#[test]
fn a_zero_is_invalid_where_it_is_no_legal_value() {
    for (offset, size, points) in [
        (18, 3, "AI 4 = 0 invalid, TX 2 =  invalid"),
        (21, 2, "AI 5 = 0 invalid"),
        (23, 1, "AI 6 = 0 invalid, DI 1 = 0 invalid, DI 5 = 0 invalid"),
        (24, 1, "AI 7 = 0 invalid"),
        (26, 1, "AI 9 = 0 invalid"),
        (51, 2, "AI 25 = 0 invalid, AI 26 = 0 invalid"),
        (53, 3, "AI 27 = 0 invalid, AI 28 = 0 invalid"),
        (28, 2, "AI 11 = 0 invalid"),
        (59, 2, "AI 30 = 0 invalid"),
        (30, 1, "AI 12 = 0 invalid"),
        (56, 1, "AI 29 = 0 invalid"),
        (9, 5, "AI 2 = 0, AI 3 = 0, DI 6 = 0, AI 10 = 0, AI 26 = 0, AI 28 = 0"),
    ] {
        fed(&common_with(offset, &vec![0; size])).expect(points);
    }
}

#[test]
fn a_code_that_the_document_does_not_define_is_invalid() {
    fed(&common_with(24, &[4, 0, 3])).expect("AI 7 = 0 invalid, AI 9 = 0 invalid, AI 3 = 87");
    fed(&summed(bytes("AAAA 0800 01 0B 00"))).expect("AI 104 = 0 invalid, AI 124 = 0 invalid, DI 104 = 1");
}

#[test]
fn all_that_the_lkj_gives_is_invalid_while_its_time_is_zero() {
    let rig = fed(&common_with(5, &[0; 4]));
    for point in [1, 2, 3, 4, 5, 6, 8, 10, 11, 12, 25, 26, 27, 28, 29, 30] {
        rig.expect(&format!("AI {point} = 0 invalid"));
    }
    rig.expect("DI 6 = 0 invalid, DI 7 = 0 invalid, TX 1 =  invalid, TX 2 =  invalid");
    rig.expect("AI 7 = 1, AI 9 = 2, AI 14 = 600, DI 8 = 1, AI 31 = 3.5");
}
