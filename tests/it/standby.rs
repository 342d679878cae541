//! `atsrtu role`, and the log as a service's collector reads it.

use serde_json::Value;

use crate::harness::{Folder, listen, wait_until};

fn site() -> Folder {
    let config = format!("[http]\nlisten = {}\n[rtu.1]\ndriver = none\ntable = a.csv\n", listen().1);
    Folder::with(&[("site.ini", &config), ("a.csv", "Type,Point\nDI,1\n")])
}

#[test]
fn role_shows_and_sets_the_role_with_the_token_that_the_site_made() {
    let folder = site();
    let mut site = folder.run("site.ini", &[]);
    assert_eq!(folder.transcript(&["role", "site.ini"]), "exit 0\nactive\n");
    assert_eq!(folder.transcript(&["role", "site.ini", "standby"]), "exit 0\nstandby\n");
    assert_eq!(site.status()["role"], "standby");
    assert!(folder.transcript(&["role", "site.ini", "master"]).starts_with("exit 2\n"));
    let refused = folder.transcript(&["role", "site.ini", "active", "--set", "http.token=other"]);
    assert!(
        refused.starts_with("exit 1\n") && refused.ends_with("refuses: the token is wrong\n"),
        "{refused}"
    );
    folder.write("other.ini", folder.read("site.ini"));
    assert!(folder.transcript(&["role", "other.ini", "active"]).ends_with("is site, not other\n"));

    site.signal("TERM");
    site.exit_status();
    let stopped = folder.transcript(&["role", "site.ini"]);
    assert!(stopped.starts_with("exit 1\n") && stopped.contains("does not answer"), "{stopped}");
}

#[test]
fn a_faulty_save_does_not_fail_the_health_check() {
    let folder = site();
    let _site = folder.run("site.ini", &[]);
    wait_until("the last good copy is kept", || folder.path("data/last-good-site.zip").exists());
    folder.write("a.csv", "Type,Point\nXX,1\n");
    folder.edit("site.ini", "[http]", "[http]\ntoken = not-yet-in-force");
    assert_eq!(folder.transcript(&["role", "site.ini", "standby"]), "exit 0\nstandby\n");
    folder.write("site.ini", "[htt");
    assert_eq!(folder.transcript(&["role", "site.ini", "active"]), "exit 0\nactive\n");
}

#[test]
fn role_makes_no_token_of_its_own() {
    let folder = site();
    assert!(folder.transcript(&["role", "site.ini"]).starts_with("exit 1\nerror: cannot read the token"));
    assert!(!folder.path("data").exists());
    let off = folder.transcript(&["role", "site.ini", "--set", "http.listen=off"]);
    assert_eq!(off, "exit 1\nerror: this needs an [http] server with a fixed port\n");
}

#[test]
fn a_json_log_is_one_object_on_each_line_up_to_the_failure() {
    let folder = site();
    let site = folder.spawn(&["run", "site.ini", "--log-format", "json"]);
    site.said("started ");
    let busy = folder.atsrtu(&["--log-format", "json", "run", "site.ini"]);
    let log = site.log() + std::str::from_utf8(&busy.stderr).unwrap();
    let entries: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(entries.iter().all(|entry| entry["timestamp"].is_string() && entry["message"].is_string()));
    assert_eq!([&entries[0]["level"], &entries.last().unwrap()["level"]], ["INFO", "ERROR"]);
}
