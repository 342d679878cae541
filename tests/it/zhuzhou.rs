//! The real binary runs the Zhuzhou site, and the test is its ATS and its platform.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use serde_json::json;

use crate::harness::{Folder, Process, accept, bytes, connect, listen, modbus, wait_until};
use crate::zhuzhou_wire::*;

pub const CONFIG: &str = "cfg/zhuzhou.ini";
pub const PARAMS: &str = "cfg/zhuZhouATS.ini";

pub struct Line {
    pub site: Process,
    pub ats: TcpStream,
    pub listener: TcpListener,
    /// The five frames that the site sent on connecting.
    pub greeting: Vec<Vec<u8>>,
    pub folder: Folder,
}

impl Line {
    pub fn start() -> Line {
        Line::start_in(Folder::sample("zhuzhou"), &[])
    }

    pub fn start_in(folder: Folder, sets: &[&str]) -> Line {
        let (listener, address) = listen();
        folder.edit(CONFIG, "127.0.0.1:2010", &address.to_string());
        let site = folder.run(CONFIG, sets);
        let mut ats = accept(&listener);
        let greeting = (0..5).map(|_| read_frame(&mut ats)).collect();
        Line { site, ats, listener, greeting, folder }
    }

    /// Sends bytes that hold one good message, and waits until it has been applied.
    pub fn send(&mut self, bytes: &[u8]) {
        let before = self.site.counter(2, "messages_in");
        self.ats.write_all(bytes).unwrap();
        wait_until("the message is applied", || self.site.counter(2, "messages_in") > before);
    }

    /// The DIs of the ATS that are 1.
    pub fn lit(&self) -> Vec<u64> {
        let points = self.site.get("/api/rtus/2/points?type=DI");
        points
            .as_array()
            .unwrap()
            .iter()
            .filter(|point| point["value"] == 1)
            .map(|point| point["point"].as_u64().unwrap())
            .collect()
    }

    fn ais<const N: usize>(&self, numbers: [u32; N]) -> [String; N] {
        numbers.map(|number| self.site.shows(2, &format!("AI/{number}")))
    }

    fn reconnect(&mut self) {
        self.ats.shutdown(std::net::Shutdown::Both).unwrap();
        self.ats = accept(&self.listener);
        self.greeting = (0..5).map(|_| read_frame(&mut self.ats)).collect();
    }
}

fn good<const N: usize>(values: [u32; N]) -> [String; N] {
    values.map(|value| format!("{value} good"))
}

#[test]
fn the_worked_frames_set_their_points() {
    let mut line = Line::start();
    line.send(&bytes(HEARTBEAT));
    assert_eq!(
        (line.site.shows(2, "DI/1"), line.site.shows(2, "DI/155")),
        ("0 unknown".into(), "0 good".into())
    );
    line.send(&bytes(ONE_BLOCKED_TRAIN));
    assert_eq!(line.ais([1, 2, 201, 401, 601, 801]), good([20123, 0, 1, 0xFF55, 0x55FF, 0xFF55AA]));
    assert_eq!(line.ais([3001, 3201, 3401]), good([101, 1001, 7]));
    assert_eq!(line.lit(), [1]);
    line.send(&bytes(PLAN_WITH_CLEAR_ID));
    // 2001-09-21 15:29:30 at +08:00.
    assert_eq!(line.ais([1101, 1102, 1103, 7501]), good([3_355_696, 13360, 0, 1_001_057_370]));
    assert_eq!(line.site.shows(2, "TX/201"), "\"04304\" good");
    line.send(&bytes(POWER_ON_AT_18_AND_30));
    line.send(&bytes(EQUIPMENT_OF_AREA_2));
    assert_eq!(
        (line.site.shows(2, "DI/602"), line.site.shows(2, "DI/501")),
        ("0 good".into(), "0 unknown".into())
    );
    assert_eq!(line.lit(), [1, 151, 155, 167, 601, 603, 638]);
    assert_eq!(line.ais([2501, 2502, 2503, 2504, 2505]), good([59477, 2, 18, 30, 0]));
    assert_eq!(
        ["bad_frames", "unmapped", "extra_bytes", "sequence_gaps"].map(|name| line.site.counter(2, name)),
        [0, 0, 0, 1]
    );
    assert_eq!(line.site.rtu(2)["peer_role"], "active");
}

