//! The `ftp-inbox` driver in the real binary, with the timetables of Shanghai Line 15.

mod ageing;
pub mod client;
mod dialogue;

use std::io::{ErrorKind, Read, Write};
use std::net::TcpListener;
use std::time::Duration;

use serde_json::{Value, json};
use socket2::SockRef;

use self::client::Client;
use crate::harness::{Folder, Process, TOKEN, accept, listen, wait_until};

const FILES: &str = "/api/rtus/4/files";
const OLD: &str = "SHL15_PLA_TT_20240229043000.csv";
pub const GOOD: &str = "SHL15_PLA_TT_20240301043000.csv";
const NEW: &str = "SHL15_PLA_TT_20240302043000.csv";
pub const ONE_TRIP: &str = "1,0101,0007,0012,0030,1,P01,1709242200,1709242230\r\n";
const TWO_TRIPS: &str = "1,0101,0007,0012,0030,2,P01,0,1709242230,P02,1709242380,1709242410\r\n\
                         2,0102,0007,0013,0001,1,P02,1709242500,1709242530,,,\r\n";

/// Its files never grow stale, so that they can have fixed dates.
pub fn folder() -> Folder {
    let site = format!(
        "[http]\nlisten = 127.0.0.1:0\ntoken = {TOKEN}\n[rtu.4]\ndriver = ftp-inbox\nlisten = 127.0.0.1:0\n\
         user = ats\npassword = change-me\nfolder = /users/ISCS/TTAB\ntable = table\n"
    );
    Folder::with(&[
        ("site.ini", &site),
        (
            "table/Messages.csv",
            &include_str!("../../pointmaps/shl15-timetables/Messages.csv").replace("48 h", "off"),
        ),
        ("table/Fields.csv", include_str!("../../pointmaps/shl15-timetables/Fields.csv")),
        ("table/Points.csv", include_str!("../../pointmaps/shl15-timetables/Points.csv")),
    ])
}

/// With [`GOOD`] current.
fn start(sets: &[&str]) -> (Folder, Process, Client) {
    let folder = folder();
    let site = folder.run("site.ini", sets);
    let mut client = Client::logged_in(&site);
    client.stores(GOOD, TWO_TRIPS);
    (folder, site, client)
}

#[track_caller]
fn assert_good_is_current(site: &Process) {
    site.comes_to_show(4, "AI/1", "1709238600 good");
    assert_eq!(site.shows(4, "AI/2"), "2 good");
    assert_eq!(site.get(&format!("{FILES}/planned"))["file"], GOOD);
}

#[test]
fn an_upload_becomes_points_json_and_csv_with_filters() {
    let (_folder, site, _client) = start(&[]);
    assert_good_is_current(&site);
    assert_eq!([site.shows(4, "DI/1"), site.shows(4, "AI/3")], ["0 good", "0 unknown"]);
    let rows = |query: &str| site.get(&format!("{FILES}/planned?{query}"))["rows"].clone();
    let first = json!([{"index": 1, "train": "0101", "timetable": "0007", "service": "0012", "destination": "0030",
        "stop_count": 2, "stops": [{"platform": "P01", "arrival": null, "departure": "2024-02-29T21:30:30.000Z"}]}]);
    assert_eq!(rows("platform=P01"), first);
    assert_eq!(rows("stops.departure=2024-02-29T21:30:30Z"), first);
    assert_eq!(rows("train=0102&platform=P01"), json!([]));
    assert_eq!(rows("train=0102&train=0101").as_array().unwrap().len(), 2);
    assert_eq!(
        site.get(&format!("{FILES}/planned?format=csv&train=0102")),
        "index,train,timetable,service,destination,stop_count,platform,arrival,departure\n\
         2,0102,0007,0013,0001,1,P02,2024-02-29T21:35:00.000Z,2024-02-29T21:35:30.000Z\n"
    );
    for (path, status) in [
        ("planned?trian=1", 400),
        ("planned?index=x", 400),
        ("planned?format=xml", 400),
        ("actual", 404),
        ("other", 404),
    ] {
        assert_eq!(site.request("GET", &format!("{FILES}/{path}"), &Value::Null).0, status, "{path}");
    }
}

#[test]
fn a_header_in_gbk_is_skipped_and_a_standby_receives_too() {
    let (_folder, site, mut client) = start(&["atsrtu.role=standby"]);
    client.expect("TYPE A", "200");
    client.stores(NEW, [b"\xD0\xD0\xBA\xC5,\xB3\xB5\xCC\xE5\r\n", ONE_TRIP.as_bytes()].concat());
    assert_eq!(site.shows(4, "AI/2"), "1 good");
}

