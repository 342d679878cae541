//! The ways to run a site: the engine, and over it the commands, the simulator, `Site` and the C library.

pub mod cli;
pub mod embed;
pub mod engine;
#[allow(unsafe_code)]
mod ffi;
pub mod kinds;
pub mod samples;
pub mod sim;
