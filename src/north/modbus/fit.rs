//! Warns of points that the north side cannot serve as they are.

use std::borrow::Cow;

use super::SiteSettings;
use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::points::{AiFormat, PointTable, PointType, Run, ValueRange};

/// Up to here a 32-bit float holds every whole number.
pub(super) const FLOAT_EXACT: f64 = (1 << f32::MANTISSA_DIGITS) as f64;

pub fn check(table: &PointTable, site: &SiteSettings, faults: &mut Diagnostics) {
    if let Some(iec104) = &site.iec104 {
        super::iec104_fit::check(table, iec104.station.bases, faults);
    }
    for run in table.runs() {
        let warn =
            |message: &str| Diagnostic::warning(run.place.clone(), format!("{} {message}", run.span()));
        if let Some((message, help)) = misfit(run) {
            faults.warn_with(|| warn(&message).help(help));
        }
        let kind = run.first.kind;
        let last = run.point(run.slots.end - 1).number;
        if let Some(limit) = kind.last_on_modbus().filter(|limit| site.modbus.is_some() && last > *limit) {
            faults.warn_with(|| {
                warn(&format!("goes past {kind} {limit}, the last that Modbus masters can reach"))
            });
        }
    }
}

/// A reader must be able to tell whether the 32 bits have a sign.
pub(super) fn integer_holds(range: ValueRange, format: AiFormat) -> bool {
    let (low, high) = format.limits();
    range.low >= low && range.high <= high && (range.low >= 0.0 || range.high <= i32::MAX.into())
}

fn misfit(run: &Run) -> Option<(Cow<'static, str>, &'static str)> {
    let range = run.range;
    let to_float = "set this row's North to f32, or ai_format = f32 for the whole RTU";
    Some(match run.ai_format {
        _ if run.first.kind != PointType::Ai => return None,
        AiFormat::F32 if range.whole && range.high.max(-range.low) > FLOAT_EXACT => (
            format!("can be a whole number beyond {FLOAT_EXACT}, which a 32-bit float cannot hold exactly")
                .into(),
            "set this row's North to int",
        ),
        AiFormat::F32 => return None,
        _ if !range.whole => {
            ("can have a fraction, which its 32-bit integer registers round away".into(), to_float)
        }
        _ if !integer_holds(range, run.ai_format) => (
            format!("can be from {} to {}, which a 32-bit integer cannot hold", range.low, range.high).into(),
            to_float,
        ),
        _ => return None,
    })
}
