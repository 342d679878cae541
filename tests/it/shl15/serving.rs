//! RTU 3 answers the ATS.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

use serde_json::json;

use super::ats::Ats;
use crate::harness::{Folder, Process, bytes, connect, modbus, read_bytes, wait_for, wait_until};

fn site(sets: &[&str]) -> (Folder, Process, TcpStream) {
    let (folder, site) = super::site(&[Ats::start().address], &[&["rtu.2.poll_ms=60000"], sets].concat());
    let master = connect(site.listening(3));
    (folder, site, master)
}

/// One fire point is valid, so the fire registers are served.
pub fn site_without_fire(sets: &[&str]) -> (Folder, Process, TcpStream) {
    let (folder, site, master) = self::site(sets);
    assert_eq!(site.put(1, "DI/20", 0), 200);
    (folder, site, master)
}

#[track_caller]
fn exchange(master: &mut TcpStream, request: &str, reply: &str) {
    assert_eq!(modbus(master, 0xFF, &bytes(request)), bytes(reply), "{request}");
}

fn is_refused(mut master: TcpStream) -> bool {
    _ = master.write_all(&bytes("00 01 00 00 00 06 FF 04 00 01 00 01"));
    !matches!(master.read(&mut [0]), Ok(1))
}

#[test]
fn the_first_and_last_registers_follow_their_points_at_once() {
    let (_folder, site, mut master) = site_without_fire(&[]);
    exchange(&mut master, "04 00 00 00 02", "04 04 00 00 00 00");
    assert_eq!([site.put(1, "DI/1", 1), site.put(1, "DI/1096", 1), site.put(1, "AI/1", 128)], [200; 3]);
    master.write_all(&bytes("AB CD 00 00 00 06 FF 04 00 00 00 03")).unwrap();
    assert_eq!(read_bytes(&mut master, 15), bytes("AB CD 00 00 00 09 FF 04 06 00 00 00 01 00 00"));
    exchange(&mut master, "04 04 47 00 03", "04 06 00 00 00 01 00 80");
    assert_eq!(site.put(1, "AI/1", -1), 200);
    exchange(&mut master, "04 04 49 00 01", "04 02 00 00");
    assert_eq!(site.rtu(3)["link"], "up");
}

#[test]
fn a_long_read_has_a_byte_count_of_0_and_each_point_in_its_own_register() {
    let (_folder, site, mut master) = site(&[]);
    let mut expected = vec![0; 1097 * 2];
    for point in [1, 40, 41, 240, 242, 440, 443, 640, 644, 840, 845, 968, 970, 1096] {
        assert_eq!(site.put(1, &format!("DI/{point}"), 1), 200);
        expected[point * 2 - 1] = 1;
    }
    master.write_all(&bytes("00 07 00 00 00 06 FF 04 00 01 04 49")).unwrap();
    assert_eq!(read_bytes(&mut master, 9), bytes("00 07 00 00 08 95 FF 04 00"));
    assert_eq!(read_bytes(&mut master, 1097 * 2), expected);
    assert_eq!(modbus(&mut master, 0xFF, &bytes("04 00 01 00 7D"))[..2], [4, 250]);
}

#[test]
fn other_functions_addresses_quantities_and_units_get_their_exceptions() {
    let (_folder, site, mut master) = site(&["rtu.3.unit=255"]);
    exchange(&mut master, "03 00 01 00 01", "83 01");
    exchange(&mut master, "06 00 01 00 01", "86 01");
    exchange(&mut master, "01 00 01 00 00", "81 01");
    exchange(&mut master, "04 04 49 00 02", "84 02");
    exchange(&mut master, "04 00 01 04 4A", "84 02");
    exchange(&mut master, "04 00 01 00 00", "84 03");
    assert_eq!(modbus(&mut master, 1, &bytes("04 00 01 00 01")), bytes("84 0A"));
    assert_eq!(site.counter(3, "exceptions"), 7);
}

#[test]
fn fire_gets_exception_01_until_one_of_its_points_is_valid_and_the_others_then_read_0() {
    let (_folder, site, mut master) = site(&[]);
    exchange(&mut master, "04 00 01 00 01", "84 01");
    exchange(&mut master, "04 00 28 00 02", "84 01");
    exchange(&mut master, "04 00 01 04 49", "84 01");
    exchange(&mut master, "04 00 00 00 01", "04 02 00 00");
    exchange(&mut master, "04 00 29 00 01", "04 02 00 00");
    assert_eq!(site.put(1, "DI/2", 1), 200);
    exchange(&mut master, "04 00 01 00 03", "04 06 00 00 00 01 00 00");
}

