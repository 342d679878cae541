//! Finds the registers of a block that must show the device at one instant, because one point is made
//! from them all.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::Geometry;
use super::geometry::BlockPart;
use crate::model::formula::{ColumnId, Formula};
use crate::model::mapping::{Message, Rule};

/// A rule whose registers do not fit in one read.
#[derive(Debug)]
pub struct SplitRule {
    /// Its position among the message's rules.
    pub rule: usize,
    /// What one read would have to take.
    pub addresses: Range<usize>,
    /// The registers, from the start of the block, that must be the same before and after the rest is read.
    pub(super) shared: Vec<Range<usize>>,
}

impl Geometry {
    /// Puts all the registers that one rule uses into one stretch. If that would be longer than
    /// `max_read`, the rule goes into [`Geometry::split_rules`] instead.
    pub fn join(&mut self, message: &Message, max_read: usize) {
        let mut owners = BTreeMap::new();
        for (index, part) in self.parts.iter().enumerate() {
            owners.extend(part.columns.iter().map(|&column| (column, index)));
        }
        let mut joins: Vec<SplitRule> =
            (0..message.rules.len()).filter_map(|rule| self.joined_by(message, rule, &owners)).collect();
        // The short ones first, so that as many as possible fit.
        joins.sort_by_key(|join| join.addresses.len());
        for mut join in joins {
            let first = self.uncut.partition_point(|stretch| stretch.end <= join.addresses.start);
            let end = self.uncut.partition_point(|stretch| stretch.start < join.addresses.end);
            if end <= first + 1 {
                continue;
            }
            join.addresses = self.uncut[first].start..self.uncut[end - 1].end;
            if join.addresses.len() <= max_read {
                self.joined.push((join.rule, join.addresses.clone()));
                self.uncut.splice(first..end, [join.addresses]);
            } else {
                self.split_rules.push(join);
            }
        }
        self.split_rules.sort_by_key(|split| split.rule);
    }

    pub(super) fn is_read_twice(&self, addresses: &Range<usize>) -> bool {
        let first = self.addresses.start;
        let mut shared = self.split_rules.iter().flat_map(|split| &split.shared);
        shared.any(|words| first + words.start < addresses.end && addresses.start < first + words.end)
    }

    /// The registers that a rule uses together. `None` if each of its points is made from one record,
    /// or from no register. `owners` gives the part that each column is in.
    fn joined_by(
        &self,
        message: &Message,
        index: usize,
        owners: &BTreeMap<ColumnId, usize>,
    ) -> Option<SplitRule> {
        let rule = &message.rules[index];
        let owner = |column| owners.get(&column).copied();
        let holders = |group| {
            let is_around = move |part: &BlockPart| {
                message.layout.shape.outwards(group).any(|outer| Some(outer) == part.group)
            };
            (0..self.parts.len()).filter(move |&part| is_around(&self.parts[part]))
        };
        let mut used: BTreeSet<usize> = formulas(rule).flat_map(Formula::columns).filter_map(owner).collect();
        used.extend(holders(rule.group));
        let mut shaped = used.clone();
        for part in formulas(rule).flat_map(Formula::counted_groups).flat_map(holders) {
            shaped.insert(part);
            // A plain list has as many records as its count says, whatever they hold.
            if self.parts[part].record.is_none() {
                used.insert(part);
            }
        }
        let counts = shaped.iter().flat_map(|&part| &self.parts[part].shaped_by);
        used.extend(counts.copied().filter_map(owner));

        let parts = || used.iter().map(|&part| &self.parts[part]);
        let mut shared: Vec<_> = parts().map(BlockPart::words).collect();
        let start = shared.first()?.start;
        let end = shared.last()?.end;
        // Records that come last are read between the two reads of what they share, and may change freely.
        if parts().next_back().is_some_and(|last| follows_records(rule, last)) {
            shared.pop();
        }
        let addresses = self.addresses.start + start..self.addresses.start + end;
        (!shared.is_empty()).then_some(SplitRule { rule: index, addresses, shared })
    }
}

pub(super) fn formulas(rule: &Rule) -> impl Iterator<Item = &Formula> {
    rule.when.iter().chain(&rule.index).chain([&rule.value])
}

/// Whether the n-th record, and no other, gives the n-th points. With an `Index`, any record could
/// land on any point.
pub(super) fn follows_records(rule: &Rule, part: &BlockPart) -> bool {
    part.record.is_some()
        && part.group == Some(rule.group)
        && rule.index.is_none()
        && !formulas(rule).any(Formula::reads_other_records)
}
