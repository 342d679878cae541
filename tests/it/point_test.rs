//! The point-to-point test, through the real binary.

use std::fs;
use std::io::{Cursor, Read, Write};
use std::process::Command;

use calamine::{Data, Reader, Xlsx};
use serde_json::{Value, json};

use crate::harness::{Folder, Process, connect, wait_until};
use crate::reload::{SITE, reaches};

const TABLE: &str = "Type,Point,Name\nDI,1,Fire\nDI,2,=1+1\nAI,1,Level\nTX,1,Notice\n";
const STORED: &str = "data/test-site.json";

fn started() -> (Folder, Process) {
    let folder = Folder::with(&[("site.ini", SITE), ("points.csv", TABLE)]);
    let site = folder.run("site.ini", &[]);
    assert_eq!(site.get("/api/test"), Value::Null);
    assert_eq!(start(&site, "一号线"), 200);
    (folder, site)
}

fn start(site: &Process, name: &str) -> u16 {
    site.request("POST", "/api/test", &json!({ "name": name })).0
}

fn finish(site: &Process) -> u16 {
    site.request("POST", "/api/test/finish", &Value::Null).0
}

fn mark(site: &Process, point: &str, body: Value) -> u16 {
    site.request("PUT", &format!("/api/test/points/1/{point}"), &body).0
}

fn write(site: &Process, point: &str, values: &[i32]) {
    values.iter().for_each(|&value| assert_eq!(site.put(1, point, value), 200));
}

