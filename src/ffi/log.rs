//! Hands the log to a C function, for a program that asks for it.

use std::ffi::{c_char, c_void};
use std::io::{self, Write};
use std::sync::OnceLock;

use parking_lot::Mutex;
use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;

use super::errors::{c_text, guard};
use super::types::*;
use crate::{Error, log_filter};

/// Takes one entry of the log, at an `ATSRTU_LOG_` level. `text` lasts only for the call.
pub type CLogger = Option<unsafe extern "C" fn(context: *mut c_void, level: u32, text: *const c_char)>;

/// The logger, and the address of its context.
static LOGGER: Mutex<(CLogger, usize)> = Mutex::new((None, 0));

/// Sends the log of every site in this process to `logger`, or with null to nowhere, as at the start.
/// Once this returns, the logger before it is called no more.
///
/// The logger is called on any thread, one call at a time. It must return soon, and must not call
/// this library.
///
/// # Safety
/// `logger` and `context` must be usable until they are replaced.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn atsrtu_set_logger(logger: CLogger, context: *mut c_void) -> i32 {
    static SUBSCRIBED: OnceLock<bool> = OnceLock::new();
    guard(|| {
        let subscribe = || {
            let logs = tracing_subscriber::fmt().with_env_filter(log_filter::from_environment());
            let logs = logs.without_time().with_level(false).with_target(false).with_ansi(false);
            tracing::subscriber::set_global_default(logs.with_writer(Entry(ATSRTU_LOG_INFO)).finish()).is_ok()
        };
        if logger.is_some() && !SUBSCRIBED.get_or_init(subscribe) {
            return Err(Error::Start("the program's own `tracing` subscriber has the log".into()));
        }
        *LOGGER.lock() = (logger, context.expose_provenance());
        Ok(())
    })
}

/// Its level. The subscriber writes each entry in one piece.
struct Entry(u32);

impl MakeWriter<'_> for Entry {
    type Writer = Entry;

    fn make_writer(&self) -> Entry {
        Entry(self.0)
    }

    fn make_writer_for(&self, metadata: &Metadata<'_>) -> Entry {
        Entry(match *metadata.level() {
            Level::ERROR => ATSRTU_LOG_ERROR,
            Level::WARN => ATSRTU_LOG_WARNING,
            Level::INFO => ATSRTU_LOG_INFO,
            _ => ATSRTU_LOG_DEBUG,
        })
    }
}

impl Write for Entry {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (text, held) = (c_text(String::from_utf8_lossy(bytes).trim()), LOGGER.lock());
        if let (Some(logger), context) = *held {
            // SAFETY: both are usable until they are replaced, which the lock holds off.
            unsafe { logger(std::ptr::with_exposed_provenance_mut(context), self.0, text.as_ptr()) };
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