#[test]
fn a_faulty_misnamed_or_oversized_file_is_refused_with_its_reason() {
    let (_folder, site, mut client) = start(&["rtu.4.max_file_kb=1"]);
    let misnamed = "553 Refused: its name is not SHL15_PLA_TT_<yyyymmddhhmmss>.csv or";
    for (name, text, reply) in [
        (
            NEW,
            format!("{ONE_TRIP}\r\n2,1,1,1,1,1,P01,soon,5\r\n"),
            "550 Refused: row 3: in column 8, arrival is `soon`",
        ),
        (
            GOOD,
            "1,1,1,1,1,2,P01,4,5\n".into(),
            "550 Refused: row 1: it ends after 9 columns, before platform",
        ),
        (NEW, "1,1,1,1,1,0,P01,4,5\n".into(), "550 Refused: row 1: it has 9 columns, but should end after 6"),
        (NEW, format!("x,1,1,1,1,0\n{ONE_TRIP}"), "550 Refused: row 1: in column 1"),
        (NEW, ONE_TRIP[..ONE_TRIP.len() - 5].into(), "550 Refused: row 1 has no line break"),
        (NEW, ONE_TRIP.replace(',', ";"), "550 Refused: row 1: its cells are separated by semicolons"),
        (NEW, String::new(), "550 Refused: it has no rows"),
        (NEW, ONE_TRIP.repeat(30), "552 Refused: it is larger than 1024 bytes"),
        ("SHL15_PLA_TT_20240230043000.csv", ONE_TRIP.into(), misnamed),
        (&format!("../{NEW}"), ONE_TRIP.into(), "553 Refused: it is not in the folder /users/ISCS/TTAB"),
    ] {
        let got = client.store(name, text);
        assert!(got.starts_with(reply), "{got}");
        assert_eq!(site.rtu(4)["files"][0]["refused"]["reason"], got["550 Refused: ".len()..]);
        assert_good_is_current(&site);
    }
    site.said(&format!("refused {NEW}: row 3: in column 8"));
    assert_eq!(["DI/1", "DI/2", "DI/3"].map(|point| site.shows(4, point)), ["1 good", "0 good", "1 good"]);
    assert_eq!(site.counter(4, "files_refused"), 10);
    client.stores(NEW, ONE_TRIP);
    assert_eq!(site.shows(4, "DI/1"), "0 good");
}

#[test]
fn a_whole_last_row_needs_no_line_break_unless_that_is_required() {
    let (_folder, site, mut client) = start(&[]);
    for rest in ["P01", "P01,17092", "P01,1709242200,", "P01,1709242200,1", "P01,1709242200,170924223"] {
        let reply = client.store(NEW, format!("{ONE_TRIP}2,1,1,1,1,1,{rest}"));
        assert!(reply.starts_with("550 Refused: row 2"), "{rest}: {reply}");
    }
    assert_good_is_current(&site);
    client.stores(NEW, ONE_TRIP.trim_end());
    assert_eq!(site.shows(4, "AI/2"), "1 good");

    let (_folder, site, mut client) = start(&["rtu.4.last_line_break=required"]);
    assert!(client.store(NEW, ONE_TRIP.trim_end()).starts_with("550 Refused: row 1 has no line break"));
    assert_good_is_current(&site);
}

#[test]
fn a_time_may_be_empty_but_padding_is_no_stop() {
    let (_folder, site, mut client) = start(&[]);
    let reply = client.store(NEW, "1,1,1,1,1,2,P01,4,5,,,\n");
    assert_eq!(reply, "550 Refused: row 1: stop_count is 2, but item 2 of stops is empty");
    client.stores(NEW, ["1,1,1,1,1,2,P01,,1709242230,P02,1709242380,"; 2].join("\n"));
    let stops = &site.get(&format!("{FILES}/planned"))["rows"][1]["stops"];
    assert_eq!(
        stops[0],
        json!({"platform": "P01", "arrival": null, "departure": "2024-02-29T21:30:30.000Z"})
    );
    assert_eq!(
        stops[1],
        json!({"platform": "P02", "arrival": "2024-02-29T21:33:00.000Z", "departure": null})
    );
}

