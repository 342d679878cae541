//! The live state of one RTU's points, in flat arrays, and the rules by which it changes.

mod forces;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

pub use forces::{Force, ForceAction, ForceStep};

use super::succession::Succession;
use super::{Expiry, PointId, PointTable, PointType, Slot};
use crate::base::time::{Now, Tick};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Quality {
    Good,
    Forced,
    Unknown,
    Stale,
    Invalid,
}

impl Quality {
    pub const ALL: [Quality; 5] =
        [Quality::Good, Quality::Forced, Quality::Unknown, Quality::Stale, Quality::Invalid];

    pub fn is_valid(self) -> bool {
        matches!(self, Quality::Good | Quality::Forced)
    }

    pub fn name(self) -> &'static str {
        ["good", "forced", "unknown", "stale", "invalid"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LinkState {
    /// The RTU has no link that could be down.
    #[default]
    None,
    Up,
    Down,
}

impl LinkState {
    pub fn name(self) -> &'static str {
        ["none", "up", "down"][self as usize]
    }
}

/// A point as a reader sees it. The value is always finite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub value: f64,
    pub quality: Quality,
    /// When the value or the quality last changed.
    pub unix_ms: Option<i64>,
}

/// A point that changed, with what it was before.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Change {
    pub slot: u32,
    pub old_quality: Quality,
    pub old_value: f64,
}

/// Why points changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// A message, a scan or a write by the platform.
    Data,
    /// The link came up or went down.
    Link,
    /// A pulse ended, data grew too old, or a force expired.
    Timer,
    Reload,
    /// An engineer forced or released a point.
    Force,
}

const NEVER_CHANGED: i64 = i64::MIN;

#[derive(Debug, Default)]
pub struct RtuPoints {
    table: Option<Arc<PointTable>>,
    link: LinkState,
    values: Vec<f64>,
    qualities: Vec<Quality>,
    changed_ms: Vec<i64>,
    expires: Vec<Tick>,
    texts: foldhash::HashMap<Slot, String>,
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

    pub fn link(&self) -> LinkState {
        if self.is_suspended && self.link == LinkState::Up { LinkState::Down } else { self.link }
    }

    #[inline]
    pub fn value(&self, slot: Slot) -> f64 {
        self.values[slot]
    }

    #[inline]
    pub fn values(&self, slots: Range<Slot>) -> &[f64] {
        &self.values[slots]
    }

    #[inline]
    pub fn quality(&self, slot: Slot) -> Quality {
        let quality = self.qualities[slot];
        if self.is_suspended && quality.is_valid() { Quality::Stale } else { quality }
    }