fn states(site: &Process) -> String {
    let rows = site.get("/api/test/points");
    rows.as_array().unwrap().iter().map(|row| row["state"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
}

fn report(site: &Process, query: &str) -> Xlsx<Cursor<Vec<u8>>> {
    let mut stream = connect(site.north("http"));
    let mut reply = Vec::new();
    write!(stream, "GET /api/test/report{query} HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_end(&mut reply).unwrap();
    let body = reply.windows(4).position(|four| four == b"\r\n\r\n").unwrap() + 4;
    Xlsx::new(Cursor::new(reply.split_off(body))).unwrap()
}

fn summary(report: &mut Xlsx<Cursor<Vec<u8>>>, label: &str) -> String {
    let sheet = report.worksheet_range("汇总 Summary").unwrap();
    sheet.rows().find(|row| row[0].to_string().ends_with(label)).unwrap()[1].to_string()
}

#[test]
fn a_di_needs_both_states_and_an_ai_needs_a_change() {
    let (_folder, site) = started();
    write(&site, "DI/1", &[1]);
    write(&site, "AI/1", &[5, 5]);
    assert_eq!(states(&site), "open open open open");
    let row = &site.get("/api/test/points")[0];
    assert_eq!((&row["seen_0"], &row["seen_1"]), (&Value::Null, &site.point(1, "DI/1")["time"]));
    write(&site, "DI/1", &[0, 1]);
    write(&site, "AI/1", &[6]);
    assert_eq!(states(&site), "seen open seen open");
    assert_eq!(site.get("/api/test/points?rtu=1&state=seen&offset=1&limit=5")[0]["name"], "Level");
    assert_eq!(site.get("/api/test")["totals"]["seen"], 2);
}

#[test]
fn a_stale_value_ticks_nothing() {
    let folder = Folder::with(&[("site.ini", SITE), ("points.csv", TABLE)]);
    let site = folder.run("site.ini", &["rtu.1.timeout_ms=1000"]);
    write(&site, "DI/1", &[1]);
    write(&site, "AI/1", &[5]);
    site.comes_to_show(1, "AI/1", "5 stale");
    assert_eq!(start(&site, ""), 200);
    write(&site, "DI/1", &[0]);
    write(&site, "AI/1", &[6]);
    assert_eq!(states(&site), "open open open open");
}

#[test]
fn ticks_and_verdicts_survive_a_kill() {
    let (folder, site) = started();
    write(&site, "DI/1", &[1, 0]);
    wait_until("the ticks are saved", || {
        serde_json::from_str::<Value>(&folder.read(STORED)).unwrap()["points"][0]["times"][0].is_number()
    });
    assert_eq!(mark(&site, "TX/1", json!({ "verdict": "fail", "remark": "乱码" })), 200);
    let before = (site.get("/api/test"), site.get("/api/test/points"));
    drop(site);
    let site = folder.run("site.ini", &[]);
    assert_eq!((site.get("/api/test"), site.get("/api/test/points")), before);
    write(&site, "DI/2", &[1, 0]);
    assert_eq!(states(&site), "seen seen open failed");
}

#[test]
fn a_point_defined_anew_starts_again_whether_the_site_runs_or_not() {
    let (folder, site) = started();
    write(&site, "DI/1", &[1, 0]);
    write(&site, "DI/2", &[1, 0]);
    write(&site, "AI/1", &[1, 2]);
    assert_eq!(mark(&site, "DI/1", json!({ "verdict": "pass", "remark": "witnessed" })), 200);
    folder.edit("points.csv", "DI,1,Fire", "DI,3,New\nDI,1,Flood");
    reaches(&site, 2);
    wait_until("the change is noted", || site.get("/api/test")["configuration_changed"] == true);
    assert_eq!(states(&site), "open seen open seen open");
    drop(site);
    folder.edit("points.csv", "Level", "Speed");
    let site = folder.run("site.ini", &[]);
    assert_eq!(states(&site), "open seen open open open");
    let mut report = report(&site, "");
    assert_eq!(summary(&mut report, "Configuration changed"), "是 Yes");
    assert_eq!(summary(&mut report, "started again"), "2");
    let withdrawn = report.worksheet_range("已作废 Withdrawn").unwrap();
    assert_eq!([3, 7].map(|column| withdrawn[(1, column)].to_string()), ["Fire", "witnessed"]);
}

#[test]
fn a_finished_test_stands_still_and_outlives_the_next() {
    let (folder, site) = started();
    assert_eq!(mark(&site, "DI/2", json!({ "verdict": "pass" })), 200);
    assert_eq!(mark(&site, "DI/2", json!({ "remark": "=2+2" })), 200);
    assert_eq!([start(&site, "too soon"), finish(&site), finish(&site)], [409, 200, 409]);
    write(&site, "DI/1", &[1, 0]);
    assert_eq!(mark(&site, "DI/1", json!({ "verdict": "pass" })), 409);
    drop(site);
    let site = folder.run("site.ini", &[]);
    assert_eq!(states(&site), "open passed open open");
    assert_eq!(start(&site, "next"), 200);
    assert_eq!(states(&site), "open open open open");
    let mut report = report(&site, &format!("?id={}", site.get("/api/test/earlier")[0].as_str().unwrap()));
    assert_eq!(["Name", "Points", "Passed"].map(|label| summary(&mut report, label)), ["一号线", "4", "1"]);
    let points = report.worksheet_range("测点 Points").unwrap();
    let texts = ["=1+1", "合格 Passed", "=2+2"].map(|text| Data::String(text.into()));
    assert_eq!([3, 5, 7].map(|column| points[(2, column)].clone()), texts);
    let by_hand = "sha256sum site.ini points.csv | LC_ALL=C sort | sha256sum";
    let hash = Command::new("sh").args(["-c", by_hand]).current_dir(folder.path("")).output().unwrap();
    assert_eq!(summary(&mut report, "SHA-256").as_bytes(), &hash.stdout[..64]);
}

#[test]
fn a_bad_request_or_a_failed_write_changes_nothing() {
    let (folder, site) = started();
    assert_eq!(mark(&site, "DI/9", json!({ "verdict": "pass" })), 404);
    assert_eq!(mark(&site, "DI/1", json!({ "verdict": "fine" })), 400);
    assert_eq!(mark(&site, "DI/1", json!({ "remark": "x".repeat(1001) })), 400);
    assert_eq!(site.request("POST", "/api/test", &json!({ "rtus": [9] })).0, 404);
    assert_eq!(site.request("GET", "/api/test/report?id=none", &Value::Null).0, 404);
    wait_until("a folder stands in the file's place", || {
        _ = fs::remove_file(folder.path(STORED));
        fs::create_dir(folder.path(STORED)).is_ok()
    });
    assert_eq!([mark(&site, "DI/1", json!({ "verdict": "pass" })), finish(&site)], [500, 500]);
    write(&site, "DI/2", &[1, 0]);
    assert_eq!(states(&site), "open seen open open");
    wait_until("the fault shows", || site.get("/api/test")["save_error"].is_string());
    fs::remove_dir(folder.path(STORED)).unwrap();
    wait_until("it is saved again", || site.get("/api/test")["save_error"].is_null());
}

#[test]
fn an_unreadable_test_is_reported_and_kept() {
    for (stored, why) in [(r#"{"format": 2}"#, "format 2"), (r#"{"form"#, "test-site.json")] {
        let folder = Folder::with(&[("site.ini", SITE), ("points.csv", TABLE), (STORED, stored)]);
        let site = folder.run("site.ini", &[]);
        let (status, reply) = site.request("GET", "/api/test", &Value::Null);
        assert!(status == 500 && reply["error"].as_str().unwrap().contains(why), "{reply}");
        assert_eq!(start(&site, ""), 200);
        let id = site.get("/api/test/earlier")[0].clone();
        assert_eq!(folder.read(&format!("data/tests-site/{}.json", id.as_str().unwrap())), stored);
    }
}

#[test]
fn forced_values_and_their_release_never_count_as_real() {
    let (_folder, site) = started();
    for point in ["DI/1", "AI/1"] {
        write(&site, point, &[0]);
        let path = format!("/api/rtus/1/points/{point}/force");
        assert_eq!(site.request("PUT", &path, &json!({ "value": 1 })).0, 200);
        assert!(site.request("DELETE", &path, &Value::Null).0 < 300);
    }
    assert_eq!(states(&site), "open open open open");
    let rows = site.get("/api/test/points");
    assert!(rows[0]["forced_1"].is_string() && rows[2]["forced_changed"].is_string(), "{rows}");
    assert_eq!(site.get("/api/test")["totals"]["forced_only"], 2);
}

#[test]
fn the_command_line_runs_a_test_from_start_to_report() {
    let folder = Folder::with(&[("site.ini", SITE), ("points.csv", TABLE)]);
    let site = folder.run("site.ini", &[]);
    let listen = format!("http.listen={}", site.north("http"));
    let says = |step: &str, wanted: &str| {
        let arguments = ["test", "site.ini", "--set", &listen].into_iter().chain(step.split(' '));
        let said = folder.transcript(&arguments.collect::<Vec<_>>());
        assert!(said.contains(wanted), "{said}");
    };
    says("status", "exit 0\nno test has been started");
    says("start --name ATS --rtu 1", "exit 0\nname: ATS");
    says("mark 1 DI 1 fail --remark 反相", "exit 0\nRTU 1 DI 1: failed");
    says("mark 1 DI 9 pass", "refuses: DI 9 of RTU 1 is not in this test");
    says("finish", "failed: 1");
    says("report -o points.csv", "exit 1");
    says("report -o out.xlsx", "exit 0");
    let mut report = Xlsx::new(Cursor::new(fs::read(folder.path("out.xlsx")).unwrap())).unwrap();
    assert_eq!(summary(&mut report, "Failed"), "1");
}
