//! Sets points from the records of a decoded message.
//!
//! For each rule, the new values of its whole run are first staged in a buffer, and then written to the
//! points together. A record "lands" on the point that its `Index` gives.

use std::fmt;
use std::ops::Range;

use super::{Absent, Challenge, Rule, SenderConflicts, Unplaced};
use crate::model::formula::{Formula, Inputs, Machine, NoPoints, Texts};
use crate::model::layout::Workspace;
use crate::model::variables::ReceivedVariables;
use crate::points::{Expiry, PointType, RtuPoints, Slot};

/// The staged value of a point that no record has landed on. No formula gives an infinity.
const VACANT: f64 = f64::NEG_INFINITY;

/// Applies the rules of a message to the points. Keep it between messages, so that its buffers are used
/// again.
#[derive(Debug, Default)]
pub struct Mapper {
    /// Points that no rule may touch, because their records did not arrive.
    pub spared: Vec<Range<Slot>>,
    pub conflicts: SenderConflicts,
    /// While this is set, a message is only compared with the points, and sets none.
    pub challenge: Option<Challenge>,
    variables: ReceivedVariables,
    /// The new value of each point of the run.
    staged: Vec<f64>,
    /// The records that land: each one's row, and its index in the run, counted from 0.
    targets: Vec<(usize, usize)>,
    /// The records whose `When` is an error.
    undecided: Vec<usize>,
    /// Consecutive rules often have the same `Index`, so the results of the last one are kept here.
    indexer: Machine,
    /// The [`Rule::index_key`] of the results in `indexer`.
    indexed: Option<u64>,
    unmapped: Unmapped,
}

/// By group and row: the records of this message that have been reported, so that each counts once.
#[derive(Debug, Default)]
struct Unmapped(Vec<Vec<bool>>);

/// Called whenever a record finds no point, with the reason, and whether this is that record's first time.
type OnUnmapped<'a> = dyn FnMut(&Rule, fmt::Arguments<'_>, bool) + 'a;

impl Unmapped {
    fn note(&mut self, rule: &Rule, row: usize, why: fmt::Arguments<'_>, report: &mut OnUnmapped<'_>) {
        self.0.resize_with(self.0.len().max(rule.group + 1), Vec::new);
        let rows = &mut self.0[rule.group];
        rows.resize(rows.len().max(row + 1), false);
        report(rule, format_args!("record {}: {why}", row + 1), !std::mem::replace(&mut rows[row], true));
    }

    /// Reports the lookup that made `formula` fail, and tells if there was one. `machine` ran `formula`
    /// last.
    fn note_miss(
        &mut self,
        rule: &Rule,
        formula: &Formula,
        row: usize,
        machine: &Machine,
        texts: &Texts,
        report: &mut OnUnmapped<'_>,
    ) -> bool {
        let miss = machine.miss(formula, row, texts);
        miss.map(|miss| self.note(rule, row, format_args!("{miss}"), report)).is_some()
    }
}

