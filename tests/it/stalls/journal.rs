//! The journal loses nothing to a clock, a disk or another reader.

use nix::fcntl::{FcntlArg, fcntl};
use rusqlite::Connection;

use super::*;

const FILE: &str = "data/journal-site.sqlite";
const LOG: &str = "data/journal-site.sqlite-wal";

fn kinds(site: &Process, query: &str) -> Value {
    let events = site.get(&format!("/api/events?{query}"));
    events.as_array().unwrap().iter().map(|event| event["kind"].clone()).collect()
}

/// Makes two events in turn, so that retention has run at least once in between.
fn toggle(site: &Process) {
    for value in [1, 0] {
        assert_eq!(site.put(1, "DI/1", value), 200);
        wait_until("it is journalled", || site.get("/api/events?newest=true&limit=1")[0]["value"] == value);
    }
}

fn size(folder: &Folder, name: &str) -> u64 {
    fs::metadata(folder.path(name)).map_or(0, |about| about.len())
}

/// A stopped site whose journal has about 4 MB.
fn with_long_journal() -> Folder {
    let folder = site();
    stop(folder.run("site.ini", &[]));
    let fill = "WITH n(i) AS (SELECT 3 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
        INSERT INTO events (id, time, kind, text) SELECT i, unixepoch() * 1000, 'role', hex(zeroblob(70)) FROM n;
        UPDATE state SET next_id = 20001";
    Connection::open(folder.path(FILE)).unwrap().execute_batch(fill).unwrap();
    folder
}

#[test]
fn a_clock_that_is_a_year_ahead_erases_nothing_even_over_a_restart() {
    let folder = site();
    let site = Process::start(&mut on_faulty_system(&folder));
    at_rest(&site);
    begin(&folder, "year-ahead");
    toggle(&site);
    assert_ne!(
        site.get("/api/events")[0]["time"].as_str().unwrap()[..4],
        site.point(1, "DI/1")["time"].as_str().unwrap()[..4]
    );
    stop(site);
    let site = Process::start(&mut on_faulty_system(&folder));
    toggle(&site);
    assert_eq!(kinds(&site, ""), json!(["start", "point", "point", "stop", "start", "point", "point"]));
}

#[test]
fn on_a_low_disk_the_newest_events_take_the_place_of_the_oldest_and_of_no_more() {
    let folder = with_long_journal();
    let before = size(&folder, FILE);
    folder.write("points.csv", "Type,Point,Count\nDI,1,1968\n");
    begin(&folder, "low-disk");
    let site = Process::start(&mut on_faulty_system(&folder));
    let mut master = crate::harness::connect(site.north("modbus"));
    for bits in [0xFF, 0, 0xFF, 0] {
        let write = [&[15, 0, 0, 0x07, 0xB0, 246][..], &[bits; 246]].concat();
        assert_eq!(crate::harness::modbus(&mut master, 1, &write), write[..5]);
    }
    wait_until("all are journalled", || {
        kinds(&site, "kind=point&limit=9000").as_array().unwrap().len() == 4 * 1968
    });
    assert_eq!(site.status()["journal"]["disk_low"], true);
    assert_eq!(
        [kinds(&site, "before=2"), kinds(&site, "after=9999&limit=1&before=10001")],
        [json!([]), json!(["role"])]
    );
    stop(site);
    assert!(size(&folder, FILE) <= before);
}

#[test]
fn a_journal_that_cannot_be_written_is_still_trimmed() {
    let folder = with_long_journal();
    let site = folder.run("site.ini", &[]);
    at_rest(&site);
    // The log has room to remove some events, but not to add this many.
    let limit = [format!("--pid={}", site.id()), "--fsize=400000:".into()];
    assert!(Command::new("prlimit").args(limit).status().unwrap().success());
    folder.write("points.csv", format!("Type,Point,Count,Name\nDI,1,1968,{}\n", "x".repeat(200)));
    assert_eq!(reload(&site), 200);
    let write = [&[15, 0, 0, 0x07, 0xB0, 246][..], &[0xFF; 246]].concat();
    crate::harness::modbus(&mut crate::harness::connect(site.north("modbus")), 1, &write);
    site.said("the journal is not being written");
    folder.edit("site.ini", "[modbus]", "[journal]\nmax_mb = 1\n[modbus]");
    wait_until("the oldest have gone", || kinds(&site, "before=10") == json!([]));
}

