//! Hands the log to a C function, for a program that asks for it.

use std::ffi::{c_char, c_void};
use std::sync::OnceLock;
use std::thread;

use parking_lot::Mutex;
use tracing::Level;

use super::errors::{c_text, guard};
use super::types::*;
use crate::Error;
use crate::base::{log_filter, log_queue};

/// Takes one entry of the log, at an `ATSRTU_LOG_` level. `text` lasts only for the call.
pub type CLogger = Option<unsafe extern "C" fn(context: *mut c_void, level: u32, text: *const c_char)>;

/// The logger, and the address of its context.
static LOGGER: Mutex<(CLogger, usize)> = Mutex::new((None, 0));

/// Sends the log of every site in this process to `logger`, or with null to nowhere, as at the start.
/// Once this returns, the logger before it is called no more.
///
/// The logger is called on a thread of the library's, one call at a time, and must not call this
/// library. While it is slow, entries wait in a bounded queue.
///
/// # Safety
/// `logger` and `context` must be usable until they are replaced.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn atsrtu_set_logger(logger: CLogger, context: *mut c_void) -> i32 {
    static SUBSCRIBED: OnceLock<Result<(), String>> = OnceLock::new();
    guard(|| {
        if logger.is_some() {
            SUBSCRIBED.get_or_init(subscribe).clone().map_err(Error::Start)?;
        }
        // What was logged so far is for the logger before.
        log_queue::flush();
        *LOGGER.lock() = (logger, context.expose_provenance());
        Ok(())
    })
}

fn subscribe() -> Result<(), String> {
    // The log's thread inherits this one's signal mask.
    let start = || {
        super::block_signals();
        log_queue::start(call_logger)
    };
    let started = thread::Builder::new()
        .spawn(start)
        .and_then(|starting| starting.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
    started.map_err(|error| format!("cannot start the log's thread: {error}"))?;
    let logs = tracing_subscriber::fmt().with_env_filter(log_filter::from_environment());
    let logs = logs.without_time().with_level(false).with_target(false).with_ansi(false);
    tracing::subscriber::set_global_default(logs.with_writer(log_queue::QueueWriter::default()).finish())
        .map_err(|_| "the program's own `tracing` subscriber has the log".into())
}

fn call_logger(level: Level, text: &[u8]) {
    let level = match level {
        Level::ERROR => ATSRTU_LOG_ERROR,
        Level::WARN => ATSRTU_LOG_WARNING,
        Level::INFO => ATSRTU_LOG_INFO,
        _ => ATSRTU_LOG_DEBUG,
    };
    let text = c_text(String::from_utf8_lossy(text).trim());
    let held = LOGGER.lock();
    if let (Some(logger), context) = *held {
        // SAFETY: both are usable until they are replaced, which the lock holds off.
        unsafe { logger(std::ptr::with_exposed_provenance_mut(context), level, text.as_ptr()) };
    }
}
