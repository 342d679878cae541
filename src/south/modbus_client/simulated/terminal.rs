//! A pseudo-terminal that stands in for a serial port.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::thread;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::termios::{self, SetArg};

use super::bus::{Bus, READ_SIZE};

/// The site's end of a pseudo-terminal. The bus stops once this is dropped and the site has closed the port.
pub struct Terminal {
    /// What the site opens, such as `/dev/pts/3`.
    pub path: PathBuf,
    /// Without it, our reads would fail whenever the site has the port closed.
    _held_open: OwnedFd,
}

impl Terminal {
    /// Makes one, and plays `bus` at its other end, on a thread of its own.
    pub fn serve(bus: Bus) -> io::Result<Terminal> {
        let pair = nix::pty::openpty(None, None)?;
        for end in [&pair.master, &pair.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
        }
        // A new terminal would echo our replies back to us.
        let mut settings = termios::tcgetattr(&pair.slave)?;
        termios::cfmakeraw(&mut settings);
        termios::tcsetattr(&pair.slave, SetArg::TCSANOW, &settings)?;
        let path = nix::unistd::ttyname(&pair.slave)?;
        let span = tracing::Span::current();
        let play = move || span.in_scope(|| answer(pair.master.into(), bus));
        thread::Builder::new().name("simulated bus".into()).spawn(play)?;
        Ok(Terminal { path, _held_open: pair.slave })
    }
}

fn answer(mut port: File, mut bus: Bus) -> io::Result<()> {
    let mut bytes = [0; READ_SIZE];
    loop {
        match port.read(&mut bytes) {
            Ok(0) => return Ok(()),
            Ok(size) => port.write_all(&bus.hear(&bytes[..size]))?,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}