#[test]
fn two_hundred_trains_in_three_fragments_cut_anywhere_reach_the_registers() {
    let mut line = Line::start();
    let mut master = connect(line.site.north("modbus"));
    for (round, cut) in [(0, 1), (1, 7), (2, 1500), (3, 2061)] {
        let trains: Vec<Train> =
            (1..=200).map(|n| Train { section: n + round, offset: 31_423, ..TRAIN }).collect();
        let mut data = positions(&trains);
        // Each consist puts the bytes of a head inside the data.
        data[4..].chunks_mut(27).for_each(|train| train[..2].fill(0xEF));
        let frames = fragments(round, &data);
        assert_eq!(frames.len(), 3);
        let stream = frames.concat();
        let (most, last) = stream.split_at(stream.len() - 1);
        most.chunks(cut).for_each(|piece| line.ats.write_all(piece).unwrap());
        line.send(last);
        let expected = (141..=200).flat_map(|n| (u32::from(n + round) * 10_000 + 3142).to_be_bytes());
        assert_eq!(
            modbus(&mut master, 2, &bytes("04 01 18 00 78")),
            [4, 240].into_iter().chain(expected).collect::<Vec<u8>>()
        );
    }
    assert_eq!(
        ["frames_in", "bad_frames", "sequence_gaps"].map(|name| line.site.counter(2, name)),
        [12, 0, 0]
    );
}

#[test]
fn zones_are_or_ed_and_the_last_station_shares_the_last_zone() {
    let mut line = Line::start();
    let blocked = Train { blocked: 1, ..TRAIN };
    line.send(&frame(&positions(&[
        blocked,
        TRAIN,
        Train { direction: 2, section: 1, ..blocked },
        Train { section: 382, fire: 0x55, ..TRAIN },
        Train { direction: 2, section: 382, fire: 0x55, ..blocked },
    ])));
    assert_eq!(line.lit(), [1, 26, 48, 74, 98]);
    line.send(&frame(&positions(&[])));
    assert_eq!((line.lit(), line.ais([1, 201])), (vec![], good([0, 0])));
}

#[test]
fn a_train_with_no_usable_section_or_direction_is_unmapped_and_still_shows_in_its_ai() {
    let mut line = Line::start();
    let blocked = Train { blocked: 1, ..TRAIN };
    let lost = Train { section: 999, ..TRAIN };
    line.send(&frame(&positions(&[
        lost,
        Train { blocked: 1, fire: 0x55, ..lost },
        Train { direction: 0, ..blocked },
        Train { flag: 1, ..blocked },
    ])));
    assert_eq!((line.lit(), line.site.counter(2, "unmapped")), (vec![2001, 2002], 3));
    assert_eq!(line.ais([2, 4, 202, 203, 204]), good([9_990_000, 4, 1, 1, 1]));
    line.site.said("999 is not in logic");
}

#[test]
fn the_clear_id_decides_the_point_however_it_is_padded() {
    let mut line = Line::start();
    line.send(&frame(&plan(&[b"04188\0", b"04423 ", &[0; 6], b"4188\0\0"])));
    assert_eq!((line.lit(), line.site.counter(2, "unmapped")), (vec![101, 150], 1));
    let mut many = vec![&[0; 6]; 60];
    many[59] = b"04192\0";
    line.send(&frame(&plan(&many)));
    assert_eq!((line.lit(), line.site.counter(2, "unmapped")), (vec![102], 1));
}

