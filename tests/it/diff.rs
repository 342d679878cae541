//! `diff` of tables and of sites.

use insta::assert_snapshot;

use crate::harness::Folder;
use crate::reload::editable_zhuzhou;
use crate::zhuzhou::{CONFIG, PARAMS};

const OLD: &str = "Type,Point,Count,Name,Source,Scale,Unit
AI,1,,Level,hr:0,,m\nAI,2,,Flow,hr:1,,\nAI,3,,Pressure,hr:2,,\nAI,4,,Speed,hr:3,,
DI,1,10,Fire {n},di:0,,\nDI,20,,Door,di:20,,\nDI,30,,Pump,di:30,,\n";
const NEW: &str = "类型,点号,数量,名称,来源,系数,单位
DI,3,10,Fire {n},di:0,,\nDI,30,,Pump 1,di:30,,\nDI,40,2,Fan {n},di:40,,
AI,1,,Level,hr:0,,cm\nAI,2,,Flow,hr:9,,\nAI,3,,Pressure,hr:2,10,\nAI,4,,Speed,40004,,\n";

fn tables() -> Folder {
    Folder::with(&[("old.csv", OLD), ("new.csv", NEW)])
}

#[test]
fn tables_differ_by_point_whatever_their_layout() {
    assert_snapshot!(tables().transcript(&["diff", "old.csv", "new.csv"]));
}

#[test]
fn json_gives_each_difference_its_fields() {
    let folder = tables();
    folder.write("new.csv", OLD.replace("DI,1,10", "DI,3,10"));
    assert_snapshot!(folder.transcript(&["diff", "old.csv", "new.csv", "--format", "json"]));
}

#[test]
fn sites_differ_by_section_message_and_point() {
    let folder = editable_zhuzhou();
    folder.write(
        "cfg/old.ini",
        folder.read(CONFIG).replace("/ats", "/zhuzhou-ats.xlsx").replace("zhuZhouATS", "params"),
    );
    folder.write("cfg/params.ini", folder.read(PARAMS));
    assert_eq!(folder.transcript(&["diff", "cfg/old.ini", CONFIG]), "exit 0\nno differences\n");
    folder.write("spare.csv", "Type,Point,Count\nDI,1,8\n");
    folder.edit(CONFIG, "[rtu.2]", "[rtu.3]\ndriver = none\ntable = ../spare.csv\n[rtu.2]");
    folder.edit(CONFIG, "role = active", "role = standby");
    folder.edit(CONFIG, "ISCS forwarded data", "Platform");
    folder.edit(CONFIG, ":2010", ":2011");
    folder.edit(PARAMS, "WaterCount=28", "WaterCount=20");
    folder.edit(PARAMS, "logic2=18", "logic2=30");
    folder.edit("pointmaps/ats/Points.csv", "wash + fire", "fire + wash");
    folder.edit("pointmaps/ats/Points.csv", "AI,4601", "AI,4602");
    assert_snapshot!(folder.transcript(&["diff", "cfg/old.ini", CONFIG]));
}

#[test]
fn a_table_with_parameters_needs_their_file() {
    let folder = editable_zhuzhou();
    let call = ["diff", "pointmaps/zhuzhou-ats.xlsx", "pointmaps/ats", "--params", PARAMS];
    assert_eq!(folder.transcript(&call), "exit 0\nno differences\n");
    let without = folder.transcript(&call[..3]);
    assert!(without.starts_with("exit 1") && without.ends_with("--params FILE\n"), "{without}");
}

#[test]
fn what_cannot_be_compared_is_refused() {
    let folder = tables();
    folder.edit("new.csv", "hr:9", "hr:x");
    assert_snapshot!(
        ["new.csv", "olde.csv", "site.ini"].map(|new| folder.transcript(&["diff", "old.csv", new])).concat()
    );
}
