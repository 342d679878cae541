//! The `tcp-client` and `tcp-server` drivers: they differ only in how a connection is made.

mod driver;
mod kind;
mod stream;

pub use driver::run;
pub(super) use kind::DRIVER;
pub use kind::{StreamEnd, StreamPlan};
