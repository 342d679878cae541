//! `raw * scale + offset`, giving the decimal that a person would work out.

/// In binary, 3 * 0.1 is 0.30000000000000004 but 3 * 1 / 10 is 0.3. So a scale and an offset with
/// few decimals become whole numbers over one power of ten, and only the division rounds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scaling {
    times: f64,
    plus: f64,
    over: f64,
}

const MAX_DECIMALS: u32 = 12;

impl Scaling {
    /// Finds the whole numbers. With over 12 decimals, it keeps the scale and the offset as they are.
    pub fn new(scale: f64, offset: f64) -> Scaling {
        (0..=MAX_DECIMALS)
            .map(|decimals| 10_u64.pow(decimals) as f64)
            .map(|over| Scaling { times: (scale * over).round(), plus: (offset * over).round(), over })
            .find(|whole| whole.times / whole.over == scale && whole.plus / whole.over == offset)
            .unwrap_or(Scaling { times: scale, plus: offset, over: 1.0 })
    }

    /// The point's value for a raw one.
    #[inline]
    pub fn apply(self, raw: f64) -> f64 {
        (raw * self.times + self.plus) / self.over
    }

    /// The raw value that [`Scaling::apply`] would turn into `value`.
    pub fn undo(self, value: f64) -> f64 {
        (value * self.over - self.plus) / self.times
    }
}
