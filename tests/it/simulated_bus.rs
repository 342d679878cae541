//! `atsrtu sim` as a bus, behind a serial server or on a pseudo-terminal.

use std::io::Write;
use std::os::unix::fs::symlink;

use crate::harness::{Folder, Process, TOKEN, bytes, connect, listen, read_bytes};

const POINTS: &str =
    "Type,Point,Source,Demo\nAI,1,hr:0,42\nAI,2,hr:1,\nDO,1,hr:1,\nDO,2,hr:1.3,\nDI,1,coil:1,1\n";

/// Units 1 and 2 on one line.
fn folder(line: &str) -> Folder {
    let mut site = format!("[http]\nlisten = 127.0.0.1:0\ntoken = {TOKEN}\n[line.bus]\n{line}\n");
    for unit in 1..=2 {
        site += &format!(
            "[rtu.{unit}]\ndriver = modbus-client\nline = bus\nunit = {unit}\ntable = t\n\
             poll_ms = 50\ntimeout_ms = 20000\nbit_write = mask\n"
        );
    }
    Folder::with(&[("site.ini", &site), ("t/Points.csv", POINTS)])
}

fn simulate(folder: &Folder) -> Process {
    let simulator = folder.spawn(&["sim", "site.ini"]);
    simulator.said("the Modbus device of RTU 2");
    simulator
}

#[test]
fn each_unit_is_read_and_written_in_each_framing_on_each_transport() {
    for framing in ["tcp", "rtu", "ascii"] {
        for transport in [format!("connect = {}", listen().1), "serial = ./port".into()] {
            let folder = folder(&format!("{transport}\nframing = {framing}"));
            let simulator = simulate(&folder);
            let site = folder.run("site.ini", &[]);
            site.comes_to_show(1, "AI/1", "42 good");
            site.comes_to_show(2, "AI/1", "42 good");
            assert_eq!([site.put(2, "DO/1", 5), site.put(2, "DO/2", 1)], [200, 200]);
            site.comes_to_show(2, "AI/2", "13 good");
            assert_eq!(site.shows(1, "AI/2"), "0 good");
            simulator.said("the peer of RTU 2 got a command: write [13] at holding register 1");
        }
    }
}

#[test]
fn a_bus_ignores_an_unknown_unit_and_a_bad_checksum() {
    let address = listen().1;
    let folder = folder(&format!("connect = {address}\nframing = ascii"));
    let _simulator = simulate(&folder);
    let mut master = connect(address);
    master.write_all(b":090300000001F3\r\n:020300000001FF\r\n:010300000001FB\r\n:0111EE\r\n").unwrap();
    assert_eq!(read_bytes(&mut master, 26), b":010302002AD0\r\n:0191016D\r\n");
}

#[test]
fn an_rtu_frame_has_the_bytes_of_the_standard() {
    let address = listen().1;
    let folder = folder(&format!("connect = {address}\nframing = rtu"));
    let _simulator = simulate(&folder);
    let mut master = connect(address);
    master.write_all(&bytes("01 03 0000 0001 840A")).unwrap();
    assert_eq!(read_bytes(&mut master, 7), bytes("01 03 02 002A 399B"));
}

#[test]
fn a_block_that_a_command_writes_holds_what_the_site_wrote() {
    let folder = folder("serial = ./port");
    folder.write("t/Settings.csv", "Setting,Value\nByte order,big\n");
    folder.write("t/Messages.csv", "Message,Code,Direction,Send\nCall,hr:10,send,command\n");
    folder.write("t/Fields.csv", "Message,Field,Type,Value,Demo\nCall,zone,u16,7,99\n");
    folder.write("t/Points.csv", "Type,Point,Source\nAI,1,hr:10\nDO,1,Call\n");
    let _simulator = simulate(&folder);
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "AI/1", "0 good");
    assert_eq!(site.put(1, "DO/1", 1), 200);
    site.comes_to_show(1, "AI/1", "7 good");
}

#[test]
fn the_link_is_removed_at_the_end_and_one_that_was_left_is_replaced() {
    let folder = folder("serial = ./port");
    symlink("gone", folder.path("port")).unwrap();
    drop(simulate(&folder));
    assert!(folder.path("port").is_symlink(), "a simulator that is killed leaves it");
    let mut simulator = simulate(&folder);
    let said = folder.transcript(&["probe", "./port", "coil:0", "--count", "2"]);
    assert!(said.ends_with("coil:0      00001      0\n  coil:1      00002      1\n"), "{said}");
    simulator.signal("TERM");
    assert!(simulator.exit_status().success());
    assert!(!folder.path("port").is_symlink());
}

#[test]
fn a_path_that_is_taken_and_a_parity_are_refused_with_what_to_set() {
    let folder = folder("serial = ./port");
    folder.write("file", "kept");
    symlink("file", folder.path("link")).unwrap();
    for (set, why, help) in [
        ("line.bus.serial=file", "is not a link that the simulator made", "--set line.bus.serial=/tmp/"),
        ("line.bus.serial=link", "is not a link that the simulator made", "--set line.bus.serial=/tmp/"),
        ("line.bus.parity=even", "a pseudo-terminal takes no parity", "--set line.bus.parity=none"),
    ] {
        let said = folder.transcript(&["sim", "site.ini", "--set", set]);
        assert!(said.starts_with("exit 1") && said.contains(why) && said.contains(help), "{said}");
    }
    assert_eq!(folder.read("link"), "kept");
    assert!(!folder.path("port").is_symlink());
}
