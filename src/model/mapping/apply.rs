//! Sets points from the records of a decoded message.

use std::fmt;
use std::ops::Range;

use super::{Absent, Challenge, Rule, SenderConflicts, Unplaced};
use crate::model::formula::{Formula, Inputs, Machine, NoPoints, Texts};
use crate::model::layout::Workspace;
use crate::model::variables::ReceivedVariables;
use crate::points::{Expiry, PointType, RtuPoints, Slot};

/// No record has landed on this point. No formula gives an infinity.
const VACANT: f64 = f64::NEG_INFINITY;

/// Reusable buffers for applying rules.
#[derive(Debug, Default)]
pub struct Mapper {
    /// Points that no rule may touch, as their records did not arrive.
    pub spared: Vec<Range<Slot>>,
    pub conflicts: SenderConflicts,
    /// While it is there, no point is set.
    pub challenge: Option<Challenge>,
    variables: ReceivedVariables,
    /// The run's new values.
    staged: Vec<f64>,
    /// The records that land, each with its index in the run, counted from 0.
    targets: Vec<(usize, usize)>,
    /// The records whose `When` is an error.
    undecided: Vec<usize>,
    /// Rules in a row often have one `Index`, so the last one's results stay here, with its key.
    indexer: Machine,
    indexed: Option<u64>,
    unmapped: Unmapped,
}

/// The records of this message that have been reported, so that each counts once.
#[derive(Debug, Default)]
struct Unmapped(Vec<Vec<bool>>);

/// Hears each time that a record finds no point: why, and whether it is that record's first time.
type Report<'a> = dyn FnMut(&Rule, fmt::Arguments<'_>, bool) + 'a;

impl Unmapped {
    fn note(&mut self, rule: &Rule, row: usize, why: fmt::Arguments<'_>, report: &mut Report<'_>) {
        self.0.resize_with(self.0.len().max(rule.group + 1), Vec::new);
        let rows = &mut self.0[rule.group];
        rows.resize(rows.len().max(row + 1), false);
        report(rule, format_args!("record {}: {why}", row + 1), !std::mem::replace(&mut rows[row], true));
    }

    /// Reports the lookup that made `formula`, which the machine ran last, fail. Tells if there was one.
    fn note_miss(
        &mut self,
        rule: &Rule,
        formula: &Formula,
        row: usize,
        machine: &Machine,
        texts: &Texts,
        report: &mut Report<'_>,
    ) -> bool {
        let miss = machine.miss(formula, row, texts);
        miss.map(|miss| self.note(rule, row, format_args!("{miss}"), report)).is_some()
    }
}

impl Mapper {
    /// `work` holds the decoded message, and `frame` the values of its envelope's fields.
    pub fn apply<'r>(
        &mut self,
        rules: impl IntoIterator<Item = &'r Rule>,
        frame: &[f64],
        work: &mut Workspace,
        points: &mut RtuPoints,
        report: &mut Report<'_>,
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
                self.aim(rule, unix_ms, work, report);
                if !self.targets.is_empty() {
                    (0..rule.each).for_each(|step| self.land(rule, step, unix_ms, work, report));
                }
            }
            self.commit(rule, has_vacant, &work.records.texts, points);
        }
    }

    fn run<'w>(&self, formula: &Formula, rule: &Rule, unix_ms: i64, work: &'w mut Workspace) -> &'w [f64] {
        let inputs = Inputs { variables: self.variables.values(), points: &NoPoints, unix_ms };
        work.machine.run(formula, &mut work.records, rule.group, inputs)
    }

    /// The commonest rule: the n-th record takes the n-th point. Tells if a point is left vacant.
    fn stage_in_order(
        &mut self,
        rule: &Rule,
        unix_ms: i64,
        work: &mut Workspace,
        report: &mut Report<'_>,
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
        // Scaling and DIs treat a vacant point apart; for the rest this saves a pass.
        let plain = rule.absent == Absent::Zero && rule.scaling.is_none();
        self.staged.resize(size, if plain { 0.0 } else { VACANT });
        !plain && rows < size
    }

    /// Works out which records land, and where.
    fn aim(&mut self, rule: &Rule, unix_ms: i64, work: &mut Workspace, report: &mut Report<'_>) {
        self.variables.set_k(1);
        self.choose(rule, unix_ms, work, report);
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
            // Its points are known, and it is not known that they are 0.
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
    fn choose(&mut self, rule: &Rule, unix_ms: i64, work: &mut Workspace, report: &mut Report<'_>) {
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

    /// Stages one of each record's points.
    fn land(
        &mut self,
        rule: &Rule,
        step: usize,
        unix_ms: i64,
        work: &mut Workspace,
        report: &mut Report<'_>,
    ) {
        self.variables.set_k(step + 1);
        self.run(&rule.value, rule, unix_ms, work);
        for &(row, target) in &self.targets {
            let value = work.machine.results()[row];
            if value.is_nan() {
                self.unmapped.note_miss(rule, &rule.value, row, &work.machine, &work.records.texts, report);
            }
            if let Some(staged) = self.staged.get_mut(target * rule.each + step) {
                *staged = if rule.kind == PointType::Di { either(*staged, value) } else { value };
            }
        }
    }

    fn commit(&mut self, rule: &Rule, has_vacant: bool, texts: &Texts, points: &mut RtuPoints) {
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
            return challenge.weigh(rule, &self.staged, texts, points);
        }
        self.conflicts.weigh(rule, &mut self.staged, texts, points.now().tick);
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

/// Two records on one DI: a 1 wins over an error, and an error over a 0.
fn either(staged: f64, value: f64) -> f64 {
    let is_on = |value: f64| value.is_finite() && value != 0.0;
    if is_on(staged) || staged.is_nan() && !is_on(value) { staged } else { value }
}
