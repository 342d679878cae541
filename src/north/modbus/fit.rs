//! Warns of the points that Modbus cannot address, or cannot carry as they are.

use std::borrow::Cow;

use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::north::number_limits::{FLOAT_EXACT, integer_holds};
use crate::points::{AiFormat, PointType, Run};

/// Warns of AIs that would lose digits in their two registers.
pub fn check_format(run: &Run, faults: &mut Diagnostics) {
    if let Some((message, help)) = misfit(run) {
        faults.warn_with(|| warning(run, &message).help(help));
    }
}

/// Warns of points whose numbers are too high to have an address.
pub fn check_reach(run: &Run, faults: &mut Diagnostics) {
    let kind = run.first.kind;
    let last = run.point(run.slots.end - 1).number;
    if let Some(limit) = kind.last_on_modbus().filter(|limit| last > *limit) {
        faults.warn_with(|| {
            warning(run, &format!("goes past {kind} {limit}, the last that Modbus masters can reach"))
        });
    }
}

fn warning(run: &Run, message: &str) -> Diagnostic {
    Diagnostic::warning(run.place.clone(), format!("{} {message}", run.span()))
}

/// What is wrong with the run's format, if anything, and the help for it.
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
