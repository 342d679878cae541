//! Forced points. The arrays hold what readers see, and the real value goes on here, underneath.

use std::sync::Arc;

use super::{Change, NEVER_CHANGED, Quality, RtuPoints, Sample};
use crate::base::time::Now;
use crate::points::succession::Succession;
use crate::points::{PointId, PointTable, Slot};

/// What an engineer has set a point to.
#[derive(Clone, Debug, PartialEq)]
pub struct Force {
    pub value: f64,
    /// The value of a TX point.
    pub text: Option<String>,
    pub reason: String,
    pub expires: Now,
}

/// How a force began or ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ForceAction {
    Set,
    Released,
    Expired,
    /// A reload removed the point, or gave its number to another.
    Dropped,
}

/// A force that began or ended.
#[derive(Clone, Debug)]
pub struct ForceStep {
    pub action: ForceAction,
    pub point: PointId,
    pub name: String,
    pub force: Force,
}

/// A force, and what its point would be without it.
#[derive(Debug)]
pub(super) struct Forced {
    force: Force,
    real: Sample,
    real_text: String,
}

/// A force that is off its point while the table is replaced.
pub(super) struct Lifted {
    table: Arc<PointTable>,
    slot: Slot,
    force: Force,
    changed_ms: i64,
}

impl RtuPoints {
    /// The point as its source has it, forced or not.
    #[inline]
    pub fn real(&self, slot: Slot) -> Sample {
        match self.qualities[slot] {
            Quality::Forced => self.forces[&slot].real,
            _ => self.sample(slot),
        }
    }

    /// The forces that are on, by rising slot.
    pub fn forces(&self) -> impl Iterator<Item = (Slot, &Force)> {
        self.forces.iter().map(|(slot, forced)| (*slot, &forced.force))
    }

    /// Shows readers the force in place of the real value. It replaces any force that the point has.
    pub fn force(&mut self, slot: Slot, force: Force) {
        let old = self.forces.get(&slot).map(|forced| &forced.force);
        let is_change = old.is_none_or(|old| old.value != force.value || old.text != force.text);
        let before = self.as_change(slot);
        let changed_ms = self.changed_ms[slot];
        self.uncover(slot);
        self.note(ForceAction::Set, slot, force.clone());
        self.cover(slot, force, if is_change { self.now.unix_ms } else { changed_ms });
        self.changes.extend(is_change.then_some(before));
    }

    /// Shows readers the real value again. It does nothing to a point that is not forced.
    pub fn release(&mut self, slot: Slot) {
        self.end_force(slot, ForceAction::Released);
    }

    pub(super) fn expire_forces(&mut self) {
        let deadlines: Vec<_> = self.forces().map(|(slot, force)| (slot, force.expires.tick)).collect();
        for (slot, deadline) in deadlines {
            if deadline <= self.now.tick {
                self.end_force(slot, ForceAction::Expired);
            } else {
                self.next_expiry = self.next_expiry.min(deadline);
            }
        }
    }

    #[cold]
    pub(super) fn store_underneath(&mut self, slot: Slot, value: f64, quality: Quality) {
        let Some(Forced { real, .. }) = self.forces.get_mut(&slot) else { return };
        if (real.value, real.quality) != (value, quality) {
            self.hidden.push(Change { slot: slot as u32, old_value: real.value, old_quality: real.quality });
            *real = Sample { value, quality, unix_ms: Some(self.now.unix_ms) };
        }
    }

    #[cold]
    pub(super) fn set_text_underneath(&mut self, slot: Slot, text: &str) {
        if let Some(forced) = self.forces.get_mut(&slot) {
            text.clone_into(&mut forced.real_text);
        }
        self.store_underneath(slot, 0.0, Quality::Good);
    }

    pub(super) fn lift_forces(&mut self) -> Vec<Lifted> {
        let Some(table) = self.table.clone() else { return Vec::new() };
        let slots: Vec<Slot> = self.forces.keys().copied().collect();
        let lift = |slot| {
            let changed_ms = self.changed_ms[slot];
            Some(Lifted { table: table.clone(), slot, force: self.uncover(slot)?, changed_ms })
        };
        slots.into_iter().filter_map(lift).collect()
    }

    /// A force stays with its point's number, unless that is now a point which nobody meant to force.
    pub(super) fn put_back_forces(&mut self, lifted: Vec<Lifted>) {
        let mut uncovered = Vec::new();
        let Some(old) = lifted.first().map(|lifted| lifted.table.clone()) else { return };
        let table = self.table.clone().unwrap_or_default();
        let succession = Succession::new(&old, &table);
        for Lifted { slot: old_slot, force, changed_ms, .. } in lifted {
            let point = old.point(old_slot);
            let name = old.run(old_slot).name(old_slot);
            let found = table.slot(point).map(|slot| (slot, succession.keeps_force(old_slot, slot)));
            if let Some((slot, true)) = found {
                self.cover(slot, force, changed_ms);
                continue;
            }
            if let Some((slot, _)) = found {
                self.changed_ms[slot] = self.now.unix_ms;
                uncovered.push(Change {
                    slot: slot as u32,
                    old_value: force.value,
                    old_quality: Quality::Forced,
                });
            }
            self.force_steps.push(ForceStep {
                action: ForceAction::Dropped,
                point,
                name: name.into(),
                force,
            });
        }
        let is_forced = |change: &mut Change| self.qualities[change.slot as Slot] == Quality::Forced;
        self.hidden.extend(self.changes.extract_if(.., is_forced));
        uncovered.sort_by_key(|change| change.slot);
        self.changes
            .retain(|change| uncovered.binary_search_by_key(&change.slot, |other| other.slot).is_err());
        self.changes.extend(uncovered);
    }

    fn end_force(&mut self, slot: Slot, action: ForceAction) {
        let before = self.as_change(slot);
        if let Some(force) = self.uncover(slot) {
            self.changed_ms[slot] = self.now.unix_ms;
            self.changes.push(before);
            self.note(action, slot, force);
        }
    }

    fn cover(&mut self, slot: Slot, force: Force, changed_ms: i64) {
        let real = self.sample(slot);
        let real_text = force.text.clone().and_then(|text| self.texts.insert(slot, text)).unwrap_or_default();
        self.values[slot] = force.value;
        self.qualities[slot] = Quality::Forced;
        self.changed_ms[slot] = changed_ms;
        self.next_expiry = self.next_expiry.min(force.expires.tick);
        self.forces.insert(slot, Forced { force, real, real_text });
    }

    fn uncover(&mut self, slot: Slot) -> Option<Force> {
        let Forced { force, real, real_text } = self.forces.remove(&slot)?;
        self.values[slot] = real.value;
        self.qualities[slot] = real.quality;
        self.changed_ms[slot] = real.unix_ms.unwrap_or(NEVER_CHANGED);
        if force.text.is_some() {
            self.texts.insert(slot, real_text);
        }
        Some(force)
    }

    fn as_change(&self, slot: Slot) -> Change {
        Change { slot: slot as u32, old_value: self.values[slot], old_quality: self.qualities[slot] }
    }

    fn note(&mut self, action: ForceAction, slot: Slot, force: Force) {
        let Some(run) = self.table.as_ref().map(|table| table.run(slot)) else { return };
        self.force_steps.push(ForceStep {
            action,
            point: run.point(slot),
            name: run.name(slot).into(),
            force,
        });
    }
}
