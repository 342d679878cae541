//! Starting when the files are faulty.

use std::fs;

use serde_json::json;

use crate::harness::{Folder, Process, wait_until};
use crate::reload::{SITE, TABLE, reaches, small_site};

const COPY: &str = "data/last-good-site.zip";

/// A site that has run, reloaded to gain DI 2, had a faulty save refused, and stopped.
fn stopped_with_a_faulty_table() -> Folder {
    let (folder, mut site) = small_site();
    folder.write("points.csv", format!("{TABLE}DI,2,Smoke\n"));
    reaches(&site, 2);
    folder.write("points.csv", format!("{TABLE}DI,x,Smoke\n"));
    site.said("reload refused");
    site.signal("TERM");
    assert!(site.exit_status().success());
    folder
}

fn run_on_the_copy(folder: &Folder) -> Process {
    let site = folder.run("site.ini", &[]);
    site.said("running on the last good configuration");
    assert_eq!(site.status()["running_on_last_good"], true);
    assert_eq!(site.point(1, "DI/2")["name"], "Smoke");
    site
}

#[test]
fn faulty_files_start_on_the_last_reload_and_say_so_until_they_are_mended() {
    let folder = stopped_with_a_faulty_table();
    let site = run_on_the_copy(&folder);
    let metric_is = |value: u8| {
        site.get("/metrics").as_str().unwrap().contains(&format!("atsrtu_running_on_last_good {value}\n"))
    };
    assert!(site.status()["reload_error"].as_str().unwrap().contains("points.csv, cell B4"));
    assert!(metric_is(1));
    assert_eq!((site.shows(1, "DI/1"), site.put(1, "DI/1", 1)), ("0 unknown".into(), 200));
    folder.edit("points.csv", "DI,x", "DI,2");
    assert_eq!(reaches(&site, 2), json!([]));
    assert!(metric_is(0) && site.status()["running_on_last_good"] == false);
    assert_eq!(site.shows(1, "DI/1"), "1 good");
}

#[test]
fn the_copy_stands_in_for_a_site_file_that_is_empty_unreadable_or_gone() {
    let folder = stopped_with_a_faulty_table();
    for damaged in [&b""[..], b"\xFF\xFF\x00\x81\xFF"] {
        folder.write("site.ini", damaged);
        run_on_the_copy(&folder);
    }
    fs::remove_file(folder.path("site.ini")).unwrap();
    let site = run_on_the_copy(&folder);
    folder.write("points.csv", TABLE);
    folder.write("site.ini", SITE);
    wait_until("the files run", || site.status()["running_on_last_good"] == false);
}

#[test]
fn the_copy_moves_with_its_site() {
    let old = stopped_with_a_faulty_table();
    let new = Folder::with(&[("site.ini", SITE)]);
    new.write(COPY, fs::read(old.path(COPY)).unwrap());
    run_on_the_copy(&new);
}

#[test]
fn strict_or_a_damaged_copy_or_none_exits_with_the_faults() {
    let folder = stopped_with_a_faulty_table();
    let exits = |arguments: &[&str]| {
        let mut site = folder.spawn(arguments);
        assert_eq!(site.exit_status().code(), Some(1));
        site.said("points.csv, cell B4");
        site.log()
    };
    exits(&["run", "site.ini", "--strict"]);
    folder.write(COPY, "PK");
    assert!(exits(&["run", "site.ini"]).contains("cannot read the last good configuration"));
    fs::remove_file(folder.path(COPY)).unwrap();
    exits(&["run", "site.ini"]);
}
