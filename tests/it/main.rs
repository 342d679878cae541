//! Every integration test, in one binary so that it links once.

mod harness;
mod input_forms;
mod live_site;
mod modbus_client;
mod north_http;
mod north_modbus;
mod zhuzhou;
mod zhuzhou_wire;
