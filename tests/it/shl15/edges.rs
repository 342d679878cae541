//! Each edge of a DI reaches a master that polls.

use std::net::TcpStream;

use serde_json::json;

use super::serving::site_without_fire;
use super::tables::{SERVER, folder};
use crate::harness::{Folder, Process, connect, modbus, wait_until};

fn read(master: &mut TcpStream, first: u16, count: u16) -> Vec<u16> {
    let reply = modbus(master, 0xFF, &[&[4][..], &first.to_be_bytes(), &count.to_be_bytes()].concat());
    assert_eq!(reply[0], 4, "{reply:02X?}");
    reply[2..].chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect()
}

/// What so many reads of one register give.
fn reads(master: &mut TcpStream, register: u16, times: usize) -> Vec<u16> {
    (0..times).map(|_| read(master, register, 1)[0]).collect()
}

fn write(site: &Process, point: u16, values: &[u8]) {
    for &value in values {
        assert_eq!(site.put(1, &format!("DI/{point}"), value), 200);
    }
}

#[test]
fn each_master_reads_each_edge_once_however_it_cuts_its_polls() {
    let (_folder, site, mut first) = site_without_fire(&["rtu.3.max_clients=2"]);
    let mut second = connect(site.listening(3));
    assert_eq!([reads(&mut first, 1, 1), reads(&mut second, 1, 1)], [[0]; 2]);
    write(&site, 1, &[1, 0]);
    write(&site, 900, &[1, 0, 1]);
    let mut poll = || {
        let parts = (1..1097).step_by(125).flat_map(|start| read(&mut first, start, 125.min(1098 - start)));
        let registers: Vec<u16> = parts.collect();
        [registers[0], registers[899]]
    };
    assert_eq!([poll(), poll(), poll(), poll()], [[1, 1], [0, 0], [0, 1], [0, 1]]);
    assert_eq!(reads(&mut second, 1, 3), [1, 0, 0]);
}

#[test]
fn a_point_that_chatters_keeps_a_bounded_queue() {
    let (_folder, site, mut master) = site_without_fire(&[]);
    write(&site, 1, &[0]);
    read(&mut master, 1, 2);
    write(&site, 1, &[1, 0].repeat(20));
    assert_eq!(reads(&mut master, 1, 1), [1]);
    write(&site, 1, &[1, 0].repeat(30));
    let seen = reads(&mut master, 1, 70);
    assert!(seen.contains(&1) && seen[64..] == [0; 6], "{seen:?}");
    assert!(site.counter(3, "edges_dropped") > 0);
}

#[test]
fn edges_wait_from_a_masters_first_read_and_between_its_connections() {
    let (_folder, site, mut first) = site_without_fire(&[]);
    write(&site, 1, &[1, 0]);
    assert_eq!(reads(&mut first, 1, 1), [0]);
    write(&site, 1, &[1, 0]);
    drop(first);
    wait_until("the link is down", || site.rtu(3)["link"] == "down");
    write(&site, 1, &[1, 0]);
    assert_eq!(reads(&mut connect(site.listening(3)), 1, 5), [1, 0, 1, 0, 0]);
}

#[test]
fn a_point_that_stops_being_valid_loses_its_edges() {
    let (_folder, site, mut master) = site_without_fire(&["rtu.1.timeout_ms=300"]);
    read(&mut master, 41, 1);
    write(&site, 41, &[1, 0]);
    site.comes_to_show(1, "DI/41", "0 stale");
    write(&site, 41, &[0]);
    assert_eq!(reads(&mut master, 41, 1), [0]);
}

#[test]
fn a_reload_keeps_the_edges_that_wait() {
    let (folder, site, mut master) = site_without_fire(&[]);
    read(&mut master, 1, 1);
    write(&site, 1, &[1, 0]);
    folder.edit("cfg/shl15.ini", "name = ISCS forwarded data", "name = Renamed");
    assert_eq!(site.request("POST", "/api/reload", &json!(null)).0, 200);
    assert_eq!(reads(&mut master, 1, 3), [1, 0, 0]);
}

