//! The real binary, running a site on free ports.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use serde_json::Value;
use tempfile::TempDir;

use crate::process::{Process, accept, connect, listen, wait_until};

const TOKEN: &str = "a-token-for-the-benchmark";

pub struct Site {
    pub process: Process,
    pub modbus: SocketAddr,
    pub iec104: SocketAddr,
    http: SocketAddr,
    pub folder: TempDir,
}

impl Site {
    /// A site of the given `[rtu.N]` sections, which name the one table.
    pub fn of(rtus: &str, table: &str, content: &[u8]) -> Site {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join(table), content).unwrap();
        fs::write(folder.path().join("site.ini"), rtus).unwrap();
        Site::start(folder, "site.ini", &[])
    }

    /// The sample, and the ATS's end of its link.
    pub fn zhuzhou() -> (Site, TcpStream) {
        let folder = TempDir::new().unwrap();
        let (listener, address) = listen();
        for (path, content) in atsrtu::samples::named("zhuzhou").unwrap().files() {
            let path = folder.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        (Site::start(folder, "cfg/zhuzhou.ini", &[format!("rtu.2.connect={address}")]), accept(&listener))
    }

    fn start(folder: TempDir, config: &str, settings: &[String]) -> Site {
        let [modbus, iec104, http] = [listen(), listen(), listen()].map(|(_, address)| address);
        let servers = [
            format!("modbus.listen={modbus}"),
            format!("iec104.listen={iec104}"),
            format!("http.listen={http}"),
            format!("http.token={TOKEN}"),
        ];
        let program = env::var_os("ATSRTU").unwrap_or(env!("CARGO_BIN_EXE_atsrtu").into());
        let mut command = Command::new(Path::new(&program).canonicalize().unwrap());
        // Outside the site's folder, where each line would wake the file watcher.
        let log = tempfile::NamedTempFile::new().unwrap();
        command.current_dir(&folder).args(["run", config]).stderr(log.reopen().unwrap());
        command.args(servers.iter().chain(settings).flat_map(|setting| ["--set", setting]));
        let mut process = Process::spawn(&mut command);
        wait_until("the site has started", || {
            let said = fs::read_to_string(&log).unwrap_or_default();
            assert!(!process.has_ended(), "the site ended:\n{said}");
            said.contains(&format!("started {config}"))
        });
        Site { process, modbus, iec104, http, folder }
    }

    pub fn ask(&self, method: &str, path: &str) -> Value {
        let mut stream = connect(self.http);
        let mut reply = String::new();
        let headers = format!("Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\nConnection: close");
        stream.write_all(format!("{method} {path} HTTP/1.1\r\n{headers}\r\n\r\n").as_bytes()).unwrap();
        stream.read_to_string(&mut reply).unwrap();
        assert!(reply.starts_with("HTTP/1.1 200"), "{reply}");
        serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    /// Of each RTU.
    pub fn counters(&self, name: &str) -> Vec<f64> {
        let status = self.ask("GET", "/api/status");
        status["rtus"].as_array().unwrap().iter().map(|rtu| rtu["counters"][name].as_f64().unwrap()).collect()
    }

    pub fn total(&self, counter: &str) -> f64 {
        self.counters(counter).iter().sum()
    }

    pub fn wait_for_first_scans(&self) {
        wait_until("every RTU is scanned", || self.counters("messages_in").iter().all(|&scans| scans > 0.0));
    }
}

/// The sections of `count` RTUs that all poll `device`.
pub fn polled_rtus(count: usize, device: SocketAddr, poll_ms: u32, table: &str) -> String {
    let keys = format!("driver = modbus-client\nconnect = {device}\npoll_ms = {poll_ms}\ntable = {table}");
    (1..=count).map(|rtu| format!("[rtu.{rtu}]\n{keys}\n")).collect()
}
