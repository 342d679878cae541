//! The live state of one RTU's points, in flat arrays, and the rules by which it changes.

mod forces;
mod reload;
mod sample;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

pub use forces::{Force, ForceAction, ForceStep};
pub use sample::{Cause, Change, LinkState, Quality, Sample};

use super::{Expiry, PointId, PointTable, PointType, Slot};
use crate::base::time::{Now, Tick};

const NEVER_CHANGED: i64 = i64::MIN;

/// The values, qualities, times and deadlines of one RTU's points, each in an array by slot.
#[derive(Debug, Default)]
pub struct RtuPoints {
    table: Option<Arc<PointTable>>,
    link: LinkState,
    values: Vec<f64>,
    qualities: Vec<Quality>,
    changed_ms: Vec<i64>,
    expires: Vec<Tick>,
    texts: foldhash::HashMap<Slot, String>,
    /// For a pulse that runs, and whose repeat may have been missed: when that repeat would have ended.
    missed_repeats: BTreeMap<Slot, Tick>,
    /// An entry for each point whose quality is `Forced`.
    forces: BTreeMap<Slot, forces::Forced>,
    /// No later than the earliest of `expires` and of the forces' ends.
    next_expiry: Tick,
    /// Never set while there is a writer.
    pub(super) is_suspended: bool,
    /// What the open writer has changed so far.
    pub(super) changes: Vec<Change>,
    pub(super) hidden: Vec<Change>,
    pub(super) force_steps: Vec<ForceStep>,
    pub(super) now: Now,
    /// How long the open writer's data has waited on this host. It counts towards `Stale after`.
    pub(super) waited: Duration,
}

/// Reading.
impl RtuPoints {
    /// `None` if the site has no such RTU.
    pub fn table(&self) -> Option<&Arc<PointTable>> {
        self.table.as_ref()
    }

    /// The time of the last writer.
    pub fn now(&self) -> Now {
        self.now
    }

    /// Ageing has stopped. Until it runs again, valid points show as stale, and a link as down.
    pub fn is_suspended(&self) -> bool {
        self.is_suspended
    }

    /// The link as readers must see it: down while the points are suspended.
    pub fn link(&self) -> LinkState {
        if self.is_suspended && self.link == LinkState::Up { LinkState::Down } else { self.link }
    }

    /// The value that readers see, whatever its quality.
    #[inline]
    pub fn value(&self, slot: Slot) -> f64 {
        self.values[slot]
    }

    /// [`RtuPoints::value`] for consecutive slots.
    #[inline]
    pub fn values(&self, slots: Range<Slot>) -> &[f64] {
        &self.values[slots]
    }

    /// The quality that readers must see: never valid while the points are suspended.
    #[inline]
    pub fn quality(&self, slot: Slot) -> Quality {
        let quality = self.qualities[slot];
        if self.is_suspended && quality.is_valid() { Quality::Stale } else { quality }
    }

    /// The value, the quality and the time of the last change, together.
    pub fn sample(&self, slot: Slot) -> Sample {
        let changed = self.changed_ms[slot];
        Sample {
            value: self.values[slot],
            quality: self.quality(slot),
            unix_ms: (changed != NEVER_CHANGED).then_some(changed),
        }
    }

    /// [`RtuPoints::sample`] by type and number. `None` if there is no such point.
    pub fn get(&self, point: PointId) -> Option<Sample> {
        Some(self.sample(self.table.as_ref()?.slot(point)?))
    }

    /// The value of a TX point.
    pub fn text(&self, slot: Slot) -> &str {
        self.texts.get(&slot).map_or("", String::as_str)
    }

    /// When [`RtuPoints::expire`] may next have work.
    pub fn next_expiry(&self) -> Tick {
        self.next_expiry
    }
}

