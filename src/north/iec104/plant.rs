//! The running site, as the station of one master reads and writes it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::counters::Iec104Counters;
use crate::base::counters::Counter;
use crate::base::time::LogGate;
use crate::plan::fingerprint;
use crate::points::{AiFormat, Commit, Database, Observer, PointId, PointType, RtuId};
use crate::protocol::iec104::{Backlog, CommandValue, Plant};
use crate::runtime::live::{Live, Written};

/// Puts the changes of points into one master's backlog, and wakes its task.
#[derive(Default)]
pub struct Changes {
    pub backlog: Arc<Mutex<Backlog>>,
    pub wake: Notify,
}

impl Observer for Changes {
    fn committed(&self, commit: &Commit<'_>) {
        if self.backlog.lock().committed(commit) {
            self.wake.notify_one();
        }
    }
}

/// One master's access to the site. While it exists, the master is counted and its backlog is filled.
pub struct Attachment {
    live: Arc<Live>,
    observer: Arc<dyn Observer>,
    log: Mutex<LogGate>,
}

impl Attachment {
    /// From now on, `changes` is told of every change of a point.
    pub fn new(live: Arc<Live>, changes: Arc<Changes>) -> Attachment {
        live.points.observe(changes.clone());
        Iec104Counters::of(&live).masters.fetch_add(1, Ordering::Relaxed);
        Attachment { live, observer: changes, log: Mutex::default() }
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        self.live.points.stop_observing(&self.observer);
        Iec104Counters::of(&self.live).masters.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Plant for Attachment {
    fn points(&self) -> &Database {
        &self.live.points
    }

    fn circumstances(&self, rtu: RtuId, point: PointId) -> Option<u64> {
        let meaning = match point.kind {
            PointType::Do => self.live.ready_do(rtu, point.number).ok()?,
            _ => {
                let points = self.live.points.read(rtu);
                let table = points.table()?;
                let slot = table.slot(point)?;
                let run = table.run(slot);
                run.meaning.of(slot - run.slots.start)
            }
        };
        let connects = self.live.rtu(rtu).counters.get(Counter::Connects);
        Some(fingerprint((meaning, connects, self.live.role_changes())))
    }

    fn write(&self, rtu: RtuId, point: PointId, value: CommandValue) -> bool {
        let format = || {
            let points = self.live.points.read(rtu);
            points.table().and_then(|table| Some(table.run(table.slot(point)?).ai_format))
        };
        let written = match value {
            CommandValue::Number(number) if !number.is_finite() => return false,
            CommandValue::Number(number) => Written::Number(number),
            // A bit string is an integer, even where the Modbus registers hold a float.
            CommandValue::Bits(bits) if format() == Some(AiFormat::F32) => {
                Written::Number(bits.cast_signed().into())
            }
            CommandValue::Bits(bits) => Written::Registers(bits),
        };
        self.live.forward(rtu, &[(point, written)]).is_ok()
    }

    fn refused(&self, rtu: RtuId, point: PointId, why: &str) {
        if point.kind == PointType::Do {
            self.live.note_refused_do(rtu, point.number, why);
        }
        if self.log.lock().allows(self.live.clock.tick()) {
            tracing::warn!(%rtu, "IEC 104 server: a command to {point} was refused: {why}");
        }
    }
}
