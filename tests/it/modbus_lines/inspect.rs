//! The frame monitor and "Why this value?" on Modbus RTUs.

use std::io::Write;

use serde_json::{Value, json};

use super::bus::{Bus, Framing};
use super::{POINTS, await_values, folder};
use crate::harness::{Folder, Process, bytes, connect, read_bytes, wait_for};
use crate::inspect::entry;

/// Waits until the monitor has a frame that `wanted` takes, and gives all that it has.
fn frames_with(site: &Process, wanted: impl Fn(&Value) -> bool) -> Value {
    wait_for("the monitor shows the frame", || {
        let frames = site.get("/api/rtus/1/frames")["frames"].take();
        frames.as_array()?.iter().any(&wanted).then_some(frames)
    })
}

fn explained(site: &Process, point: &str, wanted: impl Fn(&Value) -> bool) -> Value {
    wait_for(point, || Some(site.point(1, &format!("{point}/explain"))).filter(&wanted))
}

#[test]
fn the_monitor_names_each_register_and_never_by_the_wrong_request() {
    for (framing, start) in [(Framing::Tcp, 9), (Framing::Rtu, 3), (Framing::Ascii, 7)] {
        let (bus, line) = Bus::behind_server(framing);
        bus.state().echoes = framing == Framing::Rtu;
        let folder = folder(&line, 1, "", POINTS);
        let site = folder.run("site.ini", &[]);
        await_values(&site, &[1]);
        let frames = frames_with(&site, |frame| frame["message"] == "reply to read hr:200");
        let register = entry(&entry(&frames, "message", "reply to read hr:200")["fields"], "name", "hr:200");
        assert_eq!((&register["value"], &register["start"]), (&json!(1200), &json!(start)));
        assert_eq!(site.put(1, "DO/1", 7), 200);
        frames_with(&site, |frame| frame["message"] == "reply to write hr:300");

        bus.state().behind = 1;
        let frames = frames_with(&site, |frame| frame["refused"] == "it answers an earlier request");
        for field in frames.as_array().unwrap().iter().flat_map(|frame| frame["fields"].as_array().unwrap()) {
            if let Some(address @ ("100" | "200")) = field["name"].as_str().unwrap().strip_prefix("hr:") {
                assert_eq!(field["value"].to_string(), format!("1{address}"), "{framing:?}");
            }
        }
    }
}

#[test]
fn a_servers_monitor_joins_the_pieces_of_each_master() {
    let config =
        "[http]\nlisten = 127.0.0.1:0\n[rtu.1]\ndriver = modbus-server\nlisten = 127.0.0.1:0\ntable = t\n";
    let folder = Folder::with(&[
        ("site.ini", config),
        ("t/Settings.csv", "Setting,Value\nByte order,big\nEncoding,ascii\n"),
        ("t/Messages.csv", "Message,Code,Direction\nm,ir:8,send\n"),
        ("t/Fields.csv", "Message,Field,Type,Value\nm,a,u16,10\nm,b,u16,11\n"),
    ]);
    let site = folder.run("site.ini", &["atsrtu.data=data"]);
    let mut slow = connect(site.listening(1));
    let mut quick = connect(site.listening(1));
    site.get("/api/rtus/1/frames");
    slow.write_all(&bytes("0001 0000 0006 01 04")).unwrap();
    frames_with(&site, |frame| frame["direction"] == "in");
    quick.write_all(&bytes("0001 0000 0006 01 04 0009 0001 0002 0000 0006 01 04 0063 0001")).unwrap();
    read_bytes(&mut quick, 20);
    slow.write_all(&bytes("0008 0001")).unwrap();
    let frames = frames_with(&site, |frame| frame["message"] == "reply to read ir:8");
    let request = &entry(&frames, "message", "read ir:8")["fields"];
    assert_eq!(entry(request, "name", "unit")["start"], Value::Null);
    assert_eq!(entry(request, "name", "count")["start"], 2);
    assert_eq!(
        entry(&entry(&frames, "message", "reply to read ir:8")["fields"], "name", "ir:8")["value"],
        10
    );
    let all = frames.to_string();
    assert!(
        all.contains("reply to read ir:9") && all.contains("exception 02 (illegal data address)"),
        "{all}"
    );
}

