//! Shows people what bytes mean: frames as named fields, messages as the points that they would set,
//! and a point as the formulas that gave it its value.

mod capture;
mod checksums;
mod effects;
mod explain;
mod fields;
mod frames;
mod modbus;
mod pasted;
mod reorder;
mod transcript;

use serde_json::Value;

pub use capture::{Capture, CapturedPacket, is_capture};
pub use checksums::{ChecksumFinding, ChecksumSearch};
pub use effects::{DryRun, Effects};
pub use explain::{Explanation, explain};
pub use fields::NamedField;
pub use frames::{Dissected, Dissector};
pub use modbus::{
    ModbusDryRun, ModbusEnd, ModbusFrame, ModbusMonitor, ModbusSink, PolledExplanation, PolledPoint,
    explain_polled, read_modbus_packets, read_modbus_text,
};
pub use pasted::read_hex;
pub use transcript::{FrameSink, Passage, read_chunks, read_packets};

use crate::model::formula::{Texts, ValueKind};

/// The bytes as people read them, such as `1A 2B`.
pub fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| {
        let digit = |nibble: u8| char::from(b"0123456789ABCDEF"[usize::from(nibble)]);
        [' ', digit(byte >> 4), digit(byte & 15)]
    });
    digits.skip(1).collect()
}

/// A value as JSON. A whole number is an integer if an `f64` holds it exactly, and NaN is null.
pub fn number(value: f64) -> Value {
    const EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    if value.fract() == 0.0 && value.abs() <= EXACT { (value as i64).into() } else { value.into() }
}

/// A value of a field or a formula. An error, or "no data", is null.
fn shown(value: f64, kind: ValueKind, texts: &Texts) -> Value {
    match kind {
        ValueKind::Number => number(value),
        ValueKind::Text => texts.get(value).map(String::from_utf8_lossy).into(),
        ValueKind::Bytes => texts.get(value).map(hex).into(),
    }
}
