//! Kills at random moments, a data folder that takes no writes, and a driver that panics.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use atsrtu::driver::{Context, supervise};
use atsrtu::points::LinkState;
use serde_json::{Value, json};
use tokio::sync::Notify;
use tokio::task::JoinSet;

use crate::ftp_inbox::client::Client;
use crate::ftp_inbox::{GOOD, ONE_TRIP};
use crate::harness::{Folder, Process, TOKEN, connect, wait_until};
use crate::live_site::{edit, rtu, three_rtus, until};
use crate::rig::shows;

/// RTU 1 is forwarded, and RTU 4 an inbox.
fn folder() -> Folder {
    let folder = crate::ftp_inbox::folder();
    folder.edit("site.ini", "[rtu.4]", "[rtu.1]\ndriver = none\ntable = points.csv\n[rtu.4]");
    save_points(&folder, 1);
    folder
}

fn save_points(folder: &Folder, count: usize) {
    folder.write("points.csv", format!("Type,Point,Count\nDI,1,{count}\n"));
}

fn point_count(site: &Process) -> usize {
    site.get("/api/rtus/1/points").as_array().unwrap().len()
}

fn trip_count(site: &Process) -> usize {
    wait_until("the timetable is read", || site.point(4, "AI/2")["quality"] == "good");
    site.point(4, "AI/2")["value"].as_u64().unwrap() as usize
}

/// Does not wait for the reply.
fn begin(site: &Process, route: &str, body: &Value) -> TcpStream {
    let mut stream = connect(site.north("http"));
    let body = body.to_string();
    let head = format!("{route} HTTP/1.0\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {}", body.len());
    stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).unwrap();
    stream
}

fn was_confirmed(mut stream: TcpStream) -> bool {
    let mut status = [0; 12];
    stream.read_exact(&mut status).is_ok() && status.ends_with(b"200")
}

#[test]
fn a_kill_during_a_reload_an_upload_and_a_journal_write_leaves_each_old_or_new() {
    let folder = folder();
    let mut site = folder.run("site.ini", &[]);
    Client::logged_in(&site).stores(GOOD, ONE_TRIP);
    let mut points = 1;
    let mut trips = 1;
    let mut dice = 1_u64;
    for round in 2..22 {
        let mut client = Client::logged_in(&site);
        let upload = client.begin(GOOD, ONE_TRIP.repeat(round));
        save_points(&folder, round);
        let reason = format!("round {round}.");
        let _reload = begin(&site, "POST /api/reload", &Value::Null);
        let force = begin(&site, "PUT /api/rtus/1/points/DI/1/force", &json!({"value": 1, "reason": reason}));
        drop(upload);
        // Up to about 65 ms, and mostly far less. This chooses the moment; it waits for nothing.
        dice = dice.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        std::thread::sleep(Duration::from_micros(dice >> (48 + round % 5)));
        drop(site);

        folder.write("points.csv", "Type,Point\nDI,x\n");
        site = folder.run("site.ini", &[]);
        assert_eq!(site.status()["running_on_last_good"], true);
        let was_stored = client.reply().starts_with("226");
        let before = (points, trips);
        points = point_count(&site);
        trips = trip_count(&site);
        assert!(points == round || points == before.0, "round {round}: {points} points");
        assert!(trips == round || trips == before.1 && !was_stored, "round {round}: {trips} trips");
        let forces = site.get("/api/events?kind=force").to_string();
        assert!(forces.contains(&reason) || !was_confirmed(force), "round {round}: {forces}");
        let journal = site.status()["journal"].clone();
        assert!(journal["ok"] == true && journal["set_aside"].is_null(), "{journal}");
    }
}

/// Points and reloads go on, and an upload is refused.
fn assert_it_runs_without_its_folder(folder: &Folder, site: &Process) {
    let reply = Client::logged_in(site).store(GOOD, ONE_TRIP.repeat(100));
    assert!(reply.starts_with('4') && reply.contains("it cannot be stored"), "{reply}");
    save_points(folder, 2);
    wait_until("the save applies", || point_count(site) == 2);
    site.said("cannot keep the last good configuration");
    assert_eq!((site.put(1, "DI/2", 1), site.shows(1, "DI/2")), (200, "1 good".into()));
}

/// A limit on the size of files stands in for a full disk.
#[test]
#[cfg(target_os = "linux")]
fn a_full_data_folder_spoils_neither_the_stored_file_nor_the_last_good_copy() {
    let folder = folder();
    let site = folder.run("site.ini", &[]);
    Client::logged_in(&site).stores(GOOD, ONE_TRIP);
    wait_until("the copy is made", || folder.path("data/last-good-site.zip").exists());
    let arguments = [format!("--pid={}", site.id()), "--fsize=500".into()];
    assert!(std::process::Command::new("prlimit").args(arguments).status().unwrap().success());
    assert_it_runs_without_its_folder(&folder, &site);
    drop(site);
    fs::remove_file(folder.path("points.csv")).unwrap();
    let site = folder.run("site.ini", &[]);
    assert_eq!((point_count(&site), trip_count(&site)), (1, 1));
}

/// Permissions would not stop root, so a file takes the folder's place.
#[test]
fn a_site_starts_on_a_data_folder_that_cannot_be_written_and_uses_it_once_it_can() {
    let folder = folder();
    folder.write("data", "");
    let site = folder.run("site.ini", &[]);
    assert_it_runs_without_its_folder(&folder, &site);
    fs::remove_file(folder.path("data")).unwrap();
    Client::logged_in(&site).stores(GOOD, ONE_TRIP);
    assert_eq!(trip_count(&site), 1);
}

#[tokio::test(start_paused = true)]
async fn a_driver_that_panics_takes_down_only_its_link_and_starts_again() {
    let live = three_rtus();
    let mut tasks = JoinSet::new();
    let starts = Arc::new(AtomicU32::new(0));
    let trap = Arc::new(Notify::new());
    let counted = starts.clone();
    let sprung = trap.clone();
    supervise(&mut tasks, Context::new(live.clone(), rtu(2), Arc::new(())), move |context| {
        let starts = counted.clone();
        let trap = sprung.clone();
        async move {
            context.set_link(LinkState::Up);
            starts.fetch_add(1, Ordering::SeqCst);
            trap.notified().await;
            let _locks = (context.hold(), edit(&context.live, 2));
            panic!("a driver's bug, with its locks held");
        }
    });
    let link = |number| live.points.read(rtu(number)).link();
    edit(&live, 3).set(0, 1.0);
    for round in 1..=3 {
        until("the driver runs", || starts.load(Ordering::SeqCst) == round).await;
        edit(&live, 2).set(0, 1.0);
        assert_eq!((link(2), shows(&live, rtu(2), "DI 1")), (LinkState::Up, "1 good".into()));
        trap.notify_one();
        until("its link is down", || link(2) == LinkState::Down).await;
        assert_eq!(shows(&live, rtu(2), "DI 1"), "1 stale");
        assert_eq!((link(3), shows(&live, rtu(3), "DI 1")), (LinkState::Up, "1 good".into()));
        assert!(live.plan_gate.try_write().is_some(), "a reload can still happen");
    }
}