#[test]
fn each_linkage_command_pulses_its_own_points() {
    let cases: [(u8, &[u8], Vec<u64>); 10] = [
        (1, &[0x55, 0xFF, 0], vec![154]),
        (1, &[0xAA, 0xFF, 0], vec![180]),
        (1, &[0xAA, 0xE8, 3, 18, 42, 43], vec![181, 205]),
        (1, &[0xFF, 0xE8, 1, 20], vec![]),
        (1, &[0x55, 0x01, 1, 20], vec![]),
        (2, &[0x55, 0xFF, 0], (206..=230).collect()),
        (2, &[0xAA, 0xE8, 1, 42], vec![255]),
        (3, &[0x55, 4, 1, 110, 111, 0], vec![256, 365]),
        (3, &[0xAA, 1, 110], vec![475]),
        (9, &[0x55, 0xFF, 0], vec![]),
    ];
    let folder = Folder::sample("zhuzhou");
    folder.edit(PARAMS, "ZfDataRtuNo=1", "PulseSeconds=600");
    let mut line = Line::start_in(folder, &[]);
    let mut lit = Vec::new();
    for (subtype, body, points) in cases {
        line.send(&frame(&linkage(subtype, body)));
        lit.extend(points);
        lit.sort_unstable();
        assert_eq!(line.lit(), lit, "subtype {subtype}: {body:02X?}");
    }
    assert_eq!(line.site.counter(2, "unmapped"), 3);
    assert_eq!(line.ais([2501, 2503]), good([0x0155, 20]), "only subtype 1 sets these");
}

#[test]
fn a_pulse_ends_by_itself() {
    let folder = Folder::sample("zhuzhou");
    folder.edit(PARAMS, "ZfDataRtuNo=1", "PulseSeconds=1");
    let mut line = Line::start_in(folder, &[]);
    let before = line.site.point(2, "DI/155")["time"].clone();
    line.send(&bytes(POWER_ON_AT_18_AND_30));
    line.site.comes_to_show(2, "DI/155", "0 good");
    assert_ne!(line.site.point(2, "DI/155")["time"], before);
}

#[test]
fn equipment_updates_one_area_and_bits_that_are_missing_are_invalid() {
    let mut line = Line::start();
    line.send(&bytes(EQUIPMENT_OF_AREA_2));
    line.send(&frame(&bytes("06 00 0D 09 00 FF FF FF FF FF FF FF FF FF")));
    line.send(&frame(&bytes("06 00 03 01 00 80")));
    line.send(&frame(&bytes("06 00 0E 01 00 FF")));
    assert_eq!(line.lit(), [601, 603, 638, 708].into_iter().chain(1701..=1770).collect::<Vec<_>>());
    assert_eq!((line.site.shows(2, "DI/709"), line.site.counter(2, "unmapped")), ("0 invalid".into(), 1));
}

#[test]
fn bad_input_is_counted_and_changes_no_value() {
    let mut line = Line::start();
    line.send(&bytes(ONE_BLOCKED_TRAIN));
    let values = |line: &Line| -> Vec<_> {
        let points = line.site.get("/api/rtus/2/points");
        points.as_array().unwrap().iter().map(|point| point["value"].clone()).collect()
    };
    let before = values(&line);
    line.send(&[fragments(6, &[2, 0, 1]), fragments(7, &bytes("01 00 FF FF FF FF"))].concat().concat());
    assert_eq!(line.site.shows(2, "DI/1"), "1 good", "one that is too short changes nothing");
    let mut bad_crc = frame(&positions(&[]));
    bad_crc[13] ^= 1;
    let three = fragments(9, &positions(&[TRAIN; 200]));
    let mut lying_count = positions(&[TRAIN]);
    lying_count[2] = 2;
    for (what, bad) in [
        ("a bad CRC", bad_crc),
        ("a short message", frame(&[2, 0, 1])),
        ("no type", frame(&[2])),
        ("a count past the bytes", frame(&lying_count)),
        ("a body past its length", frame(&linkage(1, &[0x55, 0xE8, 2, 18]))),
        ("an unknown type", frame(&[0x55, 0, 1, 2])),
        ("noise", bytes("00 FD FD 12 EF")),
        ("a false head", bytes("EF EF 00 00 01 01 00 07 01")),
        ("a lost fragment", [&three[0][..], &three[2]].concat()),
        ("no last fragment", [&three[0][..], &three[1]].concat()),
    ] {
        let counted = line.site.counter(2, "bad_frames");
        line.send(&[bad, bytes(HEARTBEAT)].concat());
        assert!(line.site.counter(2, "bad_frames") > counted, "{what}");
    }
    assert_eq!(values(&line), before);
    assert_eq!((line.site.rtu(2)["link"].clone(), line.site.counter(2, "connects")), (json!("up"), 1));
    line.send(&frame(&[positions(&[]), vec![1, 2, 3]].concat()));
    assert_eq!((line.lit(), line.site.counter(2, "extra_bytes")), (vec![], 3));
}

