//! Which block to read next, given how each has fared, and what a scan does to the points.
//!
//! Blocks that answer go first. The others are rationed, so that they cannot hold up the rest.

use std::cmp::Reverse;
use std::fmt;
use std::sync::Arc;

use crate::blocks::{Fate, Receiver, Trouble};
use crate::points::RtuPoints;
use crate::polling::{Block, PollPlan, Read};
use crate::time::Tick;

const SPLITS_PER_SCAN: usize = 64;
/// How many blocks whose address was refused are asked for again in one scan.
const REFUSED_PER_SCAN: usize = 8;
/// A scan ends once this many reads have gone unanswered.
const MISSES_PER_SCAN: usize = 2;
/// After waiting for a silent block, leave all of them alone for up to this many reply timeouts.
const SILENT_PAUSE: u32 = 10;

/// What a read came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Data,
    NoSuchAddress,
    Refused,
    Unanswered,
}

/// A read to be made.
pub struct Turn<'a> {
    pub read: Read,
    /// Where its data goes.
    pub words: &'a mut Vec<u16>,
    /// The device lives but has ignored this block before, so waiting for it says nothing of the link.
    pub expects_silence: bool,
}

/// In the order in which a scan takes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Answers,
    NoSuchAddress,
    /// It went unanswered, which need not be its own fault.
    Missed,
    /// It went unanswered again, while others were answered.
    Silent,
}

struct Entry {
    block: Block,
    words: Vec<u16>,
    standing: Standing,
    /// The number of the read that it last failed in, so that troubled blocks take turns.
    failed_in: u64,
    /// In the present scan.
    outcome: Outcome,
}

impl Entry {
    fn new(block: Block) -> Entry {
        Entry {
            block,
            words: Vec::new(),
            standing: Standing::Answers,
            failed_in: 0,
            outcome: Outcome::Unanswered,
        }
    }
}

/// What the present scan has done so far.
#[derive(Default)]
struct Tally {
    answered: bool,
    splits: usize,
    refused_asked: usize,
    misses: usize,
}

pub struct Scanner {
    pub plan: Arc<PollPlan>,
    entries: Vec<Entry>,
    /// The entries still to be read. The last is next.
    queue: Vec<usize>,
    receiver: Receiver,
    tally: Tally,
    reads: u64,
    silent_until: Tick,
    /// In reply timeouts.
    silent_pause: u32,
    /// An address that was refused has answered, so the splits may no longer be needed.
    has_healed: bool,
}

impl Scanner {
    pub fn new(plan: Arc<PollPlan>) -> Scanner {
        Scanner {
            entries: plan.blocks().iter().cloned().map(Entry::new).collect(),
            plan,
            queue: Vec::new(),
            receiver: Receiver::default(),
            tally: Tally::default(),
            reads: 0,
            silent_until: Tick(0),
            silent_pause: 1,
            has_healed: false,
        }
    }

    /// `rounds` is how often every address has been tried in vain.
    pub fn begin(&mut self, rounds: usize) {
        if self.has_healed && !self.any_is(Standing::NoSuchAddress) {
            *self = Scanner::new(self.plan.clone());
        }
        self.tally = Tally::default();
        self.entries.iter_mut().for_each(|entry| entry.outcome = Outcome::Unanswered);
        // Every other round starts with the next block in line, so that in the end each block is
        // tried at each address, however the two rotations fall.
        let probe =
            (rounds / 2).checked_rem(self.entries.len()).filter(|_| rounds > 0 && rounds.is_multiple_of(2));
        self.queue.clear();
        self.queue.extend(0..self.entries.len());
        self.queue.sort_unstable_by_key(|&index| {
            let Entry { block, standing, failed_in, .. } = &self.entries[index];
            Reverse((Some(index) != probe, *standing, *failed_in, block.read))
        });
    }