    pub fn sample(&self, slot: Slot) -> Sample {
        let changed = self.changed_ms[slot];
        Sample {
            value: self.values[slot],
            quality: self.quality(slot),
            unix_ms: (changed != NEVER_CHANGED).then_some(changed),
        }
    }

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
    /// keeps its last value.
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
        let same =
            self.values[slots.clone()].iter().zip(values).fold(true, |same, (old, new)| same & (old == new))
                & self.qualities[slots.clone()]
                    .iter()
                    .fold(true, |good, &quality| good & (quality == Quality::Good));
        if !same {
            for (slot, &value) in slots.zip(values) {
                if self.qualities[slot] != Quality::Good || !value.is_finite() {
                    self.set(slot, value);
                } else if self.values[slot] != value {
                    self.record(slot, value + 0.0, Quality::Good);
                }
            }
        }
    }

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

    /// Something that could have changed these points was missed. A pulse that has not fired is in
    /// doubt only for as long as it would have lasted.
    pub fn doubt(&mut self, slots: Range<Slot>, expiry: Expiry) {
        let Expiry::Pulse(_) = expiry else { return self.make_stale(slots) };
        for slot in slots {
            if self.real(slot).value == 0.0 {
                self.make_stale(slot..slot + 1);
                self.restart_expiry(slot..slot + 1, expiry);
            }
        }
    }

    /// Starts, or starts again, the pulse or the ageing of points that were just set.
    pub fn restart_expiry(&mut self, slots: Range<Slot>, expiry: Expiry) {
        if let Expiry::Pulse(wait) | Expiry::Stale(wait) = expiry {
            let deadline = self.now.tick + wait;
            self.expires[slots].fill(deadline);
            self.next_expiry = self.next_expiry.min(deadline);
        }
    }

    /// Ends the pulses and forces, and ages the points whose time has come.
    pub fn expire(&mut self) {
        let Some(table) = self.table.clone().filter(|_| self.now.tick >= self.next_expiry) else {
            return;
        };
        self.next_expiry = Tick::NEVER;
        for run in table.lively_runs().filter(|run| run.expiry != Expiry::Never) {
            for slot in run.slots.clone() {
                if self.expires[slot] <= self.now.tick {
                    self.expires[slot] = Tick::NEVER;
                    match run.expiry {
                        Expiry::Pulse(_) if self.link == LinkState::Up && !table.traits.forwarded => {
                            self.store(slot, 0.0, Quality::Good)
                        }
                        Expiry::Pulse(_)
                            if self.link == LinkState::Down && self.real(slot).quality.is_valid() =>
                        {
                            self.store(slot, 0.0, Quality::Stale)
                        }
                        Expiry::Pulse(_) => self.store(slot, 0.0, self.real(slot).quality),
                        _ => self.make_stale(slot..slot + 1),
                    }
                }
                self.next_expiry = self.next_expiry.min(self.expires[slot]);
            }
        }
        self.expire_forces();
    }

    /// A link that goes down makes every point stale. One that comes up revives only the points
    /// that wait for no data.
    pub fn set_link(&mut self, link: LinkState) {
        if std::mem::replace(&mut self.link, link) == link {
            return;
        }
        match link {
            LinkState::Down => self.outdate_all(),
            _ => self.revive_idle_points(),
        }
    }

    /// A pulse that runs stays good until its end. It is still true that its message came, and a
    /// break in it would be missed, or taken for a second edge.
    fn outdate_all(&mut self) {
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

    /// Pulses and DOs are good and 0 from the moment that there is a link.
    fn revive_idle_points(&mut self) {
        let Some(table) = self.table.clone() else { return };
        for run in table.lively_runs() {
            if matches!(run.expiry, Expiry::Pulse(_)) || run.first.kind == PointType::Do {
                for slot in run.slots.clone() {
                    if self.real(slot).quality.is_valid() {
                        continue;
                    }
                    if run.is_presence {
                        self.restart_expiry(slot..slot + 1, run.expiry);
                    } else {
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

    /// Puts a new table in force, or none. A point whose meaning is the same keeps its value,
    /// quality, time and deadline. Any other starts as unknown.
    pub fn replace_table(&mut self, table: Option<Arc<PointTable>>) {
        self.replace_table_and_refill(table, |_| {});
    }

    /// As [`RtuPoints::replace_table`], but a point with a new meaning takes what `refill` sets.
    /// If that is what it showed before, it has not changed.
    pub fn replace_table_and_refill(
        &mut self,
        table: Option<Arc<PointTable>>,
        refill: impl FnOnce(&mut RtuPoints),
    ) {
        let lifted = self.lift_forces();
        self.replace_unforced(table, refill);
        self.put_back_forces(lifted);
    }

    fn replace_unforced(&mut self, table: Option<Arc<PointTable>>, refill: impl FnOnce(&mut RtuPoints)) {
        let size = table.as_ref().map_or(0, |table| table.len());
        let link = match (table.as_ref().is_some_and(|table| table.traits.has_link), self.link) {
            (false, _) => LinkState::None,
            (true, LinkState::None) => LinkState::Down,
            (true, link) => link,
        };
        let mut fresh = RtuPoints {
            table: table.clone(),
            link,
            values: vec![0.0; size],
            qualities: vec![Quality::Unknown; size],
            changed_ms: vec![NEVER_CHANGED; size],
            expires: vec![Tick::NEVER; size],
            now: self.now,
            ..RtuPoints::default()
        };
        if link != LinkState::Down {
            refill(&mut fresh);
            fresh.expire();
            fresh.revive_idle_points();
        }
        fresh.changes = Vec::new();
        fresh.next_expiry = Tick::default();
        let old = std::mem::replace(self, fresh);
        let Some(table) = table else { return };
        let old_table = old.table.clone().unwrap_or_default();
        let succession = Succession::new(&old_table, &table);
        for (point, slot) in table.points() {
            match old_table.slot(point) {
                Some(old_slot) if succession.keeps_value(old_slot, slot) => {
                    self.inherit(slot, &old, old_slot)
                }
                Some(old_slot) => self.compare(slot, old.sample(old_slot), old.text(old_slot)),
                None => {
                    self.compare(slot, Sample { value: 0.0, quality: Quality::Unknown, unix_ms: None }, "")
                }
            }
        }
        match link {
            LinkState::Down => self.outdate_all(),
            _ => self.revive_idle_points(),
        }
    }

    fn inherit(&mut self, slot: Slot, old: &RtuPoints, old_slot: Slot) {
        self.values[slot] = old.values[old_slot];
        self.qualities[slot] = old.qualities[old_slot];
        self.changed_ms[slot] = old.changed_ms[old_slot];
        self.expires[slot] = old.expires[old_slot];
        if let Some(text) = old.texts.get(&old_slot) {
            self.texts.insert(slot, text.clone());
        }
    }

    /// Records a change if the point differs from what it was under the old table.
    fn compare(&mut self, slot: Slot, old: Sample, old_text: &str) {
        if (old.value, old.quality, old_text) == (self.values[slot], self.qualities[slot], self.text(slot)) {
            self.changed_ms[slot] = old.unix_ms.unwrap_or(NEVER_CHANGED);
        } else {
            self.changes.push(Change { slot: slot as u32, old_value: old.value, old_quality: old.quality });
            self.changed_ms[slot] = self.now.unix_ms;
        }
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
