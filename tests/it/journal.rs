//! The journal, on the real binary. Dropping a process is `kill -9`.

use std::fs;

use rusqlite::Connection;
use serde_json::{Value, json};

use crate::forcing::{force, release, reload, site};
use crate::harness::{Folder, Process, accept, listen, read_bytes, wait_until};

const FILE: &str = "data/journal-site.sqlite";

fn events(site: &Process, query: &str) -> Vec<Value> {
    site.get(&format!("/api/events?{query}")).as_array().unwrap().clone()
}

fn column(site: &Process, query: &str, field: &str) -> Value {
    events(site, query).iter().map(|event| event[field].clone()).collect()
}

fn stop(mut site: Process) {
    site.signal("TERM");
    assert!(site.exit_status().success());
}

fn database(folder: &Folder) -> Connection {
    Connection::open(folder.path(FILE)).unwrap()
}

#[test]
fn a_link_loss_is_one_event_and_a_changed_di_is_an_edge_on_return() {
    let folder = site();
    let site = folder.run("site.ini", &["rtu.1.timeout_ms=1000"]);
    site.put(1, "DI/1", 1);
    site.put(1, "DI/2", 1);
    site.comes_to_show(1, "DI/2", "1 stale");
    site.put(1, "DI/1", 1);
    site.put(1, "DI/2", 0);
    let link = ["The link of RTU 1 is up", "The link of RTU 1 is down"];
    assert_eq!(
        column(&site, "rtu=1&limit=6", "text"),
        json!([link[0], "DI 1 (Fire) is 1", "DI 2 (Door) is 1", link[1], link[0], "DI 2 (Door) is 0"])
    );
    assert_eq!(events(&site, "kind=point&newest=true&limit=1")[0]["time"], site.point(1, "DI/2")["time"]);
}

#[test]
fn an_ai_is_journalled_only_where_its_row_asks_and_past_its_deadband() {
    let folder = site();
    folder.write("points.csv", "Type,Point,Journal\nAI,1,\nAI,2,5\nAI,3,yes\n");
    let site = folder.run("site.ini", &[]);
    for value in [0, 3, 6, 7] {
        ["AI/1", "AI/2", "AI/3"].into_iter().for_each(|point| assert_eq!(site.put(1, point, value), 200));
    }
    let values = [1, 2, 3].map(|point| column(&site, &format!("type=AI&point={point}"), "value"));
    assert_eq!(values, [json!([]), json!([0, 6]), json!([0, 3, 6, 7])]);
}

#[test]
fn what_was_acknowledged_or_shown_survives_a_kill_which_leaves_a_gap() {
    let folder = site();
    let site = folder.run("site.ini", &[]);
    force(&site, "DI/1", json!({"value": 0, "reason": "works"}));
    site.put(1, "DI/1", 1);
    let shown = events(&site, "");
    assert_eq!(shown[2]["text"], "DI 1 (Fire) is 1, under a force");
    release(&site, "DI/1");
    drop(site);
    let site = folder.run("site.ini", &[]);
    assert_eq!(events(&site, "before=4"), shown);
    assert_eq!(column(&site, "after=3", "kind"), json!(["release", "gap", "start"]));
    stop(site);
    assert_eq!(column(&folder.run("site.ini", &[]), "after=6", "kind"), json!(["stop", "start"]));
}

#[test]
fn a_confirmed_command_survives_a_kill() {
    use std::io::Write;
    let folder = site();
    let (listener, address) = listen();
    folder.write("points.csv", "Type,Point,Name,Source\nDI,1,,di:0\nDO,1,Trip,coil:0\n");
    let site = folder.run(
        "site.ini",
        &["rtu.1.driver=modbus-client", &format!("rtu.1.connect={address}"), "rtu.1.poll_ms=60000"],
    );
    let mut device = accept(&listener);
    let poll = read_bytes(&mut device, 12);
    device.write_all(&[poll[0], poll[1], 0, 0, 0, 4, poll[6], 2, 1, 0]).unwrap();
    site.comes_to_show(1, "DI/1", "0 good");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let write = read_bytes(&mut device, 12);
            device.write_all(&write).unwrap();
        });
        assert_eq!(site.put(1, "DO/1", 1), 200);
    });
    drop(site);
    let command = &events(
        &folder.run("site.ini", &["rtu.1.driver=modbus-client", &format!("rtu.1.connect={address}")]),
        "kind=command",
    )[0];
    assert_eq!([&command["name"], &command["outcome"]], ["Trip", "done"]);
}

