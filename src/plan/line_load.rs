//! Warns of a line that is too slow for the polls of its RTUs.

use super::RtuPlan;
use super::site::RtuSection;
use crate::base::diagnostic::{Diagnostic, Diagnostics};

/// Reports each such line once, at the RTU with which it becomes too slow.
pub fn check(sections: &[RtuSection], rtus: &[RtuPlan], faults: &mut Diagnostics) {
    let on_lines: Vec<_> = rtus.iter().filter_map(|rtu| Some((rtu, rtu.driver.endpoints().line?))).collect();
    for (index, (rtu, line)) in on_lines.iter().enumerate() {
        let load_of = |end: usize| -> f64 {
            let members = on_lines[..end].iter().filter(|(_, other)| other == line);
            members.map(|(member, _)| member.driver.line_load()).sum()
        };
        let Some(section) = sections.iter().find(|section| section.id == rtu.id) else { continue };
        if load_of(index) <= 1.0 && load_of(index + 1) > 1.0 {
            let load = load_of(on_lines.len());
            let speed = line
                .serial
                .as_ref()
                .map_or("with its gap_ms".into(), |port| format!("at {} baud", port.baud));
            let message = format!(
                "{speed}, the line of [{}] cannot carry its polls: they need {:.0}% of its time",
                line.name,
                (load * 100.0).ceil()
            );
            let help = format!(
                "make the line faster, read less, or make poll_ms at least {:.1} times as long",
                (load * 10.0).ceil() / 10.0
            );
            let fault = Diagnostic::warning(section.place.clone(), message);
            faults.push(fault.note("that leaves out the time that the devices take to answer").help(help));
        }
    }
}
