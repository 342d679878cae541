//! One row of the `Points` sheet, and the cells of it that mean the same for every driver.

use std::time::Duration;

use crate::files::load::{Cell, Row};
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::sheets::points::{DEADBAND, IEC104_FORMAT, NORTH, OFFSET, PULSE, SCALE, STALE_AFTER};
use crate::points::{AiFormat, Expiry, Iec104Format, PointType, Run};

/// A row as a driver's reader gets it, with its `Scale` and `Offset` already read.
pub struct PointRow<'a> {
    pub row: Row<'a>,
    pub scale: f64,
    pub offset: f64,
    /// The row's own `North` and `Stale after`, if it has them.
    pub has_north: bool,
    pub has_stale_after: bool,
    /// A bit for each column of `option_cells` that the driver has used.
    pub(super) taken: std::cell::Cell<u64>,
}

impl<'a> PointRow<'a> {
    /// The cell in one of the columns of [`points`](crate::plan::table::sheets::points).
    pub fn cell(&self, column: usize) -> Cell<'a> {
        self.row.cell(column)
    }

    /// Whether `Scale` or `Offset` changes the value.
    pub fn is_scaled(&self) -> bool {
        self.scale != 1.0 || self.offset != 0.0
    }
}

/// Reads the columns that all drivers have into `run`. A faulty one is left at its default, so that the
/// driver can still check its own. `ai_format` is the RTU's.
pub fn read<'a>(
    table: &Table<'_>,
    row: Row<'a>,
    ai_format: AiFormat,
    run: &mut Run,
) -> (PointRow<'a>, Checked<()>) {
    let scale = table.number(row.cell(SCALE));
    let offset = table.number(row.cell(OFFSET));
    let north = table.choice(row.cell(NORTH), "North", &AiFormat::ALL.map(|format| (format.name(), format)));
    let pulse = table.duration(row.cell(PULSE));
    let stale_after = table.duration(row.cell(STALE_AFTER));
    let reporting = read_reporting(table, row, run);
    let expiry = expiry(table, row, run.first.kind, pulse.ok().flatten(), stale_after.ok().flatten());
    run.ai_format = north.ok().flatten().unwrap_or(ai_format);
    run.expiry = expiry.unwrap_or_default();
    let point_row = PointRow {
        row,
        scale: scale.ok().flatten().unwrap_or(1.0),
        offset: offset.ok().flatten().unwrap_or(0.0),
        has_north: !row.cell(NORTH).is_empty(),
        has_stale_after: !row.cell(STALE_AFTER).is_empty(),
        taken: 0.into(),
    };
    (point_row, scale.and(offset).and(north).and(pulse).and(stale_after).and(expiry).and(reporting))
}

/// What `Pulse` and `Stale after` come to. A time of zero turns either off.
fn expiry(
    table: &Table<'_>,
    row: Row<'_>,
    kind: PointType,
    pulse: Option<Duration>,
    stale_after: Option<Duration>,
) -> Checked<Expiry> {
    let pulse = pulse.filter(|time| !time.is_zero());
    let stale_after = stale_after.filter(|time| !time.is_zero());
    match (pulse, stale_after) {
        (None, None) => Ok(Expiry::Never),
        (None, Some(time)) => Ok(Expiry::Stale(time)),
        (Some(time), None) if kind != PointType::Tx => Ok(Expiry::Pulse(time)),
        (Some(_), _) => {
            Err(table.error(row.cell(PULSE), "only a DI, an AI or a DO with no Stale after can be a pulse"))
        }
    }
}

/// Reads how an AI's changes are reported.
fn read_reporting(table: &Table<'_>, row: Row<'_>, run: &mut Run) -> Checked<()> {
    if run.first.kind != PointType::Ai {
        return Ok(());
    }
    let format = table.choice(row.cell(IEC104_FORMAT), "IEC 104 format", &Iec104Format::CHOICES);
    run.deadband = table.number(row.cell(DEADBAND))?;
    if run.deadband.is_some_and(|deadband| deadband < 0.0) {
        return Err(table.error(row.cell(DEADBAND), "a Deadband cannot be negative"));
    }
    run.iec104_format = format?;
    Ok(())
}
