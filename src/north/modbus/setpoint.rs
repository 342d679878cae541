//! The number that a master means by the registers of a setpoint.

use crate::points::AiFormat;

/// What a master wrote to a DO's holding registers.
#[derive(Clone, Copy, Debug)]
pub enum Setpoint {
    /// Function 06.
    Short(u16),
    /// Function 16 or 23, with the high word in the high half.
    Long(u32),
}

impl Setpoint {
    /// `None` if the bits could mean two numbers, and `format` does not say which.
    pub fn value(self, format: AiFormat) -> Option<f64> {
        Some(match (self, format) {
            (Setpoint::Short(word), AiFormat::U32) => word.into(),
            (Setpoint::Short(word), AiFormat::I32) => word.cast_signed().into(),
            (Setpoint::Short(word), AiFormat::Integer | AiFormat::F32) => i16::try_from(word).ok()?.into(),
            (Setpoint::Long(bits), AiFormat::U32) => bits.into(),
            (Setpoint::Long(bits), AiFormat::I32 | AiFormat::Integer) => bits.cast_signed().into(),
            (Setpoint::Long(bits), AiFormat::F32) => as_typed(f32::from_bits(bits)),
        })
    }
}

/// The shortest decimal that gives this float. An operator who types 21.3 does not mean 21.299999237,
/// which a formula would compare or cut differently.
fn as_typed(float: f32) -> f64 {
    if float.fract() == 0.0 { float.into() } else { float.to_string().parse().unwrap_or(float.into()) }
}
