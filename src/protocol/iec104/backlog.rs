//! What waits to go to one master.
//!
//! DI changes and the frames of an interrogation share one line, and join it under their RTU's lock,
//! so they leave in the order in which they were true. An AI waits apart with only its latest value,
//! and leaves only when the line is empty, so nothing older can follow it.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::report::{self, Form, Report, Target};
use super::{AddressBases, ProtocolError, StationSettings};
use crate::points::{Cause, Commit, PointId, PointTable, PointType, Quality, RtuId, RtuPoints, Slot};

/// Room beyond two changes of every DI, which is what a link's loss and return take.
const SPARE: usize = 50_000;
/// After this many frames from the line, one of AIs goes.
const AI_TURN: usize = 16;

#[derive(Debug)]
enum Entry {
    Change(Report),
    Interrogated(Vec<u8>),
    Termination(Vec<u8>),
}

#[derive(Debug, Default)]
pub struct Backlog {
    bases: AddressBases,
    deadband: f64,
    /// The tables that the master has been told of. Empty until its first STARTDT.
    tables: HashMap<RtuId, Arc<PointTable>>,
    is_open: bool,
    /// The most DIs that the site has had.
    dis: usize,
    /// These overtake everything.
    confirmations: VecDeque<Vec<u8>>,
    line: VecDeque<Entry>,
    holds_interrogated: bool,
    ai_order: VecDeque<Target>,
    ais: HashMap<Target, Report>,
    /// What the master last got of each AI that has a deadband.
    reported: HashMap<Target, f64>,
    /// The latest change of each AI that its deadband holds back.
    withheld: HashMap<Target, Report>,
    /// Frames taken from the line since the last one of AIs.
    since_ais: usize,
    overflowed: bool,
    batch: Vec<Report>,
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

    /// Notes an RTU's table, and gives the one before.
    pub(super) fn follow(&mut self, rtu: RtuId, points: &RtuPoints) -> Option<Arc<PointTable>> {
        let old = match points.table() {
            Some(table) => self.tables.insert(rtu, table.clone()),
            None => self.tables.remove(&rtu),
        };
        let runs = self.tables.values().flat_map(|table| table.runs());
        let dis = runs.filter(|run| run.first.kind == PointType::Di).map(|run| run.slots.len()).sum();
        self.dis = self.dis.max(dis);
        old
    }

    /// Takes every commit, under its RTU's lock. False if the master's task has no cause to wake.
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
        self.overflowed || !self.line.is_empty() || !self.ais.is_empty()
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
                self.push(Report { target, value: 0.0, quality: Quality::Unknown, unix_ms });
            }
            if let Some((report, _)) = kept {
                // It must follow the report that voids the same address in its other form.
                if !is_same && self.ais.remove(&report.target).is_some() {
                    self.ai_order.retain(|waiting| *waiting != report.target);
                }
                self.push(Report { unix_ms, ..report });
            }
        }
    }

    fn target(&self, rtu: RtuId, table: &PointTable, point: PointId, slot: Slot) -> Option<Target> {
        Some(Target { rtu, form: Form::of(table, table.run(slot))?, address: self.bases.address(point)? })
    }

    /// The point as it is now. `None` if it is of a type that is never sent.
    pub(super) fn report(&self, rtu: RtuId, points: &RtuPoints, slot: Slot) -> Option<Report> {
        let table = points.table()?;
        let sample = points.sample(slot);
        Some(Report {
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

    fn push(&mut self, report: Report) {
        if report.target.form == Form::Single {
            return self.join_line(Entry::Change(report));
        }
        self.note_reported(&report);
        self.withheld.remove(&report.target);
        if self.ais.insert(report.target, report).is_none() {
            self.ai_order.push_back(report.target);
        }
    }

    fn note_reported(&mut self, report: &Report) {
        if let Some(reported) = self.reported.get_mut(&report.target) {
            *reported = report.value;
        }
    }

    fn has_room(&mut self) -> bool {
        self.overflowed |= self.line.len() + self.confirmations.len() >= SPARE + 2 * self.dis;
        !self.overflowed
    }

    fn join_line(&mut self, entry: Entry) {
        if self.has_room() {
            self.line.push_back(entry);
        }
    }

    pub(super) fn confirm(&mut self, asdu: Vec<u8>) {
        if self.has_room() {
            self.confirmations.push_back(asdu);
        }
    }

    /// A termination follows the changes that came before it.
    pub(super) fn terminate(&mut self, asdu: Vec<u8>) {
        self.join_line(Entry::Termination(asdu));
    }

    /// The caller must still hold the lock under which it read `reports`.
    pub(super) fn interrogated(&mut self, asdu: Vec<u8>, reports: &[Report]) {
        reports.iter().for_each(|report| self.note_reported(report));
        self.holds_interrogated = true;
        self.join_line(Entry::Interrogated(asdu));
    }
}

/// Emptying.
impl Backlog {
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
        let is_ais_turn = self.since_ais >= AI_TURN && !self.holds_interrogated && !self.ais.is_empty();
        let next = self.line.pop_front_if(|_| !is_ais_turn);
        self.since_ais = if next.is_some() { self.since_ais + 1 } else { 0 };
        match next {
            Some(Entry::Interrogated(whole)) => {
                self.holds_interrogated = false;
                asdu.extend(whole);
            }
            Some(Entry::Termination(whole)) => asdu.extend(whole),
            Some(Entry::Change(first)) => {
                self.batch.push(first);
                while let Some(&Entry::Change(next)) = self.line.front()
                    && joins(&self.batch, next.target)
                {
                    self.batch.push(next);
                    self.line.pop_front();
                }
            }
            None => {
                while let Some(target) = self.ai_order.pop_front_if(|next| joins(&self.batch, *next)) {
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

fn joins(batch: &[Report], next: Target) -> bool {
    batch.len() < next.form.fit_with_time()
        && batch.first().is_none_or(|first| (first.target.rtu, first.target.form) == (next.rtu, next.form))
}