#[test]
fn the_file_has_its_room_before_the_log_needs_it_so_a_disk_may_fill_at_any_time() {
    use std::os::unix::fs::MetadataExt;
    let folder = site();
    let site = folder.run("site.ini", &[]);
    toggle(&site);
    let select = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
    let needed: u32 =
        Connection::open(folder.path(FILE)).unwrap().query_row(select, [], |row| row.get(0)).unwrap();
    let file = fs::metadata(folder.path(FILE)).unwrap();
    assert!(file.len() < needed.into() && file.blocks() * 512 >= needed.into(), "{needed} {file:?}");
}

#[test]
fn a_reader_that_pauses_is_left_with_the_old_file() {
    let folder = site();
    let site = folder.run("site.ini", &[]);
    toggle(&site);
    let reader = Connection::open(folder.path(FILE)).unwrap();
    let count = || reader.query_row("SELECT count(*) FROM events", [], |row| row.get::<_, u32>(0)).unwrap();
    reader.execute_batch("BEGIN").unwrap();
    assert_eq!(count(), 3);
    // This stands in for the hours of events that make a log this long.
    let lengthen = "BEGIN; CREATE TABLE pad AS SELECT zeroblob(20000000); DROP TABLE pad; COMMIT";
    Connection::open(folder.path(FILE)).unwrap().execute_batch(lengthen).unwrap();
    site.put(1, "DI/2", 1);
    site.said("the journal goes on in a copy");
    toggle(&site);
    assert!(size(&folder, LOG) < 1_000_000);
    assert_eq!(count(), 3);
    drop(reader);
    drop(site);
    let site = folder.run("site.ini", &[]);
    assert_eq!(
        kinds(&site, ""),
        json!(["start", "point", "point", "point", "point", "point", "gap", "start"])
    );
}

#[test]
fn a_crash_while_the_copy_takes_over_loses_nothing() {
    let folder = site();
    stop(folder.run("site.ini", &[]));
    fs::rename(folder.path(FILE), folder.path(&format!("{FILE}.copy"))).unwrap();
    folder.write(FILE, "the old file, whose log has gone");
    assert_eq!(kinds(&folder.run("site.ini", &[]), ""), json!(["start", "stop", "start"]));
}

#[test]
fn what_was_in_a_deleted_log_is_kept() {
    let folder = site();
    let site = folder.run("site.ini", &[]);
    toggle(&site);
    fs::remove_file(folder.path(LOG)).unwrap();
    site.said("the journal goes on in a copy");
    toggle(&site);
    drop(site);
    let site = folder.run("site.ini", &[]);
    assert_eq!(kinds(&site, ""), json!(["start", "point", "point", "point", "point", "gap", "start"]));
}

#[test]
fn a_host_that_opens_the_journal_cannot_take_it_for_closed() {
    let folder = site();
    let _site = atsrtu::Site::open(folder.path("site.ini"), &[]).unwrap();
    wait_until("the start is journalled", || size(&folder, LOG) > 0);
    // The locks that a second SQLite must get before it deletes the log, or resets the log's index.
    for (name, start, length) in [(FILE, 0x4000_0002, 510), ("data/journal-site.sqlite-shm", 128, 1)] {
        fs::read(folder.path(name)).unwrap();
        let file = fs::File::options().write(true).open(folder.path(name)).unwrap();
        let alone = libc::flock {
            l_type: libc::F_WRLCK as _,
            l_whence: libc::SEEK_SET as _,
            l_start: start,
            l_len: length,
            l_pid: 0,
        };
        assert_eq!(fcntl(&file, FcntlArg::F_SETLK(&alone)), Err(nix::Error::EAGAIN), "{name}");
    }
}

#[test]
fn a_full_disk_shows_in_the_status_and_gets_the_room_that_was_kept_for_it() {
    const RESERVE: &str = "data/journal-site.reserve";
    let folder = site();
    let site = Process::start(&mut on_faulty_system(&folder));
    toggle(&site);
    let kept = size(&folder, RESERVE);
    let limit = [format!("--pid={}", site.id()), "--fsize=1000:".into()];
    assert!(Command::new("prlimit").args(limit).status().unwrap().success());
    begin(&folder, "low-disk");
    site.put(1, "DI/1", 1);
    site.said("the journal is not being written");
    assert_eq!(site.status()["journal"]["disk_low"], true);
    assert_eq!([kept, size(&folder, RESERVE)], [4 << 20, 0]);
}
