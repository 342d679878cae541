//! A file is as old as the timestamp in its name says.

use jiff::tz::offset;
use jiff::{SignedDuration, Timestamp};

use super::*;

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;

/// `kind` is `PLA` or `ACT`.
fn aged(kind: &str, seconds: i64) -> String {
    let time = offset(8).to_datetime(Timestamp::now() - SignedDuration::from_secs(seconds));
    format!("SHL15_{kind}_TT_{}.csv", time.strftime("%Y%m%d%H%M%S"))
}

/// The shipped site, with an ATS that is never polled successfully.
fn run(folder: &Folder, ats: &TcpListener) -> Process {
    let connect = format!("rtu.2.connect={}", ats.local_addr().unwrap());
    folder.run("cfg/shl15.ini", &[&connect, "rtu.3.listen=127.0.0.1:0", "rtu.4.listen=127.0.0.1:0"])
}

fn planned_qualities(site: &Process) -> [Value; 3] {
    ["AI/1", "AI/2", "TX/1"].map(|point| site.point(4, point)["quality"].clone())
}

#[test]
fn the_shipped_site_shows_a_timetable_over_two_days_old_as_stale_even_after_a_restart_or_a_reload() {
    let folder = Folder::sample("shl15");
    let (ats, _) = listen();
    let site = run(&folder, &ats);
    let mut client = Client::logged_in(&site);
    client.stores(&aged("ACT", 30 * DAY), ONE_TRIP);
    client.stores(&aged("PLA", 2 * DAY + HOUR), TWO_TRIPS);
    assert_eq!(planned_qualities(&site), ["stale"; 3]);
    assert_eq!(["AI/2", "AI/4", "DI/1"].map(|point| site.shows(4, point)), ["2 stale", "1 stale", "0 good"]);
    assert_eq!(site.get(FILES)[0]["stale"], true);
    assert_eq!(site.get(&format!("{FILES}/planned"))["stale"], true);

    drop(site);
    let site = run(&folder, &ats);
    site.comes_to_show(4, "AI/2", "2 stale");
    let before = site.point(4, "AI/2");
    folder.edit("cfg/shl15.ini", "max_files = 30", "max_files = 31");
    wait_until("the save is applied", || site.status()["generation"] == 2);
    let mut client = Client::logged_in(&site);
    client.stores(&aged("ACT", 0), ONE_TRIP);
    assert_eq!(site.point(4, "AI/2"), before, "it has not been good in between");

    client.stores(&aged("PLA", 2 * DAY - HOUR), ONE_TRIP);
    assert_eq!(planned_qualities(&site), ["good"; 3]);
    assert_eq!(site.get(&format!("{FILES}/planned"))["stale"], false);
}

#[test]
fn a_timetable_turns_stale_by_itself_at_its_own_time() {
    let folder = Folder::sample("shl15");
    let (ats, _) = listen();
    let site = run(&folder, &ats);
    Client::logged_in(&site).stores(&aged("PLA", 2 * DAY - 3), ONE_TRIP);
    site.comes_to_show(4, "AI/2", "1 stale");
    let timestamp = site.point(4, "AI/1")["value"].as_i64().unwrap();
    let turned: Timestamp = site.point(4, "AI/2")["time"].as_str().unwrap().parse().unwrap();
    // The two clocks that time it are each read to the millisecond.
    assert!(turned.as_millisecond() >= (timestamp + 2 * DAY) * 1000 - 10, "{turned}");
}

#[test]
fn the_shipped_site_refuses_a_name_over_seven_days_ahead_and_does_not_trust_a_stored_one() {
    let folder = Folder::sample("shl15");
    let (ats, _) = listen();
    let stored = aged("PLA", -365 * DAY);
    folder.write(&format!("data/inbox/rtu-4/{stored}"), TWO_TRIPS);
    let site = run(&folder, &ats);
    let mut client = Client::logged_in(&site);
    assert!(client.store(&aged("PLA", -7 * DAY - HOUR), ONE_TRIP).starts_with("553"));
    assert_eq!(planned_qualities(&site), ["invalid"; 3]);
    assert!(site.get(FILES)[0]["error"].as_str().unwrap().contains("max_days_ahead = 7"));

    let next = aged("PLA", -7 * DAY + HOUR);
    client.stores(&next, ONE_TRIP);
    assert_eq!(site.shows(4, "AI/2"), "1 good");
    assert_eq!(site.get(FILES)[0]["stored"], json!([next]));
    assert_eq!(folder.read(&format!("data/inbox/rtu-4/{stored}.ahead")), TWO_TRIPS);
}
