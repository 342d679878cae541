//! The ways in which a file gets saved.

use std::fs::{self, File};
use std::io::Write;
use std::thread;
use std::time::Duration;

use super::*;

const LONGER: &str = "Type,Point,Name\nDI,1,Fire\nDI,2,Smoke\nAI,1,Level\n";

#[test]
fn a_write_in_place_applies_and_its_differences_are_logged() {
    let (folder, site) = small_site();
    let before = site.point(1, "DI/1");
    folder.write("points.csv", LONGER);
    assert_eq!(reaches(&site, 2), json!(["RTU 1: DI 2 added (Smoke)"]));
    site.said("RTU 1: DI 2 added (Smoke)");
    assert_eq!((site.point(1, "DI/1"), site.shows(1, "DI/2")), (before, "0 unknown".into()));
}

#[test]
fn a_workbook_saved_by_renaming_applies_every_time() {
    let (folder, site) = small_site();
    assert!(folder.atsrtu(&["convert", "points.csv", "points.xlsx"]).status.success());
    apply(&folder, &site, "site.ini", "points.csv", "points.xlsx");
    for number in 3..=5 {
        folder.write("points.csv", format!("{TABLE}DI,{number},Door\n"));
        assert!(folder.atsrtu(&["convert", "points.csv", "new.xlsx"]).status.success());
        folder.write("~$points.xlsx", "lock");
        fs::rename(folder.path("points.xlsx"), folder.path("1A2B.tmp")).unwrap();
        fs::rename(folder.path("new.xlsx"), folder.path("points.xlsx")).unwrap();
        fs::remove_file(folder.path("1A2B.tmp")).unwrap();
        reaches(&site, number);
        assert_eq!(site.point(1, &format!("DI/{number}"))["name"], "Door");
    }
    assert_eq!(site.shows(1, "DI/1"), "1 good");
}

#[cfg(target_os = "linux")]
#[test]
fn a_half_written_table_that_parses_is_not_applied_even_on_request() {
    let (folder, site) = small_site();
    let mut file = File::create(folder.path("points.csv")).unwrap();
    file.write_all(b"Type,Point,Name\nAI,1,Level\n").unwrap();
    // The pauses are the slow writer's: each is longer than a closed file takes to settle.
    let stall = || thread::sleep(Duration::from_millis(700));
    stall();
    thread::scope(|scope| {
        let asked = scope.spawn(|| ask_to_reload(&site));
        stall();
        file.write_all(b"DI,1,Fire\nDI,2,Smoke\n").unwrap();
        drop(file);
        assert_eq!(asked.join().unwrap().1["generation"], 2);
    });
    assert_eq!(reaches(&site, 2), json!(["RTU 1: DI 2 added (Smoke)"]));
    assert_eq!(site.shows(1, "DI/1"), "1 good");
}

/// Writes in two parts. The pause is the slow writer's, and longer than a closed file takes to settle.
#[cfg(target_os = "linux")]
fn write_slowly(folder: &Folder, name: &str) {
    let mut file = File::create(folder.path(name)).unwrap();
    file.write_all(b"Type,Point,Name\nAI,1,Level\n").unwrap();
    thread::sleep(Duration::from_millis(1500));
    file.write_all(b"DI,1,Fire\nDI,2,Smoke\n").unwrap();
}

