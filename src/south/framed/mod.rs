//! The `tcp-client` and `tcp-server` drivers: they differ only in how a connection is made.

mod driver;
mod stream;

pub use driver::run;
