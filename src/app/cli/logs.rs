//! The log on standard error, for people or for a collector.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, IsTerminal};

use clap::ValueEnum;

use super::footer::LogWriter;
use super::{Failure, tell};
use crate::base::{log_filter, log_queue};

/// When this is dropped, what still waits in the log is written.
pub struct Log;

impl Drop for Log {
    fn drop(&mut self) {
        log_queue::flush();
    }
}

/// The values of `--log-format`.
#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Format {
    #[default]
    Text,
    /// One object on each line
    Json,
}

impl Format {
    /// Starts the log's thread, and sends `tracing` events and panics to it. Call it only once.
    pub fn start(self) -> io::Result<Log> {
        let mut writer = LogWriter::default();
        log_queue::start(move |_, entry| writer.write(entry))?;
        let logs = tracing_subscriber::fmt().with_env_filter(log_filter::from_environment());
        let logs =
            logs.with_target(false).log_internal_errors(false).with_writer(log_queue::QueueWriter::default());
        match self {
            Format::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
            Format::Json => logs.json().flatten_event(true).with_span_list(false).init(),
        }
        // The usual hook writes to standard error itself, on the thread of the driver that failed.
        std::panic::set_hook(Box::new(|panic| match Backtrace::capture() {
            trace if trace.status() == BacktraceStatus::Captured => tracing::error!("{panic}\n{trace}"),
            _ => tracing::error!("{panic}"),
        }));
        Ok(Log)
    }

    /// Tells why the program ends. With JSON it goes into the log, so that a collector gets it too.
    pub(super) fn report(self, failure: &Failure) {
        if self == Format::Json && tracing::enabled!(tracing::Level::ERROR) {
            tracing::error!("{failure}");
        } else {
            log_queue::flush();
            tell(failure);
        }
    }
}
