//! One row of a Modbus table: consecutive points at consecutive addresses.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::time::Duration;

use super::source::REGISTER_BITS;
use super::{Area, BitField, ModbusAddress, RegisterFormat};
use crate::points::{Expiry, Meaning, PointType, Scaling, Slot, ValueRange};

/// What a row's `No data`, `Invert` and `Poll` say.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RunOptions {
    /// From [`RegisterFormat::no_data_patterns`].
    pub no_data: Vec<u64>,
    /// The point is 1 where the device has 0, and 0 otherwise.
    pub inverts: bool,
    /// `None` leaves it to the RTU.
    pub period: Option<Duration>,
}

/// The points of one row, and where and how the device holds them.
#[derive(Clone, Debug, PartialEq)]
pub struct RegisterRun {
    pub kind: PointType,
    pub slots: Range<Slot>,
    /// The address of the first point.
    pub source: ModbusAddress,
    /// Where `source` is the first of a range of bits, a bit field from bit 0 that is as wide.
    pub format: RegisterFormat,
    pub scale: f64,
    pub offset: f64,
    pub expiry: Expiry,
    pub options: RunOptions,
}

impl RegisterRun {
    /// Why no device could serve this row. Only a run that passes may go into a plan.
    pub fn check(&self) -> Result<(), String> {
        let RegisterRun { kind, source, format, .. } = *self;
        let is_writable = matches!(source.area, Area::Coils | Area::HoldingRegisters);
        let is_scaled = self.scale != 1.0 || self.offset != 0.0;
        let end = self.address_at(self.slots.len().saturating_sub(1)) + self.width();
        Err(match kind {
            PointType::Tx if !format.is_text() => {
                "without a Format such as `text 16`, a register holds a number, not text".into()
            }
            PointType::Tx if is_scaled => "a TX is text; leave Scale and Offset empty".into(),
            PointType::Di | PointType::Ai | PointType::Do if format.is_text() => {
                format!("only a TX can be {format}")
            }
            PointType::Do if !is_writable => {
                format!(
                    "a DO cannot write {source}, which is read-only; use a coil or a holding register (hr)"
                )
            }
            PointType::Do if is_scaled && self.is_bit() => {
                "a coil or a bit is 0 or 1; leave Scale and Offset empty".into()
            }
            PointType::Di if is_scaled => "a DI is 0 or 1; leave Scale and Offset empty, or use an AI".into(),
            _ if self.is_bit() && format != RegisterFormat::default() => {
                format!("{source} is one bit, so it cannot be {format}; leave Format empty")
            }
            _ if self.crosses_registers() => format!(
                "with this Count, a range of {} bits from {source} would lie in two registers; \
                 give each register a row",
                self.bit_step()
            ),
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
            bit: self
                .source
                .bit
                .map(|bit| ((usize::from(bit) + position * self.bit_step()) % REGISTER_BITS) as u8),
        }
    }

    /// Whether each point is one bit of the device.
    pub fn is_bit(&self) -> bool {
        self.source.is_bit() && self.source_range().is_none()
    }

    /// The format of the point at `position`, within the registers at its address. For a bit, a byte or a
    /// range of bits, its [`RegisterFormat::bit_field`] says which. A coil is bit 0.
    pub fn format_at(&self, position: usize) -> RegisterFormat {
        if !self.source.is_bit() {
            return self.format;
        }
        let field = self.source_range().unwrap_or(BitField { low: 0, width: 1, signed: false });
        RegisterFormat::of_bits(BitField { low: self.source_at(position).bit.unwrap_or(0), ..field })
    }

    /// Some of its own points, as a run.
    pub fn part(&self, slots: Range<Slot>) -> RegisterRun {
        RegisterRun { source: self.source_at(slots.start - self.slots.start), slots, ..self.clone() }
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
        if matches!(self.kind, PointType::Di | PointType::Tx) {
            return ValueRange::BIT;
        }
        let raw = if self.is_bit() { ValueRange::BIT } else { self.format.range() };
        let one = self.scaling().apply(raw.low);
        let other = self.scaling().apply(raw.high);
        ValueRange { low: one.min(other), high: one.max(other), ..raw.scaled(self.scale, self.offset) }
    }

    /// What a reload compares to tell if a point is still the same one: its own address, format,
    /// scaling, `No data` and `Invert`, whichever row it is in.
    pub fn meaning(&self) -> Meaning {
        let ModbusAddress { area, address, bit } = self.source;
        let mut rule = DefaultHasher::new();
        // Adding zero turns -0 into 0.
        let scaling = [self.scale, self.offset].map(|number| (number + 0.0).to_bits());
        (self.kind, area, bit.is_some(), self.format, scaling).hash(&mut rule);
        (self.options.inverts, &self.options.no_data).hash(&mut rule);
        let address = u64::from(address);
        let first = bit.map_or(address, |bit| address * REGISTER_BITS as u64 + u64::from(bit));
        Meaning { rule: rule.finish(), first, step: (self.width() * self.bit_step()) as u64 }
    }

    /// The raw value of the point at `position`, from the registers at its address. A DI is 0 or 1, after
    /// `Invert`. NaN if the point is invalid.
    pub fn raw_value(&self, position: usize, registers: &[u16]) -> f64 {
        let format = self.format_at(position);
        let pattern = format.pattern(registers).filter(|pattern| !self.options.no_data.contains(pattern));
        let Some(pattern) = pattern else { return f64::NAN };
        if self.kind != PointType::Di {
            return format.exact_value(pattern);
        }
        let number = format.nearest_value(pattern);
        if number.is_finite() { ((number != 0.0) != self.options.inverts).into() } else { f64::NAN }
    }

    /// Changes the registers at its address so that the point at `position` shows `value`, or the nearest
    /// value that it can. NaN is the first `No data`, and changes nothing if there is none.
    pub fn put_value(&self, position: usize, value: f64, registers: &mut [u16]) {
        let format = self.format_at(position);
        if value.is_nan() {
            return self
                .options
                .no_data
                .first()
                .map_or((), |&pattern| format.put_pattern(pattern, registers));
        }
        let raw = match value {
            _ if self.options.inverts => (value == 0.0).into(),
            _ if self.is_bit() => (value != 0.0).into(),
            _ => self.scaling().undo(value),
        };
        let range = format.range();
        format.encode(if range.whole { raw.round() } else { raw }.clamp(range.low, range.high), registers);
    }

    /// Whether it is single bits or a basic format, with no `No data` and no `Invert`.
    pub(crate) fn is_basic(&self) -> bool {
        self.format.is_basic() && !self.options.inverts && self.options.no_data.is_empty()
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
                Some(bit) => (usize::from(bit) + position * self.bit_step()) / REGISTER_BITS,
                None => position * self.width(),
            }
    }

    /// The width and the sign of the range of bits that `source` starts.
    fn source_range(&self) -> Option<BitField> {
        self.format.bit_field().filter(|field| field.low == 0 && self.source.bit.is_some())
    }

    /// How many bits lie from one point to the next, where `source` names a bit.
    fn bit_step(&self) -> usize {
        self.source_range().map_or(1, |field| field.width.into())
    }

    fn crosses_registers(&self) -> bool {
        // After this many points, the places in a register repeat.
        let positions = 0..self.slots.len().min(REGISTER_BITS);
        let mut starts = positions.filter_map(|position| self.source_at(position).bit);
        starts.any(|bit| usize::from(bit) + self.bit_step() > REGISTER_BITS)
    }
}