#[test]
fn each_outbound_message_has_the_bytes_of_the_document() {
    let mut line = Line::start();
    let mut master = connect(line.site.north("modbus"));
    for write in [
        "0F 00 00 00 02 01 01",
        "0F 00 03 00 19 04 00 00 00 01",
        "05 00 28 FF 00",
        "05 00 A7 FF 00",
        "05 01 21 00 00",
    ] {
        assert!(modbus(&mut master, 1, &bytes(write))[0] < 0x80);
    }
    for (point, value) in [("AI/1", 70_000), ("AI/2", 0), ("AI/49", 0), ("AI/50", 4_000_000_000_u32)] {
        assert_eq!(line.site.put(1, point, value), 200);
    }
    line.reconnect();
    assert_eq!(line.greeting[0], bytes(SENT_POWER));
    let unknown = |count| "AA".repeat(count);
    assert_eq!(data(&line.greeting[1]), bytes(&format!("09 00 14 00 A9 {} 02", unknown(18))));
    assert_eq!(data(&line.greeting[2]), bytes(&format!("10 00 07 00 {} 6A", unknown(6))));
    assert_eq!(data(&line.greeting[3]), bytes(&format!("11 00 1C 00 {} 02", unknown(27))));
    let passengers = data(&line.greeting[4]);
    assert_eq!((passengers.len(), &line.greeting[4][2..4]), (22, &[4, 0][..]));
    assert_eq!(passengers[..14], bytes("07 00 12 00 70 11 01 00 00 00 00 00 2A 00"));
    assert_eq!(passengers[12..], bytes("2A 00 00 00 00 00 00 28 6B EE"));
}

#[test]
fn only_a_change_of_value_or_validity_sends_a_message() {
    let mut line = Line::start();
    line.site.put(1, "DI/42", 0);
    assert_eq!(data(&read_frame(&mut line.ats))[..5], bytes("09 00 14 00 A2"));
    for (point, value) in [("DI/42", 0), ("DI/30", 1), ("AI/1", 5), ("DI/2", 1)] {
        line.site.put(1, point, value);
    }
    assert_eq!(data(&read_frame(&mut line.ats))[..5], bytes("04 00 07 00 A6"));
}

#[test]
fn a_standby_says_so_in_its_frames() {
    let mut line = Line::start_in(Folder::sample("zhuzhou"), &["atsrtu.role=standby"]);
    assert_eq!(line.greeting[0][8], 2);
    assert_eq!(line.site.request("PUT", "/api/role", &json!({ "role": "active" })).0, 200);
    assert_eq!(read_frame(&mut line.ats)[8..10], [1, 4]);
}

#[test]
fn the_ini_file_alone_changes_what_is_sent_and_mapped() {
    let folder = Folder::sample("zhuzhou");
    folder.edit(CONFIG, "[rtu.1]", "[rtu.7]");
    for (old, new) in [
        ("ZfDataRtuNo=1", ""),
        ("AfcCount=50", "AfcCount=4\nZfDataRtuNo=7"),
        ("ScadaBeginDi=1\nScadaCount=28", "ScadaBeginDi=30\nScadaCount=5"),
        ("logic2=18", "logic2=30"),
        ("UpLinkNo3=04202", "UpLinkNo3=AB1234"),
    ] {
        folder.edit(PARAMS, old, new);
    }
    let mut line = Line::start_in(folder, &[]);
    for point in 3..=6 {
        line.site.put(7, &format!("AI/{point}"), 1);
    }
    assert_eq!(data(&read_frame(&mut line.ats)), bytes("07 00 13 00 01 00 00 00 01 00 00 00"));
    line.site.put(7, "DI/34", 1);
    assert_eq!(data(&read_frame(&mut line.ats)), bytes("04 00 02 00 AA 01"));
    line.send(&bytes(ONE_BLOCKED_TRAIN));
    line.send(&frame(&plan(&[b"AB1234"])));
    assert_eq!(line.lit(), [13, 103]);
}

