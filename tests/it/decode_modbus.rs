//! `atsrtu decode` for Modbus RTUs. The PDUs follow the Modbus Application Protocol, section 6.

use serde_json::{Value, json};

use crate::decode::{modbus_crc, pcap, segment};
use crate::harness::{Folder, bytes};
use crate::inspect::entry;

const READ: &str = "11 03 006B 0003 7687";
const REPLY: &str = "11 03 06 AE41 5652 4340 49AD";

fn folder(keys: &str) -> Folder {
    let site =
        format!("[rtu.1]\ndriver = modbus-client\nconnect = 127.0.0.1:502\nunit = 17\ntable = t\n{keys}\n");
    Folder::with(&[
        ("site.ini", &site),
        ("t/Settings.csv", "Setting,Value\nByte order,big\nEncoding,ascii\n"),
        ("t/Messages.csv", "Message,Code,Direction\nmeter,ir:8,receive\n"),
        ("t/Fields.csv", "Message,Field,Type\nmeter,volts,u16\nmeter,amps,u16\n"),
        (
            "t/Points.csv",
            "Type,Point,Source,Format,Scale,Value\nAI,1,hr:107,i16,0.1,\nAI,2,hr:108,u32,,\nAI,3,hr:200,,,\n\
             AI,4,meter,,,volts * amps\nDI,1,coil:19,,,\nDI,2,coil:20,,,\n",
        ),
    ])
}

fn decoded(keys: &str, input: impl AsRef<[u8]>) -> Vec<Value> {
    let folder = folder(keys);
    folder.write("input", input);
    let output = folder.atsrtu(&["decode", "site.ini", "--rtu", "1", "input", "--format", "json"]);
    let report: Value = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    report["frames"].as_array().unwrap().clone()
}

/// RTU frames on one line, each with its CRC.
fn sealed(bodies: &[&str]) -> String {
    bodies.iter().map(|body| format!("{body} {:04X} ", modbus_crc(&bytes(body)).swap_bytes())).collect()
}

fn messages(frames: &[Value]) -> Vec<&str> {
    frames.iter().map(|frame| frame["message"].as_str().unwrap_or("-")).collect()
}

fn points(frame: &Value) -> Vec<String> {
    let line = |set: &Value| format!("{} {} = {}", set["type"].as_str().unwrap(), set["point"], set["value"]);
    frame["points"].as_array().unwrap().iter().map(line).collect()
}

#[test]
fn a_reply_is_paired_with_its_request_in_each_framing() {
    for (framing, input, start) in [
        ("rtu", format!("{READ} {REPLY}"), 5),
        ("rtu", "11 03 00\n6B 0003 7687 11 03 06 AE41\n5652 4340 49AD".into(), 5),
        ("tcp", "0001 0000 0006 11 03 006B 0003\n0001 0000 0009 11 03 06 AE41 5652 4340".into(), 11),
        ("ascii", "10:00 sent :1103006B00037E\n:110306AE4156524340CC\\r\\n".into(), 11),
    ] {
        let frames = decoded(&format!("framing = {framing}"), input);
        assert_eq!(messages(&frames), ["read hr:107-109", "reply to read hr:107-109"], "{framing}");
        assert_eq!([&frames[0]["direction"], &frames[1]["direction"]], ["out", "in"]);
        let register = entry(&frames[1]["fields"], "name", "hr:108");
        assert_eq!((&register["value"], &register["start"]), (&json!(0x5652), &json!(start)), "{framing}");
        assert_eq!(points(&frames[1]), ["AI 1 = -2092.7", "AI 2 = 1448231744"]);
    }
}

#[test]
fn a_wrong_checksum_is_flagged_and_sets_no_point() {
    let frames = decoded("framing = rtu", format!("{READ}\n11 03 06 AE41 5652 4340 49AE\n{READ}\n{REPLY}"));
    assert_eq!(frames[1]["refused"], "its CRC is 49 AE, but its bytes give 49 AD");
    assert_eq!((points(&frames[1]).len(), points(&frames[3]).len()), (0, 2));
    let frames = decoded("framing = ascii", ":1103006B00037F\n:110306AE4156524340CC");
    assert_eq!(frames[0]["refused"], "its LRC is 7F, but its bytes give 7E");
    assert!(points(&frames[1]).is_empty());
}

#[test]
fn a_reply_with_no_request_or_with_two_sets_no_point() {
    let shown = folder("framing = rtu").transcript(&["decode", "site.ini", "--rtu", "1", REPLY]);
    let note = "no request before it fits this reply, so its addresses are not known; it sets no point";
    assert!(shown.starts_with("exit 0") && shown.contains(note) && !shown.contains("AI "), "{shown}");
    let frames = decoded("framing = rtu", sealed(&["11 03 006B 0001", "11 03 00C8 0001", "11 03 02 0005"]));
    assert!(frames[2]["note"].as_str().unwrap().contains("two different requests"));
    assert!(points(&frames[2]).is_empty());
    let garbled = sealed(&["11 03 006B 0001"]) + "\n11 7E 00C8 0001 FFFF\n" + &sealed(&["11 03 02 0005"]);
    let frames = decoded("framing = rtu", garbled);
    assert_eq!(messages(&frames), ["read hr:107", "-", "reply to function 03"]);
    let frames = decoded("framing = rtu", sealed(&["12 03 006B 0001", "12 03 02 0005"]));
    assert_eq!(frames[1]["note"], "it is from unit 18, and the RTU polls unit 17");
    assert!(points(&frames[1]).is_empty());
}

#[test]
fn bits_blocks_writes_and_exceptions_are_named() {
    let input = sealed(&[
        "11 01 0013 0013",
        "11 01 03 CD 6B 05",
        "11 04 0008 0002",
        "11 04 04 000A 0003",
        "11 05 00AC FF00",
        "11 05 00AC FF00",
        "11 10 0001 0002 04 000A 0102",
        "11 10 0001 0002",
        "11 16 0004 00F2 0025",
        "11 96 02",
    ]);
    let frames = decoded("framing = rtu", input);
    assert_eq!(points(&frames[1]), ["DI 1 = 1", "DI 2 = 0"]);
    assert_eq!(points(&frames[3]), ["AI 4 = 30"]);
    let names = [
        "write coil:172",
        "reply to write coil:172",
        "write hr:1-2",
        "reply to write hr:1-2",
        "mask write hr:4",
        "exception 02 (illegal data address)",
    ];
    assert_eq!(messages(&frames[4..]), names);
    assert_eq!(entry(&frames[6]["fields"], "name", "hr:2")["value"], 0x0102);
    assert_eq!(entry(&frames[8]["fields"], "name", "OR mask")["value"], 0x25);
}

#[test]
fn a_capture_pairs_by_transaction_within_each_connection() {
    let packets = [
        segment(40_000, 502, 1, &bytes("0001 0000 0006 11 03 006B 0001 0002 0000 0006 11 03 00C8 0001")),
        segment(502, 40_001, 1, &bytes("0001 0000 0005 11 03 02 0063")),
        segment(502, 40_000, 1, &bytes("0002 0000 0005 11 03 02 0007 0001 0000")),
        segment(502, 40_000, 16, &bytes("0005 11 03 02 0014")),
    ];
    let frames = decoded("", pcap(101, &[], &packets));
    let set: Vec<String> = frames[2..].iter().map(|frame| points(frame).concat()).collect();
    assert_eq!(set, ["", "AI 3 = 7", "AI 1 = 2"]);
}
