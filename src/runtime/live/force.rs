//! Forcing a point for a test, and releasing it.

use std::time::Duration;

use super::{Live, Refusal, Written, forward};
use crate::points::{Cause, Force, PointId, PointType, RtuId};

impl Live {
    /// Forces a point for the time `lasts`. It takes the same values as a write, but on an RTU of any
    /// driver, with its link up or down.
    pub fn force(
        &self,
        rtu: RtuId,
        point: PointId,
        value: Written,
        reason: String,
        lasts: Duration,
    ) -> Result<(), Refusal> {
        let now = self.clock.now();
        let mut points = self.points.write(rtu, Cause::Force, now);
        let table = points.table().ok_or(Refusal::NoSuchRtu(rtu))?;
        if point.kind == PointType::Do && table.slot(point).is_some() {
            return Err(Refusal::BadValue(format!("{point} is a command, so it cannot be forced")));
        }
        let (slot, number) = forward::check(rtu, table, point, &value)?;
        let text = if let Written::Text(text) = value { Some(text) } else { None };
        // Adding zero turns -0 into 0.
        points.force(slot, Force { value: number + 0.0, text, reason, expires: now + lasts });
        drop(points);
        tracing::warn!(%rtu, "{point} is forced for {} s", lasts.as_secs_f64());
        Ok(())
    }

    /// Releasing a point that is not forced is no error: its force may just have expired.
    pub fn release(&self, rtu: RtuId, point: PointId) -> Result<(), Refusal> {
        let mut points = self.points.write(rtu, Cause::Force, self.clock.now());
        let table = points.table().ok_or(Refusal::NoSuchRtu(rtu))?;
        let slot = table.slot(point).ok_or(Refusal::NoSuchPoint(rtu, point))?;
        points.release(slot);
        drop(points);
        tracing::info!(%rtu, "{point} is released");
        Ok(())
    }
}
