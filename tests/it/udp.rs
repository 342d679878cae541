//! The `udp` driver in the real binary, over loopback.

use std::net::{SocketAddr, UdpSocket};

use serde_json::{Value, json};

use crate::harness::{Folder, PATIENCE, Process, bytes, connect, modbus, wait_for, wait_until};
use crate::loco6a::{COMMON, VERSION, common_with};
use crate::tias::{ALARM_ID, HEARTBEAT, PLATFORM, alarm, from_ats, number, to_ats};
use crate::tias_link::{fire, heartbeat};

fn socket(ip: &str) -> UdpSocket {
    let socket = UdpSocket::bind((ip, 0)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

fn next(socket: &UdpSocket) -> (Vec<u8>, SocketAddr) {
    let mut buffer = [0; 2000];
    let (size, from) = socket.recv_from(&mut buffer).unwrap();
    (buffer[..size].to_vec(), from)
}

/// The `tias` site, with an ATS that has had the three zeros on each network.
struct Line {
    site: Process,
    folder: Folder,
    ats: [UdpSocket; 2],
}

impl Line {
    fn new() -> Line {
        let folder = Folder::sample("tias");
        let ats = [socket("127.0.0.1"), socket("127.0.0.1")];
        let [a, b] = ats.each_ref().map(|socket| socket.local_addr().unwrap().to_string());
        for (old, new) in [
            ("= 3000 ", "= 600000 "),
            (":6001", ":0"),
            (":6002", ":0"),
            ("127.0.0.1:6102", "B"),
            ("127.0.0.1:6101", &a),
            ("= B", &format!("= {b}")),
        ] {
            folder.edit("cfg/tias.ini", old, new);
        }
        let site = folder.run("cfg/tias.ini", &[]);
        for socket in &ats {
            let zeros = [(); 3].map(|()| next(socket));
            assert!(zeros.iter().all(|(packet, _)| number(packet) == 0));
            socket.connect(zeros[0].1).unwrap();
        }
        Line { site, folder, ats }
    }

    fn send(&self, packet: &[u8]) {
        let before = self.site.counter(2, "frames_in");
        self.ats.iter().for_each(|socket| _ = socket.send(packet).unwrap());
        wait_until("both copies are in", || self.site.counter(2, "frames_in") == before + 2);
    }

    /// The inner message of the next command, which both networks must bring.
    fn command(&self) -> Vec<u8> {
        let is_command = |packet: &Vec<u8>| packet[15] == 1 && [0x15, 0x16, 0x30, 0x31].contains(&packet[24]);
        let [a, b] = self.ats.each_ref().map(|socket| {
            wait_for("a command comes", || {
                Some(next(socket).0)
                    .inspect(|packet| assert_ne!(number(packet), 0, "it restarted"))
                    .filter(is_command)
            })
        });
        assert_eq!(a, b);
        a[20..].to_vec()
    }

    fn reload(&self) {
        self.folder.edit("cfg/tias.ini", "name = ATS", "name = Signalling");
        wait_until("it has reloaded", || self.site.rtu(2)["name"] == "Signalling");
    }
}

#[test]
fn a_command_goes_out_once_on_both_networks_or_is_refused() {
    let line = Line::new();
    assert_eq!(line.site.put(2, "DO/9", 1), 503);
    line.send(&bytes(HEARTBEAT));
    assert_eq!(line.site.put(2, "DO/1", 1), 200);
    assert_eq!(line.command(), to_ats(0x30, "01 65000000"));
    line.reload();
    let skip = bytes("05 EAC5 FF00");
    assert_eq!(modbus(&mut connect(line.site.north("modbus")), 2, &skip), skip);
    assert_eq!(line.command(), to_ats(0x31, "01 66000000"));
    line.site.request("PUT", "/api/role", &json!({ "role": "standby" }));
    assert_eq!(line.site.put(2, "DO/1", 1), 409);
    assert_eq!([line.site.counter(2, "commands"), line.site.counter(2, "commands_refused")], [2, 2]);
}

#[test]
fn an_alarm_is_listed_answered_and_closed_and_a_reload_does_not_repeat_it() {
    let line = Line::new();
    line.send(&from_ats(1, 0x14, &alarm(0, 0)));
    line.reload();
    assert_eq!(line.site.get("/api/rtus/2/alarms")[0]["key"], ALARM_ID);
    assert_eq!(line.site.counter(2, "records"), 1);
    let body =
        json!({ "user_id": 7, "user": "张三", "terminal_id": 3, "terminal": "T1", "records": [ALARM_ID] });
    for (key, value, status) in [
        ("records", json!(["00"]), 404),
        ("records", json!([]), 400),
        ("user", json!(1), 400),
        ("terminal_id", json!(65536), 400),
        ("usr", json!("x"), 400),
    ] {
        let mut faulty = body.clone();
        faulty[key] = value;
        assert_eq!(line.site.request("POST", "/api/rtus/2/alarms/restore", &faulty).0, status, "{faulty}");
    }
    assert_eq!(line.site.request("POST", "/api/rtus/2/messages/hold", &json!({})).0, 404);
    let data = format!("07000000 0400 D5C5C8FD 0300 0200 5431 0100 {ALARM_ID} 17A5466600000000");
    for (route, subtype) in [("messages/acknowledge", 0x15), ("alarms/restore", 0x16)] {
        assert_eq!(line.site.request("POST", &format!("/api/rtus/2/{route}"), &body).0, 200);
        assert_eq!(line.command(), to_ats(subtype, &data));
    }
    line.send(&from_ats(2, 0x14, &alarm(0, 1)));
    wait_until("it is acknowledged", || {
        line.site.get("/api/rtus/2/records")[0]["fields"]["acknowledged"] == 1
    });
    line.send(&from_ats(3, 0x14, &alarm(1, 1)));
    wait_until("it is closed", || line.site.get("/api/rtus/2/records") == json!([]));
    assert_eq!(line.site.get("/api/rtus/2/records/recent").as_array().unwrap().len(), 3);
}

#[test]
fn each_networks_health_is_in_the_status_and_the_metrics() {
    let line = Line::new();
    line.ats[1].send(&bytes(PLATFORM)).unwrap();
    wait_until("B is up", || line.site.rtu(2)["network_b"] == "up");
    assert_eq!(line.site.rtu(2)["network_a"], "down");
    let Value::String(metrics) = line.site.get("/metrics") else { panic!("not text") };
    assert!(metrics.contains("atsrtu_network_up{rtu=\"2\",network=\"a\"} 0"));
    assert!(metrics.contains("atsrtu_lost_packets_total{rtu=\"2\"} 0"));
}

#[test]
fn keys_that_the_frame_cannot_serve_are_faults() {
    let folder = Folder::sample("loco6a");
    for (set, fault) in [
        ("rtu.1.listen_b=127.0.0.1:0", "two networks need"),
        ("rtu.1.restart_packets=3", "restart packets need"),
    ] {
        let said = folder.transcript(&["check", "cfg/loco6a.ini", "--set", set]);
        assert!(said.starts_with("exit 1") && said.contains(fault), "{said}");
    }
}

/// Only Linux gives loopback a broadcast address and more than one host address.
#[cfg(target_os = "linux")]
#[test]
fn a_broadcast_is_received_unless_a_stranger_sends_it() {
    let folder = Folder::sample("loco6a");
    let peer = socket("127.0.0.1");
    let stranger = socket("127.0.0.2");
    let peers = format!("rtu.1.peers={}", peer.local_addr().unwrap());
    let site = folder.run("cfg/loco6a.ini", &["rtu.1.listen=127.255.255.255:0", &peers]);
    let broadcast = |socket: &UdpSocket| {
        socket.set_broadcast(true).unwrap();
        socket.send_to(&bytes(VERSION), site.listening(1)).unwrap();
    };
    broadcast(&stranger);
    wait_until("it is refused", || site.counter(1, "foreign_datagrams") == 1);
    assert_eq!(site.shows(1, "AI/104"), "0 unknown");
    broadcast(&peer);
    site.comes_to_show(1, "AI/104", "2 good");
}

/// The id in each layer that a first packet is for.
fn targets(packet: &[u8]) -> [u8; 2] {
    [packet[6], packet[31]]
}

#[test]
fn each_host_gets_packets_that_name_it_and_only_the_active_one_gets_commands() {
    let folder = Folder::sample("tias");
    let ids = [3, 1];
    let hosts = ids.map(|_| [socket("127.0.0.1"), socket("127.0.0.1")]);
    let peers = |key: &str, network: usize| {
        let [one, other] = hosts.each_ref().map(|host| host[network].local_addr().unwrap());
        format!("rtu.2.{key}={one}, {other}")
    };
    let own = ["rtu.2.listen=127.0.0.1:0", "rtu.2.listen_b=127.0.0.1:0", "rtu.2.timeout_ms=600000"];
    let theirs = [&peers("peers", 0), &peers("peers_b", 1), "rtu.2.peer_ids=3, 1"];
    let site = folder.run("cfg/tias.ini", &[own, theirs].concat());
    for socket in hosts.iter().flatten() {
        let zeros = [(); 3].map(|()| next(socket));
        assert!(zeros.iter().all(|(packet, _)| number(packet) == 0));
        socket.connect(zeros[0].1).unwrap();
    }
    for (burning, (host, id)) in hosts.iter().zip(ids).enumerate() {
        host[0].send(&fire(burning as u8).packet(id.into(), 700)).unwrap();
        site.comes_to_show(2, "DI/1201", &format!("{burning} good"));
        assert_eq!(site.put(2, &format!("DO/{}", burning + 1), 1), 200);
    }
    assert_eq!(site.put(1, "DI/1", 1), 200);
    for (host, (id, platform)) in hosts.iter().zip(ids.into_iter().zip([101, 102])) {
        for socket in host {
            let mut held = Vec::new();
            // Up to the power message that tells of the write, which came after both commands.
            for expected in 1.. {
                let packet = next(socket).0;
                assert_eq!((number(&packet), packet[6]), (expected, id));
                if packet[15] == 1 {
                    assert_eq!(targets(&packet), [id, id]);
                    held.extend((packet[24] == 0x30).then(|| packet[36]));
                    if packet[24] == 0x21 && packet[37] == 1 {
                        break;
                    }
                }
            }
            assert_eq!(held, [platform]);
        }
    }
    hosts[0][0].send(&heartbeat().packet(7, 1)).unwrap();
    site.said("which is not in peer_ids");
}

#[test]
fn check_tells_of_hosts_whose_ids_are_missing_or_do_not_fit() {
    let folder = Folder::sample("tias");
    let two = ["rtu.2.peers=127.0.0.1:1, 127.0.0.1:2", "rtu.2.peers_b=127.0.0.1:3, 127.0.0.1:4"];
    for (ids, exit, fault) in [
        ("", 0, "for the one id 1"),
        ("3, 3", 0, "for the one id 3"),
        ("1", 1, "peer_ids lists 1, but peers lists 2"),
        ("1, 65536", 1, "too large"),
        ("1, x", 1, "whole numbers"),
    ] {
        let ids = format!("rtu.2.peer_ids={ids}");
        let said =
            folder.transcript(&["check", "cfg/tias.ini", "--set", two[0], "--set", two[1], "--set", &ids]);
        assert!(said.starts_with(&format!("exit {exit}")) && said.contains(fault), "{said}");
    }
}

/// The `loco6a` site with two cars, each with these keys.
fn two_cars(first: &str, second: &str) -> Folder {
    let folder = Folder::sample("loco6a");
    let north = folder.read("cfg/loco6a.ini").split("[rtu.1]").next().unwrap().to_owned();
    let common = "driver = udp\ntable = ../pointmaps/loco6a.xlsx\ntimeout_ms = 600000";
    folder
        .write("cfg/loco6a.ini", format!("{north}[rtu.1]\n{common}\n{first}\n[rtu.2]\n{common}\n{second}\n"));
    folder
}

/// Only Linux gives loopback more than one host address.
#[cfg(target_os = "linux")]
#[test]
fn two_cars_on_one_port_are_two_rtus() {
    let car_a = socket("127.0.0.11");
    let car_b = socket("127.0.0.31");
    let stranger = socket("127.0.0.2");
    // No other test uses this address, so the port stays free.
    let port = socket("127.0.60.1").local_addr().unwrap();
    let peer = car_b.local_addr().unwrap();
    let folder = two_cars(
        &format!("listen = {port}\nallow = 127.0.0.11"),
        &format!("listen = {port}\npeers = {peer}"),
    );
    let site = folder.run("cfg/loco6a.ini", &[]);
    wait_until("both listen", || [1, 2].iter().all(|&rtu| site.rtu(rtu)["network_a"] == "down"));
    for _ in 0..50 {
        car_a.send_to(&bytes(COMMON), port).unwrap();
        car_b.send_to(&common_with(21, &[7, 0]), port).unwrap();
    }
    stranger.send_to(&common_with(21, &[9, 0]), port).unwrap();
    let counts = |name| [1, 2].map(|rtu| site.counter(rtu, name));
    wait_until("all is in", || counts("messages_in") == [50, 50] && counts("foreign_datagrams").contains(&1));
    assert_eq!([site.shows(1, "AI/5"), site.shows(2, "AI/5")], ["1234 good", "7 good"]);
    assert_eq!(site.put(2, "DO/2", 1), 200);
    assert_eq!(next(&car_b), (bytes("AAAA 1000 02 0112 0100 0000 0000 0000 7A"), port));

    let text = folder.read("cfg/loco6a.ini");
    folder.write("cfg/loco6a.ini", text.split("[rtu.2]").next().unwrap());
    wait_until("car B is gone", || site.rtu(2).is_null());
    car_a.send_to(&common_with(21, &[8, 0]), port).unwrap();
    site.comes_to_show(1, "AI/5", "8 good");
}

#[test]
fn check_finds_each_clash_of_ports() {
    let car = |listen: &str, more: &str| format!("listen = {listen}:7000\n{more}");
    let near = "127.0.0.1";
    let mut cases = vec![
        (car(near, ""), car(near, "allow = 127.0.0.31"), "RTU 1 hears any address"),
        (car(near, "allow = 127.0.0.5"), car(near, "allow = 127.0.0.6, 127.0.0.5"), "both hear 127.0.0.5"),
        (car(near, "peers = 127.0.0.1:1"), car(near, "peers = 127.0.0.1:2"), "both hear 127.0.0.1"),
        (car("127.0.0.1:7000, 127.0.0.1", ""), car("127.0.0.2", ""), "is also listened on"),
    ];
    if !cfg!(windows) {
        cases.push((
            car("0.0.0.0", "allow = 127.0.0.5"),
            car(near, "allow = 127.0.0.6"),
            "overlaps 0.0.0.0:7000",
        ));
        let folder = Folder::sample("loco6a");
        let sets = ["--set", "http.listen=127.0.0.1:9", "--set", "modbus.listen=0.0.0.0:9"];
        let said = folder.transcript(&[&["check", "cfg/loco6a.ini"][..], &sets].concat());
        assert!(said.starts_with("exit 1") && said.contains("overlaps 127.0.0.1:9"), "{said}");
    }
    for (first, second, fault) in cases {
        let said = two_cars(&first, &second).transcript(&["check", "cfg/loco6a.ini"]);
        assert!(said.starts_with("exit 1") && said.contains(fault), "{said}");
    }
}

/// The one peer is on loopback, so the group is joined there and nowhere else.
#[cfg(target_os = "linux")]
#[test]
fn a_multicast_address_is_joined() {
    let folder = Folder::sample("loco6a");
    let board = socket("127.0.0.1");
    let peers = format!("rtu.1.peers={}", board.local_addr().unwrap());
    let site = folder.run("cfg/loco6a.ini", &["rtu.1.listen=239.255.60.1:0", &peers]);
    wait_until("the driver runs", || site.rtu(1)["network_a"] == "down");
    socket2::SockRef::from(&board).set_multicast_if_v4(&std::net::Ipv4Addr::LOCALHOST).unwrap();
    board.set_multicast_ttl_v4(0).unwrap();
    board.send_to(&bytes(VERSION), site.listening(1)).unwrap();
    site.comes_to_show(1, "AI/104", "2 good");
}

#[test]
fn no_command_goes_to_the_port_that_peer_ids_wrongly_gives_the_active_host() {
    let folder = Folder::sample("tias");
    let hosts = [socket("127.0.0.1"), socket("127.0.0.1")];
    let [one, other] = hosts.each_ref().map(|host| host.local_addr().unwrap());
    let peers = format!("rtu.2.peers={one}, {other}");
    let own = ["rtu.2.listen=127.0.0.1:0", "rtu.2.listen_b=127.0.0.1:0", "rtu.2.timeout_ms=600000"];
    let site = folder.run("cfg/tias.ini", &[own, [&peers, "rtu.2.peers_b=", "rtu.2.peer_ids=3, 1"]].concat());
    hosts[1].send_to(&fire(1).packet(3, 1), next(&hosts[1]).1).unwrap();
    site.comes_to_show(2, "DI/1201", "1 good");
    assert_eq!(site.put(2, "DO/1", 1), 400);
}

#[test]
fn two_peers_at_one_ip_address_are_two_senders() {
    let folder = Folder::sample("loco6a");
    let cars = [socket("127.0.0.1"), socket("127.0.0.1")];
    let [one, other] = cars.each_ref().map(|car| car.local_addr().unwrap());
    let peers = format!("rtu.1.peers={one}, {other}");
    let site = folder.run("cfg/loco6a.ini", &["rtu.1.listen=127.0.0.1:0", "rtu.1.timeout_ms=600000", &peers]);
    cars[0].send_to(&bytes(COMMON), site.listening(1)).unwrap();
    cars[1].send_to(&common_with(21, &[7, 0]), site.listening(1)).unwrap();
    wait_until("both are in", || site.counter(1, "messages_in") == 2);
    assert_eq!(site.shows(1, "AI/5"), "1234 invalid");
}

/// Only Linux gives loopback more than one host address.
#[cfg(target_os = "linux")]
#[test]
fn what_came_from_an_address_is_stale_once_a_reload_takes_it_out_of_allow() {
    let folder = Folder::sample("loco6a");
    folder.edit("cfg/loco6a.ini", "driver = udp", "driver = udp\nallow = 127.0.0.11");
    let site = folder.run("cfg/loco6a.ini", &["rtu.1.listen=127.0.0.1:0", "rtu.1.timeout_ms=600000"]);
    socket("127.0.0.11").send_to(&bytes(VERSION), site.listening(1)).unwrap();
    site.comes_to_show(1, "AI/104", "2 good");
    folder.edit("cfg/loco6a.ini", "allow = 127.0.0.11", "allow = 127.0.0.31");
    site.request("POST", "/api/reload", &json!({}));
    assert_eq!(site.shows(1, "AI/104"), "2 stale");
}
