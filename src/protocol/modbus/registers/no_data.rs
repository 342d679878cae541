//! The raw values by which a device says that it has no value.

use super::RegisterFormat;
use super::format::ValueType;
use crate::files::load::typing;

impl RegisterFormat {
    /// The bit patterns that one item of a `No data` cell stands for. `None` if this format can never be that.
    ///
    /// A hexadecimal item is the pattern itself. So is a decimal one that fits only as an unsigned number.
    pub fn no_data_patterns(self, item: &str) -> Option<Vec<u64>> {
        let fits = |pattern: &u64| pattern >> (self.bit_count() - 1) <= 1;
        if let Some(digits) = item.strip_prefix("0x").or(item.strip_prefix("0X")).or(item.strip_suffix('H')) {
            return u64::from_str_radix(digits, 16).ok().filter(fits).map(|pattern| vec![pattern]);
        }
        let value = typing::number(item)?;
        let pattern = if self.is_float() {
            Some(self.pattern_of(value)).filter(|&pattern| self.nearest_value(pattern).is_finite())?
        } else {
            // An `f64` would round a number of 64 bits.
            let whole = item.parse().ok().or((value.fract() == 0.0).then_some(value as i128))?;
            self.pattern_of_whole(whole).or(u64::try_from(whole).ok().filter(fits))?
        };
        let has_two_zeros = self.is_float() || matches!(self.value, ValueType::SignMagnitude { .. });
        Some(if value == 0.0 && has_two_zeros { vec![0, self.top_bit()] } else { vec![pattern] })
    }
}
