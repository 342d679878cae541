//! Every integration test, in one binary so that it links once.

mod commands;
mod diagnostics;
mod dialects;
mod diff;
mod docs;
mod embedding;
mod forcing;
mod ftp_inbox;
mod harness;
mod input_forms;
mod inspect;
mod journal;
mod last_good;
mod live_site;
mod modbus_client;
mod north_http;
mod north_modbus;
mod point_test;
mod properties;
mod reload;
mod rig;
mod shl15;
mod standby;
mod timing;
mod zhuzhou;
mod zhuzhou_wire;