    /// The next read, which stays the same until [`Scanner::record`] is told how it went.
    pub fn next(&mut self, now: Tick) -> Option<Turn<'_>> {
        loop {
            let index = *self.queue.last()?;
            let is_due = match self.entries[index].standing {
                Standing::Answers | Standing::Missed => true,
                Standing::NoSuchAddress => self.tally.refused_asked < REFUSED_PER_SCAN,
                Standing::Silent => !self.tally.answered || now >= self.silent_until,
            };
            if is_due {
                let entry = &mut self.entries[index];
                let expects_silence = self.tally.answered && entry.standing >= Standing::Missed;
                return Some(Turn { read: entry.block.read, words: &mut entry.words, expects_silence });
            }
            self.queue.pop();
        }
    }

    /// Gives whether this is news: the block was not known to fare so.
    pub fn record(&mut self, outcome: Outcome, now: Tick) -> bool {
        let Some(index) = self.queue.pop() else { return false };
        let before = self.entries[index].standing;
        self.reads += 1;
        self.tally.refused_asked += usize::from(before == Standing::NoSuchAddress);
        self.tally.answered |= outcome != Outcome::Unanswered;
        self.has_healed |= outcome == Outcome::Data && before == Standing::NoSuchAddress;
        let standing = match outcome {
            Outcome::Data | Outcome::Refused => Standing::Answers,
            Outcome::NoSuchAddress if self.split(index) => return false,
            Outcome::NoSuchAddress => Standing::NoSuchAddress,
            Outcome::Unanswered => self.miss(before, now),
        };
        let entry = &mut self.entries[index];
        entry.failed_in = if standing == Standing::Answers { 0 } else { self.reads };
        (entry.standing, entry.outcome) = (standing, outcome);
        standing != before || outcome == Outcome::Refused
    }

    /// Whether the device has answered in this scan, if only with a refusal.
    pub fn is_answered(&self) -> bool {
        self.tally.answered
    }

    /// Whether a block went unanswered and deserves another try soon.
    pub fn has_missed(&self) -> bool {
        self.any_is(Standing::Missed)
    }

    /// Afterwards a point is good only if this very scan gave its value.
    pub fn apply(&mut self, points: &mut RtuPoints, report: &mut dyn FnMut(Trouble, fmt::Arguments<'_>)) {
        for Entry { block, words, standing, outcome, .. } in &self.entries {
            let reply = match (outcome, standing) {
                (Outcome::Data, _) => Ok(words),
                (Outcome::Refused, _) | (_, Standing::NoSuchAddress) => Err(Fate::Refused),
                _ => Err(Fate::Unanswered),
            };
            match reply {
                Ok(words) => block.apply(words, points),
                Err(Fate::Refused) => block.make_invalid(points),
                Err(_) => block.make_stale(points),
            }
            for (stretch, place) in block.stretches() {
                self.receiver.take(&self.plan.records, stretch, reply.map(|words| &words[place]));
            }
        }
        self.receiver.apply(&self.plan.records, points, report);
    }

    fn any_is(&self, standing: Standing) -> bool {
        self.entries.iter().any(|entry| entry.standing == standing)
    }

    fn split(&mut self, index: usize) -> bool {
        let halves = (self.tally.splits < SPLITS_PER_SCAN).then(|| self.entries[index].block.split());
        let Some([low, high]) = halves.flatten() else { return false };
        self.tally.splits += 1;
        self.queue.extend([self.entries.len(), index]);
        self.entries[index] = Entry::new(low);
        self.entries.push(Entry::new(high));
        true
    }

    fn miss(&mut self, before: Standing, now: Tick) -> Standing {
        let is_repeat = before >= Standing::Missed;
        self.tally.misses += 1;
        if is_repeat || self.tally.misses >= MISSES_PER_SCAN {
            self.queue.clear();
        }
        if is_repeat && self.tally.answered {
            self.silent_pause =
                if before == Standing::Silent { SILENT_PAUSE.min(self.silent_pause * 2) } else { 1 };
            self.silent_until = now + self.plan.settings.reply_timeout.saturating_mul(self.silent_pause);
            return Standing::Silent;
        }
        before.max(Standing::Missed)
    }
}
