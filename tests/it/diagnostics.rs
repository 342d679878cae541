//! What `check` says. Each site has many faults, and one run must name them all.

use std::fs;

use insta::assert_snapshot;

use crate::harness::Folder;
use crate::reload::{SITE, editable_zhuzhou};
use crate::zhuzhou::{CONFIG, PARAMS};

const CHECK: [&str; 2] = ["check", "site.ini"];

fn polled(table: &str) -> Folder {
    let site = SITE.replace("none", "modbus-client\nconnect = 127.0.0.1:5021");
    Folder::with(&[("site.ini", &site), ("points.csv", table)])
}

fn zhuzhou_with(file: &str, edits: &[(&str, &str)]) -> String {
    let folder = editable_zhuzhou();
    edits.iter().for_each(|(old, new)| folder.edit(file, old, new));
    folder.transcript(&["check", CONFIG])
}

fn sheet_with(sheet: &str, edits: &[(&str, &str)]) -> String {
    zhuzhou_with(&format!("pointmaps/ats/{sheet}.csv"), edits)
}

#[test]
fn site_file() {
    let site = "[atsrtu]\nrole = actve\n[htp]\nlisten = 127.0.0.1:8080\n[modbus]\nlisten = 127.0.0.1:99999\n\
        [rtu.1]\ndriver = modbus-clent\ntable = points.csv\n\
        [rtu.2]\ndriver = modbus-client\nconect = 127.0.0.1:5021\npoll_ms = fast\ntable = pionts.csv\n\
        [rtu.3]\ndriver = none\nname = a\nname = b\nno equals sign\n[rtu.300]\ndriver = none\n";
    let folder = Folder::with(&[("site.ini", site), ("points.csv", "Type,Point\nDI,1\n")]);
    assert_snapshot!(folder.transcript(&CHECK));
}

#[test]
fn params_file() {
    assert_snapshot!(zhuzhou_with(
        PARAMS,
        &[
            ("ScadaCount=28", "ScadaCuont=28"),
            ("FasCount=77", "FasCount=many"),
            ("FloodBeginDi=181", "FloodBeginDi=160"),
            ("AfcCount=50", "AfcCount=49\nWaterCount=3"),
            ("UpLinkNo3=04202\n", ""),
            ("DownLinkNo2=04191", "DownLinkNo2=04187"),
            ("CenterStationCount=1", "CenterStationCount=0"),
            ("logic2=18", "logic2=18\nlogic2=19"),
            ("logic3=", "logic3=x"),
        ]
    ));
}

#[test]
fn points_of_a_modbus_table() {
    let table = "Type,Point,Count,Name,Source,Fromat,Scale\nDI,1,10,,di:0\nDI,5,,,di:20\nDl,20,,,di:21\n\
        AI,0,,,hr:0\nAI,2,-1,,hr:1\nAI,3,,,hx:2\nAI,4,,,hr:70000\nAI,5,,,hr:5,,ten\nAI,6\nDO,1,,,di:0\nAI,3月1日,,,hr:7\n";
    assert_snapshot!(polled(table).transcript(&CHECK));
}

#[test]
fn points_of_a_framed_table() {
    assert_snapshot!(sheet_with(
        "Points",
        &[
            ("DI,25,24", "DI,20,24"),
            ("positions.trains.consist", "positions.trains.consits"),
            ("positions.count", "postions.count"),
            ("{PulseSeconds} s", "10"),
            ("all,keep", "all,kep"),
            ("plan.count", "power.length"),
        ]
    ));
}

#[test]
fn formulas() {
    assert_snapshot!(sheet_with(
        "Points",
        &[
            ("blocked = 1 and up", "blokced = 1 and up"),
            ("blocked = 1 and not up", "(blocked = 1"),
            ("burning and up", "track + 1"),
            ("{StationNo(n)}", "{StationNo(n)"),
            ("MATCH(station, StationNo)", "MACTH(station, StationNo)"),
            ("MATCH(station, StationNo)", "MATCH(station, StatoinNo)"),
            ("BIT(states, k - 1)", "BIT(states)"),
            ("wash + fire * 0x100", "wash + * fire"),
        ]
    ));
}

#[test]
fn frame_sheet() {
    assert_snapshot!(sheet_with(
        "Frame",
        &[
            ("EF EF", "EF EG"),
            (",sequence,", ",sequnce,"),
            ("status,data", "staus,data"),
            ("XMODEM", "XMODEN")
        ]
    ));
}

