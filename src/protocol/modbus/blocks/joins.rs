//! Which registers of a block must show the device as of one instant, because one point is made from them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::Geometry;
use super::geometry::Section;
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
    /// Makes one stretch of all that each rule joins. A rule for which that would be longer than
    /// `max_read` is left in [`Geometry::split_rules`].
    pub fn join(&mut self, message: &Message, max_read: usize) {
        let mut owners = BTreeMap::new();
        for (index, section) in self.sections.iter().enumerate() {
            owners.extend(section.columns.iter().map(|&column| (column, index)));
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

    /// `None` if each of the rule's points is made from one record, or from nothing.
    fn joined_by(
        &self,
        message: &Message,
        index: usize,
        owners: &BTreeMap<ColumnId, usize>,
    ) -> Option<SplitRule> {
        let rule = &message.rules[index];
        let owner = |column| owners.get(&column).copied();
        let holders = |group| {
            let is_around = move |section: &Section| {
                message.layout.shape.outwards(group).any(|outer| Some(outer) == section.group)
            };
            (0..self.sections.len()).filter(move |&section| is_around(&self.sections[section]))
        };
        let mut used: BTreeSet<usize> = formulas(rule).flat_map(Formula::columns).filter_map(owner).collect();
        used.extend(holders(rule.group));
        let mut shaped = used.clone();
        for section in formulas(rule).flat_map(Formula::counted_groups).flat_map(holders) {
            shaped.insert(section);
            // A plain list has as many records as its count says, whatever they hold.
            if self.sections[section].record.is_none() {
                used.insert(section);
            }
        }
        let counts = shaped.iter().flat_map(|&section| &self.sections[section].shaped_by);
        used.extend(counts.copied().filter_map(owner));

        let sections = || used.iter().map(|&section| &self.sections[section]);
        let mut shared: Vec<_> = sections().map(Section::words).collect();
        let start = shared.first()?.start;
        let end = shared.last()?.end;
        // Records that come last are read between the two reads of what they share, and may change freely.
        if sections().next_back().is_some_and(|last| follows_records(rule, last)) {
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
pub(super) fn follows_records(rule: &Rule, section: &Section) -> bool {
    section.record.is_some()
        && section.group == Some(rule.group)
        && rule.index.is_none()
        && !formulas(rule).any(Formula::reads_other_records)
}