#[test]
fn an_old_fire_is_not_served_after_a_spell_as_standby() {
    let (_folder, site, _) = site(&["rtu.3.max_clients=8"]);
    assert_eq!(site.put(1, "DI/1", 1), 200);
    let address = site.listening(3);
    assert_eq!(site.request("PUT", "/api/role", &json!({"role": "standby"})).0, 200);
    wait_until("it stops listening", || TcpStream::connect(address).is_err());
    assert_eq!(site.request("PUT", "/api/role", &json!({"role": "active"})).0, 200);
    wait_until("it listens again", || TcpStream::connect(address).is_ok());
    let mut master = connect(address);
    exchange(&mut master, "04 00 01 00 01", "84 01");
    assert_eq!(site.put(1, "DI/2", 0), 200);
    exchange(&mut master, "04 00 01 00 01", "04 02 00 00");
}

#[test]
fn once_the_platform_has_gone_fire_gets_exception_01_and_a_fan_or_zone_reads_0() {
    let (folder, site, mut master) = site(&["rtu.1.timeout_ms=200"]);
    assert!(folder.read("cfg/shl15.ini").contains("\ntimeout_ms = 30000"));
    assert_eq!(["DI/40", "DI/41", "DI/1096", "AI/1"].map(|point| site.put(1, point, 1)), [200; 4]);
    site.comes_to_show(1, "AI/1", "1 stale");
    exchange(&mut master, "04 00 28 00 01", "84 01");
    exchange(&mut master, "04 00 29 00 01", "04 02 00 00");
    exchange(&mut master, "04 04 48 00 02", "04 04 00 00 00 00");
}

#[test]
fn a_silent_connection_is_closed() {
    let (_folder, site, mut master) = site(&["rtu.3.timeout_ms=100"]);
    assert_eq!(master.read(&mut [0]).unwrap(), 0);
    wait_until("it is counted", || site.counter(3, "timeouts") == 1);
}

#[test]
fn a_second_master_is_refused_while_the_first_lives_and_a_standby_does_not_listen() {
    let (_folder, site, mut first) = site_without_fire(&[]);
    exchange(&mut first, "04 00 01 00 01", "04 02 00 00");
    assert!(is_refused(connect(site.listening(3))));
    exchange(&mut first, "04 00 01 00 01", "04 02 00 00");

    assert_eq!(site.request("PUT", "/api/role", &json!({"role": "standby"})).0, 200);
    assert!(is_refused(first));
    wait_until("the link is down", || site.rtu(3)["link"] == "down");
    let address = site.listening(3);
    wait_until("it stops listening", || TcpStream::connect(address).is_err());
    assert_eq!(site.request("PUT", "/api/role", &json!({"role": "active"})).0, 200);
    assert!(!is_refused(wait_for("it listens again", || TcpStream::connect(address).ok())));
}

#[test]
fn functions_23_and_43_get_exception_01() {
    let (_folder, _site, mut master) = site(&[]);
    exchange(&mut master, "17 0001 0001 0001 0001 02 0001", "97 01");
    exchange(&mut master, "2B 0E 01 00", "AB 01");
}

#[test]
fn of_several_places_a_silent_masters_goes_to_a_newcomer_and_a_polling_ones_does_not() {
    let (_folder, site, mut polling) = site_without_fire(&["rtu.3.max_clients=2"]);
    let address = site.listening(3);
    let poll = |master: &mut TcpStream| exchange(master, "04 00 01 00 01", "04 02 00 00");
    poll(&mut polling);
    let mut dead = connect(address);
    poll(&mut dead);
    assert!(is_refused(connect(address)));
    wait_until("a newcomer is served", || {
        poll(&mut polling);
        !is_refused(connect(address))
    });
    assert_eq!(dead.read(&mut [0]).unwrap(), 0);
    poll(&mut polling);
    assert_eq!(site.counter(3, "timeouts"), 1);
}

#[test]
fn a_host_that_starts_as_the_standby_listens_only_once_it_is_active() {
    let (_folder, site) = super::site(&[Ats::start().address], &["atsrtu.role=standby"]);
    let address = site.listening(3);
    assert_eq!(TcpStream::connect(address).unwrap_err().kind(), ErrorKind::ConnectionRefused);
    assert_eq!(site.request("PUT", "/api/role", &json!({"role": "active"})).0, 200);
    assert!(!is_refused(wait_for("it listens", || TcpStream::connect(address).ok())));
}

#[test]
fn a_master_that_is_not_on_the_allow_list_is_refused() {
    let (_folder, _site, master) = site(&["rtu.3.allow=127.0.0.9"]);
    assert!(is_refused(master));
}