impl Mapper {
    /// Applies each rule in turn. `work` holds the decoded message, and `frame` the values of its
    /// envelope's fields.
    pub fn apply<'r>(
        &mut self,
        rules: impl IntoIterator<Item = &'r Rule>,
        frame: &[f64],
        work: &mut Workspace,
        points: &mut RtuPoints,
        report: &mut OnUnmapped<'_>,
    ) {
        self.unmapped.0.iter_mut().for_each(Vec::clear);
        self.indexed = None;
        self.variables.reset(frame);
        let unix_ms = points.now().unix_ms;
        for rule in rules {
            if rule.needs.is_some_and(|group| work.records.rows(group) == 0) {
                continue;
            }
            self.staged.clear();
            let mut has_vacant = true;
            if rule.when.is_none() && rule.index.is_none() && rule.each == 1 {
                has_vacant = self.stage_in_order(rule, unix_ms, work, report);
            } else {
                self.staged.resize(rule.slots.len(), VACANT);
                self.find_targets(rule, unix_ms, work, report);
                if !self.targets.is_empty() {
                    (0..rule.each).for_each(|step| self.stage_step(rule, step, unix_ms, work, report));
                }
            }
            self.write_points(rule, has_vacant, &work.records.texts, points);
        }
    }

    fn run<'w>(&self, formula: &Formula, rule: &Rule, unix_ms: i64, work: &'w mut Workspace) -> &'w [f64] {
        let inputs = Inputs { variables: self.variables.values(), points: &NoPoints, unix_ms };
        work.machine.run(formula, &mut work.records, rule.group, inputs)
    }

    /// Stages the commonest kind of rule, where the n-th record gives the n-th point. Tells if a point
    /// is left vacant.
    fn stage_in_order(
        &mut self,
        rule: &Rule,
        unix_ms: i64,
        work: &mut Workspace,
        report: &mut OnUnmapped<'_>,
    ) -> bool {
        self.variables.set_k(1);
        let size = rule.slots.len();
        let rows = work.records.rows(rule.group);
        if let Some((_, column)) = rule.value.as_field().filter(|(group, _)| *group == rule.group) {
            self.staged.extend_from_slice(&work.records.column(column)[..rows.min(size)]);
        } else {
            let values = self.run(&rule.value, rule, unix_ms, work);
            self.staged.extend_from_slice(&values[..rows.min(size)]);
            if work.machine.has_missed() {
                for row in (0..self.staged.len()).filter(|&row| self.staged[row].is_nan()) {
                    self.unmapped.note_miss(
                        rule,
                        &rule.value,
                        row,
                        &work.machine,
                        &work.records.texts,
                        report,
                    );
                }
            }
        }
        for row in size..rows {
            self.unmapped.note(rule, row, format_args!("the run has only {size} points"), report);
        }
        // Where a vacant point is simply 0, staging that at once saves a pass over the run.
        let plain = rule.absent == Absent::Zero && rule.scaling.is_none();
        self.staged.resize(size, if plain { 0.0 } else { VACANT });
        !plain && rows < size
    }

    /// Works out which records land, and where.
    fn find_targets(&mut self, rule: &Rule, unix_ms: i64, work: &mut Workspace, report: &mut OnUnmapped<'_>) {
        self.variables.set_k(1);
        self.test_when(rule, unix_ms, work, report);
        if let Some(index) = &rule.index
            && !(self.targets.is_empty() && self.undecided.is_empty())
            && self.indexed.replace(rule.index_key) != Some(rule.index_key)
        {
            let inputs = Inputs { variables: self.variables.values(), points: &NoPoints, unix_ms };
            self.indexer.run(index, &mut work.records, rule.group, inputs);
        }
        let indexer = &self.indexer;
        let texts = &work.records.texts;
        let unmapped = &mut self.unmapped;
        let room = rule.slots.len().div_ceil(rule.each) as f64;
        let mut place = |row: usize| {
            let index = if rule.index.is_some() { indexer.results()[row] } else { (row + 1) as f64 };
            if (1.0..=room).contains(&index) && f64::from(index as u32) == index {
                return Some(index as usize - 1);
            }
            match rule.index.as_ref().filter(|_| index.is_nan()) {
                Some(formula) if unmapped.note_miss(rule, formula, row, indexer, texts, report) => {}
                Some(_) => {
                    unmapped.note(rule, row, format_args!("the message gives its Index no value"), report)
                }
                None => {
                    unmapped.note(rule, row, format_args!("index {index} is not from 1 to {room}"), report)
                }
            }
            None
        };
        let mut is_any_unplaced = false;
        self.targets.retain_mut(|(row, target)| {
            let placed = place(*row);
            is_any_unplaced |= placed.is_none();
            placed.map(|index| *target = index).is_some()
        });
        for &row in &self.undecided {
            let Some(target) = place(row) else {
                is_any_unplaced = true;
                continue;
            };
            // We know which points the record is about, but not whether it applies. So they are invalid.
            self.staged
                .iter_mut()
                .skip(target * rule.each)
                .take(rule.each)
                .for_each(|value| *value = f64::NAN);
        }
        if is_any_unplaced && rule.unplaced == Unplaced::Invalid {
            // A record that does land still gives an AI its value, or a DI its 1.
            self.staged.fill(f64::NAN);
        }
    }

    /// Lists the records whose `When` holds, and those for which that is not known.
    fn test_when(&mut self, rule: &Rule, unix_ms: i64, work: &mut Workspace, report: &mut OnUnmapped<'_>) {
        self.targets.clear();
        self.undecided.clear();
        let Some(when) = &rule.when else {
            return self.targets.extend((0..work.records.rows(rule.group)).map(|row| (row, 0)));
        };
        self.run(when, rule, unix_ms, work);
        let machine = &work.machine;
        let texts = &work.records.texts;
        for (row, test) in machine.results().iter().enumerate().filter(|(_, test)| **test != 0.0) {
            if !test.is_nan() {
                self.targets.push((row, 0));
                continue;
            }
            self.undecided.push(row);
            if !self.unmapped.note_miss(rule, when, row, machine, texts, report) && rule.index.is_some() {
                self.unmapped.note(rule, row, format_args!("its When has no value"), report);
            }
        }
    }

    /// Stages one point for each record that lands. `step` says which of the record's points, from 0.
    fn stage_step(
        &mut self,
        rule: &Rule,
        step: usize,
        unix_ms: i64,
        work: &mut Workspace,
        report: &mut OnUnmapped<'_>,
    ) {
        self.variables.set_k(step + 1);
        self.run(&rule.value, rule, unix_ms, work);
        for &(row, target) in &self.targets {
            let value = work.machine.results()[row];
            if value.is_nan() {
                self.unmapped.note_miss(rule, &rule.value, row, &work.machine, &work.records.texts, report);
            }
            if let Some(staged) = self.staged.get_mut(target * rule.each + step) {
                *staged = if rule.kind == PointType::Di { merge_di(*staged, value) } else { value };
            }
        }
    }

    /// Scales the staged values, fills the vacant ones as the rule says, and sets the points.
    fn write_points(&mut self, rule: &Rule, has_vacant: bool, texts: &Texts, points: &mut RtuPoints) {
        if rule.kind == PointType::Di {
            self.staged
                .iter_mut()
                .filter(|value| value.is_finite())
                .for_each(|value| *value = f64::from(*value != 0.0));
        } else if let Some(scaling) = rule.scaling {
            for value in self.staged.iter_mut().filter(|value| value.is_finite()) {
                *value = Some(scaling.apply(*value)).filter(|scaled| scaled.is_finite()).unwrap_or(f64::NAN);
            }
        }
        let is_pulse = matches!(rule.expiry, Expiry::Pulse(_));
        let sets_all = rule.absent != Absent::Keep && !is_pulse;
        if sets_all && has_vacant {
            let instead = if rule.absent == Absent::Zero { 0.0 } else { f64::NAN };
            self.staged.iter_mut().for_each(|value| *value = if *value == VACANT { instead } else { *value });
        }
        if let Some(challenge) = &mut self.challenge {
            return challenge.compare(rule, &self.staged, texts, points);
        }
        self.conflicts.check(rule, &mut self.staged, texts, points.now().tick);
        if sets_all && self.spared.is_empty() {
            match rule.kind {
                PointType::Tx => (rule.slots.clone().zip(&self.staged))
                    .for_each(|(slot, &value)| set_text(points, slot, texts, value)),
                _ => points.set_all(rule.slots.start, &self.staged),
            }
            return points.restart_expiry(rule.slots.clone(), rule.expiry);
        }
        for (slot, &value) in rule.slots.clone().zip(&self.staged) {
            if self.spared.iter().any(|slots| slots.contains(&slot)) {
                continue;
            }
            if is_pulse && value.is_nan() && rule.unplaced == Unplaced::Invalid {
                points.doubt(slot..slot + 1, rule.expiry);
            }
            // Only its timer ends a pulse.
            if value == VACANT || is_pulse && (value == 0.0 || value.is_nan()) {
                continue;
            }
            match rule.kind {
                PointType::Tx => set_text(points, slot, texts, value),
                _ => points.set(slot, value),
            }
            points.restart_expiry(slot..slot + 1, rule.expiry);
        }
    }
}

fn set_text(points: &mut RtuPoints, slot: Slot, texts: &Texts, handle: f64) {
    match texts.text(handle) {
        Some(text) => points.set_text(slot, text),
        None => points.set(slot, f64::NAN),
    }
}

/// The value of a DI that two records land on. A 1 wins over an error, and an error over a 0.
fn merge_di(staged: f64, value: f64) -> f64 {
    let is_on = |value: f64| value.is_finite() && value != 0.0;
    if is_on(staged) || staged.is_nan() && !is_on(value) { staged } else { value }
}