#[test]
fn a_polled_point_is_explained_by_its_request_its_registers_and_its_row() {
    let (bus, line) = Bus::behind_server(Framing::Tcp);
    bus.state().registers.extend([((1, 100), 0), ((1, 101), 0x41C8)]);
    let points = "Type,Point,Source,Format,Scale,Offset,No data,Invert\nAI,1,hr:100,f32 cdab,2,1,,\n\
                  AI,2,hr:102,,,,1102,\nAI,3,ir:5,,,,,\nDI,1,hr:103.0,,,,,yes\nDO,1,hr:300.2,,,,,\n";
    let folder = folder(&line, 1, "", points);
    let site = folder.run("site.ini", &[]);
    let why = explained(&site, "AI/1", |why| why["quality"] == "good");
    assert_eq!(
        [&why["frame"]["message"], &why["frame"]["hex"]],
        ["read hr:100-103", "00 00 41 C8 04 4E 04 4F"]
    );
    let inputs = json!([
        {"name": "hr:100", "value": 0}, {"name": "hr:101", "value": 0x41C8}, {"name": "Byte order", "value": "cdab"}
    ]);
    assert_eq!((&why["formulas"][0]["inputs"], &why["formulas"][0]["result"]), (&inputs, &json!(25)));
    assert_eq!(entry(&why["formulas"], "column", "Scale")["result"], 51);
    assert_eq!(site.point(1, "AI/2/explain")["reason"], "no_data");
    assert_eq!(site.point(1, "AI/3/explain")["note"], "read ir:5 got exception 01 (illegal function)");
    assert_eq!(entry(&site.point(1, "DI/1/explain")["formulas"], "column", "Invert")["result"], 0);
    let write = json!({"request": "write hr:300", "function": 6, "reads_first": true, "pulse_ms": null});
    assert_eq!(site.point(1, "DO/1/explain")["write"], write);

    bus.state().silent = vec![1];
    let silent = explained(&site, "AI/1", |why| why["reads"][1]["failure"] == "no_reply");
    assert_eq!(silent["frame"]["hex"], why["frame"]["hex"]);
    folder.edit("t/Points.csv", "f32 cdab", "f32");
    let edited = explained(&site, "AI/1", |why| why["formulas"][0]["text"] == "f32");
    assert_eq!([&edited["frame"], &edited["formulas"][0]["result"]], [&Value::Null; 2]);
    bus.state().silent.clear();
    assert!(explained(&site, "AI/1", |why| why["quality"] == "good")["frame"].is_object());
    assert_eq!(site.put(1, "AI/1/force", 5), 200);
    let forced = site.point(1, "AI/1/explain");
    assert_eq!((&forced["reason"], &forced["frame"]), (&json!("is_forced"), &Value::Null));
}

#[test]
fn a_point_of_a_block_is_explained_by_its_formulas() {
    let (_bus, line) = Bus::behind_server(Framing::Rtu);
    let points = "Type,Point,Source,Value\nAI,1,meter,volts + amps\nAI,2,refused.a,\n";
    let folder = folder(&line, 1, "", points);
    folder.write("t/Settings.csv", "Setting,Value\nByte order,big\nEncoding,ascii\n");
    folder.write("t/Messages.csv", "Message,Code,Direction\nmeter,hr:8,receive\nrefused,ir:1,receive\n");
    folder.write("t/Fields.csv", "Message,Field,Type\nmeter,volts,u16\nmeter,amps,u16\nrefused,a,u16\n");
    let site = folder.run("site.ini", &[]);
    let why = explained(&site, "AI/1", |why| why["quality"] == "good");
    let inputs = json!([{"name": "volts", "value": 1008}, {"name": "amps", "value": 1009}]);
    assert_eq!((&why["formulas"][0]["inputs"], &why["formulas"][0]["result"]), (&inputs, &json!(2017)));
    assert_eq!([&why["frame"]["hex"], &why["reads"][0]["request"]], ["03 F0 03 F1", "read hr:8-9"]);
    let refused = explained(&site, "AI/2", |why| !why["reads"][0]["exception"].is_null());
    assert_eq!((&refused["frame"], &refused["reads"][0]["exception"]), (&Value::Null, &json!(1)));
}
