//! A reload never shows one signal's value as another's.

use std::io::Write;

use serde_json::json;

use super::{framed, site_folder};
use crate::harness::{Folder, accept, bytes, listen};
use crate::reload::{SITE, apply, editable_zhuzhou};
use crate::zhuzhou::Line;
use crate::zhuzhou_wire::*;

#[test]
fn a_message_that_is_too_long_for_the_new_layout_is_not_replayed() {
    for extra_bytes in ["refuse", "ignore"] {
        let (listener, address) = listen();
        let folder = site_folder(
            &address.to_string(),
            &[
                ("Settings", &format!("Setting,Value\nByte order,big\nExtra bytes,{extra_bytes}")),
                ("Messages", "Message,Direction,Code\nreport,receive,1"),
                ("Fields", "Message,Field,Type\nreport,spare,u8\nreport,level,u8"),
                ("Points", "Type,Point,Source\nAI,1,report.level"),
            ],
        );
        let site = folder.run("site.ini", &[]);
        let mut peer = accept(&listener);
        peer.write_all(&framed(1, &[11, 22])).unwrap();
        site.comes_to_show(2, "AI/1", "22 good");
        apply(&folder, &site, "table/Fields.csv", "report,spare,u8\n", "");
        assert_eq!(site.shows(2, "AI/1"), "0 unknown", "{extra_bytes}");
    }
}

#[test]
fn a_replay_does_not_undo_the_doubt_of_a_lost_frame() {
    let folder = editable_zhuzhou();
    folder.edit("pointmaps/ats/Messages.csv", ",reconnect,", ",stale,");
    let mut line = Line::start_in(folder, &[]);
    line.send(&bytes(EQUIPMENT_OF_AREA_2));
    line.send(&fragments(10, &positions(&[])).concat());
    apply(&line.folder, &line.site, "pointmaps/ats/Points.csv", "DI,601,38", "DI,602,38");
    assert_eq!(line.site.shows(2, "DI/602"), "1 stale");
}

/// What points 1 and 2 show after an edit, when they were 1 and 0.
fn after_edit(old: &str, new: &str) -> [String; 2] {
    let table = |rows| format!("Type,Point,Name,North\n{rows}");
    let folder = Folder::with(&[("site.ini", SITE), ("points.csv", &table(old))]);
    let site = folder.run("site.ini", &[]);
    assert_eq!([site.put(1, "AI/1", 1), site.put(1, "AI/2", 0)], [200; 2]);
    apply(&folder, &site, "points.csv", old, new);
    ["AI/1", "AI/2"].map(|point| site.shows(1, point))
}

