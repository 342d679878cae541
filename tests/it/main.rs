//! Every integration test, in one binary so that it links once.

mod architecture;
mod command_answers;
mod commands;
mod decode;
mod decode_modbus;
mod demo;
mod diagnostics;
mod dialects;
mod diff;
mod docs;
mod embedding;
mod faults;
mod forcing;
mod ftp_inbox;
mod fuzzing;
mod harness;
mod iec104;
mod input_forms;
mod inspect;
mod journal;
mod journal_records;
mod last_good;
mod limits;
mod live_site;
mod loco6a;
mod modbus_client;
#[cfg(unix)]
mod modbus_lines;
mod north_http;
mod north_modbus;
mod places;
mod point_test;
#[cfg(unix)]
mod probe;
mod properties;
mod released;
mod reload;
mod rig;
mod row_properties;
mod shl15;
#[cfg(unix)]
mod simulated_bus;
mod stalls;
mod standby;
mod tias;
mod tias_link;
mod timing;
mod truth;
mod udp;
mod udp_rig;
mod window;
mod workbooks;
mod zhuzhou;
mod zhuzhou_wire;
