//! `atsrtu decode`, on pasted hex and on captures that are built here byte by byte.

use std::fs::File;

use serde_json::{Value, json};

use crate::harness::{Folder, bytes};
use crate::inspect::entry;
use crate::zhuzhou_wire::{
    EQUIPMENT_OF_AREA_2, HEARTBEAT, ONE_BLOCKED_TRAIN, POWER_ON_AT_18_AND_30, SENT_POWER, fragments,
};

const DECODE: [&str; 4] = ["decode", "cfg/zhuzhou.ini", "--rtu", "2"];
const ATS: u16 = 2010;
const US: u16 = 40_000;

fn text(folder: &Folder, arguments: &[&str]) -> String {
    folder.transcript(&[&DECODE, arguments].concat())
}

fn decoded(folder: &Folder, input: &[u8]) -> Value {
    folder.write("input", input);
    let output = folder.atsrtu(&[&DECODE[..], &["input", "--format", "json"]].concat());
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"))
}

/// Such as `in heartbeat`, or the reason for a refusal.
fn outline(report: &Value) -> Vec<String> {
    let line = |frame: &Value| match frame["refused"].as_str() {
        Some(why) => why.to_owned(),
        None => {
            format!("{} {}", frame["direction"].as_str().unwrap(), frame["message"].as_str().unwrap_or("-"))
        }
    };
    report["frames"].as_array().unwrap().iter().map(line).collect()
}

fn as_hex(frames: &[Vec<u8>]) -> String {
    frames.concat().iter().map(|byte| format!("{byte:02x} ")).collect()
}

fn with_crc(frame: &str, crc: impl Fn(&[u8]) -> [u8; 2]) -> Vec<u8> {
    let mut frame = bytes(frame);
    let end = frame.len() - 4;
    let crc = crc(&frame[2..end]);
    frame[end..end + 2].copy_from_slice(&crc);
    frame
}

pub fn modbus_crc(bytes: &[u8]) -> u16 {
    let shift = |crc: u16, _| if crc & 1 == 0 { crc >> 1 } else { crc >> 1 ^ 0xA001 };
    bytes.iter().fold(0xFFFF, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift))
}

/// An IPv4 packet with a TCP segment.
pub fn segment(from: u16, to: u16, sequence: u32, data: &[u8]) -> Vec<u8> {
    let length = (40 + data.len() as u16).to_be_bytes();
    let ip = [&[0x45, 0], &length[..], &bytes("00 00 40 00 40 06 00 00 7F 00 00 01 7F 00 00 01")].concat();
    let rest = bytes("00 00 00 00 50 18 FF FF 00 00 00 00");
    [&ip[..], &from.to_be_bytes(), &to.to_be_bytes(), &sequence.to_be_bytes(), &rest, data].concat()
}

pub fn pcap(link: u32, header: &[u8], packets: &[Vec<u8>]) -> Vec<u8> {
    let mut file = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 65_535, link].map(u32::to_le_bytes).concat();
    for packet in packets {
        let size = (header.len() + packet.len()) as u32;
        file.extend([1_700_000_000, 250_000, size, size].map(u32::to_le_bytes).concat());
        file.extend([header, packet].concat());
    }
    file
}

#[test]
fn pasted_hex_gives_fields_and_points_from_arguments_a_file_or_standard_input() {
    let folder = Folder::sample("zhuzhou");
    let words: Vec<&str> = ONE_BLOCKED_TRAIN.split_whitespace().collect();
    let shown = text(&folder, &words);
    for wanted in
        ["exit 0\n#1  in  positions\n", "15-16  trains[1].trip", "AI 3201 = 1001 ", "1 good, 0 refused"]
    {
        assert!(shown.contains(wanted), "no `{wanted}` in {shown}");
    }
    assert!(
        !shown.contains("AI 3202 =") && text(&folder, &[ONE_BLOCKED_TRAIN, "--all"]).contains("AI 3202 = 0")
    );
    folder.write("frame.txt", format!("0x{}", words.join(", 0x")));
    assert_eq!(text(&folder, &["frame.txt"]), shown);
    let piped =
        folder.command(&DECODE).stdin(File::open(folder.path("frame.txt")).unwrap()).output().unwrap();
    assert_eq!(format!("exit 0\n{}", String::from_utf8(piped.stdout).unwrap()), shown);
}

#[test]
fn only_messages_that_come_in_set_points_and_only_their_own() {
    let input = format!("{SENT_POWER}\n{EQUIPMENT_OF_AREA_2}\n01 02 EF EF 00");
    let report = decoded(&Folder::sample("zhuzhou"), input.as_bytes());
    assert_eq!(outline(&report), ["out power", "in equipment", "noise between frames", "it is cut off"]);
    assert_eq!(report["frames"][0]["points"], json!([]));
    let points = report["frames"][1]["points"].as_array().unwrap();
    let changed: Vec<&Value> =
        points.iter().filter(|set| set["changed"] == true).map(|set| &set["point"]).collect();
    assert_eq!((points.len(), json!(changed)), (39, json!([601, 603, 638, 9502])));
}

