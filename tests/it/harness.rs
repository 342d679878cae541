//! Runs the real binary on a site in a temporary folder, on ports that the system picks.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, thread};

use parking_lot::{Mutex, MutexGuard};
use serde_json::{Value, json};
use tempfile::TempDir;

pub use crate::live_site::{PATIENCE, bytes};

pub const TOKEN: &str = "test-token";

/// Held while a demo starts. Two that start at once would both find the sample's ports free.
pub static DEMO_START: Mutex<()> = Mutex::new(());

/// Asks again and again until there is an answer.
#[track_caller]
pub fn wait_for<T>(what: &str, mut answer: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(answer) = answer() {
            return answer;
        }
        assert!(start.elapsed() < PATIENCE, "waited in vain until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

pub fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

pub fn accept(listener: &TcpListener) -> TcpStream {
    patient(wait_for("the site connects", || listener.accept().ok()).0)
}

pub fn connect(address: SocketAddr) -> TcpStream {
    patient(TcpStream::connect(address).unwrap())
}

fn patient(stream: TcpStream) -> TcpStream {
    stream.set_nonblocking(false).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

pub fn read_bytes(stream: &mut TcpStream, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    stream.read_exact(&mut bytes).unwrap();
    bytes
}

/// Sends one Modbus request, and gives the PDU of its reply.
pub fn modbus(master: &mut TcpStream, unit: u8, pdu: &[u8]) -> Vec<u8> {
    master.write_all(&[&[0, 1, 0, 0, 0, pdu.len() as u8 + 1, unit], pdu].concat()).unwrap();
    let header = read_bytes(master, 7);
    read_bytes(master, usize::from(u16::from_be_bytes([header[4], header[5]])) - 1)
}

/// A folder of site files. Commands run with it as their working folder.
pub struct Folder(TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Folder {
        let folder = Folder(TempDir::new().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    /// As `init` writes it, with the north servers on free ports and a known token.
    pub fn sample(site: &str) -> Folder {
        let folder = Folder::with(&[]);
        assert!(folder.atsrtu(&["init", ".", "--site", site]).status.success());
        let config = format!("cfg/{site}.ini");
        let north = [":8080", ":5020", ":2404"]
            .iter()
            .fold(folder.read(&config), |text, port| text.replace(port, ":0"));
        folder.write(&config, north.replace("; token = ...", &format!("token = {TOKEN}")));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    #[track_caller]
    pub fn edit(&self, name: &str, old: &str, new: &str) {
        let text = self.read(name);
        assert!(text.contains(old), "{name} has no `{old}`");
        self.write(name, text.replacen(old, new, 1));
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_atsrtu"));
        command
            .args(arguments)
            .current_dir(self.0.path())
            .env("TMPDIR", self.0.path())
            .env_remove("ATSRTU_LOG");
        command
    }

    pub fn atsrtu(&self, arguments: &[&str]) -> Output {
        self.command(arguments).output().unwrap()
    }

    /// The exit code, then standard output and standard error.
    pub fn transcript(&self, arguments: &[&str]) -> String {
        let Output { status, stdout, stderr } = self.atsrtu(arguments);
        format!("exit {}\n{}", status.code().unwrap(), String::from_utf8([stdout, stderr].concat()).unwrap())
    }

    /// `atsrtu run`, once it listens. Each of `sets` is given with `--set`.
    pub fn run(&self, config: &str, sets: &[&str]) -> Process {
        let arguments: Vec<&str> =
            ["run", config].into_iter().chain(sets.iter().flat_map(|set| ["--set", set])).collect();
        let process = self.spawn(&arguments);
        process.north("http");
        process
    }

    /// `atsrtu demo`, once it has its ports.
    pub fn demo(&self, sample: &str) -> Process {
        let _alone = DEMO_START.lock();
        let demo = self.spawn(&["demo", sample]);
        demo.said("Ctrl-C stops it");
        demo
    }

    pub fn spawn(&self, arguments: &[&str]) -> Process {
        Process::start(&mut self.command(arguments))
    }
}

/// Killed when dropped. If the test has failed, its output is shown.
pub struct Process {
    child: Child,
    log: Arc<Mutex<String>>,
    reading: Arc<Mutex<()>>,
}

impl Process {
    pub fn start(command: &mut Command) -> Process {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let log = Arc::new(Mutex::new(String::new()));
        let reading = Arc::new(Mutex::new(()));
        let pipes: [Box<dyn Read + Send>; 2] =
            [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
        for pipe in pipes {
            let log = log.clone();
            let reading = reading.clone();
            thread::spawn(move || {
                for line in BufReader::new(pipe).lines().map_while(Result::ok) {
                    drop(reading.lock());
                    *log.lock() += &(line + "\n");
                }
            });
        }
        Process { child, log, reading }
    }

    /// Nobody reads its output until the result is dropped.
    pub fn stop_reading(&self) -> MutexGuard<'_, ()> {
        self.reading.lock()
    }

    /// Standard output and standard error so far.
    pub fn log(&self) -> String {
        self.log.lock().clone()
    }

    /// Waits for a line with this text, and gives what follows it in the last such line.
    #[track_caller]
    pub fn said(&self, text: &str) -> String {
        wait_for(&format!("it says `{text}`"), || {
            Some(self.log().rsplit_once(text)?.1.lines().next()?.to_owned())
        })
    }

    pub fn north(&self, section: &str) -> SocketAddr {
        self.said(&format!("[{section}] listens on ")).parse().unwrap()
    }

    /// Where an RTU's driver listens.
    pub fn listening(&self, rtu: u8) -> SocketAddr {
        wait_for("the RTU listens", || self.rtu(rtu)["listening"][0].as_str()?.parse().ok())
    }

    /// With the token. A reply that is not JSON comes back as a JSON string.
    pub fn request(&self, method: &str, path: &str, body: &Value) -> (u16, Value) {
        let mut stream = connect(self.north("http"));
        let mut reply = String::new();
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let head = format!(
            "{method} {path} HTTP/1.0\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {}",
            body.len()
        );
        stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).unwrap();
        stream.read_to_string(&mut reply).unwrap();
        let body = reply.split_once("\r\n\r\n").unwrap().1;
        (reply[9..12].parse().unwrap(), serde_json::from_str(body).unwrap_or_else(|_| body.into()))
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        let (status, body) = self.request("GET", path, &Value::Null);
        assert_eq!(status, 200, "{path}: {body}");
        body
    }

    pub fn status(&self) -> Value {
        self.get("/api/status")
    }

    pub fn rtu(&self, rtu: u8) -> Value {
        self.status()["rtus"]
            .as_array()
            .unwrap()
            .iter()
            .find(|entry| entry["rtu"] == rtu)
            .cloned()
            .unwrap_or_default()
    }

    pub fn counter(&self, rtu: u8, name: &str) -> u64 {
        self.rtu(rtu)["counters"][name].as_u64().unwrap()
    }

    /// `point` is such as `DI/5`.
    #[track_caller]
    pub fn point(&self, rtu: u8, point: &str) -> Value {
        self.get(&format!("/api/rtus/{rtu}/points/{point}"))
    }

    /// Such as `1 good`.
    #[track_caller]
    pub fn shows(&self, rtu: u8, point: &str) -> String {
        let point = self.point(rtu, point);
        format!("{} {}", point["value"], point["quality"].as_str().unwrap())
    }

    #[track_caller]
    pub fn comes_to_show(&self, rtu: u8, point: &str, wanted: &str) {
        wait_until(&format!("{point} of RTU {rtu} is {wanted}"), || self.shows(rtu, point) == wanted);
    }

    /// Writes a point or fires a DO, and gives the HTTP status.
    pub fn put(&self, rtu: u8, point: &str, value: impl Into<Value>) -> u16 {
        self.request("PUT", &format!("/api/rtus/{rtu}/points/{point}"), &json!({ "value": value.into() })).0
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Such as `TERM`.
    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.child.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn exit_status(&mut self) -> ExitStatus {
        wait_for("it exits", || self.child.try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}
