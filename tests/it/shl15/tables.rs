//! Blocks in tables other than the sample's.

use super::ats::{Ats, set_pdu};
use crate::harness::{Folder, TOKEN, bytes, connect, modbus, wait_until};

pub fn folder(rtu: &str, messages: &str, fields: &str, points: &str) -> Folder {
    let site = format!(
        "[http]\nlisten = 127.0.0.1:0\ntoken = {TOKEN}\n[rtu.1]\ndriver = none\ntable = own.csv\n[rtu.2]\ntable = t\n{rtu}"
    );
    Folder::with(&[
        ("site.ini", &site),
        ("own.csv", "Type,Point\nAI,1"),
        ("t/Settings.csv", "Setting,Value\nByte order,big"),
        ("t/Messages.csv", &format!("Message,Code,Direction\n{messages}")),
        ("t/Fields.csv", &format!("Message,Field,Type,Size,Repeat,Value\n{fields}")),
        ("t/Points.csv", &format!("Type,Point,Count,Source,Index\n{points}")),
    ])
}

pub const SERVER: &str = "driver = modbus-server\nlisten = 127.0.0.1:0";

#[test]
fn plain_rows_stand_beside_blocks_and_a_lost_record_spoils_all_that_it_could_index() {
    let ats = Ats::start();
    ats.put(10, "00 02 00 07 00 01 00 09");
    let rtu = format!("driver = modbus-client\nconnect = {}\npoll_ms = 20\nmax_read = 2", ats.address);
    let fields = "b,rows,group,,2,\nb.rows,id,u16,,,\nb.rows,level,u16,,,";
    let folder =
        folder(&rtu, "b,ir:10,receive", fields, "AI,1,2,b.rows.level,id\nAI,3,,ir:11,\nAI,4,2,b.rows.level,");
    let site = folder.run("site.ini", &[]);
    let shown = || [1, 2, 3, 4, 5].map(|point| site.shows(2, &format!("AI/{point}"))).join(", ");
    wait_until("all are read", || shown() == "9 good, 7 good, 7 good, 7 good, 9 good");
    ats.state.lock().damage = Some((12, |reply| set_pdu(reply, &[0x84, 4])));
    wait_until("one is lost", || shown() == "9 invalid, 7 invalid, 7 good, 7 good, 9 invalid");
}

#[test]
fn a_block_that_cannot_be_built_gets_exception_04_and_an_edit_keeps_the_connection() {
    let folder = folder(SERVER, "a,hr:0,send\nb,hr:2,send", "a,x,u16,,,\"AI(1, 1)\"\nb,y,u16,,,5", "");
    let site = folder.run("site.ini", &[]);
    let mut master = connect(site.listening(2));
    let mut read = |request: &str| modbus(&mut master, 1, &bytes(request));
    assert_eq!(read("03 00 00 00 01"), bytes("83 04"));
    assert_eq!(read("03 00 01 00 02"), bytes("83 02"));
    assert_eq!(read("03 00 00 00 7E"), bytes("83 03"));
    assert_eq!(read("03 00 02 00 01"), bytes("03 02 00 05"));
    assert_eq!(site.counter(2, "send_failures"), 1, "nothing changed, so it is built once");
    folder.edit("t/Fields.csv", ",5", ",6");
    wait_until("the edit is served", || read("03 00 02 00 01") == bytes("03 02 00 06"));
}

#[test]
fn check_refuses_blocks_that_no_device_could_have() {
    let client = "driver = modbus-client\nconnect = 127.0.0.1:5021";
    let one = "b,x,u16,,,";
    let point = "AI,1,,b.x,";
    for (rtu, messages, fields, points, fault) in [
        (client, "b,ir:0,send", "b,x,u16,,,1", point, "writes a block only on a command"),
        (client, "b,coil:0,receive", one, point, "starts at a whole register"),
        (client, "b,ir:65535,receive", "b,x,u32,,,", point, "past the last address"),
        (
            client,
            "b,ir:0,receive",
            "b,x,u16,,,\nb,g,group,,x,\nb.g,y,u16,,,",
            point,
            "g must always be there",
        ),
        (client, "b,ir:0,receive", "b,x,u16,,,\nb,y,text,300,,", point, "takes 150 registers"),
        (SERVER, "a,ir:0,send\nb,ir:1,send", "a,x,u32,,,1\nb,x,u16,,,1", "", "b overlaps a"),
        (SERVER, "b,ir:0,send", "b,x,u16,,,1", point, "no points of its own"),
    ] {
        let said = folder(rtu, messages, fields, points).transcript(&["check", "site.ini"]);
        assert!(
            said.starts_with("exit 1") && said.contains(fault) && said.contains("--> t/"),
            "{fault}: {said}"
        );
    }
}

#[test]
fn a_block_chooses_its_exception() {
    let folder = folder(SERVER, "", "a,x,u16,,,\"AI(1, 1)\"", "");
    folder.write("t/Messages.csv", "Message,Code,Direction,Exception\na,hr:0,send,6");
    let site = folder.run("site.ini", &[]);
    assert_eq!(modbus(&mut connect(site.listening(2)), 1, &bytes("03 00 00 00 01")), bytes("83 06"));
    folder.edit("t/Messages.csv", ",6", ",7");
    let said = folder.transcript(&["check", "site.ini"]);
    assert!(said.contains("Exception cannot be `7`") && said.contains("--> t/Messages.csv"), "{said}");
}
