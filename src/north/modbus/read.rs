//! Reads, each answered from one view of an RTU's points.

use super::WordOrder;
use super::map::{self, Bit};
use crate::points::{AiFormat, LinkState, PointId, PointTable, PointType, RtuPoints};
use crate::protocol::modbus::mbap::{Exception, Reply, Span};

/// Functions 01 and 02. An address with no point reads as 0.
pub fn bits(points: &RtuPoints, span: Span, reply: &mut Reply<'_>) -> Result<(), Exception> {
    let table = table_for(points, span, map::BITS_END)?;
    if span.addresses().start < map::DI_END {
        refuse_old_values(points, table)?;
    }
    reply.bits(span, |address| match map::bit_at(address.into()) {
        Bit::Di(point) => table.slot(point).is_some_and(|slot| points.value(slot) != 0.0),
        Bit::Valid(point) => table.slot(point).is_some_and(|slot| {
            points.quality(slot).is_valid()
                && (point.kind != PointType::Ai || holds(table.run(slot).ai_format, points.value(slot)))
        }),
        Bit::Link => points.link() != LinkState::Down,
        Bit::Do(_) | Bit::Outside => false,
    });
    Ok(())
}

/// Functions 03 and 04. Each AI is two registers.
pub fn registers(
    points: &RtuPoints,
    span: Span,
    order: WordOrder,
    reply: &mut Reply<'_>,
) -> Result<(), Exception> {
    let table = table_for(points, span, map::REGISTERS_END)?;
    refuse_old_values(points, table)?;
    let ai_bytes = |register| match table.slot(map::ai_at(register)) {
        Some(slot) => order.arrange(encode(table.run(slot).ai_format, points.value(slot))).to_be_bytes(),
        None => [0; 4],
    };
    // A read may start at an AI's second register, and end at a first.
    let addresses = span.addresses();
    let (leading_half, rest) = reply.register_bytes(span).split_at_mut(usize::from(span.first % 2) * 2);
    let (whole, trailing_half) = rest.as_chunks_mut();
    if !leading_half.is_empty() {
        leading_half.copy_from_slice(&ai_bytes(addresses.start)[2..]);
    }
    whole_ais(points, table, map::ai_at(addresses.start.next_multiple_of(2)), order, whole);
    if !trailing_half.is_empty() {
        trailing_half.copy_from_slice(&ai_bytes(addresses.end - 1)[..2]);
    }
    Ok(())
}

/// Checks the read of function 23 before its write. A link that is down is left to the write, which is
/// either refused for it or brings it up.
pub fn check_before_write(points: &RtuPoints, span: Span) -> Result<(), Exception> {
    let table = table_for(points, span, map::REGISTERS_END)?;
    if points.is_suspended() { refuse_old_values(points, table) } else { Ok(()) }
}

/// Goes a run at a time, as the points of one have one format and lie side by side.
fn whole_ais(
    points: &RtuPoints,
    table: &PointTable,
    mut point: PointId,
    order: WordOrder,
    mut rest: &mut [[u8; 4]],
) {
    while !rest.is_empty() {
        let count = match table.slot(point) {
            Some(first) => {
                let run = table.run(first);
                let slots = first..run.slots.end.min(first + rest.len());
                let format = run.ai_format;
                let values = points.values(slots);
                rest.iter_mut()
                    .zip(values)
                    .for_each(|(bytes, &value)| *bytes = order.arrange(encode(format, value)).to_be_bytes());
                values.len()
            }
            None => {
                rest[0] = [0; 4];
                1
            }
        };
        rest = &mut rest[count..];
        point.number += count as u32;
    }
}

/// The RTU's table, if there is such an RTU and the span stops by `end`.
pub fn table_for(points: &RtuPoints, span: Span, end: u32) -> Result<&PointTable, Exception> {
    let table = points.table().ok_or(Exception::NoSuchUnit)?;
    if span.addresses().end > end { Err(Exception::IllegalAddress) } else { Ok(table) }
}

fn refuse_old_values(points: &RtuPoints, table: &PointTable) -> Result<(), Exception> {
    if (points.link() == LinkState::Down || points.is_suspended()) && !table.traits.hold_when_down {
        return Err(Exception::TargetSilent);
    }
    Ok(())
}

/// Whether [`encode`] gives the value without clamping it.
fn holds(format: AiFormat, value: f64) -> bool {
    let (low, high) = format.limits();
    (low..=high).contains(&if format == AiFormat::F32 { value } else { value.round() })
}

#[inline]
fn encode(format: AiFormat, value: f64) -> u32 {
    let (low, high) = format.limits();
    let value = value.clamp(low, high);
    if format == AiFormat::F32 {
        return (value as f32).to_bits();
    }
    // `round` is a library call on most targets, and most values are whole already.
    let whole = value as i64;
    (if whole as f64 == value { whole } else { value.round() as i64 }) as u32
}
