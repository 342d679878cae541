//! Hands the frames of a Modbus RTU to the report, with the points that they would set.

use super::report::{Entry, Report};
use crate::protocol::inspect::{FrameSink, ModbusDryRun, ModbusFrame, ModbusSink, Passage};

/// A report of Modbus frames.
pub struct ModbusReport<'r, 'a> {
    pub report: &'r mut Report<'a>,
    /// `None` for a server, which has no points.
    pub polled: Option<ModbusDryRun>,
}

impl ModbusSink for ModbusReport<'_, '_> {
    fn frame(&mut self, passage: Passage, bytes: &[u8], mut frame: ModbusFrame) {
        let unix_ms = passage.unix_ms.unwrap_or(0);
        let dry_run = &mut self.report.dry_run;
        let effects = self.polled.as_mut().map(|polled| polled.apply(&mut frame, dry_run, unix_ms));
        let ModbusFrame { direction, message, refused, note, fields, .. } = frame;
        let entry = Entry { direction, message, refused, note, fields };
        self.report.add(passage, bytes, &entry, &effects.unwrap_or_default());
    }

    fn warn(&mut self, warning: String) {
        self.report.warn(warning);
    }
}
