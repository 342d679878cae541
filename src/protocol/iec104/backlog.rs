//! What waits to go to one master.
//!
//! DI changes and the frames of an interrogation share one queue. They join it under their RTU's lock,
//! so they leave in the order in which they were true. AIs wait apart, each with only its latest value.
//! They leave only while no frame of an interrogation is queued, so an older value never follows a
//! newer one.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::report::{self, Form, ObjectId, PointReport};
use super::{AddressBases, ProtocolError, StationSettings};
use crate::points::{Cause, Commit, PointId, PointTable, PointType, Quality, RtuId, RtuPoints, Slot};

/// The queue holds this many entries, plus two for every DI. A link that goes down and comes back
/// changes each DI twice.
const SPARE: usize = 50_000;
/// After this many frames from the queue, one frame of AIs goes.
const FRAMES_BEFORE_AIS: usize = 16;

#[derive(Debug)]
enum Queued {
    Change(PointReport),
    Interrogated(Vec<u8>),
    Termination(Vec<u8>),
}

/// The changes and replies that one master has yet to get. The drivers fill it, and the master's task
/// empties it.
#[derive(Debug, Default)]
pub struct Backlog {
    bases: AddressBases,
    deadband: f64,
    /// The tables that the master has been told of. Empty until its first STARTDT.
    tables: HashMap<RtuId, Arc<PointTable>>,
    is_open: bool,
    /// The most DIs that the site has had.
    most_dis: usize,
    /// These go before everything else.
    confirmations: VecDeque<Vec<u8>>,
    queue: VecDeque<Queued>,
    /// A frame of an interrogation is in `queue`. There is at most one.
    holds_interrogated: bool,
    /// The keys of `ais`, in the order in which they will go.
    ai_order: VecDeque<ObjectId>,
    ais: HashMap<ObjectId, PointReport>,
    /// What the master last got of each AI that has a deadband.
    reported: HashMap<ObjectId, f64>,
    /// The latest change of each AI that its deadband holds back.
    withheld: HashMap<ObjectId, PointReport>,
    /// Frames taken from the queue since the last frame of AIs.
    since_ais: usize,
    overflowed: bool,
    batch: Vec<PointReport>,
}

/// Filling.
impl Backlog {
    /// From here on, changes are kept.
    pub(super) fn open(&mut self, settings: &StationSettings) {
        self.is_open = true;
        self.bases = settings.bases;
        self.deadband = settings.deadband;
    }

    pub(super) fn set_deadband(&mut self, deadband: f64) {
        if std::mem::replace(&mut self.deadband, deadband) > deadband {
            std::mem::take(&mut self.withheld).into_values().for_each(|report| self.push(report));
        }
    }

    /// Notes an RTU's present table, and gives the one that it replaces.
    pub(super) fn follow(&mut self, rtu: RtuId, points: &RtuPoints) -> Option<Arc<PointTable>> {
        let old = match points.table() {
            Some(table) => self.tables.insert(rtu, table.clone()),
            None => self.tables.remove(&rtu),
        };
        let runs = self.tables.values().flat_map(|table| table.runs());
        let most_dis = runs.filter(|run| run.first.kind == PointType::Di).map(|run| run.slots.len()).sum();
        self.most_dis = self.most_dis.max(most_dis);
        old
    }

    /// Call it for every commit, under its RTU's lock. True if the master's task should wake.
    pub fn committed(&mut self, commit: &Commit<'_>) -> bool {
        if !self.is_open {
            return false;
        }
        if commit.cause == Cause::Reload
            && let Some(old) = self.follow(commit.rtu, commit.points)
        {
            self.retire(commit, &old);
        }
        for change in commit.changes {
            let slot = change.slot as Slot;
            let Some(report) = self.report(commit.rtu, commit.points, slot) else { continue };
            if let Some(deadband) = self.deadband_of(commit.points, slot) {
                let reported = *self.reported.entry(report.target).or_insert(change.old_value);
                let is_small = (report.value - reported).abs() <= deadband
                    && report.quality == change.old_quality
                    && commit.cause == Cause::Data;
                if is_small && !self.ais.contains_key(&report.target) {
                    self.withheld.insert(report.target, report);
                    continue;
                }
            }
            self.push(report);
        }
        self.overflowed || !self.queue.is_empty() || !self.ais.is_empty()
    }

    /// Marks invalid each object that a reload took away, and sends again each that it redefined.
    fn retire(&mut self, commit: &Commit<'_>, old: &PointTable) {
        let unix_ms = commit.now.unix_ms;
        for (point, old_slot) in old.points() {
            let Some(target) = self.target(commit.rtu, old, point, old_slot) else { continue };
            let kept = commit.points.table().and_then(|table| {
                let slot = table.slot(point)?;
                Some((self.report(commit.rtu, commit.points, slot)?, table.run(slot).deadband))
            });
            let is_same = kept.is_some_and(|(report, _)| report.target == target);
            if is_same && kept.is_some_and(|(_, deadband)| deadband == old.run(old_slot).deadband) {
                continue;
            }
            self.reported.remove(&target);
            if !is_same {
                self.push(PointReport { target, value: 0.0, quality: Quality::Unknown, unix_ms });
            }
            if let Some((report, _)) = kept {
                // It must follow the report that voids the same address in its other form.
                if !is_same && self.ais.remove(&report.target).is_some() {
                    self.ai_order.retain(|waiting| *waiting != report.target);
                }
                self.push(PointReport { unix_ms, ..report });
            }
        }
    }