#[test]
fn a_lost_link_makes_points_stale_until_their_own_data_returns() {
    let folder = Folder::sample("zhuzhou");
    folder.edit(PARAMS, "ZfDataRtuNo=1", "PulseSeconds=600");
    let mut line = Line::start_in(folder, &[]);
    for message in [ONE_BLOCKED_TRAIN, POWER_ON_AT_18_AND_30, EQUIPMENT_OF_AREA_2] {
        line.send(&bytes(message));
    }
    line.reconnect();
    let shown = |line: &Line| ["DI/1", "DI/601", "DI/155"].map(|point| line.site.shows(2, point));
    assert_eq!(shown(&line), ["1 stale", "1 stale", "1 good"]);
    line.send(&bytes(ONE_BLOCKED_TRAIN));
    assert_eq!(shown(&line), ["1 good", "1 stale", "1 good"]);
    let Line { site, ats, listener, .. } = line;
    drop((listener, ats));
    site.comes_to_show(2, "DI/1", "1 stale");
    let mut master = connect(site.north("modbus"));
    assert_eq!(modbus(&mut master, 2, &bytes("02 00 00 00 01")), [0x82, 0x0B]);
    assert_eq!(modbus(&mut master, 2, &bytes("02 FD E8 00 01")), [2, 1, 0]);
}

#[test]
fn a_silent_ats_is_dropped_and_must_speak_before_the_link_is_up_again() {
    let mut line = Line::start_in(Folder::sample("zhuzhou"), &["rtu.2.timeout_ms=1500"]);
    assert_eq!(line.ats.read(&mut [0]).unwrap(), 0);
    line.ats = accept(&line.listener);
    read_frame(&mut line.ats);
    let status = line.site.rtu(2);
    assert_eq!((&status["link"], &status["counters"]["timeouts"]), (&json!("down"), &json!(1)));
    line.send(&bytes(HEARTBEAT));
    assert_eq!(line.site.rtu(2)["link"], "up");
}

#[test]
fn a_peer_that_connects_but_never_speaks_does_not_bring_old_values_back() {
    let mut line = Line::start();
    line.send(&bytes(ONE_BLOCKED_TRAIN));
    line.reconnect();
    line.reconnect();
    assert_eq!(modbus(&mut connect(line.site.north("modbus")), 2, &bytes("04 00 00 00 02")), [0x84, 0x0B]);
}

#[test]
fn check_warns_of_a_section_whose_station_is_not_on_the_line() {
    let folder = Folder::sample("zhuzhou");
    folder.edit(PARAMS, "logic3=18", "logic3=99");
    let said = folder.transcript(&["check", CONFIG]);
    assert!(
        said.contains("warning: logic3 is 99, which is not a station")
            && said.contains("zhuZhouATS.ini, line "),
        "{said}"
    );
}

#[test]
fn forwarded_data_goes_out_as_not_valid_when_the_platform_stops_writing() {
    let mut line = Line::start_in(Folder::sample("zhuzhou"), &["rtu.1.timeout_ms=1000"]);
    line.site.put(1, "DI/1", 1);
    assert_eq!([0; 2].map(|_| data(&read_frame(&mut line.ats))[4]), [0xA9, 0xAB]);
    assert_eq!(line.site.shows(1, "DI/1"), "1 stale");
}

#[test]
fn on_a_test_bench_the_forwarded_rtu_polls_a_modbus_device() {
    let device = Folder::sample("zhuzhou");
    let device = device.run(
        CONFIG,
        &[
            "rtu.2.connect=127.0.0.1:1",
            "rtu.2.driver=none",
            "rtu.2.table=../pointmaps/zhuzhou-forward.xlsx",
            "rtu.2.params=",
        ],
    );
    assert_eq!((device.put(1, "DI/28", 1), device.put(1, "AI/2", 70_000)), (200, 200));
    let connect = format!("rtu.1.connect={}", device.north("modbus"));
    let mut line = Line::start_in(Folder::sample("zhuzhou"), &["rtu.1.driver=modbus-client", &connect]);
    line.site.comes_to_show(1, "AI/2", "70000 good");
    line.reconnect();
    assert_eq!(data(&line.greeting[0]), bytes("04 00 07 00 00 00 00 00 00 00 40"));
}
