//! Which values fit in 32 bits, for the servers' checks of the points.

use crate::points::{AiFormat, ValueRange};

/// Up to here a 32-bit float holds every whole number.
pub const FLOAT_EXACT: f64 = (1 << f32::MANTISSA_DIGITS) as f64;

/// Whether `format` holds all of `range`, so that a reader can also tell whether the 32 bits have a sign.
pub fn integer_holds(range: ValueRange, format: AiFormat) -> bool {
    let (low, high) = format.limits();
    range.low >= low && range.high <= high && (range.low >= 0.0 || range.high <= i32::MAX.into())
}
