//! Which half of a 32-bit value is in the first of its two registers.

use super::ModbusSettings;
use crate::plan::SiteSettings;

/// The key `word_order` of `[modbus]`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum WordOrder {
    #[default]
    HighFirst,
    LowFirst,
}

impl WordOrder {
    /// The order in which this site's server has its registers.
    pub fn of(site: &SiteSettings) -> WordOrder {
        site.server::<ModbusSettings>().map(|modbus| modbus.serving.word_order).unwrap_or_default()
    }

    /// Turns a value into its two registers, the first in the high half. It also turns them back.
    #[inline]
    pub fn arrange(self, bits: u32) -> u32 {
        match self {
            WordOrder::HighFirst => bits,
            WordOrder::LowFirst => bits.rotate_left(16),
        }
    }
}