#[test]
fn roles_and_reloads_are_journalled_and_exports_keep_text_as_text() {
    let folder = site();
    let site = folder.run("site.ini", &[]);
    site.request("PUT", "/api/role", &json!({"role": "standby"}));
    folder.edit("points.csv", "Fire", "'=1+1');--");
    assert_eq!(reload(&site), 200);
    site.put(1, "DI/1", 1);
    folder.edit("points.csv", "AI,1", "XX,1");
    assert_eq!(reload(&site), 422);
    assert_eq!(
        column(&site, "limit=5", "kind"),
        json!(["start", "role", "reload", "point", "reload_refused"])
    );
    assert!(events(&site, "kind=reload")[0]["differences"][0].as_str().unwrap().contains("renamed"));
    assert!(site.get("/api/events?format=csv").as_str().unwrap().contains(",1,DI,1,'=1+1');--,1,good,"));
    assert_eq!(events(&site, "to=2001-01-01T00:00:00+08:00&rtu=").len(), 0);
    for query in ["kind=edge", "after=x", "format=pdf", "from=today"] {
        assert_eq!(site.request("GET", &format!("/api/events?{query}"), &Value::Null).0, 400);
    }
}

#[test]
fn a_damaged_file_is_set_aside_and_ids_do_not_repeat() {
    let folder = site();
    stop(folder.run("site.ini", &[]));
    let rubbish = "rubbish ".repeat(1000);
    folder.write(FILE, &rubbish);
    let site = folder.run("site.ini", &[]);
    let gap = &events(&site, "")[0];
    assert!(gap["cause"] == "damaged" && gap["id"].as_i64().unwrap() > 2, "{gap}");
    assert_eq!(folder.read(site.status()["journal"]["set_aside"].as_str().unwrap()), rubbish);
}

#[test]
fn a_later_schema_is_left_untouched_and_the_points_go_on() {
    let folder = site();
    stop(folder.run("site.ini", &[]));
    database(&folder).execute_batch("PRAGMA user_version = 2").unwrap();
    let before = fs::read(folder.path(FILE)).unwrap();
    let site = folder.run("site.ini", &[]);
    assert_eq!(force(&site, "DI/1", json!({"value": 1})), 200);
    assert!(site.status()["journal"]["error"].as_str().unwrap().contains("schema version 2"));
    assert!(site.get("/metrics").as_str().unwrap().contains("atsrtu_journal_ok 0"));
    stop(site);
    assert!(fs::read(folder.path(FILE)).unwrap() == before);
}

#[test]
fn events_are_held_while_the_folder_cannot_be_written() {
    let folder = site();
    folder.write("data", "a file in the folder's place");
    let site = folder.run("site.ini", &[]);
    site.said("the journal is not being written");
    site.put(1, "DI/1", 1);
    fs::remove_file(folder.path("data")).unwrap();
    wait_until("the journal recovers", || site.status()["journal"]["ok"] == true);
    assert_eq!(column(&site, "", "kind"), json!(["gap", "start", "point"]));
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_cannot_grow_stops_neither_points_nor_forces() {
    let folder = site();
    let site = folder.run("site.ini", &[]);
    let shown = events(&site, "");
    let limit = |bytes: &str| {
        let arguments = [format!("--pid={}", site.id()), format!("--fsize={bytes}:")];
        assert!(std::process::Command::new("prlimit").args(arguments).status().unwrap().success());
    };
    limit("1000");
    assert_eq!((force(&site, "DI/1", json!({"value": 1})), site.put(1, "DI/2", 1)), (200, 200));
    assert_eq!(site.status()["journal"]["ok"], false);
    assert_eq!(events(&site, ""), shown);
    limit("unlimited");
    wait_until("the journal recovers", || site.status()["journal"]["ok"] == true);
    assert_eq!(column(&site, "", "kind"), json!(["start", "gap", "force", "point"]));
}

#[test]
fn old_events_go_by_age_and_by_size() {
    let folder = site();
    stop(folder.run("site.ini", &[]));
    let fill = "WITH n(i) AS (SELECT 3 UNION ALL SELECT i + 1 FROM n WHERE i < 4000)
        INSERT INTO events (id, time, kind, text) SELECT i, iif(i = 4000, 0, unixepoch() * 1000), 'role', hex(zeroblob(400)) FROM n;
        UPDATE state SET next_id = 4001";
    database(&folder).execute_batch(fill).unwrap();
    let site = folder.run("site.ini", &["journal.max_mb=1"]);
    wait_until("the oldest have gone", || events(&site, "before=2700").is_empty());
    assert_eq!(column(&site, "after=3998", "id"), json!([3999, 4001]));
    stop(site);
    assert!(fs::metadata(folder.path(FILE)).unwrap().len() < 1_400_000);
}
