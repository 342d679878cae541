//! "Why this value?" and the frame monitor.

use std::io::Write;
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::harness::{Folder, Process, accept, bytes, listen, read_bytes, wait_for};
use crate::zhuzhou_wire::{EQUIPMENT_OF_AREA_2, HEARTBEAT, ONE_BLOCKED_TRAIN, fragments, frame};

/// The monitor is on before the site can have connected.
fn zhuzhou() -> (Folder, Process, TcpStream) {
    let folder = Folder::sample("zhuzhou");
    let (listener, address) = listen();
    let site = folder.run("cfg/zhuzhou.ini", &[&format!("rtu.2.connect={address}")]);
    site.get("/api/rtus/2/frames");
    drop(accept(&listener));
    let ats = wait_for("the site connects again", || {
        site.get("/api/rtus/2/frames");
        listener.accept().ok()
    });
    (folder, site, ats.0)
}

#[track_caller]
pub fn entry<'a>(list: &'a Value, key: &str, wanted: &str) -> &'a Value {
    let found = list.as_array().unwrap().iter().find(|entry| entry[key] == wanted);
    found.unwrap_or_else(|| panic!("no {key} is {wanted} in {list}"))
}

fn frames_in(site: &Process, rtu: u8, count: usize) -> Vec<Value> {
    wait_for("the monitor shows the frames", || {
        let mut frames = site.get(&format!("/api/rtus/{rtu}/frames"))["frames"].as_array()?.clone();
        frames.retain(|frame| frame["direction"] == "in");
        (frames.len() >= count).then_some(frames)
    })
}

#[test]
fn a_point_is_explained_by_its_formulas_their_inputs_and_the_bytes() {
    let (_folder, site, mut ats) = zhuzhou();
    let before = site.point(2, "AI/401/explain");
    assert_eq!(
        (&before["frame"], &before["formulas"][0]["text"]),
        (&Value::Null, &json!("wash + fire * 0x100"))
    );
    ats.write_all(&bytes(ONE_BLOCKED_TRAIN)).unwrap();
    site.comes_to_show(2, "AI/401", "65365 good");

    let why = site.point(2, "AI/401/explain");
    let inputs = json!([{"name": "wash", "value": 0x55}, {"name": "fire", "value": 0xFF}]);
    assert_eq!((&why["formulas"][0]["inputs"], &why["formulas"][0]["result"]), (&inputs, &json!(65365)));
    assert_eq!(why["north"]["Modbus register"], 800);
    assert_eq!(why["north"]["IEC 104 object"], 0x4000 + 401);
    assert!(why["defined_at"].as_str().unwrap().contains("sheet Points, cell B"), "{why}");
    assert!(why["frame"]["hex"].as_str().unwrap().starts_with("01 00 65 00 E9 03"), "{why}");
    assert_eq!(entry(&why["frame"]["fields"], "name", "trains[1].trip")["start"], 4);

    let is_on = |number: &u32| site.shows(2, &format!("DI/{number}")) == "1 good";
    let zone = (1..=24).find(is_on).unwrap();
    let why = site.point(2, &format!("DI/{zone}/explain"));
    assert_eq!(entry(&why["formulas"], "column", "Index")["result"], zone);
    let station_row = entry(&why["formulas"], "column", "station_row");
    assert_eq!(entry(&station_row["inputs"], "name", "section")["value"], 2);
    let down = site.point(2, &format!("DI/{}/explain", zone + 24));
    assert_eq!((&down["value"], &down["formulas"][0]["result"]), (&json!(0), &json!(0)));
    assert!(down["note"].as_str().unwrap().contains("When holds for no record"), "{down}");
}

#[test]
fn a_point_that_is_kept_is_explained_by_the_message_that_set_it_and_not_by_the_latest() {
    let (_folder, site, mut ats) = zhuzhou();
    ats.write_all(&[bytes(EQUIPMENT_OF_AREA_2), frame(&bytes("06 00 01 05 00 01 00 00 00 00"))].concat())
        .unwrap();
    site.comes_to_show(2, "DI/501", "1 good");
    let why = site.point(2, "DI/603/explain");
    assert_eq!(why["frame"]["hex"], "02 05 00 05 00 00 00 20");
    let value = entry(&why["formulas"], "column", "Value");
    assert_eq!((&entry(&value["inputs"], "name", "k")["value"], &value["result"]), (&json!(3), &json!(1)));
    assert_eq!(site.point(1, "DI/41/explain")["driver"], "none");
    assert_eq!(site.request("GET", "/api/rtus/2/points/DI/50/explain", &Value::Null).0, 404);
}

#[test]
fn the_monitor_shows_both_directions_fragments_and_each_refusal() {
    let (_folder, site, mut ats) = zhuzhou();
    let long = [&bytes("06 00 01 00 09")[..], &[0; 0x900]].concat();
    let damaged = bytes(&HEARTBEAT.replace("A9 62", "A9 63"));
    let sent =
        [bytes("01 02"), bytes(ONE_BLOCKED_TRAIN), damaged, frame(&[0x77, 0]), fragments(1, &long).concat()];
    ats.write_all(&sent.concat()).unwrap();
    let frames = frames_in(&site, 2, 6);
    assert_eq!((&frames[0]["hex"], &frames[0]["refused"]), (&json!("01 02"), &json!("noise between frames")));
    assert_eq!((&frames[1]["message"], &frames[1]["refused"]), (&json!("positions"), &Value::Null));
    let trip = json!({"name": "trains[1].trip", "value": 1001, "start": 15, "end": 17});
    assert_eq!(entry(&frames[1]["fields"], "name", "trains[1].trip"), &trip);
    assert_eq!(frames[2]["refused"], "a frame: crc is 0x63A9, but the bytes give 0x62A9");
    assert_eq!(frames[2]["message"], "heartbeat");
    assert!(frames[3]["refused"].as_str().unwrap().contains("code [77]"));
    assert_eq!(frames[4]["message"], Value::Null);

    let later = site.get(&format!("/api/rtus/2/frames?after={}", frames[4]["id"]));
    let last = entry(&later["frames"], "direction", "in");
    assert_eq!(last["message"], "equipment");
    assert_eq!(entry(&last["fields"], "name", "area")["start"], Value::Null);
    assert_eq!(entry(&last["fields"], "name", "states")["end"], 9 + long.len() - 2048);
    let all = site.get("/api/rtus/2/frames");
    let power = entry(&all["frames"], "message", "power");
    assert_eq!(power["direction"], "out");
    assert_eq!(entry(&power["fields"], "name", "items[5].invalid")["start"], 14);
}

#[test]
fn the_monitor_shows_a_modbus_reply_whose_request_it_missed() {
    let (listener, address) = listen();
    let config = format!(
        "[http]\nlisten = 127.0.0.1:0\n[rtu.1]\ndriver = modbus-client\nconnect = {address}\ntable = t.csv\n\
         timeout_ms = 60000\nreply_timeout_ms = 20000\n"
    );
    let folder = Folder::with(&[("site.ini", &config), ("t.csv", "Type,Point,Source\nAI,1,hr:7\n")]);
    let site = folder.run("site.ini", &["atsrtu.data=data"]);
    let mut device = accept(&listener);
    let request = read_bytes(&mut device, 12);
    site.get("/api/rtus/1/frames");
    device.write_all(&[&request[..4], &bytes("00 05 01 03 02 12 34")].concat()).unwrap();
    assert!(frames_in(&site, 1, 1)[0]["hex"].as_str().unwrap().ends_with("03 02 12 34"));
    assert_eq!(site.point(1, "AI/1/explain")["source"], "hr:7");
}
