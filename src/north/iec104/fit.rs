//! Finds the points that IEC 104 cannot address, or cannot carry as they are.

use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::north::number_limits::{FLOAT_EXACT, integer_holds};
use crate::points::{AiFormat, Iec104Format, PointTable, PointType, Run};
use crate::protocol::iec104::{AddressBases, MAX_ADDRESS};

/// No integer field is wider, so a range beyond this is that of a float, or is not known.
const WIDEST_INTEGER: f64 = u64::MAX as f64;

/// Warns of the AIs that would lose digits in their IEC 104 format.
pub fn check_formats(table: &PointTable, faults: &mut Diagnostics) {
    for run in table.runs().iter().filter(|run| run.first.kind == PointType::Ai) {
        if let Some((message, help)) = misfit(run, table.iec104_format(run)) {
            faults.warn_with(|| {
                Diagnostic::warning(run.place.clone(), format!("{} {message}", run.span())).help(help)
            });
        }
    }
}

/// Reports the runs of points that share an object address, or go past the last one.
pub fn check_addresses(table: &PointTable, bases: AddressBases, faults: &mut Diagnostics) {
    let mut runs: Vec<(u32, &Run)> =
        table.runs().iter().filter_map(|run| Some((bases.address(run.first)?, run))).collect();
    runs.sort_by_key(|(first, _)| *first);
    // The run that reaches furthest so far, with its last address.
    let mut highest: Option<(u32, &Run)> = None;
    for (first, run) in runs {
        let last = first + run.slots.len() as u32 - 1;
        let fault = |message: String| {
            let key = format!("{}_base", run.first.kind.name().to_lowercase());
            Diagnostic::error(run.place.clone(), format!("{} {message}", run.span()))
                .help(format!("change {key} under [iec104], or renumber these points"))
        };
        if let Some((_, other)) = highest.filter(|(end, _)| *end >= first) {
            let message = format!("and {} share the IEC 104 address {first}", other.span());
            faults.push(fault(message).note(format!("the other run is at {}", other.place.spot)));
        } else if last > MAX_ADDRESS {
            faults.push(fault(format!("goes past {MAX_ADDRESS}, the last IEC 104 address")));
        }
        highest = highest.filter(|(end, _)| *end > last).or(Some((last, run)));
    }
}

/// What is wrong with the run's format, if anything, and the help for it.
fn misfit(run: &Run, format: Iec104Format) -> Option<(&'static str, &'static str)> {
    let range = run.range;
    let largest = run.range.high.max(-run.range.low);
    let to_float = "set this row's IEC 104 format to float";
    Some(match format {
        Iec104Format::Float if largest <= FLOAT_EXACT => return None,
        Iec104Format::Float if range.whole => (
            "can be a whole number beyond 16777216, which an IEC 104 short float cannot hold exactly",
            "set this row's IEC 104 format to bits, or iec104_format = bits for the whole RTU",
        ),
        Iec104Format::Float if largest <= WIDEST_INTEGER => (
            "can have more digits than an IEC 104 short float holds",
            "leave the scaling to the master, and set this row's IEC 104 format to bits",
        ),
        Iec104Format::Bits if !range.whole => {
            ("can have a fraction, which an IEC 104 bit string rounds away", to_float)
        }
        Iec104Format::Bits if !integer_holds(range, AiFormat::Integer) => {
            ("can be a number that an IEC 104 bit string cannot hold", "split the value over two points")
        }
        _ => return None,
    })
}