#[test]
fn a_timestamp_too_far_ahead_does_not_shut_out_later_files() {
    let (_folder, site, mut client) = start(&["rtu.4.max_days_ahead=7"]);
    let reply = client.store("SHL15_PLA_TT_21040301043000.csv", ONE_TRIP);
    assert!(reply.starts_with("553 Refused: its timestamp is further ahead"), "{reply}");
    assert_good_is_current(&site);
}

#[test]
fn an_upload_cut_at_a_row_boundary_by_a_reset_an_abort_or_a_dying_client_is_refused() {
    let (_folder, site, mut client) = start(&[]);
    let data = client.begin(NEW, ONE_TRIP);
    SockRef::from(&data).set_linger(Some(Duration::ZERO)).unwrap();
    drop(data);
    assert!(client.reply().starts_with("426 Refused: the upload was cut off"));
    let _data = client.begin(NEW, ONE_TRIP);
    SockRef::from(client.0.get_ref()).send_out_of_band(b"ABOR\r\n").unwrap();
    assert!(client.reply().starts_with("426"));
    assert!(client.reply().starts_with("226"));
    let data = client.begin(NEW, ONE_TRIP);
    drop((data, client));
    wait_until("all three are refused", || site.counter(4, "files_refused") == 3);
    assert_good_is_current(&site);
}

#[test]
fn a_temporary_file_counts_only_once_it_is_renamed() {
    let (_folder, site, mut client) = start(&[]);
    for (text, code, rows) in [("1,2\n", "550 Refused: row 1", "2 good"), (ONE_TRIP, "250", "1 good")] {
        client.stores("upload.tmp", text);
        assert_good_is_current(&site);
        client.expect("RNFR upload.tmp", "350");
        client.expect(&format!("RNTO {NEW}"), code);
        assert_eq!(site.shows(4, "AI/2"), rows);
    }
}

#[test]
fn an_older_file_is_kept_but_not_current_and_the_oldest_makes_room() {
    let (folder, site, mut client) = start(&["rtu.4.max_files=2"]);
    client.stores(OLD, ONE_TRIP);
    assert_good_is_current(&site);
    assert_eq!(folder.read(&format!("data/inbox/rtu-4/{OLD}")), ONE_TRIP);
    client.stores(NEW, ONE_TRIP);
    assert_eq!(site.get(FILES)[0]["stored"], json!([GOOD, NEW]));
    assert!(!folder.path(&format!("data/inbox/rtu-4/{OLD}")).exists());
}

#[test]
fn the_current_file_survives_a_kill_in_the_middle_of_its_replacement() {
    let (folder, site, mut client) = start(&[]);
    let _data = client.begin(GOOD, ONE_TRIP);
    drop(site);
    folder.write("data/inbox/rtu-4/.incoming-x", "1,");
    assert_good_is_current(&folder.run("site.ini", &[]));
    assert!(!folder.path("data/inbox/rtu-4/.incoming-x").exists());
}

#[test]
fn a_reload_keeps_the_session_and_reads_the_stored_file_by_the_new_layout() {
    let (folder, site, mut client) = start(&[]);
    client.stores(OLD, ONE_TRIP.replace("P01", "1"));
    folder.edit("table/Fields.csv", "站台号,text", "站台号,integer");
    site.comes_to_show(4, "AI/2", "0 invalid");
    assert!(site.get(FILES)[0]["error"].as_str().unwrap().contains("row 1: in column 7"));
    folder.edit("table/Fields.csv", "platform,站台号,integer", "berth,站台号,text");
    assert_good_is_current(&site);
    assert_eq!(site.get(&format!("{FILES}/planned?berth=P01"))["rows"][0]["train"], "0101");
    client.stores(NEW, ONE_TRIP);
}

