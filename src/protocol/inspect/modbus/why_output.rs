//! "Why this value?" for a Modbus DO: what it writes.

use serde::Serialize;
use serde_json::Value;

use super::pdu::addresses;
use super::why::{PolledExplanation, format_step, step};
use crate::points::{Expiry, Slot};
use crate::protocol::framed::History;
use crate::protocol::inspect::{self, number};
use crate::protocol::modbus::polling::PollPlan;
use crate::protocol::modbus::registers::{Area, RegisterRun};

/// The request that a DO sends.
#[derive(Debug, Serialize)]
pub(super) struct ShownWrite {
    request: String,
    function: u8,
    /// The register is read first, so that its other bits stay as they are.
    reads_first: bool,
    pulse_ms: Option<u128>,
}

/// `None` if the point is no DO.
pub(super) fn explain(plan: &PollPlan, slot: Slot) -> Option<PolledExplanation> {
    let mut why = PolledExplanation::default();
    let write = match plan.output(slot) {
        Some(run) => of_row(plan, &run.part(slot..slot + 1), &mut why),
        None => {
            let map = &plan.records;
            let command = map.interface.commands.iter().find(|command| command.slots.contains(&slot))?;
            let block = map.written.get(command.message.checked_sub(map.geometries.len())?)?;
            why.common = inspect::explain(&map.interface, &History::default(), slot);
            let request = format!("write {}", addresses(Area::HoldingRegisters, block.start, block.len()));
            ShownWrite { request, function: 16, reads_first: false, pulse_ms: None }
        }
    };
    let mut note = format!("it sends {} with function {:02}", write.request, write.function);
    if write.reads_first {
        note += ", after reading the register to keep its other bits";
    }
    if let Some(length) = write.pulse_ms {
        note += &format!(", and ends the pulse after {length} ms");
    }
    why.common.note = Some(note);
    why.write = Some(write);
    Some(why)
}

/// `run` holds only this DO.
fn of_row(plan: &PollPlan, run: &RegisterRun, why: &mut PolledExplanation) -> ShownWrite {
    let steps = &mut why.common.formulas;
    if run.options.inverts {
        steps.push(step("Invert", "Value = 0", [], Value::Null));
    }
    if run.scale != 1.0 || run.offset != 0.0 {
        let inputs = [("Scale", number(run.scale)), ("Offset", number(run.offset))];
        steps.push(step("Scale", "(Value - Offset) / Scale", inputs, Value::Null));
    }
    steps.push(format_step(run, Value::Null));
    let area = run.source.area;
    let is_part = !area.holds_bits() && run.format_at(0).bit_field().is_some();
    let function = match (area.holds_bits(), plan.settings.writes_multiple || run.width() > 1) {
        _ if is_part && plan.settings.masks_bits => 22,
        (true, false) => 5,
        (true, true) => 15,
        (false, false) => 6,
        (false, true) => 16,
    };
    let verb = if function == 22 { "mask write" } else { "write" };
    ShownWrite {
        request: format!("{verb} {}", addresses(area, run.address_at(0), run.width())),
        function,
        reads_first: is_part && function != 22,
        pulse_ms: if let Expiry::Pulse(length) = run.expiry { Some(length.as_millis()) } else { None },
    }
}
