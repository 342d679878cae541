//! The command line: `init`, `run`, `points`, `demo`, `sim` and `convert`, and the shipped files.

use std::collections::BTreeSet;
use std::fs;
use std::net::TcpListener;
use std::path::Path;

use atsrtu::diagnostic::Diagnostics;
use atsrtu::load::{Book, Files};
use atsrtu::samples;
use serde_json::{Value, json};

use crate::harness::{Folder, listen, wait_until};

#[test]
fn every_sample_is_written_once_and_has_no_fault_or_warning() {
    let folder = Folder::with(&[]);
    for sample in samples::all() {
        assert!(folder.atsrtu(&["init", "site", "--site", sample.name]).status.success());
        let config = format!("site/cfg/{}.ini", sample.name);
        let check = folder.atsrtu(&["check", &config]);
        assert_eq!((check.status.code(), String::from_utf8(check.stderr).unwrap()), (Some(0), String::new()));
        folder.write(&config, "mine");
        assert!(
            folder.transcript(&["init", "site", "--site", sample.name]).starts_with("exit 1\nerror: site/")
        );
        assert_eq!(folder.read(&config), "mine");
    }
}

#[test]
fn each_shipped_workbook_has_the_cells_of_its_csv_folder() {
    let cells = |path: &Path| {
        let book = Book::load(&mut Files::default(), path, None, &mut Diagnostics::default()).unwrap();
        let cells = book
            .sheets()
            .flat_map(|sheet| sheet.cells().map(|(at, text, _)| format!("{} {at}: {text}", sheet.name())));
        cells.collect::<BTreeSet<_>>()
    };
    let sources = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("pointmaps")).unwrap();
    let sources: Vec<_> = sources.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    assert!(sources.len() >= samples::all().count());
    for source in sources {
        let written = cells(&source);
        let shipped = cells(&source.with_extension("xlsx"));
        assert_eq!(
            written.symmetric_difference(&shipped).next(),
            None,
            "{}: run tools/workbooks",
            source.display()
        );
    }
}

#[test]
fn a_workbook_turned_into_csv_files_gives_the_same_plan() {
    let folder = Folder::sample("zhuzhou");
    assert!(folder.atsrtu(&["convert", "pointmaps/zhuzhou-ats.xlsx", "sheets"]).status.success());
    assert_eq!(folder.atsrtu(&["convert", "pointmaps/zhuzhou-ats.xlsx", "sheets"]).status.code(), Some(1));
    let diff = folder.transcript(&[
        "diff",
        "pointmaps/zhuzhou-ats.xlsx",
        "sheets",
        "--params",
        "cfg/zhuZhouATS.ini",
    ]);
    assert_eq!(diff, "exit 0\nno differences\n");
}

#[test]
fn points_lists_names_sources_and_north_addresses() {
    let folder = Folder::with(&[
        ("site.ini", "[rtu.3]\ndriver = modbus-client\nconnect = 127.0.0.1:1\ntable = none.csv"),
        ("t.csv", "Type,Point,Count,Name,Source\nAI,2,,=1+1,40001\nDI,1,2,火警 {n},di:7\nDO,1,,Start,coil:0"),
    ]);
    let list = |format| {
        folder.atsrtu(&["points", "site.ini", "--set", "rtu.3.table=t.csv", "--format", format]).stdout
    };
    let listed: Value = serde_json::from_slice(&list("json")).unwrap();
    let brief = |point: &Value| {
        ["type", "point", "name", "source", "modbus_address", "modbus_valid_address"]
            .map(|key| point[key].clone())
    };
    assert_eq!(
        json!(listed.as_array().unwrap().iter().map(brief).collect::<Vec<_>>()),
        json!([
            ["DI", 1, "火警 1", "di:7", 0, 20000],
            ["DI", 2, "火警 2", "di:8", 1, 20001],
            ["AI", 2, "=1+1", "hr:0", 2, 40001],
            ["DO", 1, "Start", "coil:0", 60000, null],
        ])
    );
    assert!(String::from_utf8(list("csv")).unwrap().contains("3,DI,2,火警 2,di:8,,,1,20001,"));
    assert!(list("xlsx").starts_with(b"PK"));
}

#[test]
fn a_wrong_call_exits_2_and_a_faulty_file_or_a_busy_port_exits_1() {
    let folder = Folder::sample("modbus");
    for call in
        [&["init", "x", "--site", "nowhere"][..], &["run"], &["check", "cfg/modbus.ini", "--set", "nonsense"]]
    {
        assert_eq!(folder.atsrtu(call).status.code(), Some(2), "{call:?}");
    }
    assert!(folder.transcript(&["run", "missing.ini"]).starts_with("exit 1\nerror: cannot read missing.ini"));
    let (_held, busy) = listen();
    let said = folder.transcript(&["run", "cfg/modbus.ini", "--set", &format!("modbus.listen={busy}")]);
    assert!(said.starts_with(&format!("exit 1\nerror: cannot listen on {busy}")), "{said}");
}

#[test]
fn each_demo_moves_off_a_busy_port_comes_alive_and_stops_cleanly() {
    // If this fails, some other program has the port for now.
    let busy = TcpListener::bind("127.0.0.1:8080");
    for (sample, signal) in samples::all().zip(["INT", "TERM"].into_iter().cycle()) {
        let folder = Folder::with(&[]);
        let mut demo = folder.demo(sample.name);
        let copy = demo.said("The copy is in ");
        assert!(busy.is_err() || demo.north("http").port() != 8080);
        for rtu in demo.status()["rtus"].as_array().unwrap() {
            let points = || demo.get(&format!("/api/rtus/{}/points", rtu["rtu"]));
            wait_until("its link is up", || demo.rtu(rtu["rtu"].as_u64().unwrap() as u8)["link"] != "down");
            wait_until("it has good points", || {
                let points = points().as_array().unwrap().clone();
                points.is_empty() || points.iter().any(|point| point["quality"] == "good")
            });
        }
        demo.said("changed");
        let faults = |rtu: &Value| {
            ["bad_frames", "unmapped", "send_failures"].map(|name| rtu["counters"][name].as_u64().unwrap())
        };
        assert!(demo.status()["rtus"].as_array().unwrap().iter().all(|rtu| faults(rtu) == [0; 3]));
        demo.signal(signal);
        assert!(demo.exit_status().success());
        assert!(!Path::new(&copy).exists());
    }
}

#[test]
fn the_simulator_alone_feeds_a_running_site_but_only_on_loopback() {
    let folder = Folder::sample("zhuzhou");
    let connect = format!("rtu.2.connect={}", listen().1);
    let mut site = folder.run("cfg/zhuzhou.ini", &[&connect]);
    let north = format!("modbus.listen={}", site.north("modbus"));
    let _peers = folder.spawn(&["sim", "cfg/zhuzhou.ini", "--set", &connect, "--set", &north]);
    site.comes_to_show(2, "AI/4601", "12 good");
    site.comes_to_show(1, "DI/28", "1 good");
    let position = site.shows(2, "AI/1");
    wait_until("a train moves", || site.shows(2, "AI/1") != position);
    site.signal("TERM");
    assert!(site.exit_status().success());
    let refusal = folder.transcript(&[
        "sim",
        "cfg/zhuzhou.ini",
        "--set",
        "rtu.2.connect=ats.invalid:2010",
        "--set",
        "modbus.listen=off",
    ]);
    assert!(refusal.starts_with("exit 1\nerror: peers are simulated only on loopback"), "{refusal}");
}