#[test]
fn messages_sheet() {
    assert_snapshot!(sheet_with(
        "Messages",
        &[
            ("idle 10 s", "idle 10"),
            ("0x03,receive", "0x02,receive"),
            ("0x06,receive", "0x06,recieve"),
            ("0x08", "0x10008"),
            ("connect, change", "connect, chnage"),
        ]
    ));
}

#[test]
fn fields_sheet() {
    assert_snapshot!(sheet_with(
        "Fields",
        &[
            ("车组号,0,u16", "车组号,0,u61x"),
            (",text,6", ",txet,6"),
            ("group,,calls", "group,,cals"),
            ("linkage.staff,request", "linkage.staf,request"),
            (",terminus,", ",trip,"),
            ("ScadaBeginDi + n", "ScadaBegin + n"),
        ]
    ));
}

#[test]
fn a_fault_in_one_sheet_or_file_hides_none_in_another() {
    let folder = editable_zhuzhou();
    let slips = [
        (CONFIG, "role = active", "role = actve"),
        (PARAMS, "FasCount=77", "FasCount=many"),
        ("pointmaps/ats/Frame.csv", "XMODEM", "XMODEN"),
        ("pointmaps/ats/Messages.csv", "idle 10 s", "idel 10 s"),
        ("pointmaps/ats/Fields.csv", "联锁区编号,7,u8", "联锁区编号,7,v8"),
        ("pointmaps/ats/Points.csv", "plan.count", "plan.cuont"),
    ];
    slips.iter().for_each(|(file, old, new)| folder.edit(file, old, new));
    let said = folder.transcript(&["check", CONFIG]);
    assert!(slips.iter().all(|(file, ..)| said.contains(&format!("--> {file}"))), "{said}");
}

#[test]
fn json_lists_each_fault_with_its_place() {
    let folder = polled("Type,Point,Count,Source\nDI,1,4,di:0\nDI,3,,di:9\n");
    let faulty = folder.transcript(&["check", "site.ini", "--format", "json"]);
    folder.edit("points.csv", "DI,3", "DI,5");
    assert_snapshot!(faulty + &folder.transcript(&["check", "site.ini", "--format", "json"]));
}

#[test]
fn annotate_writes_a_report_and_never_touches_the_original() {
    let folder = polled("Type,Point,Source,Format\nAI,1,hr:0,u23\n");
    assert!(folder.atsrtu(&["convert", "points.csv", "points.xlsx"]).status.success());
    folder.edit("site.ini", "points.csv", "points.xlsx");
    let original = fs::read(folder.path("points.xlsx")).unwrap();
    let annotate = |report: &str| folder.transcript(&["check", "site.ini", "--annotate", report]);
    for own in ["points.xlsx", "./points.xlsx", "site.ini"] {
        assert!(annotate(own).contains("choose another name"), "{own}");
    }
    fs::hard_link(folder.path("points.xlsx"), folder.path("report.xlsx")).unwrap();
    assert!(annotate("report.xlsx").starts_with("exit 1"));
    assert_eq!(fs::read(folder.path("points.xlsx")).unwrap(), original);
    assert!(folder.atsrtu(&["convert", "report.xlsx", "report"]).status.success());
    assert!(folder.read("report/Faults.csv").contains("points.xlsx, sheet Points, cell D2"));
    assert_eq!(folder.read("report/Points.csv"), folder.read("points.csv"));
}

#[test]
fn past_the_limit_on_points() {
    let table = "Type,Point,Count\nDI,1,1000000\nAI,1,1000000\nTX,1,1\nDO,1,4000000000\n";
    let site = "[rtu.1]\ndriver = none\ntable = points.csv\n";
    assert_snapshot!(Folder::with(&[("site.ini", site), ("points.csv", table)]).transcript(&CHECK));
}

#[test]
fn past_the_limits_on_nesting_and_formulas() {
    let group = |depth| format!("heartbeat{},inner,,,group,,1,,,,,\n", ".inner".repeat(depth));
    let groups: String = (0..12).map(group).collect();
    let deep = format!("{}1{}", "(".repeat(40), ")".repeat(40));
    let long = ["1"; 5000].join("+");
    let negated = format!("{}1", "not ".repeat(400));
    let nested = format!("{groups}positions,count");
    let said = sheet_with("Fields", &[("positions,count", &nested)])
        + &sheet_with(
            "Points",
            &[("wash + fire * 0x100", &deep), ("request + scope * 0x100", &long), ("nth <= 50", &negated)],
        );
    assert_snapshot!(said);
}
