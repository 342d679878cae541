//! What every part may use: diagnostics, time, counters, rate limits, durable files and the log.

pub mod counters;
pub mod diagnostic;
pub mod durable;
pub mod log_filter;
pub mod log_queue;
pub mod rate_limit;
pub mod role;
pub mod time;
