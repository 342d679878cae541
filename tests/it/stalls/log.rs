//! A log that nobody reads, as after Ctrl-S in a terminal.

use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Stdio};

use super::*;
use crate::harness::{DEMO_START, connect, modbus, wait_for};

/// Each reload of it logs a long list of faults.
fn spoil(folder: &Folder) {
    folder.write("points.csv", format!("Type,Point\n{}", "XX,1\n".repeat(300)));
}

#[test]
fn points_age_while_nobody_reads_the_log_and_what_it_drops_is_counted() {
    let folder = site();
    let site = folder.run("site.ini", &["rtu.1.timeout_ms=300"]);
    let mut master = connect(site.north("modbus"));
    let paused = site.stop_reading();
    spoil(&folder);
    wait_until("the queue is full", || {
        reload(&site) == 422 && site.status()["log"]["dropped"].as_u64() > Some(0)
    });
    assert_eq!(site.put(1, "DI/1", 1), 200);
    wait_until("DI 1 is not valid", || modbus(&mut master, 1, &[2, 0x4E, 0x20, 0, 1]) == [2, 1, 0]);
    assert!(!site.get("/metrics").as_str().unwrap().contains("atsrtu_log_dropped_total 0"));
    drop(paused);
    site.said("log entries were dropped");
    let dropped = &site.status()["log"]["dropped"];
    assert!(site.log().contains(&format!("ERROR {dropped} log entries were dropped")), "{dropped}");
    assert!(
        site.get("/metrics").as_str().unwrap().contains(&format!("atsrtu_log_dropped_total {dropped}\n"))
    );
}

/// Killed when dropped.
struct Unheard {
    child: Child,
    _reader: UnixStream,
}

impl Unheard {
    /// Its very first write waits.
    fn start(mut command: Command) -> Unheard {
        let (mut full, reader) = UnixStream::pair().unwrap();
        full.set_nonblocking(true).unwrap();
        while full.write(&[0; 4096]).is_ok() {}
        full.set_nonblocking(false).unwrap();
        let output = || Stdio::from(OwnedFd::from(full.try_clone().unwrap()));
        Unheard { child: command.stdout(output()).stderr(output()).spawn().unwrap(), _reader: reader }
    }

    fn catches_sigterm(&self) -> bool {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:\t")).unwrap();
        u64::from_str_radix(caught, 16).unwrap() & 1 << 14 != 0
    }
}

impl Drop for Unheard {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[test]
fn a_blocked_terminal_holds_up_no_stop() {
    let folder = site();
    folder.write("faulty.ini", "[rtu.1]\n");
    for (arguments, code) in [(["run", "site.ini"], 0), (["demo", "modbus"], 0), (["run", "faulty.ini"], 1)] {
        let _alone = DEMO_START.lock();
        let mut unheard = Unheard::start(folder.command(&arguments));
        wait_until("it has started", || unheard.catches_sigterm());
        let status = wait_for(&format!("{arguments:?} ends"), || {
            Command::new("sh").args(["-c", &format!("kill {}", unheard.child.id())]).status().unwrap();
            unheard.child.try_wait().unwrap()
        });
        assert_eq!(status.code(), Some(code), "{arguments:?}");
    }
}

#[test]
fn a_c_logger_that_never_returns_holds_up_nothing() {
    let folder = site();
    // Cargo builds the library beside this test's own program.
    let library = std::env::current_exe().unwrap().with_file_name("libatsrtu.so");
    compile_c(&folder, "stuck_logger.c", "host", &[library.to_str().unwrap()]);
    let mut host = Process::start(Command::new(folder.path("host")).arg(folder.path("site.ini")));
    assert!(host.exit_status().success());
    host.said("DI 1 aged");
}