#[test]
fn bad_input_is_named() {
    let folder = Folder::sample("zhuzhou");
    assert_eq!(
        text(&folder, &["EF", "XY"]),
        "exit 1\nerror: the arguments, line 1: `XY` is not hexadecimal\n"
    );
    assert!(text(&folder, &["lost.pcap"]).starts_with("exit 1\nerror: cannot read lost.pcap"));
    assert!(text(&folder, &["01 02"]).ends_with("error: there is no frame of RTU 2 in the arguments\n"));
    assert!(
        folder.transcript(&["decode", "cfg/zhuzhou.ini", "--rtu", "1", "00"]).contains("has no Frame sheet")
    );
}

#[test]
fn frames_made_with_another_crc_name_the_cells_whose_change_cures_them() {
    let folder = Folder::sample("zhuzhou");
    assert!(folder.atsrtu(&["convert", "pointmaps/zhuzhou-ats.xlsx", "pointmaps/ats"]).status.success());
    folder.edit("cfg/zhuzhou.ini", "zhuzhou-ats.xlsx", "ats");
    let samples = [HEARTBEAT, ONE_BLOCKED_TRAIN, POWER_ON_AT_18_AND_30];
    let input = as_hex(&samples.map(|frame| with_crc(frame, |covered| modbus_crc(covered).to_be_bytes())));
    let shown = text(&folder, &[&input]);
    let advice: Vec<&str> = shown.lines().rev().take(3).collect();
    assert_eq!(advice[2], "It is CRC-16/MODBUS (be), which fits 3 of 3:", "{shown}");
    assert!(
        advice[1].starts_with("  write `CRC-16/MODBUS` in ") && advice[1].ends_with("Frame.csv, cell H9")
    );
    assert!(advice[0].starts_with("  write `u16 be` in ") && advice[0].ends_with("Frame.csv, cell F9"));
    assert!(
        shown.contains("trains[1].trip") && !shown.contains("AI 3201") && shown.contains("0 good, 3 refused")
    );
    folder.edit("pointmaps/ats/Frame.csv", "u16 le,,CRC-16/XMODEM", "u16 be,,CRC-16/MODBUS");
    assert!(text(&folder, &[&input]).ends_with("3 good, 0 refused\n"));
}

#[test]
fn one_frame_however_often_repeated_is_no_proof_and_damage_names_no_algorithm() {
    let folder = Folder::sample("zhuzhou");
    let same = vec![with_crc(HEARTBEAT, |covered| modbus_crc(covered).to_le_bytes()); 20];
    let finding = &decoded(&folder, as_hex(&same).as_bytes())["checksums"][0];
    assert_eq!(
        (&finding["sure"], &finding["failed"], &finding["tried"]),
        (&json!(false), &json!(20), &json!(1))
    );
    assert_eq!(entry(&finding["candidates"], "algorithm", "CRC-16/MODBUS")["order"], "le");
    let damaged = [HEARTBEAT, ONE_BLOCKED_TRAIN, SENT_POWER].map(|frame| with_crc(frame, |_| [0xEF, 0xEF]));
    let report = decoded(&folder, as_hex(&damaged).as_bytes());
    assert_eq!((outline(&report).len(), &report["checksums"][0]["candidates"]), (3, &json!([])));
}

#[test]
fn a_capture_of_any_link_type_is_put_in_order_without_its_retransmissions() {
    let folder = Folder::sample("zhuzhou");
    let long = fragments(1, &[&bytes("06 00 01 00 09")[..], &[0; 0x900]].concat()).concat();
    let stream = [bytes(ONE_BLOCKED_TRAIN), long].concat();
    let part = |from: usize, to: usize| {
        segment(ATS, US, (u32::MAX - 15).wrapping_add(from as u32), &stream[from..to])
    };
    let packets = [
        part(0, 10),
        part(30, 900),
        segment(US, ATS, 7, &bytes(HEARTBEAT)),
        segment(80, US, 7, &bytes(HEARTBEAT)),
        part(5, 35),
        part(0, 10),
        part(900, stream.len()),
    ];
    let ethernet = [&[0; 12][..], &[8, 0]].concat();
    let cooked = [&[0; 14][..], &[8, 0]].concat();
    let cooked_2 = [&[8, 0][..], &[0; 18]].concat();
    for (link, header) in
        [(1, ethernet), (0, vec![2, 0, 0, 0]), (113, cooked), (276, cooked_2), (101, vec![])]
    {
        let report = decoded(&folder, &pcap(link, &header, &packets));
        assert_eq!(
            outline(&report),
            ["out heartbeat", "in positions", "in -", "in equipment"],
            "link type {link}"
        );
        assert_eq!(
            (&report["frames"][0]["time"], &report["warnings"]),
            (&json!("2023-11-14T22:13:20.250Z"), &json!([]))
        );
    }
}

#[test]
fn a_capture_with_a_hole_or_cut_off_decodes_as_far_as_it_goes_and_says_so() {
    let folder = Folder::sample("zhuzhou");
    let beat = bytes(HEARTBEAT);
    let file = pcap(101, &[], &[0, 38, 57].map(|sequence| segment(ATS, US, sequence, &beat)));
    let report = decoded(&folder, &file[..file.len() - 3]);
    assert_eq!(outline(&report), ["in heartbeat"; 2]);
    let hole = "the capture lacks 19 bytes of the stream from 127.0.0.1:2010 to 127.0.0.1:40000";
    assert_eq!(report["warnings"], json!([hole, "the capture is cut off or damaged after packet 2"]));
    assert!(text(&folder, &["input"]).contains("warning: the capture is cut off"));
    assert_eq!(decoded(&folder, &file[..10])["frames"], json!([]));
}