/// Writing, which only a [`super::Writer`] gives access to.
impl RtuPoints {
    /// Takes a value from the source. One that is not finite makes the point invalid, and it
    /// keeps its last value. Its `Pulse` or `Stale after` starts only with [`RtuPoints::restart_expiry`].
    #[inline]
    pub fn set(&mut self, slot: Slot, value: f64) {
        if value.is_finite() {
            // Adding zero turns -0 into 0.
            self.store(slot, value + 0.0, Quality::Good);
        } else {
            self.store(slot, self.real(slot).value, Quality::Invalid);
        }
    }

    /// [`RtuPoints::set`] for consecutive slots.
    pub fn set_all(&mut self, first: Slot, values: &[f64]) {
        let slots = first..first + values.len();
        // Most of a message repeats the one before, and this comparison has no branches.
        let same_values =
            self.values[slots.clone()].iter().zip(values).fold(true, |same, (old, new)| same & (old == new));
        let all_good = self.qualities[slots.clone()]
            .iter()
            .fold(true, |good, &quality| good & (quality == Quality::Good));
        if !(same_values & all_good) {
            for (slot, &value) in slots.zip(values) {
                if self.qualities[slot] != Quality::Good || !value.is_finite() {
                    self.set(slot, value);
                } else if self.values[slot] != value {
                    self.record(slot, value + 0.0, Quality::Good);
                }
            }
        }
    }

    /// Takes the value of a TX point from the source.
    pub fn set_text(&mut self, slot: Slot, text: &str) {
        if self.qualities[slot] == Quality::Forced {
            return self.set_text_underneath(slot, text);
        }
        let held = self.texts.entry(slot).or_default();
        if held != text || self.qualities[slot] != Quality::Good {
            held.clear();
            held.push_str(text);
            self.record(slot, 0.0, Quality::Good);
        }
    }

    /// Marks values as old. A point that never had one stays unknown.
    pub fn make_stale(&mut self, slots: Range<Slot>) {
        for slot in slots {
            let real = self.real(slot);
            if real.quality != Quality::Unknown {
                self.store(slot, real.value, Quality::Stale);
            }
        }
    }

    /// Something that could have changed these points was missed. A pulse's 0 is in doubt only for
    /// as long as the missed pulse would have lasted.
    pub fn doubt(&mut self, slots: Range<Slot>, expiry: Expiry) {
        let Expiry::Pulse(length) = expiry else { return self.make_stale(slots) };
        for slot in slots {
            if self.real(slot).value == 0.0 {
                self.make_stale(slot..slot + 1);
                self.restart_expiry(slot..slot + 1, expiry);
            } else {
                self.missed_repeats.insert(slot, self.now.tick + length);
            }
        }
    }

    /// Starts, or starts again, the pulse or the ageing of points that were just set.
    pub fn restart_expiry(&mut self, slots: Range<Slot>, expiry: Expiry) {
        let time_left = match expiry {
            Expiry::Never => return,
            Expiry::Pulse(length) => length,
            Expiry::Stale(age) if self.waited > age => return self.make_stale(slots),
            Expiry::Stale(age) => age - self.waited,
        };
        let deadline = self.now.tick + time_left;
        self.expires[slots].fill(deadline);
        self.next_expiry = self.next_expiry.min(deadline);
    }

    /// Says how long this writer's data has waited on this host, as behind a missing packet.
    pub fn set_waited(&mut self, waited: Duration) {
        self.waited = waited;
    }

    /// Ends the pulses and forces, and ages the points whose time has come.
    pub fn expire(&mut self) {
        let Some(table) = self.table.clone().filter(|_| self.now.tick >= self.next_expiry) else {
            return;
        };
        self.next_expiry = Tick::NEVER;
        for run in table.runs_that_change_alone().filter(|run| run.expires()) {
            for slot in run.slots.clone() {
                if self.expires[slot] <= self.now.tick {
                    self.expires[slot] = Tick::NEVER;
                    match run.expiry {
                        Expiry::Pulse(_) => self.end_pulse(slot, table.traits.forwarded),
                        Expiry::Stale(_) | Expiry::Never => self.make_stale(slot..slot + 1),
                    }
                }
                self.next_expiry = self.next_expiry.min(self.expires[slot]);
            }
        }
        self.expire_forces();
    }

