//! The real binary: its keys and columns, its sockets and its counters.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::master::{STARTDT, STARTED, i_frame, objects};
use crate::harness::{Folder, Process, TOKEN, bytes, connect, modbus, read_bytes, wait_until};

const HEADER: &str = "Type,Point,Count,IEC 104 format,Deadband\n";

fn folder(keys: &str, rows: &str) -> Folder {
    let site = format!(
        "[http]\nlisten = 127.0.0.1:0\ntoken = {TOKEN}\n[modbus]\nlisten = 127.0.0.1:0\n\
         [iec104]\nlisten = 127.0.0.1:0\n{keys}\n[rtu.1]\ndriver = none\ntable = points.csv\n"
    );
    Folder::with(&[("site.ini", &site), ("points.csv", &format!("{HEADER}{rows}"))])
}

pub fn start(site: &Process) -> TcpStream {
    let mut master = connect(site.north("iec104"));
    master.write_all(&bytes(STARTDT)).unwrap();
    assert_eq!(read_bytes(&mut master, 6), bytes(STARTED));
    master
}

pub fn next_asdu(master: &mut TcpStream) -> Vec<u8> {
    let length = read_bytes(master, 2)[1];
    read_bytes(master, length.into()).split_off(4)
}

#[track_caller]
fn is_closed(mut master: TcpStream) {
    assert_eq!(master.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_master_stays_through_a_reload_until_the_addresses_move() {
    let folder = folder("", "DI,1,2,,\nAI,1,1,bits,5\n");
    let site = folder.run("site.ini", &[]);
    let mut master = start(&site);
    for value in [16_777_217, 16_777_219, 16_777_223] {
        site.put(1, "AI/1", value);
        if value != 16_777_219 {
            assert_eq!(objects(&[next_asdu(&mut master)]), [(0x4001, value.into(), 0)]);
        }
    }
    master.write_all(&i_frame(0, 2, &bytes("2D 01 06 00 0100 020000 01"))).unwrap();
    assert_eq!([(); 3].map(|()| next_asdu(&mut master)[2]), [7, 3, 10]);
    assert_eq!(site.shows(1, "DI/2"), "1 good");
    site.request("PUT", "/api/rtus/1/points/DI/1/force", &serde_json::json!({ "value": 1 }));
    assert_eq!(objects(&[next_asdu(&mut master)]), [(1, 1.0, 0x20)]);
    folder.edit("points.csv", "DI,1,2", "DI,1,1");
    assert_eq!(objects(&[next_asdu(&mut master)]), [(2, 0.0, 0x80)]);
    folder.edit("site.ini", "[iec104]", "[iec104]\ndi_base = 100");
    is_closed(master);
}

#[test]
fn only_allowed_masters_connect_and_only_so_many() {
    let folder = folder("max_clients = 1\nallow = 127.0.0.1", "DI,1,1,,\n");
    let site = folder.run("site.ini", &[]);
    let never_spoke = connect(site.north("iec104"));
    let master = start(&site);
    is_closed(never_spoke);
    is_closed(connect(site.north("iec104")));
    assert_eq!(site.status()["iec104"]["masters"], 1);
    folder.edit("site.ini", "allow = 127.0.0.1", "allow = 127.0.0.2");
    is_closed(master);
    is_closed(connect(site.north("iec104")));
}

#[test]
fn a_newcomer_replaces_a_master_that_does_not_answer_a_test_and_no_other() {
    let answer_test = |master: &mut TcpStream| {
        assert_eq!(read_bytes(master, 6), bytes("68 04 43 00 00 00"));
        master.write_all(&bytes("68 04 83 00 00 00")).unwrap();
    };
    let folder = folder("max_clients = 2\nt1 = 255\nt3 = 1000", "DI,1,1,,\n");
    let site = folder.run("site.ini", &[]);
    let mut quiet = start(&site);
    let mut dead = start(&site);
    let mut newcomer = connect(site.north("iec104"));
    newcomer.write_all(&bytes(STARTDT)).unwrap();
    answer_test(&mut quiet);
    assert_eq!(read_bytes(&mut newcomer, 6), bytes(STARTED));
    assert_eq!(read_bytes(&mut dead, 6), bytes("68 04 43 00 00 00"));
    is_closed(dead);

    let one_too_many = connect(site.north("iec104"));
    answer_test(&mut quiet);
    answer_test(&mut newcomer);
    is_closed(one_too_many);
    assert_eq!(site.status()["iec104"]["masters"], 2);
}

#[test]
fn an_overflow_closes_the_connection_and_is_counted() {
    let folder = folder("t1 = 255", "DI,1,1600,,\n");
    let site = folder.run("site.ini", &[]);
    let mut stalled = start(&site);
    let mut platform = connect(site.north("modbus"));
    for round in 0..40 {
        modbus(&mut platform, 1, &[bytes("0F 0000 0640 C8"), vec![round % 2 * 0xFF; 200]].concat());
    }
    stalled.read_to_end(&mut Vec::new()).unwrap();
    wait_until("the master is gone", || site.status()["iec104"]["masters"] == 0);
    assert_eq!(site.status()["iec104"]["overflows"], 1);
    assert!(site.get("/metrics").as_str().unwrap().contains("atsrtu_iec104_overflows_total 1\n"));
}

#[test]
fn check_finds_shared_addresses_and_inexact_floats_only_while_the_server_is_on() {
    let folder = folder("", "DI,1,16385,,\nAI,1,1,,\n");
    let said = folder.transcript(&["check", "site.ini"]);
    assert!(
        said.starts_with("exit 1") && said.contains("AI 1 and DI 1-16385 share the IEC 104 address 16385")
    );
    assert!(said.contains("warning: AI 1 can be a whole number beyond 16777216"), "{said}");
    for sets in [["iec104.listen=off", "iec104.k=1"], ["iec104.ai_base=0x8000", "rtu.1.iec104_format=bits"]] {
        let said = folder.transcript(&["check", "site.ini", "--set", sets[0], "--set", sets[1]]);
        assert!(said.starts_with("exit 0") && !said.contains("IEC"), "{said}");
    }
}

#[test]
fn faulty_keys_and_cells_are_named() {
    let said = folder("t2 = 15\nk = 0", "AI,1,1,bits,-1\nAI,2,1,flot,\n").transcript(&["check", "site.ini"]);
    for fault in ["t2 must be less than t1", "k cannot be `0`", "a Deadband cannot be negative", "flot"] {
        assert!(said.contains(fault), "{said}");
    }
}

#[test]
fn the_point_list_gives_each_address_and_format() {
    let folder = folder("ai_base = 1000", "AI,7,1,bits,\n");
    let listed = folder.atsrtu(&["points", "site.ini", "--format", "json"]).stdout;
    let point = &serde_json::from_slice::<serde_json::Value>(&listed).unwrap()[0];
    assert_eq!((&point["iec104_address"], &point["iec104_format"]), (&1007.into(), &"bits".into()));
}