#[cfg(target_os = "linux")]
#[test]
fn a_table_behind_a_link_is_not_applied_half_written() {
    use std::os::unix::fs::symlink;
    type Link = fn(&Folder) -> std::io::Result<()>;
    let links: [(&str, Link); 4] = [
        ("points.csv", |folder| symlink("real/points.csv", folder.path("points.csv"))),
        ("points.csv", |folder| fs::hard_link(folder.path("real/points.csv"), folder.path("points.csv"))),
        ("tables/points.csv", |folder| symlink("real", folder.path("tables"))),
        ("tables", |folder| {
            fs::create_dir(folder.path("tables"))?;
            symlink("../real/points.csv", folder.path("tables/Points.csv"))
        }),
    ];
    thread::scope(|scope| {
        for (table, link) in links {
            scope.spawn(move || {
                let config = SITE.replace("points.csv", table);
                let folder = Folder::with(&[("site.ini", &config), ("real/points.csv", TABLE)]);
                link(&folder).unwrap();
                let site = folder.run("site.ini", &[]);
                write_slowly(&folder, "real/points.csv");
                assert_eq!(reaches(&site, 2), json!(["RTU 1: DI 2 added (Smoke)"]), "{table}");
            });
        }
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_link_is_followed_to_its_new_folder() {
    use std::os::unix::fs::symlink;
    let config = SITE.replace("points.csv", "current/points.csv");
    let renamed = TABLE.replace("Level", "Depth");
    let folder = Folder::with(&[("site.ini", &config), ("1/points.csv", &renamed), ("2/points.csv", TABLE)]);
    symlink("1", folder.path("current")).unwrap();
    let site = folder.run("site.ini", &[]);
    symlink("2", folder.path("next")).unwrap();
    fs::rename(folder.path("next"), folder.path("current")).unwrap();
    reaches(&site, 2);
    write_slowly(&folder, "2/points.csv");
    assert_eq!(reaches(&site, 3), json!(["RTU 1: DI 2 added (Smoke)"]));
}

#[test]
fn a_faulty_save_names_its_cell_and_the_next_good_one_applies() {
    let (folder, site) = small_site();
    folder.write("points.csv", LONGER.replace("AI,1", "AI,one"));
    refuses(&site, "points.csv, cell B4");
    site.said("points.csv, cell B4");
    assert_eq!((ask_to_reload(&site).0, site.shows(1, "DI/1")), (422, "1 good".into()));
    assert_eq!(site.request("GET", "/api/rtus/1/points/DI/2", &Value::Null).0, 404);
    folder.write("points.csv", LONGER);
    reaches(&site, 2);
}

#[test]
fn an_emptied_file_is_refused() {
    let (folder, site) = small_site();
    for (file, text) in [("points.csv", TABLE), ("site.ini", SITE)] {
        folder.write(file, "");
        assert_eq!(ask_to_reload(&site).0, 422, "{file}");
        folder.write(file, text);
    }
    assert_eq!(site.shows(1, "DI/1"), "1 good");
}

#[test]
fn a_deleted_file_is_a_fault_until_it_returns() {
    let (folder, site) = small_site();
    for (file, text) in [("points.csv", TABLE), ("site.ini", SITE)] {
        fs::remove_file(folder.path(file)).unwrap();
        refuses(&site, &format!("cannot read {file}"));
        folder.write(file, text);
        wait_until("the fault clears", || site.status()["reload_error"].is_null());
    }
    assert_eq!((&site.status()["generation"], site.shows(1, "DI/1")), (&json!(1), "1 good".into()));
    folder.write("points.csv", LONGER);
    reaches(&site, 2);
}

#[test]
fn a_newly_named_file_is_watched_before_its_folder_exists() {
    let (folder, site) = small_site();
    folder.edit("site.ini", "points.csv", "line4/tables");
    refuses(&site, "cannot read line4");
    folder.write("line4/tables/Points.csv", TABLE);
    reaches(&site, 2);
    fs::remove_dir_all(folder.path("line4")).unwrap();
    refuses(&site, "cannot read line4");
    folder.write("line4/tables/Points.csv", LONGER);
    reaches(&site, 3);
    folder.write("line4/tables/Points.csv", TABLE);
    assert_eq!(reaches(&site, 4), json!(["RTU 1: DI 2 removed (Smoke)"]));
}

#[test]
fn the_same_content_is_no_reload() {
    let (folder, site) = small_site();
    folder.write("points.csv", TABLE);
    folder.write("site.ini", SITE);
    assert_eq!(ask_to_reload(&site), (200, json!({ "applied": false, "generation": 1 })));
}
