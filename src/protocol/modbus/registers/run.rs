//! One row of a Modbus table: consecutive points at consecutive addresses.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use super::source::REGISTER_BITS;
use super::{Area, ModbusAddress, RegisterFormat};
use crate::points::{Expiry, Meaning, PointType, Scaling, Slot, ValueRange};

/// The points of one row, and where and how the device holds them.
#[derive(Clone, Debug, PartialEq)]
pub struct RegisterRun {
    pub kind: PointType,
    pub slots: Range<Slot>,
    /// The address of the first point.
    pub source: ModbusAddress,
    pub format: RegisterFormat,
    pub scale: f64,
    pub offset: f64,
    pub expiry: Expiry,
}

impl RegisterRun {
    /// Why no device could serve this row. Only a run that passes may go into a plan.
    pub fn check(&self) -> Result<(), String> {
        let RegisterRun { kind, source, format, .. } = *self;
        let is_writable = matches!(source.area, Area::Coils | Area::HoldingRegisters);
        let is_scaled = self.scale != 1.0 || self.offset != 0.0;
        let end = self.address_at(self.slots.len().saturating_sub(1)) + self.width();
        Err(match kind {
            PointType::Tx => "a register holds a number, not text; use AI or DI instead of TX".into(),
            PointType::Do if !is_writable => {
                format!(
                    "a DO cannot write {source}, which is read-only; use a coil or a holding register (hr)"
                )
            }
            PointType::Do if source.bit.is_some() => {
                format!(
                    "a DO cannot write one bit of a register ({source}); use a coil or the whole register"
                )
            }
            PointType::Do if is_scaled && source.is_bit() => {
                "a coil is 0 or 1; leave Scale and Offset empty".into()
            }
            PointType::Di if is_scaled => "a DI is 0 or 1; leave Scale and Offset empty, or use an AI".into(),
            _ if source.is_bit() && format != RegisterFormat::default() => {
                format!("{source} is one bit, so it cannot be {format}; leave Format empty")
            }
            _ if !self.scale.is_finite() || !self.offset.is_finite() => {
                "Scale and Offset must be finite numbers".into()
            }
            _ if self.scale == 0.0 => "a Scale of 0 makes every value the same; leave it empty for 1".into(),
            _ if end > 1 << u16::BITS => {
                format!("from {source}, this row reaches address {}; the last address is 65535", end - 1)
            }
            _ => return Ok(()),
        })
    }

    /// Where the point at `position` in the run is.
    pub fn source_at(&self, position: usize) -> ModbusAddress {
        ModbusAddress {
            area: self.source.area,
            address: self.address_at(position).try_into().unwrap_or(u16::MAX),
            bit: self.source.bit.map(|bit| ((usize::from(bit) + position) % REGISTER_BITS) as u8),
        }
    }

    /// Some of its own points, as a run.
    pub fn part(&self, slots: Range<Slot>) -> RegisterRun {
        RegisterRun { source: self.source_at(slots.start - self.slots.start), slots, ..*self }
    }

    /// Adds the points of `next`, if they start where these end and are read in the same way. True if
    /// it did.
    pub fn absorb(&mut self, next: &RegisterRun) -> bool {
        let goes_on = self.address_at(self.slots.len()) == usize::from(next.source.address)
            && *next == self.part(self.slots.end..next.slots.end);
        if goes_on {
            self.slots.end = next.slots.end;
        }
        goes_on
    }

    /// The values that a point can take, after scale and offset.
    pub fn range(&self) -> ValueRange {
        if self.kind == PointType::Di {
            return ValueRange::BIT;
        }
        let raw = if self.source.is_bit() { ValueRange::BIT } else { self.format.range() };
        let one = self.scaling().apply(raw.low);
        let other = self.scaling().apply(raw.high);
        ValueRange { low: one.min(other), high: one.max(other), ..raw.scaled(self.scale, self.offset) }
    }

    /// What a reload compares to tell if a point is still the same one: its own address, format and
    /// scaling, whichever row it is in.
    pub fn meaning(&self) -> Meaning {
        let ModbusAddress { area, address, bit } = self.source;
        let mut rule = DefaultHasher::new();
        // Adding zero turns -0 into 0.
        let scaling = [self.scale, self.offset].map(|number| (number + 0.0).to_bits());
        (self.kind, area, bit.is_some(), self.format, scaling).hash(&mut rule);
        let address = u64::from(address);
        let first = bit.map_or(address, |bit| address * REGISTER_BITS as u64 + u64::from(bit));
        Meaning { rule: rule.finish(), first, step: self.width() as u64 }
    }

    /// The registers of a device that holds `value`, or the nearest value that it can.
    pub fn registers_for(&self, value: f64) -> impl Iterator<Item = u16> + use<> {
        let raw = self.scaling().undo(value);
        let range = self.format.range();
        let raw = if range.whole { raw.round() } else { raw }.clamp(range.low, range.high);
        self.format.encode(raw).into_iter().skip(2 - self.format.width())
    }

    pub(crate) fn scaling(&self) -> Scaling {
        Scaling::new(self.scale, self.offset)
    }

    /// How many addresses one point takes.
    pub(crate) fn width(&self) -> usize {
        if self.source.is_bit() { 1 } else { self.format.width() }
    }

    pub(crate) fn address_at(&self, position: usize) -> usize {
        usize::from(self.source.address)
            + match self.source.bit {
                Some(bit) => (usize::from(bit) + position) / REGISTER_BITS,
                None => position * self.width(),
            }
    }
}
