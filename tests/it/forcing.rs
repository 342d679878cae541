//! Forcing, on the real binary.

use serde_json::{Value, json};

use crate::harness::{Folder, Process, TOKEN, connect, modbus};

const POINTS: &str =
    "Type,Point,Name,Pulse\nDI,1,Fire,\nDI,2,Door,\nDI,3,Bell,50 ms\nAI,1,Volts,\nTX,1,Note,\n";

pub fn site() -> Folder {
    let ini = format!(
        "[http]\nlisten = 127.0.0.1:0\ntoken = {TOKEN}\n[modbus]\nlisten = 127.0.0.1:0\n\
         [rtu.1]\ndriver = none\ntable = points.csv\n"
    );
    Folder::with(&[("site.ini", &ini), ("points.csv", POINTS)])
}

pub fn force(site: &Process, point: &str, body: Value) -> u16 {
    site.request("PUT", &format!("/api/rtus/1/points/{point}/force"), &body).0
}

pub fn release(site: &Process, point: &str) -> u16 {
    site.request("DELETE", &format!("/api/rtus/1/points/{point}/force"), &Value::Null).0
}

pub fn reload(site: &Process) -> u16 {
    site.request("POST", "/api/reload", &Value::Null).0
}

#[test]
fn the_real_value_goes_on_underneath_and_shows_on_release() {
    let folder = site();
    let site = folder.run("site.ini", &[]);
    assert_eq!(force(&site, "AI/1", json!({"value": 750, "reason": "meter test"})), 200);
    assert_eq!(force(&site, "TX/1", json!({"value": "test"})), 200);
    assert_eq!((site.put(1, "AI/1", 1500), site.put(1, "TX/1", "real")), (200, 200));
    assert_eq!([site.shows(1, "AI/1"), site.shows(1, "TX/1")], ["750 forced", "\"test\" forced"]);
    assert_eq!(modbus(&mut connect(site.north("modbus")), 1, &[3, 0, 0, 0, 2]), [3, 4, 0, 0, 0x02, 0xEE]);
    let listed = &site.get("/api/forces")[0];
    assert_eq!((&listed["reason"], &listed["real_value"]), (&json!("meter test"), &json!(1500)));
    assert_eq!((release(&site, "AI/1"), release(&site, "TX/1")), (200, 200));
    assert_eq!([site.shows(1, "AI/1"), site.shows(1, "TX/1")], ["1500 good", "\"real\" good"]);
}

#[test]
fn a_force_expires_and_the_pulse_under_it_has_ended() {
    let folder = site();
    let site = folder.run("site.ini", &[]);
    force(&site, "DI/3", json!({"value": 1}));
    site.put(1, "DI/3", 1);
    force(&site, "DI/3", json!({"value": 1, "seconds": 0.2}));
    site.comes_to_show(1, "DI/3", "0 good");
    assert_eq!(site.get("/api/forces"), json!([]));
}

#[test]
fn a_lost_link_leaves_the_force_and_modbus_still_refuses_values() {
    let folder = site();
    let site = folder.run("site.ini", &["rtu.1.timeout_ms=100"]);
    force(&site, "DI/1", json!({"value": 1}));
    site.put(1, "DI/1", 0);
    site.put(1, "DI/2", 0);
    site.comes_to_show(1, "DI/2", "0 stale");
    assert_eq!(site.shows(1, "DI/1"), "1 forced");
    assert_eq!(modbus(&mut connect(site.north("modbus")), 1, &[2, 0, 0, 0, 1]), [0x82, 0x0B]);
    release(&site, "DI/1");
    assert_eq!(site.shows(1, "DI/1"), "0 stale");
}

#[test]
fn a_force_survives_a_reload_but_not_its_point_or_a_restart() {
    let folder = site();
    let site = folder.run("site.ini", &[]);
    site.put(1, "DI/2", 0);
    force(&site, "DI/1", json!({"value": 1}));
    force(&site, "DI/2", json!({"value": 1}));
    folder.edit("points.csv", "DI,1,Fire,\nDI,2,Door", "DI,2,Door status");
    assert_eq!(reload(&site), 200);
    assert_eq!(site.shows(1, "DI/2"), "1 forced");
    assert_eq!(site.get("/api/forces").as_array().unwrap().len(), 1);
    assert_eq!(site.get("/api/forces")[0]["real_quality"], "good");
    drop(site);
    assert_eq!(folder.run("site.ini", &[]).shows(1, "DI/2"), "0 unknown");
}

#[test]
fn a_force_does_not_pass_to_another_signal() {
    let folder = site();
    let site = folder.run("site.ini", &[]);
    force(&site, "DI/1", json!({"value": 0}));
    folder.edit("points.csv", "Fire", "Smoke");
    assert_eq!(reload(&site), 200);
    assert_eq!(site.shows(1, "DI/1"), "0 unknown");
    assert_eq!(site.get("/api/forces"), json!([]));
}

#[test]
fn a_bad_force_is_refused_and_changes_nothing() {
    let folder = site();
    let site = folder.run("site.ini", &[]);
    for body in [json!({"value": 2}), json!({}), json!({"value": 1, "seconds": 0}), json!({"value": "1"})] {
        assert_eq!(force(&site, "DI/1", body), 400);
    }
    assert_eq!(force(&site, "DI/9", json!({"value": 1})), 404);
    assert_eq!(site.get("/api/forces"), json!([]));
}
