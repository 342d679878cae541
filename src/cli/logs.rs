//! The log on standard error, for people or for a collector.

use std::io::{self, IsTerminal};

use clap::ValueEnum;

use super::{Failure, tell};
use crate::log_filter;

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Format {
    #[default]
    Text,
    /// One object on each line
    Json,
}

impl Format {
    pub fn start(self) {
        let logs = tracing_subscriber::fmt().with_env_filter(log_filter::from_environment());
        let logs = logs.with_target(false).log_internal_errors(false).with_writer(io::stderr);
        match self {
            Format::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
            Format::Json => logs.json().flatten_event(true).with_span_list(false).init(),
        }
    }

    /// Why the program ends is the line that a collector needs most.
    pub(super) fn report(self, failure: &Failure) {
        if self == Format::Json && tracing::enabled!(tracing::Level::ERROR) {
            tracing::error!("{failure}");
        } else {
            tell(failure);
        }
    }
}