#[test]
fn a_forwarded_point_keeps_its_value_only_under_a_mended_name() {
    let kept = "1 good";
    let lost = "0 unknown";
    for (old, new, shown) in [
        ("AI,1,Fier,\nAI,2,Flood,", "AI,1,Fire alarm,\nAI,2,Flood,", [kept, "0 good"]),
        ("AI,1,Fier 1,\nAI,2,Fire 2,", "AI,1,Fire 1,\nAI,2,Fire 2,", [kept, "0 good"]),
        ("AI,1,Fire,\nAI,2,Flood,", "AI,2,Fire,\nAI,1,Flood,", [lost, lost]),
        ("AI,1,Fier,\nAI,2,Flood,", "AI,2,Fire,\nAI,1,Flood,", [lost, lost]),
        ("AI,1,Fire {point},\nAI,2,Flood {point},", "AI,2,Fire {point},\nAI,1,Flood {point},", [lost, lost]),
        ("AI,1,Fire,\nAI,2,Flood,", "AI,1,Smoke,\nAI,2,Fire,\nAI,3,Flood,", [lost, lost]),
        ("AI,1,Fire,\nAI,2,Flood,", "AI,2,Fire alarm,\nAI,1,Flood alarm,", [lost, lost]),
        ("AI,1,一号线火灾,\nAI,2,Flood,", "AI,1,二号线火灾,\nAI,2,Flood,", [lost, "0 good"]),
        ("AI,1,Fire,\nAI,2,Flood,", "AI,2,FIRES,\nAI,1,Flooding,", [lost, lost]),
        (
            "AI,1,Overcurrent,\nAI,2,Overvoltage,",
            "AI,1,OVERVOLTAGE trip,\nAI,2,OVERCURRENT trip,",
            [lost, lost],
        ),
        ("AI,1,Transformer trip,\nAI,2,Transfer trip,", "AI,1,Transfers,\nAI,2,Transformers,", [lost, lost]),
        ("AI,1,Fan,\nAI,2,Door,", "AI,1,Smoke,\nAI,2,Fans,", [lost, lost]),
        ("AI,1,Up to down,\nAI,2,Down to up,", "AI,1,Down to Up,\nAI,2,Up to Down,", [lost, lost]),
        ("AI,1,Fire,\nAI,2,Flood,", "AI,1,Flod,\nAI,2,Fier,", [lost, lost]),
        ("AI,1,Fier,\nAI,2,Flod,", "AI,1,Fire,\nAI,2,Flood,", [kept, "0 good"]),
        ("AI,1,Pump,\nAI,2,Pump 2,", "AI,1,Pump 2,\nAI,2,Pump,", [lost, lost]),
        ("AI,1,Station 18,\nAI,2,Flood,", "AI,1,Station 19,\nAI,2,Flood,", [lost, "0 good"]),
        ("AI,1,Fire,\nAI,2,Flood,", "AI,1,Tunnel fire,\nAI,2,Flood,", [lost, "0 good"]),
        ("AI,1,Door,\nAI,2,Door alarm,", "AI,2,Door,\nAI,1,Door alarm,", [lost, lost]),
        ("AI,1,PSD 1-11,\nAI,2,PSD 11-1,", "AI,2,PSD 1-11,\nAI,1,PSD 11-1,", [lost, lost]),
        ("AI,1,Fire alarm,\nAI,2,Flood,", "AI,1,FIRE,\nAI,2,Flood,", [kept, "0 good"]),
        ("AI,1,Firealarm,\nAI,2,Flood,", "AI,1,Fire alarm,\nAI,2,Flood,", [kept, "0 good"]),
        ("AI,1,Relay a,\nAI,2,Relay A,", "AI,1,Relay A,\nAI,2,Relay a,", [lost, lost]),
        ("AI,1,Pump A BC,\nAI,2,Pump AB C,", "AI,1,Pump AB C,\nAI,2,Pump A BC,", [lost, lost]),
        ("AI,1,Jinan,\nAI,2,Jinnan,", "AI,1,Jinnan alarm,\nAI,2,Jinan alarm,", [lost, lost]),
        ("AI,1,Fier,\nAI,2,Fier,", "AI,1,Fire,\nAI,2,Fire,", [kept, "0 good"]),
        ("AI,1,Fan 1,\nAI,2,Fault,", "AI,1,Fan 0,\nAI,2,Fault,\nAI,3,Fan 1,\nAI,4,Fault,", [lost, lost]),
        ("AI,1,Fan 1,\nAI,2,Fault,", "AI,1,Fan 1,\nAI,2,Fault,\nAI,3,Fan 2,\nAI,4,Fault,", [kept, "0 good"]),
        ("AI,1,Fan 1,\nAI,2,Fault,", "AI,1,Fan 0,\nAI,2,Fault,\nAI,3,Fan 1,", [lost, "0 good"]),
        ("AI,1,I段,\nAI,2,故障,\nAI,3,II段,\nAI,4,故障,", "AI,1,II段,\nAI,2,故障,", [lost, lost]),
        ("AI,1,Fier,\nAI,2,Fault,\nAI,3,Fault,", "AI,1,Fire,\nAI,2,Fault,\nAI,3,Fault,", [kept, "0 good"]),
        ("AI,1,Fire,int\nAI,2,Flood,", "AI,1,Fire,f32\nAI,2,Flood,", [lost, "0 good"]),
    ] {
        assert_eq!(after_edit(old, new), shown, "{new}");
    }
}

#[test]
fn another_name_typed_over_a_forwarded_point_is_another_signal() {
    for (old, new) in [
        ("Fire", "Smoke"),
        ("Door open", "Door closed"),
        ("Overvoltage", "Undervoltage"),
        ("Fan A", "Fan B"),
        ("PumpA", "PumpB"),
        ("Up to down", "Down to up"),
        ("Rail live", "Rail not live"),
        ("上行带电", "下行带电"),
        ("带电", "不带电"),
        ("信号电源故障", "电源故障"),
        ("Jinan Road", "Jingan Road"),
    ] {
        let rows = |name| format!("AI,1,{name},\nAI,2,Flood,");
        assert_eq!(after_edit(&rows(old), &rows(new)), ["0 unknown", "0 good"], "{new}");
    }
}

