//! The registers that last set an RTU's points, and the reads that have failed, for "Why this value?".

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Weak};

use super::{PlannedRead, PollPlan, Read};
use crate::protocol::modbus::registers::Area;

/// What came in place of a read's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadFailure {
    Exception(u8),
    NoReply,
    BadReply,
    Lost,
}

/// The latest failure of one read.
#[derive(Clone, Copy, Debug)]
pub struct FailedRead {
    pub read: Read,
    pub failure: ReadFailure,
    pub unix_ms: i64,
    order: u64,
}

/// The latest data of one read that was applied to the points.
#[derive(Clone, Debug)]
pub struct KeptRead {
    pub block: Arc<PlannedRead>,
    /// One for each address.
    pub words: Vec<u16>,
    /// When it was asked for.
    pub unix_ms: i64,
    /// Higher for what happened later. The reads of one scan share it.
    pub order: u64,
}

impl KeptRead {
    /// `None` unless it has all of these addresses.
    pub fn at(&self, addresses: Range<usize>) -> Option<&[u16]> {
        let start = addresses.start.checked_sub(self.block.read.first.into())?;
        self.words.get(start..start + addresses.len())
    }
}

/// What one plan's reads have given. Once each read has been made, keeping it allocates nothing.
#[derive(Clone, Debug, Default)]
pub struct Readings {
    plan: Weak<PollPlan>,
    /// By the driver's own number for each read.
    kept: Vec<Option<KeptRead>>,
    failed: BTreeMap<Read, FailedRead>,
    order: u64,
    /// The `order` of the latest scan that set the points of blocks.
    latest_blocks: u64,
}

impl Readings {
    /// A copy, which is empty if they were read under another plan.
    pub fn copy_for(&self, plan: &Arc<PollPlan>) -> Readings {
        if self.plan.as_ptr() == Arc::as_ptr(plan) { self.clone() } else { Readings::default() }
    }

    /// Call it before the reads of a scan are kept.
    pub fn begin(&mut self, plan: &Arc<PollPlan>) {
        if self.plan.as_ptr() != Arc::as_ptr(plan) {
            *self = Readings { plan: Arc::downgrade(plan), ..Readings::default() };
        }
        self.order += 1;
    }

    /// Keeps one read of the scan that is being applied. `words` is `None` if it gave no data.
    pub fn keep(&mut self, number: usize, block: &PlannedRead, words: Option<&[u16]>, unix_ms: i64) {
        if block.stretches().next().is_some() {
            self.latest_blocks = self.order;
        }
        let Some(words) = words else { return };
        if self.kept.len() <= number {
            self.kept.resize(number + 1, None);
        }
        // A driver that starts again may give another number to the half of a read.
        let place = &mut self.kept[number];
        place.take_if(|kept| kept.block.read != block.read || kept.block.period != block.period);
        let kept = place.get_or_insert_with(|| KeptRead {
            block: Arc::new(block.clone()),
            words: Vec::new(),
            unix_ms,
            order: 0,
        });
        words.clone_into(&mut kept.words);
        kept.unix_ms = unix_ms;
        kept.order = self.order;
    }

    /// Notes a failure at once, since a scan that gets no data is never applied.
    pub fn note_failure(&mut self, plan: &Arc<PollPlan>, read: Read, failure: ReadFailure, unix_ms: i64) {
        self.begin(plan);
        self.failed.insert(read, FailedRead { read, failure, unix_ms, order: self.order });
    }

    /// Each read that has ever given data under this plan.
    pub fn kept(&self) -> impl Iterator<Item = &KeptRead> {
        self.kept.iter().flatten()
    }

    /// The reads that gave data of this block, in the latest scan that set its points.
    pub fn of_latest_blocks(&self, block: usize) -> impl Iterator<Item = &KeptRead> {
        let latest = self.kept().filter(|kept| kept.order == self.latest_blocks);
        latest.filter(move |kept| kept.block.stretches().any(|(stretch, _)| stretch.block == block))
    }

    /// The latest failure of a read of these addresses, if its `order` is above `since`.
    pub fn failure(&self, area: Area, addresses: Range<usize>, since: u64) -> Option<FailedRead> {
        let covers = |read: Read| {
            let first = usize::from(read.first);
            read.area == area && first <= addresses.start && addresses.end <= first + usize::from(read.count)
        };
        let failures = self.failed.values().filter(|failed| failed.order > since && covers(failed.read));
        failures.max_by_key(|failed| failed.order).copied()
    }
}