    fn target(&self, rtu: RtuId, table: &PointTable, point: PointId, slot: Slot) -> Option<ObjectId> {
        Some(ObjectId { rtu, form: Form::of(table, table.run(slot))?, address: self.bases.address(point)? })
    }

    /// The point as it is now. `None` if it is of a type that is never sent.
    pub(super) fn report(&self, rtu: RtuId, points: &RtuPoints, slot: Slot) -> Option<PointReport> {
        let table = points.table()?;
        let sample = points.sample(slot);
        Some(PointReport {
            target: self.target(rtu, table, table.point(slot), slot)?,
            value: sample.value,
            quality: sample.quality,
            unix_ms: sample.unix_ms.unwrap_or(points.now().unix_ms),
        })
    }

    fn deadband_of(&self, points: &RtuPoints, slot: Slot) -> Option<f64> {
        let run = points.table()?.run(slot);
        Some(run.deadband.unwrap_or(self.deadband))
            .filter(|band| *band > 0.0 && run.first.kind == PointType::Ai)
    }

    fn push(&mut self, report: PointReport) {
        if report.target.form == Form::Single {
            return self.enqueue(Queued::Change(report));
        }
        self.note_reported(&report);
        self.withheld.remove(&report.target);
        if self.ais.insert(report.target, report).is_none() {
            self.ai_order.push_back(report.target);
        }
    }

    fn note_reported(&mut self, report: &PointReport) {
        if let Some(reported) = self.reported.get_mut(&report.target) {
            *reported = report.value;
        }
    }

    fn has_room(&mut self) -> bool {
        self.overflowed |= self.queue.len() + self.confirmations.len() >= SPARE + 2 * self.most_dis;
        !self.overflowed
    }

    fn enqueue(&mut self, entry: Queued) {
        if self.has_room() {
            self.queue.push_back(entry);
        }
    }

    pub(super) fn confirm(&mut self, asdu: Vec<u8>) {
        if self.has_room() {
            self.confirmations.push_back(asdu);
        }
    }

    /// Queues a termination, which goes after the changes that came before it.
    pub(super) fn terminate(&mut self, asdu: Vec<u8>) {
        self.enqueue(Queued::Termination(asdu));
    }

    /// The caller must still hold the lock under which it read `reports`.
    pub(super) fn interrogated(&mut self, asdu: Vec<u8>, reports: &[PointReport]) {
        reports.iter().for_each(|report| self.note_reported(report));
        self.holds_interrogated = true;
        self.enqueue(Queued::Interrogated(asdu));
    }
}

/// Emptying.
impl Backlog {
    /// Fails once the queue has overflowed. Changes are then lost, so the connection must end.
    pub(super) fn check(&self) -> Result<(), ProtocolError> {
        if self.overflowed { Err(ProtocolError::Overflow) } else { Ok(()) }
    }

    pub(super) fn holds_interrogated(&self) -> bool {
        self.holds_interrogated
    }

    /// Writes the next ASDU into `asdu`, which must be empty. False if nothing waits.
    pub(super) fn take(&mut self, utc_offset_ms: i64, asdu: &mut Vec<u8>) -> bool {
        if let Some(confirmation) = self.confirmations.pop_front() {
            asdu.extend(confirmation);
            return true;
        }
        self.batch.clear();
        // An AI that has gone stale must not wait for ever behind busy DIs.
        let are_ais_due =
            self.since_ais >= FRAMES_BEFORE_AIS && !self.holds_interrogated && !self.ais.is_empty();
        let next = self.queue.pop_front_if(|_| !are_ais_due);
        self.since_ais = if next.is_some() { self.since_ais + 1 } else { 0 };
        match next {
            Some(Queued::Interrogated(whole)) => {
                self.holds_interrogated = false;
                asdu.extend(whole);
            }
            Some(Queued::Termination(whole)) => asdu.extend(whole),
            Some(Queued::Change(first)) => {
                self.batch.push(first);
                while let Some(&Queued::Change(next)) = self.queue.front()
                    && fits_batch(&self.batch, next.target)
                {
                    self.batch.push(next);
                    self.queue.pop_front();
                }
            }
            None => {
                while let Some(target) = self.ai_order.pop_front_if(|next| fits_batch(&self.batch, *next)) {
                    self.batch.extend(self.ais.remove(&target));
                }
            }
        }
        if !self.batch.is_empty() {
            report::spontaneous(&self.batch, utc_offset_ms, asdu);
        }
        !asdu.is_empty()
    }
}

/// Whether the object can go in the same ASDU as those of `batch`.
fn fits_batch(batch: &[PointReport], next: ObjectId) -> bool {
    batch.len() < next.form.fit_with_time()
        && batch.first().is_none_or(|first| (first.target.rtu, first.target.form) == (next.rtu, next.form))
}
