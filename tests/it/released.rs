//! What release 0.1.0 stored, and programs written against it, with today's build.

#[path = "../fixtures/release-0.1.0/hosts/host.rs"]
mod host;
#[path = "../fixtures/release-0.1.0/hosts/paths.rs"]
mod paths;

use std::collections::HashSet;
use std::fs;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::harness::{Folder, Process, TOKEN, listen, wait_until};

const SAMPLES: [(&str, usize); 5] =
    [("zhuzhou", 8204), ("tias", 12_817), ("shl15", 3863), ("loco6a", 115), ("modbus", 12)];

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/release-0.1.0").join(name)
}

/// A copy of the release's samples with their data folder.
fn released_site() -> Folder {
    fn copy(from: &Path, to: &Path) {
        if from.is_dir() {
            fs::create_dir_all(to).unwrap();
            for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
                copy(&entry.path(), &to.join(entry.file_name()));
            }
        } else {
            fs::copy(from, to).unwrap();
        }
    }
    let folder = Folder::with(&[]);
    copy(&fixture("site"), &folder.path(""));
    folder
}

/// Runs a sample on free ports. Each of `peer_keys` is pointed at `peer`, which never speaks.
fn run(folder: &Folder, sample: &str, peer_keys: &[&str], peer: SocketAddr, more: &[&str]) -> Process {
    let mut sets: Vec<String> = peer_keys.iter().map(|key| format!("{key}={peer}")).collect();
    sets.push(format!("http.token={TOKEN}"));
    let fixed = ["http.listen=127.0.0.1:0", "modbus.listen=off", "iec104.listen=off"];
    let sets: Vec<&str> = sets.iter().map(String::as_str).chain(fixed).chain(more.iter().copied()).collect();
    folder.run(&format!("cfg/{sample}.ini"), &sets)
}

/// Holds today's reply to the one that the release gave. An object may have gained keys.
#[track_caller]
fn assert_as_released(today: &Value, reply: &str) {
    fn includes(today: &Value, released: &Value) -> bool {
        match (today, released) {
            (Value::Object(today), Value::Object(released)) => {
                released.iter().all(|(key, old)| today.get(key).is_some_and(|new| includes(new, old)))
            }
            (Value::Array(today), Value::Array(released)) => {
                today.len() == released.len()
                    && today.iter().zip(released).all(|(new, old)| includes(new, old))
            }
            _ => today == released,
        }
    }
    let released = serde_json::from_slice(&fs::read(fixture("replies").join(reply)).unwrap()).unwrap();
    assert!(includes(today, &released), "{reply} has\n{released}\nbut today's reply is\n{today}");
}

#[test]
fn each_sample_loads_with_its_points_at_their_addresses() {
    let folder = released_site();
    for (sample, count) in SAMPLES {
        let output = folder.atsrtu(&["points", &format!("cfg/{sample}.ini")]);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let mut released = csv::Reader::from_path(fixture(&format!("replies/points-{sample}.csv"))).unwrap();
        let columns = released.headers().unwrap().len();
        let cells = |row: csv::Result<csv::StringRecord>| -> Vec<String> {
            row.unwrap().iter().take(columns).map(str::to_owned).collect()
        };
        let today: HashSet<_> = csv::Reader::from_reader(&output.stdout[..]).records().map(cells).collect();
        assert_eq!(today.len(), count, "{sample}");
        for point in released.records().map(cells) {
            let same_number = || today.iter().find(|other| other[..3] == point[..3]);
            assert!(today.contains(&point), "{sample} had {point:?}, and has {:?}", same_number());
        }
    }
}

#[test]
fn the_journal_keeps_every_kind_of_event_and_its_open_records_and_goes_on() {
    let folder = released_site();
    let ats = UdpSocket::bind("127.0.0.1:0").unwrap();
    let sets = ["rtu.2.listen=127.0.0.1:0", "rtu.2.listen_b=127.0.0.1:0", "journal.keep_days=36500"];
    let site = run(&folder, "tias", &["rtu.2.peers", "rtu.2.peers_b"], ats.local_addr().unwrap(), &sets);
    // The release listed 23 events, and then wrote its stop.
    assert_as_released(&site.get("/api/events?limit=23"), "events.json");
    assert_as_released(&site.get("/api/rtus/2/records"), "records.json");
    let later = || -> Vec<Value> {
        site.get("/api/events?after=23")
            .as_array()
            .unwrap()
            .iter()
            .map(|event| event["kind"].clone())
            .collect()
    };
    wait_until("today's start is journalled", || later().len() >= 2);
    assert_eq!(later(), ["stop", "start"]);
    let journal = &site.status()["journal"];
    assert_eq!((&journal["ok"], &journal["set_aside"]), (&json!(true), &Value::Null));
}