#[test]
fn a_reload_that_moves_a_register_repeats_no_edge() {
    let folder = folder(SERVER, "a,ir:0,send", "", "");
    folder.write("own.csv", "Type,Point,Count\nDI,1,2");
    folder.write("t/Fields.csv", "Message,Field,Type,Value\na,fire,u16,\"DI(1, 1)\"");
    let site = folder.run("site.ini", &[]);
    let mut master = connect(site.listening(2));
    write(&site, 1, &[0]);
    read(&mut master, 0, 1);
    write(&site, 1, &[1, 0, 1]);
    assert_eq!(reads(&mut master, 0, 1), [1]);
    folder.edit("t/Messages.csv", "ir:0", "ir:5");
    assert_eq!(site.request("POST", "/api/reload", &json!(null)).0, 200);
    assert_eq!(reads(&mut master, 5, 3), [0, 1, 1]);
}

#[test]
fn edges_reach_packed_bits_a_second_place_and_a_list_whose_records_move() {
    let folder = folder(SERVER, "a,ir:0,send\nb,ir:10,send", "", "");
    folder.write("own.csv", "Type,Point,Count\nDI,1,2");
    let fields = [
        "Message,Field,Type,Size,Repeat,Value,Send if",
        "a,flags,u16",
        "a,one,bit 0,,,\"DI(1, 1)\"",
        "a,two,bit 1,,,\"DI(1, 2)\"",
        "a,again,u16,,,\"DI(1, 1) * 5\"",
        "b,count,u16",
        "b,alarms,group,4,count,2,\"DI(1, n)\"",
        "b.alarms,number,u16,,,n",
    ];
    folder.write("t/Fields.csv", fields.join("\n"));
    let site = folder.run("site.ini", &[]);
    let mut master = connect(site.listening(2));
    write(&site, 1, &[0]);
    write(&site, 2, &[0]);
    read(&mut master, 0, 1);
    write(&site, 1, &[1, 0]);
    write(&site, 2, &[1]);
    assert_eq!(reads(&mut master, 0, 3), [1, 2, 2]);
    assert_eq!(reads(&mut master, 1, 3), [5, 0, 0]);
    let mut list = || [read(&mut master, 10, 1), read(&mut master, 11, 2)].concat();
    assert_eq!([list(), list()], [[1, 1, 0], [1, 2, 0]]);
}

/// Serves DI 1 to 3 at ir:0 to a master that has read once. A point that is not valid is 9.
fn three_points() -> (Folder, Process, TcpStream) {
    let folder = folder(SERVER, "a,ir:0,send", "", "");
    folder.write("own.csv", "Type,Point,Count\nDI,1,3");
    let fields = "Message,Field,Type,Repeat,Value\na,all,group,3\na.all,on,u16,,\"IFERROR(DI(1, n), 9)\"";
    folder.write("t/Fields.csv", fields);
    let site = folder.run("site.ini", &[]);
    let mut master = connect(site.listening(2));
    write(&site, 1, &[0]);
    write(&site, 2, &[0]);
    assert_eq!(read(&mut master, 0, 3), [0, 0, 9]);
    (folder, site, master)
}

#[test]
fn each_reply_is_a_state_that_existed_and_they_come_in_order() {
    let (_folder, site, mut master) = three_points();
    write(&site, 1, &[1, 0]);
    write(&site, 2, &[1, 0]);
    write(&site, 3, &[0]);
    write(&site, 1, &[1]);
    let replies: Vec<_> = (0..4).map(|_| read(&mut master, 0, 3)).collect();
    assert_eq!(replies, [[1, 0, 9], [0, 1, 9], [1, 0, 0], [1, 0, 0]]);
    assert_eq!(site.counter(2, "edges_dropped"), 0);
}

#[test]
fn a_fire_overtakes_chatter_and_no_edge_is_lost() {
    let (_folder, site, mut master) = three_points();
    write(&site, 1, &[1, 0].repeat(25));
    write(&site, 2, &[1, 0]);
    // At this pace the chatter would last until the fire is too old to be served.
    let mut seen = Vec::new();
    wait_until("the fire is read", || {
        std::thread::sleep(std::time::Duration::from_millis(250));
        let reply = read(&mut master, 0, 2);
        seen.push(reply[0]);
        reply[1] == 1
    });
    seen.extend(reads(&mut master, 0, 50 - seen.len()));
    assert_eq!((seen, read(&mut master, 0, 2)), ([1, 0].repeat(25), vec![0, 0]));
}
