//! One RTU's points in a running test. Ticks are atomics, so that no driver waits for a reader.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use arc_swap::ArcSwapOption;

use super::record::{Mark, Observation, TestRow};
use crate::points::{Change, Expiry, PointId, PointTable, PointType, Quality, RtuId, RtuPoints, Run, Slot};

const NOT_SEEN: i64 = i64::MIN;

/// What the test has of one point. It is kept through a reload, unless the point's definition changes.
pub struct PointTicks {
    /// By [`Observation`]: when that was first seen, or [`NOT_SEEN`].
    times: [AtomicI64; 6],
    pub mark: ArcSwapOption<Mark>,
    restarted: Option<i64>,
}

impl PointTicks {
    fn new(times: [Option<i64>; 6], mark: Option<Mark>, restarted: Option<i64>) -> Arc<PointTicks> {
        let times = times.map(|time| AtomicI64::new(time.unwrap_or(NOT_SEEN)));
        Arc::new(PointTicks { times, mark: ArcSwapOption::from_pointee(mark), restarted })
    }

    fn blank(restarted: Option<i64>) -> Arc<PointTicks> {
        PointTicks::new([None; 6], None, restarted)
    }

    /// True if this is the first time.
    fn tick(&self, observation: Observation, now: i64) -> bool {
        self.times[observation as usize].compare_exchange(NOT_SEEN, now, Relaxed, Relaxed).is_ok()
    }

    fn tick_state(&self, value: f64, quality: Quality, now: i64) -> bool {
        let observation = match quality {
            Quality::Good if value == 0.0 => Observation::Seen0,
            Quality::Good => Observation::Seen1,
            Quality::Forced if value == 0.0 => Observation::Forced0,
            Quality::Forced => Observation::Forced1,
            _ => return false,
        };
        self.tick(observation, now)
    }
}

/// The ticks and marks of one RTU, for one version of its table.
pub struct Checklist {
    rtu: RtuId,
    pub table: Arc<PointTable>,
    /// By slot.
    pub entries: Vec<Arc<PointTicks>>,
    /// The [`shape`] of each run, by its first slot.
    shapes: HashMap<Slot, String>,
    /// Points that had a mark when they were removed or redefined.
    pub withdrawn: Vec<TestRow<'static>>,
}

impl Checklist {
    /// A checklist on which nothing has been seen.
    pub fn blank(rtu: RtuId, table: Arc<PointTable>) -> Checklist {
        let entries = (0..table.len()).map(|_| PointTicks::blank(None)).collect();
        let shapes = table.runs().iter().map(|run| (run.slots.start, shape(run))).collect();
        Checklist { rtu, table, entries, shapes, withdrawn: Vec::new() }
    }

    /// Takes over the rows that an earlier run of the program stored. A point that has changed since
    /// starts again.
    pub fn restore(&mut self, rows: impl Iterator<Item = TestRow<'static>>, now: i64) {
        for stored in rows {
            let slot = self.table.slot(PointId::new(stored.kind, stored.point));
            let is_same = |&slot: &Slot| {
                let row = self.row(slot);
                (&row.source, &row.shape) == (&stored.source, &stored.shape)
                    && (!self.table.traits.forwarded || row.name == stored.name)
            };
            match slot.filter(is_same) {
                Some(slot) => {
                    self.entries[slot] = PointTicks::new(stored.times, stored.mark, stored.restarted)
                }
                None => self.withdraw(stored, slot, now),
            }
        }
    }

    /// The checklist for the table that a reload has put in force.
    pub fn after_reload(&self, table: Arc<PointTable>, now: i64) -> Checklist {
        let mut next = Checklist { withdrawn: self.withdrawn.clone(), ..Checklist::blank(self.rtu, table) };
        for (point, old_slot) in self.table.points() {
            let slot = next.table.slot(point);
            match slot.filter(|&slot| next.table.identity(slot) == self.table.identity(old_slot)) {
                Some(slot) => next.entries[slot] = self.entries[old_slot].clone(),
                None => next.withdraw(self.row(old_slot), slot, now),
            }
        }
        next
    }

    /// Keeps the old point's mark on record, and starts again the point that now has its number.
    fn withdraw(&mut self, old: TestRow<'_>, successor: Option<Slot>, now: i64) {
        if let Some(slot) = successor {
            self.entries[slot] = PointTicks::blank(Some(now));
        }
        if old.mark.is_some() {
            self.withdrawn.push(old.into_owned());
        }
    }

    /// Ticks the state that each DI is in.
    pub fn tick_present_states(&self, points: &RtuPoints, now: i64) {
        for (_, slot) in self.table.of_type(PointType::Di) {
            self.entries[slot].tick_state(points.value(slot), points.quality(slot), now);
        }
    }

    /// Ticks what one change shows. True if something was seen for the first time.
    pub fn note(&self, change: &Change, points: &RtuPoints, now: i64) -> bool {
        let slot = change.slot as Slot;
        let entry = &self.entries[slot];
        let value = points.value(slot);
        let quality = points.quality(slot);
        match self.table.run(slot).first.kind {
            // A pulse that begins and ends in one commit shows only as an old value.
            PointType::Di => {
                entry.tick_state(change.old_value, change.old_quality, now)
                    | entry.tick_state(value, quality, now)
            }
            PointType::Ai if value != change.old_value => match (change.old_quality, quality) {
                (Quality::Good, Quality::Good) => entry.tick(Observation::Changed, now),
                (Quality::Good | Quality::Forced, Quality::Forced) => {
                    entry.tick(Observation::ForcedChanged, now)
                }
                _ => false,
            },
            _ => false,
        }
    }

    /// The point as it is stored and reported.
    pub fn row(&self, slot: Slot) -> TestRow<'_> {
        let run = self.table.run(slot);
        let entry = &self.entries[slot];
        TestRow {
            rtu: self.rtu.get(),
            kind: run.first.kind,
            point: run.point(slot).number,
            name: run.name(slot).into(),
            source: run.source(slot).into(),
            shape: self.shapes[&run.slots.start].as_str().into(),
            times: entry.times.each_ref().map(|time| Some(time.load(Relaxed)).filter(|&ms| ms != NOT_SEEN)),
            mark: entry.mark.load().as_deref().cloned(),
            restarted: entry.restarted,
        }
    }
}

/// The parts of a point's definition that its source text leaves out, to compare after a restart. An
/// AI's range stands for its format and scaling, since most edits of those change it.
fn shape(run: &Run) -> String {
    let range = match run.first.kind {
        PointType::Ai => format!("{}..{}", run.range.low, run.range.high),
        _ => String::new(),
    };
    match run.expiry {
        Expiry::Never => range,
        Expiry::Pulse(wait) => format!("{range};pulse {}", wait.as_millis()),
        Expiry::Stale(wait) => format!("{range};stale {}", wait.as_millis()),
    }
}
