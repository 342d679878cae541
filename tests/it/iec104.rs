//! The IEC 104 station: under virtual time, and then in the real binary.

mod commands;
mod link;
pub mod master;
mod reports;
pub mod site;
