//! Modbus for people: its frames as requests and replies, and a polled point as the registers that gave it
//! its value.

mod conversation;
mod cutting;
mod effects;
mod envelope;
mod monitored;
mod pdu;
mod transcript;
mod why;
mod why_block;
mod why_output;

pub use conversation::{ModbusEnd, ModbusFrame};
pub use effects::ModbusDryRun;
pub use monitored::ModbusMonitor;
pub use transcript::{ModbusSink, read_modbus_packets, read_modbus_text};
pub use why::{PolledExplanation, PolledPoint, explain_polled};
