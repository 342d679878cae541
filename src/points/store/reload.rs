//! Puts a new table in force, keeping the state of each point that is still the same signal.

use std::sync::Arc;

use super::{Change, LinkState, NEVER_CHANGED, Quality, RtuPoints, Sample};
use crate::base::time::Tick;
use crate::points::succession::Succession;
use crate::points::{PointTable, Slot};

/// What a point was before any table had it.
const NEVER_SET: Sample = Sample { value: 0.0, quality: Quality::Unknown, unix_ms: None };

impl RtuPoints {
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
                Some(old_slot) => self.record_if_changed(slot, old.sample(old_slot), old.text(old_slot)),
                None => self.record_if_changed(slot, NEVER_SET, ""),
            }
        }
        match link {
            LinkState::Down => self.make_all_stale(),
            _ => self.revive_idle_points(),
        }
    }

    fn inherit(&mut self, slot: Slot, old: &RtuPoints, old_slot: Slot) {
        self.values[slot] = old.values[old_slot];
        self.qualities[slot] = old.qualities[old_slot];
        self.changed_ms[slot] = old.changed_ms[old_slot];
        self.expires[slot] = old.expires[old_slot];
        self.missed_repeats.extend(old.missed_repeats.get(&old_slot).map(|&end| (slot, end)));
        if let Some(text) = old.texts.get(&old_slot) {
            self.texts.insert(slot, text.clone());
        }
    }

    /// Records a change if the point differs from what it was under the old table.
    fn record_if_changed(&mut self, slot: Slot, old: Sample, old_text: &str) {
        if (old.value, old.quality, old_text) == (self.values[slot], self.qualities[slot], self.text(slot)) {
            self.changed_ms[slot] = old.unix_ms.unwrap_or(NEVER_CHANGED);
        } else {
            self.changes.push(Change { slot: slot as u32, old_value: old.value, old_quality: old.quality });
            self.changed_ms[slot] = self.now.unix_ms;
        }
    }
}
