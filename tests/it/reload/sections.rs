//! RTUs and listeners come, change and go.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::*;
use crate::harness::{accept, bytes, connect, listen, modbus};
use crate::zhuzhou_wire::{ONE_BLOCKED_TRAIN, read_frame};

const READ_DI_1: [u8; 5] = [2, 0, 0, 0, 1];
const MODBUS: &str = "[modbus]\nlisten = 127.0.0.1:0";

fn is_closed(mut stream: TcpStream) -> bool {
    stream
        .read_to_end(&mut Vec::new())
        .map_or_else(|error| error.kind() == std::io::ErrorKind::ConnectionReset, |_| true)
}

#[test]
fn an_rtu_comes_and_goes_while_a_master_stays_connected() {
    let (folder, site) = small_site();
    let mut master = connect(site.north("modbus"));
    let second = "[rtu.2]\ndriver = none\ntable = points.csv\n[rtu.1]";
    for _ in 0..2 {
        assert_eq!(modbus(&mut master, 2, &READ_DI_1), [0x82, 0x0A]);
        apply(&folder, &site, "site.ini", "[rtu.1]", second);
        assert_eq!((site.shows(2, "DI/1"), site.put(2, "DI/1", 1)), ("0 unknown".into(), 200));
        assert_eq!(modbus(&mut master, 2, &READ_DI_1), [2, 1, 1]);
        apply(&folder, &site, "site.ini", second, "[rtu.1]");
        assert_eq!((site.rtu(2), modbus(&mut master, 1, &READ_DI_1)), (Value::Null, vec![2, 1, 1]));
    }
}

#[test]
fn a_north_listener_can_be_added_and_removed() {
    let (folder, site) = small_site();
    let old = site.north("modbus");
    let mut master = connect(site.north("modbus"));
    assert_eq!(modbus(&mut master, 1, &READ_DI_1), [2, 1, 1]);
    apply(&folder, &site, "site.ini", MODBUS, "[modbus]\nlisten = off");
    assert!(is_closed(master));
    wait_until("the port is given up", || std::net::TcpListener::bind(old).is_ok());
    apply(&folder, &site, "site.ini", "[modbus]\nlisten = off", MODBUS);
    let new = site.status()["listening"]["modbus"][0].as_str().unwrap().parse().unwrap();
    assert_eq!(modbus(&mut connect(new), 1, &READ_DI_1), [2, 1, 1]);
}

#[test]
fn a_listener_that_cannot_bind_rejects_the_whole_reload() {
    let (folder, site) = small_site();
    let mut master = connect(site.north("modbus"));
    let (taken, address) = listen();
    folder.edit("site.ini", MODBUS, &format!("[modbus]\nlisten = {address}"));
    folder.edit("points.csv", "Fire", "Smoke");
    assert_eq!(ask_to_reload(&site).0, 422);
    refuses(&site, &format!("site.ini, line 5: cannot listen on {address}"));
    assert_eq!(site.point(1, "DI/1")["name"], "Fire");
    assert_eq!(modbus(&mut master, 1, &READ_DI_1), [2, 1, 1]);

    // No file changes now, so only the signal can be what applies them.
    drop(taken);
    site.signal("HUP");
    reaches(&site, 2);
    assert_eq!(site.point(1, "DI/1")["name"], "Smoke");
    assert_eq!(modbus(&mut connect(address), 1, &READ_DI_1)[0], 2);
    assert!(is_closed(master));
}

#[test]
fn a_new_address_or_driver_starts_the_link_again_with_stale_points() {
    let mut line = Line::start();
    line.send(&bytes(ONE_BLOCKED_TRAIN));
    let (listener, address) = listen();
    line.apply(CONFIG, &line.listener.local_addr().unwrap().to_string(), &address.to_string());
    assert!(is_closed(std::mem::replace(&mut line.ats, accept(&listener))));
    assert_eq!(read_frame(&mut line.ats)[2..4], [0, 0]);
    assert_eq!(line.site.shows(2, "DI/1"), "1 stale");

    line.apply(CONFIG, &format!("tcp-client\nconnect = {address}"), "tcp-server\nlisten = 127.0.0.1:0");
    assert!(is_closed(line.ats));
    let mut ats = connect(line.site.listening(2));
    ats.write_all(&bytes(ONE_BLOCKED_TRAIN)).unwrap();
    line.site.comes_to_show(2, "DI/1", "1 good");

    line.folder.edit(CONFIG, "tcp-server\n", "tcp-server\nallow = 127.0.0.9\n");
    line.site.request("POST", "/api/reload", &serde_json::json!({}));
    assert_eq!(line.site.shows(2, "DI/1"), "1 stale", "its peer is no longer allowed");
    assert!(is_closed(ats));
}

#[test]
fn a_polled_point_keeps_its_link_and_never_shows_its_old_register() {
    let (_device_folder, device) = small_site();
    assert_eq!(device.put(1, "AI/1", 0x0007_0009), 200);
    let polling = format!("modbus-client\nconnect = {}\npoll_ms = 20", device.north("modbus"));
    let table = "Type,Point,Source\nAI,1,hr:0\nAI,2,hr:0\n";
    let folder = Folder::with(&[("site.ini", &SITE.replace("none", &polling)), ("points.csv", table)]);
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "AI/2", "7 good");
    let untouched = site.point(1, "AI/1");
    apply(&folder, &site, "points.csv", "2,hr:0", "2,hr:1");
    assert!(["0 unknown", "9 good"].contains(&&*site.shows(1, "AI/2")));
    site.comes_to_show(1, "AI/2", "9 good");
    assert_eq!((site.point(1, "AI/1"), site.counter(1, "connects")), (untouched, 1));
}