#[test]
fn a_forwarded_value_does_not_pass_to_another_unit() {
    let table = "Type,Point,Name,Unit\nAI,1,Load,kW\nAI,2,Level,m";
    let folder = Folder::with(&[("site.ini", SITE), ("points.csv", table)]);
    let site = folder.run("site.ini", &[]);
    assert_eq!([site.put(1, "AI/1", 500), site.put(1, "AI/2", 3)], [200; 2]);
    apply(&folder, &site, "points.csv", "kW\nAI,2,Level,m", "MW\nAI,2,Level,");
    assert_eq!(["AI/1", "AI/2"].map(|point| site.shows(1, point)), ["0 unknown"; 2]);
}

#[test]
fn a_force_does_not_pass_to_another_unit_or_north_format() {
    let table = "Type,Point,Name,Unit,North\nAI,1,Bus,kV,\nAI,2,Energy,,u32\nAI,3,Level,m,";
    let folder = Folder::with(&[("site.ini", SITE), ("points.csv", table)]);
    let site = folder.run("site.ini", &[]);
    let points = ["AI/1", "AI/2", "AI/3"];
    for point in points {
        let path = format!("/api/rtus/1/points/{point}/force");
        assert_eq!(site.request("PUT", &path, &json!({ "value": 35 })).0, 200);
    }
    apply(&folder, &site, "points.csv", "kV,\nAI,2,Energy,,u32", "V,\nAI,2,Energy,,i32");
    assert_eq!(points.map(|point| site.shows(1, point)), ["0 unknown", "0 unknown", "35 forced"]);
}

#[test]
fn mending_the_name_of_a_long_row_keeps_its_values() {
    let table = "Type,Point,Count,Name\nDI,1,5000,Fier {n}";
    let folder = Folder::with(&[("site.ini", SITE), ("points.csv", table)]);
    let site = folder.run("site.ini", &[]);
    assert_eq!(site.put(1, "DI/4000", 1), 200);
    apply(&folder, &site, "points.csv", "Fier", "Fire");
    assert_eq!(site.shows(1, "DI/4000"), "1 good");
}

#[test]
fn a_force_does_not_pass_to_the_forwarded_point_that_takes_its_number() {
    let folder =
        Folder::with(&[("site.ini", SITE), ("points.csv", "Type,Point,Name\nDI,1,Fire\nDI,2,Flood")]);
    let site = folder.run("site.ini", &[]);
    let force = json!({ "value": 1, "reason": "a test", "seconds": 600 });
    assert_eq!(site.request("PUT", "/api/rtus/1/points/DI/1/force", &force).0, 200);
    apply(&folder, &site, "points.csv", "1,Fire\nDI,2", "2,Fire\nDI,1");
    assert_eq!(site.shows(1, "DI/1"), "0 unknown");
}

#[test]
fn a_move_among_forwarded_rows_of_one_name_is_seen_by_their_order_or_their_notes() {
    let old = "DI,1,2,Fire,Park\nDI,3,2,Fire,Zoo";
    for (new, shown) in [
        ("DI,3,2,Fire,Park\nDI,1,2,Fire,Zoo", "0 unknown"),
        ("DI,1,2,Fire,Zoo\nDI,3,2,Fire,Park", "0 unknown"),
        ("DI,1,1,Fire,Park\nDI,2,3,Fire,Zoo", "0 unknown"),
        ("DI,1,2,Fire,Dock\nDI,3,2,Fire,Zoo", "0 unknown"),
        ("DI,1,2,Fire,Park\nDI,3,2,Fire,City Zoo\nDI,5,2,Fire,Dock", "1 good"),
    ] {
        let table = format!("Type,Point,Count,Name,Note\n{old}");
        let folder = Folder::with(&[("site.ini", SITE), ("points.csv", &table)]);
        let site = folder.run("site.ini", &[]);
        assert_eq!(site.put(1, "DI/2", 1), 200);
        apply(&folder, &site, "points.csv", old, new);
        assert_eq!(site.shows(1, "DI/2"), shown, "{new}");
    }
}
