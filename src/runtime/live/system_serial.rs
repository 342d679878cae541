//! A serial port of the system, which only one program has at a time.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll};

use serial2_tokio::{CharSize, KeepSettings, SerialPort, Settings, StopBits};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::protocol::line::{Parity, SerialSettings};

/// An open port. Dropping it closes the port and gives up the lock.
#[derive(Debug)]
pub struct SystemSerial {
    port: SerialPort,
    _lock: Option<File>,
}

impl SystemSerial {
    /// It may block, as a USB adapter is slow to open. The error is a message for the user.
    pub fn open(wanted: &SerialSettings) -> io::Result<SystemSerial> {
        // First, so that the settings of a port that another program uses stay as they are.
        let lock = lock(&wanted.path).map_err(explain)?;
        let mut port = SerialPort::open(&wanted.path, KeepSettings).map_err(explain)?;
        // One at a time, so that a refusal names its key.
        let mut set = |key: String, change: &dyn Fn(&mut Settings) -> io::Result<()>| {
            let mut settings = port.get_configuration()?;
            let applied = change(&mut settings).and_then(|()| port.set_configuration(&settings));
            applied.map_err(|error| io::Error::other(format!("it does not take {key} ({error})")))
        };
        set(format!("baud = {}", wanted.baud), &|settings| {
            settings.set_raw();
            settings.set_baud_rate(wanted.baud)
        })?;
        set(format!("data_bits = {}", wanted.data_bits), &|settings| {
            settings.set_char_size(CharSize::try_from(wanted.data_bits).map_err(io::Error::other)?);
            Ok(())
        })?;
        set(format!("parity = {}", Parity::CHOICES[wanted.parity as usize].0), &|settings| {
            settings.set_parity(match wanted.parity {
                Parity::None => serial2_tokio::Parity::None,
                Parity::Even => serial2_tokio::Parity::Even,
                Parity::Odd => serial2_tokio::Parity::Odd,
            });
            Ok(())
        })?;
        set(format!("stop_bits = {}", wanted.stop_bits), &|settings| {
            settings.set_stop_bits(if wanted.stop_bits == 2 { StopBits::Two } else { StopBits::One });
            Ok(())
        })?;
        port.discard_input_buffer()?;
        Ok(SystemSerial { port, _lock: lock })
    }
}

#[cfg(unix)]
fn lock(path: &str) -> io::Result<Option<File>> {
    use std::fs::TryLockError;
    use std::os::unix::fs::OpenOptionsExt;

    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Err(ErrorKind::ResourceBusy.into()),
        // A device that cannot be locked can still be used.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(Some(file)),
    }
}

/// Windows gives a port to one program only.
#[cfg(not(unix))]
fn lock(_: &str) -> io::Result<Option<File>> {
    Ok(None)
}

fn explain(error: io::Error) -> io::Error {
    let why = match error.kind() {
        ErrorKind::NotFound => "there is no such port; is its adapter plugged in?".into(),
        ErrorKind::ResourceBusy => {
            "it is busy; another program has it, or a pulse is still to end on it".into()
        }
        ErrorKind::PermissionDenied => format!("{error}; this user may need to be in the group dialout"),
        _ => format!("it is not a working serial port ({error})"),
    };
    io::Error::new(error.kind(), why)
}

impl AsyncRead for SystemSerial {
    fn poll_read(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.port).poll_read(task, buffer)
    }
}

impl AsyncWrite for SystemSerial {
    fn poll_write(mut self: Pin<&mut Self>, task: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.port).poll_write(task, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
