//! Nothing holds up the ageing of points: no log, disk, share or reader. Most of these run the real
//! binary over `tests/fixtures/faulty_system.c`.
#![cfg(target_os = "linux")]

mod ageing;
mod journal;
mod log;

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::forcing::{reload, site};
use crate::harness::{Folder, Process, listen, wait_until};

/// Builds a file of `tests/fixtures` in the folder.
fn compile_c(folder: &Folder, source: &str, output: &str, options: &[&str]) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut cc = Command::new("cc");
    cc.arg(root.join("tests/fixtures").join(source)).arg("-I").arg(root.join("include"));
    assert!(cc.arg("-o").arg(folder.path(output)).args(options).status().unwrap().success());
}

/// `atsrtu run`, open to the faults that [`begin`] names.
fn on_faulty_system(folder: &Folder) -> Command {
    compile_c(folder, "faulty_system.c", "faulty_system.so", &["-shared", "-fPIC", "-ldl"]);
    let mut command = folder.command(&["run", "site.ini"]);
    command.env("LD_PRELOAD", folder.path("faulty_system.so"));
    command
}

fn begin(folder: &Folder, fault: &str) {
    folder.write(fault, "");
}

fn end(folder: &Folder, fault: &str) {
    fs::remove_file(folder.path(fault)).unwrap();
}

fn hangs(folder: &Folder) {
    wait_until("a call hangs", || folder.path("hanging").exists());
}

fn stop(mut site: Process) {
    site.signal("TERM");
    assert!(site.exit_status().success());
}

/// Once the first load has written all that it does.
fn at_rest(site: &Process) {
    assert_eq!(reload(site), 200);
    site.get("/api/events");
}

#[test]
fn a_share_that_hangs_holds_up_neither_ageing_nor_a_stop() {
    let folder = site();
    folder.edit("site.ini", "driver = none", "driver = none\ntimeout_ms = 300");
    let site = Process::start(on_faulty_system(&folder).env("TOKIO_WORKER_THREADS", "1"));
    at_rest(&site);
    begin(&folder, "hung-share");
    hangs(&folder);
    site.signal("HUP");
    assert_eq!(site.put(1, "DI/1", 1), 200);
    site.comes_to_show(1, "DI/1", "1 stale");
    stop(site);
}

#[test]
fn a_start_on_a_share_that_hangs_can_be_stopped() {
    let folder = site();
    begin(&folder, "hung-share");
    let site = Process::start(&mut on_faulty_system(&folder));
    hangs(&folder);
    stop(site);
}

#[test]
fn a_token_that_cannot_be_stored_holds_up_only_its_reload() {
    let folder = site();
    folder.edit("site.ini", "driver = none", "driver = none\ntimeout_ms = 300");
    let site = Process::start(on_faulty_system(&folder).env("TOKIO_WORKER_THREADS", "1"));
    at_rest(&site);
    begin(&folder, "hung-disk");
    folder.edit("site.ini", "token =", "; token =");
    wait_until("the token is being written", || {
        let mut files = fs::read_dir(folder.path("data")).unwrap();
        files.any(|file| file.unwrap().file_name().to_string_lossy().starts_with(".incoming-"))
    });
    assert_eq!(site.put(1, "DI/1", 1), 200);
    site.comes_to_show(1, "DI/1", "1 stale");
}

#[test]
fn a_point_test_on_a_disk_that_hangs_holds_up_neither_a_new_timeout_nor_a_stop() {
    let folder = site();
    let site = Process::start(&mut on_faulty_system(&folder));
    at_rest(&site);
    assert_eq!(site.request("POST", "/api/test", &json!({})).0, 200);
    begin(&folder, "hung-disk");
    assert_eq!(site.put(1, "DI/1", 1), 200);
    folder.edit("site.ini", "driver = none", "driver = none\ntimeout_ms = 300");
    site.comes_to_show(1, "DI/1", "1 stale");
    stop(site);
}

#[test]
fn role_does_not_wait_out_a_slow_disk() {
    let folder = site();
    folder.edit("site.ini", "127.0.0.1:0", &listen().1.to_string());
    let site = Process::start(&mut on_faulty_system(&folder));
    at_rest(&site);
    begin(&folder, "hung-disk");
    site.put(1, "DI/1", 1);
    hangs(&folder);
    assert_eq!(site.request("PUT", "/api/role", &json!({ "role": "active" })).0, 200);
    for role in ["active", "standby"] {
        assert_eq!(folder.transcript(&["role", "site.ini", role]), format!("exit 0\n{role}\n"));
    }
    // A reply that had waited its full second would have left the journal marked as faulty.
    assert_eq!(site.status()["journal"]["error"], Value::Null);
    end(&folder, "hung-disk");
    wait_until("the change is journalled", || site.get("/api/events?kind=role")[0]["role"] == "standby");
}