#[test]
fn the_last_good_copy_runs_in_another_folder() {
    let folder = released_site();
    let (_device, address) = listen();
    folder.write("pointmaps/modbus.xlsx", "damaged");
    let site = run(&folder, "modbus", &["rtu.1.connect"], address, &[]);
    assert_eq!(site.status()["running_on_last_good"], true);
    assert_eq!(site.get("/api/rtus/1/points").as_array().unwrap().len(), 12);
    assert_eq!(site.point(1, "DO/2")["name"], "启泵 Start pump 2");
}

#[test]
fn a_point_test_goes_on_with_its_ticks_and_verdicts_and_an_earlier_one_gives_its_report() {
    let folder = released_site();
    let (_device, address) = listen();
    let site = run(&folder, "modbus", &["rtu.1.connect"], address, &[]);
    assert_as_released(&site.get("/api/test"), "test.json");
    assert_as_released(&site.get("/api/test/points"), "test-points.json");
    let earlier = site.get("/api/test/earlier");
    assert_as_released(&earlier, "test-earlier.json");

    let listen = format!("http.listen={}", site.north("http"));
    let token = format!("http.token={TOKEN}");
    let call = ["test", "cfg/modbus.ini", "--set", &listen, "--set", &token, "report", "-o", "report.xlsx"];
    let said = folder.transcript(&[&call[..], &["--id", earlier[0].as_str().unwrap()]].concat());
    assert!(said.starts_with("exit 0"), "{said}");
    let mut report: calamine::Xlsx<_> = calamine::open_workbook(folder.path("report.xlsx")).unwrap();
    let summary = calamine::Reader::worksheet_range(&mut report, "汇总 Summary").unwrap();
    assert!(summary.used_cells().any(|(.., cell)| cell == "出厂 Factory"));
}

#[test]
fn the_received_files_are_current_with_their_rows() {
    let folder = released_site();
    let (_ats, address) = listen();
    let sets = ["rtu.3.listen=127.0.0.1:0", "rtu.4.listen=127.0.0.1:0"];
    let site = run(&folder, "shl15", &["rtu.2.connect"], address, &sets);
    site.comes_to_show(4, "AI/2", "2 good");
    assert_as_released(&site.get("/api/rtus/4/files"), "files.json");
    assert_as_released(&site.get("/api/rtus/4/files/planned"), "planned.json");
    assert_as_released(&site.get("/api/rtus/4/files/actual"), "actual.json");
}

/// The folder that the programs expect, with the device that answers and the one that does not.
fn site_for_hosts() -> (Folder, Process, TcpListener) {
    let folder = released_site();
    let (silent, silent_address) = listen();
    let pumps = listen().1;
    let simulator = folder.spawn(&["sim", "cfg/modbus.ini", "--set", &format!("rtu.1.connect={pumps}")]);
    simulator.said("listens on ");
    let device = "driver = modbus-client\ntable = pointmaps/modbus.xlsx\npoll_ms = 100\n\
                  timeout_ms = 60000\nreply_timeout_ms = 30000";
    folder.write(
        "site.ini",
        format!(
            "[rtu.1]\n{device}\nconnect = {pumps}\n[rtu.2]\ndriver = none\ntable = forwarded.csv\n\
             [rtu.3]\n{device}\nconnect = {silent_address}\n"
        ),
    );
    folder.write("forwarded.csv", "Type,Point,Count\nDI,1,2\nAI,1,1\n");
    (folder, simulator, silent)
}

#[test]
fn a_rust_program_builds_and_runs() {
    let (folder, _simulator, _silent) = site_for_hosts();
    host::main(&folder.path("")).unwrap();
}

#[cfg(unix)]
#[test]
fn a_c_program_runs_with_the_released_header_and_with_todays() {
    use std::process::Command;

    // Cargo builds the shared library into the folder of this test's own program.
    let library = std::env::current_exe().unwrap().with_file_name("");
    for headers in [fixture("hosts"), Path::new(env!("CARGO_MANIFEST_DIR")).join("include")] {
        let (folder, _simulator, _silent) = site_for_hosts();
        let mut build = Command::new("cc");
        build.args(["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-I"]).arg(headers);
        build.arg(fixture("hosts/host.c")).arg("-o").arg(folder.path("host"));
        build.arg("-L").arg(&library).arg("-latsrtu");
        let mut run = Command::new(folder.path("host"));
        run.current_dir(folder.path("")).env("LD_LIBRARY_PATH", &library).env_remove("ATSRTU_LOG");
        for (mut step, wanted) in [(build, ""), (run, "done\n")] {
            let output = step.output().unwrap();
            assert!(output.status.success(), "{step:?}: {}", String::from_utf8_lossy(&output.stderr));
            assert_eq!(String::from_utf8_lossy(&output.stdout), wanted);
        }
    }
}
