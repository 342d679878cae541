//! How much is logged, by the program and by the C library alike.

use tracing_subscriber::EnvFilter;

/// The filter that `ATSRTU_LOG` gives. Without it, our own `info` lines are logged, and the warnings of
/// libraries.
pub fn from_environment() -> EnvFilter {
    EnvFilter::try_from_env("ATSRTU_LOG")
        .unwrap_or_else(|_| EnvFilter::new("warn,atsrtu=info,tokio_modbus=off"))
}
