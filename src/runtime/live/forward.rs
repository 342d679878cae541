//! Writes by the platform to the points of a `none` RTU.

use super::{Live, Refusal};
use crate::points::{AiFormat, Cause, Expiry, LinkState, PointId, PointTable, PointType, RtuId, Slot};

/// A value as the platform gives it.
#[derive(Clone, Debug, PartialEq)]
pub enum Written {
    Number(f64),
    /// The two north registers of an AI, which its format turns into a number.
    Registers(u32),
    Text(String),
}

impl Live {
    /// Writes all of the values as one change, or none of them.
    pub fn forward(&self, rtu: RtuId, writes: &[(PointId, Written)]) -> Result<(), Refusal> {
        let now = self.clock.now();
        let mut points = self.points.write(rtu, Cause::Data, now);
        let waited = self.points.ageing.hold_up(rtu, now.tick);
        points.set_waited(waited);
        let table = points.table().ok_or(Refusal::NoSuchRtu(rtu))?.clone();
        if !table.traits.forwarded {
            return Err(Refusal::ReadOnly(rtu));
        }
        let checked: Vec<(Slot, f64)> = writes
            .iter()
            .map(|(point, written)| check(rtu, &table, *point, written))
            .collect::<Result<_, _>>()?;
        // The platform may have gone since. If it has not, the refusal tells it to write again.
        if table.traits.write_timeout.is_some_and(|timeout| waited >= timeout) {
            return Err(Refusal::Busy);
        }
        for ((slot, value), (_, written)) in checked.into_iter().zip(writes) {
            match written {
                Written::Text(text) => points.set_text(slot, text),
                _ => points.set(slot, value),
            }
            points.restart_expiry(slot..slot + 1, table.run(slot).expiry);
        }
        if table.traits.has_link {
            points.set_link(LinkState::Up);
        }
        let mut last_written = self.rtu(rtu).last_written.lock();
        *last_written = now.before(waited).tick.max(*last_written);
        drop(last_written);
        self.rtu(rtu).wake.notify_one();
        Ok(())
    }

    /// The platform writes to the active host, so what it wrote in another role may be long out of
    /// date. A pulse ends, or it would be sent a second time.
    pub(super) fn make_forwarded_stale(&self) {
        for rtu in self.points.rtus() {
            let mut points = self.points.write(rtu, Cause::Link, self.clock.now());
            let Some(table) = points.table().filter(|table| table.traits.forwarded).cloned() else {
                continue;
            };
            for run in table.runs() {
                for slot in run.slots.clone() {
                    match run.expiry {
                        Expiry::Pulse(_) if points.real(slot).quality.is_valid() => points.set(slot, 0.0),
                        _ => points.make_stale(slot..slot + 1),
                    }
                }
            }
        }
    }
}

pub(super) fn check(
    rtu: RtuId,
    table: &PointTable,
    point: PointId,
    written: &Written,
) -> Result<(Slot, f64), Refusal> {
    let slot = table.slot(point).ok_or(Refusal::NoSuchPoint(rtu, point))?;
    let format = table.run(slot).ai_format;
    let (low, high) = format.limits();
    let refuse = |takes: String| Err(Refusal::BadValue(format!("{point} takes {takes}")));
    let value = match (point.kind, written) {
        (PointType::Di, &Written::Number(bit)) if bit == 0.0 || bit == 1.0 => bit,
        (PointType::Di, _) => return refuse("0 or 1".into()),
        (PointType::Ai, &Written::Number(value)) if (low..=high).contains(&value) => value,
        (PointType::Ai, &Written::Registers(bits)) => match format {
            AiFormat::F32 => f32::from_bits(bits).into(),
            AiFormat::U32 => bits.into(),
            AiFormat::I32 | AiFormat::Integer => bits.cast_signed().into(),
        },
        (PointType::Ai, _) if format == AiFormat::F32 => {
            return refuse("a number that a 32-bit float holds".into());
        }
        (PointType::Ai, _) => return refuse(format!("a number from {low} to {high}")),
        (PointType::Tx, Written::Text(_)) => 0.0,
        (PointType::Tx, _) => return refuse("text".into()),
        (PointType::Do, _) => return Err(Refusal::ReadOnly(rtu)),
    };
    Ok((slot, value))
}
