//! "Why this value?" for a point of a polled block: its formulas, worked out on the latest scan's registers.

use super::why::{PolledExplanation, PolledPoint, ShownRead};
use crate::points::Quality;
use crate::protocol::inspect::NamedField;
use crate::protocol::inspect::explain::explain_body;
use crate::protocol::modbus::polling::{FailedRead, KeptRead, PollPlan, Readings};

pub(super) fn explain(plan: &PollPlan, readings: &Readings, point: &PolledPoint) -> PolledExplanation {
    let mut why = PolledExplanation::default();
    let found = plan.records.blocks().enumerate().find_map(|(block, (message, geometry))| {
        let rule = message.rules.iter().find(|rule| rule.slots.contains(&point.slot))?;
        Some((block, message, geometry, rule))
    });
    let Some((block, message, geometry, rule)) = found else { return why };
    let first = geometry.addresses.start;
    let mut reads: Vec<&KeptRead> = readings.of_latest_blocks(block).collect();
    reads.sort_by_key(|kept| kept.block.read);
    let mut body = vec![0; 2 * geometry.addresses.len()];
    let mut is_read = vec![false; geometry.addresses.len()];
    for kept in &reads {
        for (stretch, _) in kept.block.stretches().filter(|(stretch, _)| stretch.block == block) {
            let words = kept.at(stretch.addresses.clone()).unwrap_or_default();
            for (at, word) in (stretch.addresses.start - first..).zip(words) {
                body[2 * at..2 * at + 2].copy_from_slice(&word.to_be_bytes());
                is_read[at] = true;
            }
        }
    }
    let mut failures: Vec<FailedRead> = Vec::new();
    for addresses in geometry.uncut() {
        let gave_it = reads.iter().filter(|kept| kept.at(addresses.clone()).is_some());
        let since = gave_it.map(|kept| kept.order).max().unwrap_or(0);
        let failure = readings.failure(geometry.area, addresses.clone(), since);
        failures.extend(failure.filter(|new| failures.iter().all(|known| known.read != new.read)));
    }
    let is_whole = geometry.uncut().iter().all(|addresses| is_read[addresses.start - first]);
    // A good point depends on no register that is missing. Any other may, or may be from an earlier scan.
    let gave_value = point.quality == Quality::Good || point.quality == Quality::Invalid && is_whole;
    let unix_ms = reads.iter().map(|kept| kept.unix_ms).min().filter(|_| gave_value);
    why.common = explain_body(message, rule, unix_ms.map(|unix_ms| (body, unix_ms)), point.slot);
    if let Some(frame) = &mut why.common.frame {
        let was_read = |field: &NamedField| field.start.is_some_and(|at| is_read.get(at / 2) == Some(&true));
        frame.fields.retain(was_read);
        why.reads.extend(reads.iter().map(|kept| ShownRead::of(kept)));
    }
    why.account_for(point, &failures, !reads.is_empty());
    why
}
