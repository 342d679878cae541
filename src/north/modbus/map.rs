//! Which point is at which wire address.

use crate::points::{PointId, PointType};
use crate::protocol::modbus::mbap::Span;

/// The highest DI number and AI number that have an address.
const MAX_INPUT: u32 = PointType::Di.last_on_modbus().unwrap();
const MAX_DO: u32 = PointType::Do.last_on_modbus().unwrap();

const DI_VALID: u32 = MAX_INPUT;
const AI_VALID: u32 = DI_VALID + MAX_INPUT;
const DO: u32 = AI_VALID + MAX_INPUT;
const LINK: u32 = DO + MAX_DO;

/// The holding registers of DO 1: two for a 32-bit value, and one for a 16-bit value.
const LONG_SETPOINT: u32 = 50_000;
const SHORT_SETPOINT: u32 = LONG_SETPOINT + 2 * MAX_DO;

/// One past the last DI's bit.
pub const DI_END: u32 = DI_VALID;
/// One past the last bit of any kind.
pub const BITS_END: u32 = LINK + 1;
/// One past the last register.
pub const REGISTERS_END: u32 = 2 * MAX_INPUT;

/// Where a master finds a point: 0-based wire addresses, or `None` where there is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Addresses {
    /// The bit of a DI or DO, or the first of an AI's two registers.
    pub value: Option<u16>,
    /// The bit that says whether the value is valid.
    pub valid: Option<u16>,
}

/// A point has the same addresses in every site and every RTU.
pub fn addresses(point: PointId) -> Addresses {
    let at = |address: u32| u16::try_from(address).ok();
    match (point.kind, point.number.wrapping_sub(1)) {
        (PointType::Di, index @ ..MAX_INPUT) => Addresses { value: at(index), valid: at(DI_VALID + index) },
        (PointType::Ai, index @ ..MAX_INPUT) => {
            Addresses { value: at(2 * index), valid: at(AI_VALID + index) }
        }
        (PointType::Do, index @ ..MAX_DO) => Addresses { value: at(DO + index), valid: None },
        _ => Addresses::default(),
    }
}

/// The holding registers that fire a DO with a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SetpointAddresses {
    /// The first of the two for functions 16 and 23.
    pub long: u16,
    /// The one for function 06.
    pub short: u16,
}

/// `None` unless the point is a DO that masters can reach.
pub fn setpoint_addresses(point: PointId) -> Option<SetpointAddresses> {
    let index = point.number.wrapping_sub(1);
    (point.kind == PointType::Do && index < MAX_DO).then(|| SetpointAddresses {
        long: (LONG_SETPOINT + 2 * index) as u16,
        short: (SHORT_SETPOINT + index) as u16,
    })
}

/// The number of the DO whose two registers are exactly `span`.
pub fn long_setpoint_at(span: Span) -> Option<u32> {
    let offset = u32::from(span.first).checked_sub(LONG_SETPOINT)?;
    (span.count == 2 && offset.is_multiple_of(2) && offset / 2 < MAX_DO).then_some(offset / 2 + 1)
}

/// The number of the DO that function 06 fires at this register.
pub fn short_setpoint_at(register: u16) -> Option<u32> {
    let index = u32::from(register).checked_sub(SHORT_SETPOINT)?;
    (index < MAX_DO).then_some(index + 1)
}

/// What a bit address stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bit {
    Di(PointId),
    Valid(PointId),
    Do(u32),
    Link,
    Outside,
}

/// Coils and discrete inputs share one map.
#[inline]
pub fn bit_at(address: u32) -> Bit {
    match address {
        ..DI_VALID => Bit::Di(PointId::new(PointType::Di, address + 1)),
        DI_VALID..AI_VALID => Bit::Valid(PointId::new(PointType::Di, address - DI_VALID + 1)),
        AI_VALID..DO => Bit::Valid(PointId::new(PointType::Ai, address - AI_VALID + 1)),
        DO..LINK => Bit::Do(address - DO + 1),
        LINK => Bit::Link,
        _ => Bit::Outside,
    }
}

/// The AI that a register is one half of.
#[inline]
pub fn ai_at(register: u32) -> PointId {
    PointId::new(PointType::Ai, register / 2 + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_have_addresses_up_to_the_end_of_their_range() {
        for (kind, number, value, valid) in [
            (PointType::Di, 0, None, None),
            (PointType::Di, 1, Some(0), Some(20_000)),
            (PointType::Di, 20_000, Some(19_999), Some(39_999)),
            (PointType::Di, 20_001, None, None),
            (PointType::Ai, 1, Some(0), Some(40_000)),
            (PointType::Ai, 20_000, Some(39_998), Some(59_999)),
            (PointType::Ai, 20_001, None, None),
            (PointType::Do, 1, Some(60_000), None),
            (PointType::Do, 5_000, Some(64_999), None),
            (PointType::Do, 5_001, None, None),
            (PointType::Tx, 1, None, None),
        ] {
            assert_eq!(addresses(PointId::new(kind, number)), Addresses { value, valid }, "{kind} {number}");
        }
    }
}
