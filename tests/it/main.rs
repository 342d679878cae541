//! Every integration test, in one binary so that it links once.

mod commands;
mod dialects;
mod harness;
mod input_forms;
mod live_site;
mod modbus_client;
mod north_http;
mod north_modbus;
mod properties;
mod rig;
mod timing;
mod zhuzhou;
mod zhuzhou_wire;
