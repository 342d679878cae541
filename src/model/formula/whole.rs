//! Whole numbers in an `f64`, found with no cast and no call, so that loops over columns stay fast.

/// From here on every `f64` is whole. Added to a smaller number, it rounds that into the low bits.
const ALL_WHOLE: f64 = (1_u64 << (f64::MANTISSA_DIGITS - 1)) as f64;

/// The number itself, if it is whole and from 0 to `u32::MAX`.
#[inline]
pub fn as_index(number: f64) -> Option<usize> {
    let shifted = number + ALL_WHOLE;
    let low_bits = u32::try_from(shifted.to_bits().wrapping_sub(ALL_WHOLE.to_bits())).ok()?;
    (shifted - ALL_WHOLE == number).then_some(low_bits as usize)
}

/// The same as [`f64::floor`], which on x86-64 would be a call into the C library.
#[inline]
pub fn floor(number: f64) -> f64 {
    let nearest = (number.abs() + ALL_WHOLE - ALL_WHOLE).copysign(number);
    let below = if nearest > number { nearest - 1.0 } else { nearest };
    if number.abs() < ALL_WHOLE { below } else { number }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn agrees_with_the_standard_library(number: f64) {
        assert!(
            floor(number).to_bits() == number.floor().to_bits() || number.is_nan() && floor(number).is_nan()
        );
        let is_index = number.fract() == 0.0 && (0.0..=u32::MAX.into()).contains(&number);
        assert_eq!(as_index(number), is_index.then_some(number as usize), "{number}");
    }

    #[test]
    fn numbers_at_the_edges_are_floored_and_indexed_exactly() {
        for edge in [0.0, 0.5, 1.0, 1.5, 2.5, u32::MAX.into(), 2_f64.powi(32), ALL_WHOLE, f64::MAX, f64::NAN]
        {
            for near in [edge.next_down(), edge, edge.next_up()] {
                [near, -near].into_iter().for_each(agrees_with_the_standard_library);
            }
        }
    }

    proptest! {
        #[test]
        fn so_is_any_other(bits: u64, quarters: i32) {
            agrees_with_the_standard_library(f64::from_bits(bits));
            agrees_with_the_standard_library(f64::from(quarters) / 4.0);
        }
    }
}
