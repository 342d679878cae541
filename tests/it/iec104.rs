//! The IEC 104 station: under virtual time, and then in the real binary.

mod commands;
mod link;
mod master;
mod reports;
mod site;
