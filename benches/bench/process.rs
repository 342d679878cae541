//! Child processes, and what they cost.

use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

/// The longest wait for anything.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Killed when it is dropped.
pub struct Process(Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Process {
        Process(command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")))
    }

    /// A mode of `tools/peers/bench_peer.c`, and where it listens.
    pub fn peer(mode: &str) -> (Process, SocketAddr) {
        let program = env::var_os("BENCH_PEER").expect("run tools/bench, which builds the peers");
        let mut peer = Process::spawn(Command::new(program).arg(mode).stdout(Stdio::piped()));
        let port = BufReader::new(peer.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        (peer, (Ipv4Addr::LOCALHOST, port.parse().unwrap()).into())
    }

    pub fn has_ended(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }

    /// User and system time of all its threads, past and present.
    pub fn cpu_seconds(&self) -> f64 {
        let mut clock = 0;
        // SAFETY: the call only writes `clock`.
        assert_eq!(unsafe { libc::clock_getcpuclockid(self.0.id() as libc::pid_t, &mut clock) }, 0);
        seconds_on(clock)
    }

    /// The most that has been resident.
    pub fn peak_mib(&self) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let kib = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
        kib.parse::<f64>().unwrap() / 1024.0
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// The CPU seconds that this thread spends on `work`.
pub fn cpu_seconds_of(work: impl FnOnce()) -> f64 {
    let before = seconds_on(libc::CLOCK_THREAD_CPUTIME_ID);
    work();
    seconds_on(libc::CLOCK_THREAD_CPUTIME_ID) - before
}

fn seconds_on(clock: libc::clockid_t) -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only writes `time`.
    assert_eq!(unsafe { libc::clock_gettime(clock, &mut time) }, 0);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "waited in vain until {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

pub fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

pub fn connect(address: SocketAddr) -> TcpStream {
    tuned(TcpStream::connect(address).unwrap())
}

pub fn accept(listener: &TcpListener) -> TcpStream {
    socket2::SockRef::from(listener).set_read_timeout(Some(PATIENCE)).unwrap();
    tuned(listener.accept().unwrap().0)
}

fn tuned(stream: TcpStream) -> TcpStream {
    stream.set_nodelay(true).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}
