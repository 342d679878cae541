//! The real binary: the keys of `[modbus]`, device identification, and where setpoints are listed.

use serde_json::{Value, json};

use crate::harness::{Folder, TOKEN, bytes, connect, modbus, wait_until};

fn folder(keys: &str) -> Folder {
    let site = format!(
        "[http]\nlisten = 127.0.0.1:0\ntoken = {TOKEN}\n[modbus]\nlisten = 127.0.0.1:0\n{keys}\n\
         [rtu.7]\nname = Pumps\ndriver = none\ntable = points.csv\n"
    );
    Folder::with(&[("site.ini", &site), ("points.csv", "Type,Point\nAI,1\n")])
}

#[test]
fn a_connected_master_follows_a_reload_of_the_default_rtu_and_the_word_order() {
    let folder = folder("");
    let site = folder.run("site.ini", &[]);
    let mut master = connect(site.north("modbus"));
    let mut read = |unit| modbus(&mut master, unit, &bytes("03 0000 0002"));
    assert_eq!(site.put(7, "AI/1", 0x0001_0002), 200);
    assert_eq!([read(0), read(255)], [bytes("83 0A"), bytes("83 0A")]);
    folder.edit("site.ini", "[modbus]", "[modbus]\ndefault_rtu = 7");
    wait_until("unit 0 is RTU 7", || read(0) == bytes("03 04 0001 0002"));
    assert_eq!([read(255), read(7)], [bytes("03 04 0001 0002"), bytes("03 04 0001 0002")]);
    assert_eq!([read(1), read(254)], [bytes("83 0A"), bytes("83 0A")]);
    folder.edit("site.ini", "[modbus]", "[modbus]\nword_order = low");
    wait_until("the low word is first", || read(7) == bytes("03 04 0002 0001"));
}

#[test]
fn diff_sees_each_key_and_not_its_line() {
    let folder = folder("default_rtu = 7");
    let old = folder.read("site.ini");
    for (keys, differs) in [
        ("", true),
        ("default_rtu = 7\nword_order = low", true),
        ("word_order = high\ndefault_rtu = 7", false),
    ] {
        folder.write("new.ini", old.replace("default_rtu = 7", keys));
        let said = folder.transcript(&["diff", "site.ini", "new.ini"]);
        assert!(said.contains(if differs { "[modbus]" } else { "no differences" }), "{keys}: {said}");
    }
}

#[test]
fn faulty_keys_are_named() {
    for (key, fault) in [
        ("default_rtu = 8", "the site has no [rtu.8]"),
        ("default_rtu = 255", "default_rtu cannot be `255`"),
        ("word_order = cdab", "word_order cannot be `cdab`"),
    ] {
        let said = folder(key).transcript(&["check", "site.ini"]);
        assert!(said.starts_with("exit 1") && said.contains(fault) && said.contains("line 6"), "{said}");
    }
}

#[test]
fn the_server_and_each_rtu_identify_themselves() {
    let folder = folder("");
    let site = folder.run("site.ini", &[]);
    let mut master = connect(site.north("modbus"));
    let version = env!("CARGO_PKG_VERSION").as_bytes();
    let basic = [b"\x00\x06atsrtu\x01\x06atsrtu\x02", &[version.len() as u8][..], version].concat();
    let regular = [&basic[..], b"\x04\x06atsrtu\x05\x04none\x06\x05Pumps"].concat();
    for (unit, request, head, objects) in [
        (7, "2B 0E 01 00", "2B 0E 01 82 00 00 03", &basic[..]),
        (255, "2B 0E 01 00", "2B 0E 01 82 00 00 03", &basic),
        (7, "2B 0E 02 00", "2B 0E 02 82 00 00 06", &regular),
        (7, "2B 0E 04 06", "2B 0E 04 82 00 00 01", b"\x06\x05Pumps"),
        (255, "2B 0E 04 06", "AB 02", b""),
        (8, "2B 0E 01 00", "AB 0A", b""),
    ] {
        assert_eq!(modbus(&mut master, unit, &bytes(request)), [&bytes(head), objects].concat(), "{request}");
    }
}

#[test]
fn a_dos_setpoint_registers_are_listed_after_the_released_columns_and_explained() {
    let folder = folder("");
    let (_device, address) = crate::harness::listen();
    let keys = format!("driver = modbus-client\nconnect = {address}\nai_format = f32");
    folder.edit("site.ini", "driver = none", &keys);
    folder.write("points.csv", "Type,Point,Source,North\nAI,1,hr:0,\nDO,3,hr:1,\nDO,4,hr:2,u32\n");
    let listed = folder.transcript(&["points", "site.ini"]);
    let ends = [
        ",iec104_format,defined_at,modbus_setpoint_address,modbus_setpoint16_address,modbus_setpoint_format",
        ",,,",
        ",50004,60002,f32",
        ",50006,60003,u32",
    ];
    let lines: Vec<&str> = listed.lines().skip(1).collect();
    assert!(ends.iter().enumerate().all(|(row, end)| lines[row].ends_with(end)), "{listed}");
    let north: Value = folder.run("site.ini", &[]).get("/api/rtus/7/points/DO/3/explain")["north"].clone();
    let labelled = json!({
        "HTTP": "/api/rtus/7/points/DO/3",
        "Modbus unit": 7,
        "Modbus bit": 60_002,
        "Modbus setpoint register": 50_004,
        "Modbus 16-bit setpoint register": 60_002,
    });
    assert_eq!(north, labelled);
}