#[test]
fn active_mode_connects_only_to_the_clients_own_address() {
    let (_folder, site, mut client) = start(&[]);
    let other = TcpListener::bind("127.0.0.2:0").unwrap();
    other.set_nonblocking(true).unwrap();
    let port = other.local_addr().unwrap().port();
    client.expect(&format!("PORT 127,0,0,2,{},{}", port / 256, port % 256), "504");
    client.expect(&format!("eprt |1|127.0.0.2|{port}|"), "504");
    assert_eq!(other.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    let (own, address) = listen();
    client.expect(&format!("PORT 127,0,0,1,{},{}", address.port() / 256, address.port() % 256), "200");
    client.expect(&format!("STOR {NEW}"), "150");
    accept(&own).write_all(ONE_TRIP.as_bytes()).unwrap();
    assert!(client.reply().starts_with("226"));
    assert_eq!(site.shows(4, "AI/2"), "1 good");
}

#[test]
fn a_client_can_list_its_folder_but_not_leave_it_or_change_an_accepted_file() {
    let (_folder, site, mut client) = start(&[]);
    let mut data = client.passive();
    let mut names = String::new();
    client.expect("NLST", "150");
    data.read_to_string(&mut names).unwrap();
    assert_eq!((names.trim(), &client.reply()[..3]), (GOOD, "226"));
    client.expect(&format!("RNFR {GOOD}"), "350");
    for command in [
        "RNTO x.tmp",
        "CWD /other",
        "CWD ../other",
        "SIZE ../../../site.ini",
        "MKD new",
        &format!("DELE {GOOD}"),
    ] {
        client.expect(command, "550");
    }
    client.expect(&format!("APPE {GOOD}"), "502");
    client.expect(&format!("STOR {NEW}"), "425");
    assert_eq!(client.ask(&"x".repeat(3000)), "");
    assert_good_is_current(&site);
}

#[test]
fn connections_and_login_attempts_are_limited_and_no_password_is_logged() {
    let (_folder, site, _first) = start(&["rtu.4.max_login_attempts=2", "rtu.4.max_clients=2"]);
    let mut mute = Client::connect(&site);
    assert!(mute.reply().starts_with("220"));
    let mut guesser = Client::connect(&site);
    guesser.reply();
    assert_eq!(mute.reply(), "", "one that never spoke makes room");
    guesser.expect("EPSV", "530");
    assert_eq!(Client::connect(&site).reply(), "");
    assert!(guesser.log_in("guess-1").starts_with("530"));
    assert!(guesser.log_in("guess-2").starts_with("530"));
    assert!(guesser.reply().starts_with("421"));
    wait_until("the address is locked out", || Client::connect(&site).reply().starts_with("421"));
    site.said("refused a login from 127.0.0.1");
    assert!(!site.log().contains("guess-") && !site.log().contains("change-me"));
}

#[test]
fn check_refuses_the_samples_password_off_loopback_and_names_faulty_cells() {
    let folder = folder();
    let said = folder.transcript(&["check", "site.ini", "--set", "rtu.4.listen=0.0.0.0:2121"]);
    assert!(
        said.starts_with("exit 1") && said.contains("the sample's password") && !said.contains("change-me")
    );
    folder.edit("table/Messages.csv", "ACT_TT_<yyyymmddhhmmss>", "ACT_TT");
    folder.edit("table/Fields.csv", "group,stop_count", "group,train");
    let said = folder.transcript(&["check", "site.ini"]);
    assert!(
        said.contains("File cannot be `SHL15_ACT_TT.csv`") && said.contains("no integer field train"),
        "{said}"
    );
}

#[test]
fn check_refuses_a_column_that_would_do_nothing_for_files() {
    for (sheet, old, new) in [
        ("Messages", "Demo", "Send if"),
        ("Messages", "Demo", "If lost"),
        ("Fields", "Demo", "Valid values"),
        ("Fields", "Demo", "Send if"),
        ("Points", "Unit", "If unplaced"),
    ] {
        let folder = folder();
        folder.edit(&format!("table/{sheet}.csv"), old, new);
        let said = folder.transcript(&["check", "site.ini"]);
        assert!(said.contains(&format!("{new} has no use in a table of files")), "{said}");
    }
}

#[test]
fn five_thousand_trips_of_thirty_stops_fit_the_default_limits() {
    let folder = folder();
    let site = folder.run("site.ini", &[]);
    let stops: String = (1..=30).map(|stop| format!(",P{stop:02},1709242200,1709242230")).collect();
    let text: String =
        (1..=5000).map(|trip| format!("{trip},0101,0007,{trip:04},0030,30{stops}\r\n")).collect();
    let mut client = Client::logged_in(&site);
    drop(client.begin(GOOD, text));
    wait_until("it is loaded", || site.shows(4, "AI/2") == "5000 good");
    assert!(client.reply().starts_with("226"));
    let last = site.get(&format!("{FILES}/planned?service=5000"));
    assert_eq!(last["rows"][0]["stops"][29]["platform"], "P30");
}

#[test]
fn the_demo_uploads_both_timetables() {
    let folder = Folder::with(&[]);
    let demo = folder.demo("shl15");
    demo.comes_to_show(4, "AI/2", "40 good");
    demo.comes_to_show(4, "AI/4", "6 good");
    assert_eq!(demo.get(&format!("{FILES}/planned?index=1"))["rows"][0]["stops"][29]["platform"], "P130");
}
