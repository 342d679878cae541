//! Some of the bits of one register.

use std::fmt;

use super::REGISTER_BITS;

/// Consecutive bits of a register that hold an integer. There is at least one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BitField {
    /// The number of its lowest bit, from 0.
    pub low: u8,
    pub width: u8,
    /// It is in two's complement.
    pub signed: bool,
}

impl BitField {
    /// The bits from one to the other, in either order. `None` if a register has no such bit.
    pub fn between(one: u8, other: u8, signed: bool) -> Option<BitField> {
        (usize::from(one.max(other)) < REGISTER_BITS).then(|| BitField {
            low: one.min(other),
            width: one.abs_diff(other) + 1,
            signed,
        })
    }

    /// The number of its highest bit.
    pub fn high(self) -> u8 {
        self.low + self.width - 1
    }

    /// A register in which just these bits are 1.
    pub fn mask(self) -> u16 {
        u16::MAX >> (REGISTER_BITS - usize::from(self.width)) << self.low
    }

    /// These bits of `register`, moved down to bit 0.
    pub fn take(self, register: u16) -> u16 {
        (register & self.mask()) >> self.low
    }

    /// `register`, with the lowest of `bits` in the place of these.
    pub fn put(self, bits: u16, register: u16) -> u16 {
        register & !self.mask() | bits << self.low & self.mask()
    }
}

impl fmt::Display for BitField {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let letter = if self.signed { 'i' } else { 'u' };
        let sign = if self.signed { " signed" } else { "" };
        match (self.low, self.width) {
            (0, 8) => write!(f, "{letter}8 low"),
            (8, 8) => write!(f, "{letter}8 high"),
            (low, 1) => write!(f, "bit {low}{sign}"),
            (low, _) => write!(f, "bits {low}-{}{sign}", self.high()),
        }
    }
}
