//! Operators on numbers: what each gives, and the range that its results stay in.

use super::whole::floor;
use crate::points::ValueRange;

/// From here on an `f64` no longer holds every whole number, so low bits would be made up.
const INEXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// An operator that takes one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Not,
    Floor,
    Abs,
    /// 1 unless the value is an error.
    IsValue,
}

/// An operator that takes two numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Modulo,
    Min,
    Max,
    Round,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    And,
    Or,
    IfError,
    BitAnd,
    BitOr,
    BitXor,
    ShiftLeft,
    ShiftRight,
    Bit,
}

impl Unary {
    /// Replaces each value by its result.
    pub fn apply(self, values: &mut [f64]) {
        fn each(values: &mut [f64], with: impl Fn(f64) -> f64) {
            values.iter_mut().for_each(|value| *value = with(*value));
        }
        match self {
            Unary::Not => each(values, |value| truth(value, 0.0, value == 0.0)),
            Unary::Floor => each(values, floor),
            Unary::Abs => each(values, f64::abs),
            Unary::IsValue => each(values, |value| if value.is_nan() { 0.0 } else { 1.0 }),
        }
    }

    /// The range of the results, for values in the range `of`.
    pub fn range(self, of: ValueRange) -> ValueRange {
        match self {
            Unary::Not | Unary::IsValue => ValueRange::BIT,
            Unary::Floor => ValueRange::whole(of.low.floor(), of.high.floor()),
            Unary::Abs => ValueRange { low: 0.0, high: of.low.abs().max(of.high.abs()), ..of },
        }
    }
}

impl Binary {
    /// Leaves the results in `left`. The match is outside the loops, so that the compiler can vectorise
    /// each.
    #[inline]
    pub fn apply(self, left: &mut [f64], right: impl Iterator<Item = f64>) {
        macro_rules! each {
            (|$a:ident, $b:ident| $result:expr) => {
                for (slot, $b) in left.iter_mut().zip(right) {
                    let $a = *slot;
                    *slot = $result;
                }
            };
        }
        match self {
            Binary::Add => each!(|a, b| finite(a + b)),
            Binary::Subtract => each!(|a, b| finite(a - b)),
            Binary::Multiply => each!(|a, b| finite(a * b)),
            Binary::Divide => each!(|a, b| finite(a / b)),
            Binary::Power => each!(|a, b| known(a, b, finite(a.powf(b)))),
            Binary::Modulo => {
                each!(|a, b| if a.abs() < INEXACT { a - b * floor(a / b) } else { f64::NAN })
            }
            Binary::Min => each!(|a, b| known(a, b, if a < b { a } else { b })),
            Binary::Max => each!(|a, b| known(a, b, if a > b { a } else { b })),
            Binary::Round => each!(|a, b| finite((a * 10_f64.powf(b)).round() / 10_f64.powf(b))),
            Binary::Equal => each!(|a, b| truth(a, b, a == b)),
            Binary::Unequal => each!(|a, b| truth(a, b, a != b)),
            Binary::Less => each!(|a, b| truth(a, b, a < b)),
            Binary::AtMost => each!(|a, b| truth(a, b, a <= b)),
            Binary::Greater => each!(|a, b| truth(a, b, a > b)),
            Binary::AtLeast => each!(|a, b| truth(a, b, a >= b)),
            // One side can settle these even if the other is an error.
            Binary::And => each!(|a, b| if (a == 0.0) | (b == 0.0) { 0.0 } else { known(a, b, 1.0) }),
            Binary::Or => {
                each!(|a, b| if (a.abs() > 0.0) | (b.abs() > 0.0) { 1.0 } else { known(a, b, 0.0) })
            }
            Binary::IfError => each!(|a, b| if a.is_nan() { b } else { a }),
            Binary::BitAnd => each!(|a, b| bitwise(a, b, |a, b| a & b)),
            Binary::BitOr => each!(|a, b| bitwise(a, b, |a, b| a | b)),
            Binary::BitXor => each!(|a, b| bitwise(a, b, |a, b| a ^ b)),
            Binary::ShiftLeft => each!(|a, b| bitwise(a, b, |a, b| a.saturating_mul(1 << b.min(63)))),
            Binary::ShiftRight => each!(|a, b| bitwise(a, b, |a, b| a >> b.min(63))),
            Binary::Bit => each!(|a, b| bitwise(a, b, |a, b| a >> b.min(63) & 1)),
        }
    }

    /// The range of the results, for a left side in `a` and a right side in `b`.
    pub fn range(self, a: ValueRange, b: ValueRange) -> ValueRange {
        let whole = a.whole && b.whole;
        let corners = |with: fn(f64, f64) -> f64, whole: bool| {
            let ends = [with(a.low, b.low), with(a.low, b.high), with(a.high, b.low), with(a.high, b.high)];
            if ends.iter().any(|end| end.is_nan()) {
                return ValueRange { whole, ..ValueRange::ANY };
            }
            let low = ends.into_iter().fold(f64::INFINITY, f64::min);
            ValueRange { low, high: ends.into_iter().fold(f64::NEG_INFINITY, f64::max), whole }
        };
        match self {
            Binary::Add => corners(|a, b| a + b, whole),
            Binary::Subtract => corners(|a, b| a - b, whole),
            Binary::Multiply => corners(|a, b| a * b, whole),
            Binary::Divide if b.low > 0.0 || b.high < 0.0 => corners(|a, b| a / b, false),
            Binary::Power if a.low >= 1.0 => corners(f64::powf, whole && b.low >= 0.0),
            Binary::Divide | Binary::Power => ValueRange::ANY,
            Binary::Modulo => {
                ValueRange { low: b.low.min(0.0), high: (b.high - f64::from(whole)).max(0.0), whole }
            }
            Binary::Min => corners(f64::min, whole),
            Binary::Max => corners(f64::max, whole),
            Binary::Round => {
                ValueRange { low: a.low.floor(), high: a.high.ceil(), whole: a.whole || b.high <= 0.0 }
            }
            Binary::IfError => a.union(b),
            Binary::BitAnd => ValueRange::whole(0.0, a.high.min(b.high)),
            Binary::BitOr | Binary::BitXor => {
                ValueRange::whole(0.0, (a.high.max(b.high).max(0.0) + 1.0).log2().ceil().exp2() - 1.0)
            }
            Binary::ShiftLeft => ValueRange::whole(0.0, (a.high * b.high.exp2()).min(INEXACT)),
            Binary::ShiftRight => ValueRange::whole(0.0, (a.high / b.low.max(0.0).exp2()).floor()),
            _ => ValueRange::BIT,
        }
    }
}

#[inline]
fn finite(value: f64) -> f64 {
    if value.abs() < f64::INFINITY { value } else { f64::NAN }
}

/// `result`, unless either side is an error.
#[inline]
fn known(a: f64, b: f64, result: f64) -> f64 {
    if a.is_nan() | b.is_nan() { f64::NAN } else { result }
}

/// 1 or 0, unless either side is an error.
#[inline]
fn truth(a: f64, b: f64, holds: bool) -> f64 {
    known(a, b, if holds { 1.0 } else { 0.0 })
}

/// An error unless both sides and the result are whole numbers that an `f64` holds exactly.
#[inline]
fn bitwise(a: f64, b: f64, with: impl Fn(u64, u64) -> u64) -> f64 {
    let fits = |value: f64| (0.0..INEXACT).contains(&value) && value as u64 as f64 == value;
    let result = with(a as u64, b as u64) as f64;
    if fits(a) && fits(b) && result < INEXACT { result } else { f64::NAN }
}