    fn end_pulse(&mut self, slot: Slot, is_forwarded: bool) {
        if let Some(end) = self.missed_repeats.remove(&slot).filter(|end| *end > self.now.tick) {
            self.expires[slot] = end;
            return self.store(slot, 0.0, Quality::Stale);
        }
        let quality = match self.link {
            LinkState::Up if !is_forwarded => Quality::Good,
            LinkState::Down if self.real(slot).quality.is_valid() => Quality::Stale,
            _ => self.real(slot).quality,
        };
        self.store(slot, 0.0, quality);
    }

    /// A link that goes down makes every point stale. One that comes up revives only the points
    /// that wait for no data.
    pub fn set_link(&mut self, link: LinkState) {
        if std::mem::replace(&mut self.link, link) == link {
            return;
        }
        match link {
            LinkState::Down => self.make_all_stale(),
            _ => self.revive_idle_points(),
        }
    }

    /// A pulse that runs stays good until its end. It is still true that its message came, and a
    /// break in it would be missed, or taken for a second edge.
    fn make_all_stale(&mut self) {
        let Some(table) = self.table.clone() else { return };
        for run in table.runs() {
            let outlasts_link = matches!(run.expiry, Expiry::Pulse(_)) && !run.is_presence;
            for slot in run.slots.clone() {
                if !(outlasts_link && self.expires[slot] != Tick::NEVER && self.real(slot).value != 0.0) {
                    self.make_stale(slot..slot + 1);
                }
            }
        }
    }

    /// Pulses and DOs are good and 0 from the moment that there is a link. Only a pulse whose event may
    /// have been missed stays in doubt for its full time.
    fn revive_idle_points(&mut self) {
        let Some(table) = self.table.clone() else { return };
        for run in table.runs_that_change_alone() {
            if matches!(run.expiry, Expiry::Pulse(_)) || run.first.kind == PointType::Do {
                for slot in run.slots.clone() {
                    if self.real(slot).quality.is_valid() {
                        continue;
                    }
                    if run.is_presence {
                        self.restart_expiry(slot..slot + 1, run.expiry);
                    } else if table.traits.forwarded || self.expires[slot] == Tick::NEVER {
                        self.expires[slot] = Tick::NEVER;
                        self.store(slot, 0.0, Quality::Good);
                    }
                }
            }
        }
    }

    /// Records what readers will see change as the points are suspended, or no longer.
    pub(super) fn note_suspension(&mut self, begins: bool) {
        for slot in 0..self.values.len() {
            if self.qualities[slot].is_valid() {
                let old_quality = if begins { self.qualities[slot] } else { Quality::Stale };
                self.changes.push(Change { slot: slot as u32, old_quality, old_value: self.values[slot] });
                self.changed_ms[slot] = self.now.unix_ms;
            }
        }
    }

    /// Makes the changes of `change` as if it were `then`.
    pub fn as_of(&mut self, then: Now, change: impl FnOnce(&mut RtuPoints)) {
        let now = std::mem::replace(&mut self.now, then);
        change(self);
        self.now = now;
    }

    #[inline]
    fn store(&mut self, slot: Slot, value: f64, quality: Quality) {
        if self.values[slot] != value || self.qualities[slot] != quality {
            match self.qualities[slot] {
                Quality::Forced => self.store_underneath(slot, value, quality),
                _ => self.record(slot, value, quality),
            }
        }
    }

    #[inline]
    fn record(&mut self, slot: Slot, value: f64, quality: Quality) {
        self.changes.push(Change {
            slot: slot as u32,
            old_value: std::mem::replace(&mut self.values[slot], value),
            old_quality: std::mem::replace(&mut self.qualities[slot], quality),
        });
        self.changed_ms[slot] = self.now.unix_ms;
    }
}
