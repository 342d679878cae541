//! One write, with the reads that must come before it in the same turn.

use super::connection::{Master, RequestOptions};
use super::error::RequestError;
use super::wire::Wire;
use crate::base::counters::Counter;
use crate::protocol::modbus::polling::{PollSettings, Read, Write};
use crate::protocol::modbus::registers::Area;

impl Master {
    /// Makes ready for a write, and changes nothing in the device. Gives what to send at once.
    ///
    /// Bits of a register become a write of the whole register, whose other bits have just been read.
    pub async fn ready_write(
        &mut self,
        write: Write,
        mut wire: Wire<'_>,
        settings: &PollSettings,
        options: RequestOptions,
    ) -> Result<Write, RequestError> {
        let write = match write {
            Write::Bits { address, mask, bits } if !settings.masks_bits => {
                let mut words = Vec::new();
                let read = Read { area: Area::HoldingRegisters, first: address, count: 1 };
                self.read(read, &mut words, wire.again(), options).await?;
                wire.count(Counter::FramesIn, 1);
                Write::Register(address, words[0] & !mask | bits)
            }
            whole => whole,
        };
        self.prepare(write.asked(settings.writes_multiple), wire, options).await?;
        Ok(write)
    }
}
