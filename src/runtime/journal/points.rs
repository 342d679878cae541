//! Picks from each commit what the journal keeps: new values, link changes and forces.

use std::sync::Arc;

use parking_lot::Mutex;

use super::queue::QueueEntry;
use super::{EventKind, Journal, JournalEvent};
use crate::base::time::rfc3339;
use crate::points::{
    Commit, ForceAction, ForceStep, LinkState, Observer, PointId, PointTable, PointType, Quality, RtuId, Slot,
};

/// A new real value of a point. Its text is made later, on the writer's thread, to keep drivers fast.
pub struct PointChange {
    pub unix_ms: i64,
    rtu: RtuId,
    table: Arc<PointTable>,
    slot: Slot,
    value: f64,
    quality: Quality,
    under_force: bool,
}

/// What decides whether a point's next value is journalled.
#[derive(Clone, Copy)]
struct JournalledValue {
    /// The value that was journalled last. NaN for an AI with none yet.
    last: f64,
    /// Infinite for a point that is not journalled.
    deadband: f64,
}

#[derive(Default)]
struct JournalledPoints {
    table: Option<Arc<PointTable>>,
    by_slot: Vec<JournalledValue>,
}

/// The observer of the points that feeds the journal.
pub struct PointWatcher {
    journal: Journal,
    /// By RTU. Each is locked only under its RTU's own lock, so nobody ever waits for it.
    rtus: Box<[Mutex<JournalledPoints>]>,
}

impl PointWatcher {
    /// It sees nothing until the caller adds it to the database's observers.
    pub fn new(journal: Journal) -> PointWatcher {
        PointWatcher { journal, rtus: RtuId::all().map(|_| Mutex::default()).collect() }
    }
}

impl Observer for PointWatcher {
    fn committed(&self, commit: &Commit<'_>) {
        let Commit { rtu, points, now, .. } = *commit;
        let link = points.link();
        // A new RTU starts with its link down, which is not an event.
        if link != commit.old_link
            && link != LinkState::None
            && (commit.old_link, link) != (LinkState::None, LinkState::Down)
        {
            let event = JournalEvent::at(
                now.unix_ms,
                EventKind::Link,
                &format!("The link of RTU {rtu} is {}", link.name()),
            );
            let name = points.table().map(|table| table.traits.name.clone());
            self.journal.record(JournalEvent { name, ..event.of_rtu(rtu).with("link", link.name()) });
        }
        commit.force_steps.iter().for_each(|step| self.journal.record(force_event(commit, step)));
        let mut known = self.rtus[rtu.index()].lock();
        known.follow(points.table());
        let Some(table) = points.table() else { return };
        self.journal.push(commit.changes.iter().chain(commit.hidden).filter_map(|change| {
            let slot = change.slot as Slot;
            let journalled =
                Some(&mut known.by_slot[slot]).filter(|journalled| journalled.deadband.is_finite())?;
            let real = points.real(slot);
            let has_no_value = real.quality == Quality::Unknown
                || (journalled.last.is_nan() && real.quality != Quality::Good);
            if has_no_value || (real.value - journalled.last).abs() <= journalled.deadband {
                return None;
            }
            journalled.last = real.value;
            Some(QueueEntry::Point(PointChange {
                unix_ms: now.unix_ms,
                rtu,
                table: table.clone(),
                slot,
                value: real.value,
                quality: real.quality,
                under_force: points.quality(slot) == Quality::Forced,
            }))
        }));
    }
}

impl JournalledPoints {
    /// A point keeps its last journalled value through a reload, by its number.
    fn follow(&mut self, table: Option<&Arc<PointTable>>) {
        if self.table.as_ref().map(Arc::as_ptr) == table.map(Arc::as_ptr) {
            return;
        }
        let runs = table.iter().flat_map(|table| table.runs());
        let known = runs.flat_map(|run| run.slots.clone().map(move |slot| (run, slot))).map(|(run, slot)| {
            let (first, deadband) = match run.first.kind {
                PointType::Di => (0.0, 0.0),
                _ => (f64::NAN, run.journal.unwrap_or(f64::INFINITY)),
            };
            let old_slot = self.table.as_ref().and_then(|old| old.slot(run.point(slot)));
            JournalledValue { last: old_slot.map_or(first, |old_slot| self.by_slot[old_slot].last), deadband }
        });
        *self = JournalledPoints { by_slot: known.collect(), table: table.cloned() };
    }
}

impl PointChange {
    /// The event as it is stored, with its text.
    pub fn event(&self) -> JournalEvent {
        let run = self.table.run(self.slot);
        let point = run.point(self.slot);
        let name = run.name(self.slot);
        let value = format!("{} {}", self.value, run.unit);
        let aside = if self.under_force { ", under a force" } else { "" };
        let text = format!("{} is {}{aside}", label(point, name), value.trim_end());
        let event = JournalEvent::at(self.unix_ms, EventKind::Point, &text).of_point(self.rtu, point, name);
        let event = JournalEvent { value: Some(self.value), quality: Some(self.quality), ..event };
        if self.under_force { event.with("under_force", true) } else { event }
    }
}

/// The words for a point in an event's text, such as "DI 5 (Fire)".
pub fn label(point: PointId, name: &str) -> String {
    if name.is_empty() { point.to_string() } else { format!("{point} ({name})") }
}

fn force_event(commit: &Commit<'_>, ForceStep { action, point, name, force }: &ForceStep) -> JournalEvent {
    let label = label(*point, name);
    let ended = |cause: &str, how: &str| {
        JournalEvent::at(commit.now.unix_ms, EventKind::Release, &format!("The force on {label} {how}"))
            .with("cause", cause)
    };
    let event = match action {
        ForceAction::Set => {
            let value = force.text.clone().unwrap_or_else(|| force.value.to_string());
            let colon = if force.reason.is_empty() { "" } else { ": " };
            let text = format!("{label} is forced to {value}{colon}{}", force.reason);
            JournalEvent::at(commit.now.unix_ms, EventKind::Force, &text)
                .with("expires", rfc3339(force.expires.unix_ms))
        }
        ForceAction::Released => ended("released", "was released"),
        ForceAction::Expired => ended("expired", "expired"),
        ForceAction::Dropped => ended("reload", "ended, as a reload removed or replaced the point"),
    };
    let shown = commit.points.get(*point);
    JournalEvent {
        value: shown.filter(|_| force.text.is_none()).map(|sample| sample.value),
        quality: shown.map(|sample| sample.quality),
        ..event.of_point(commit.rtu, *point, name).with("reason", force.reason.as_str())
    }
}
