//! Which block to read next, given how each was answered before, and what a scan does to the points.
//!
//! Blocks that answer go first. The others are rationed, so that they cannot hold up the rest.

use std::cmp::Reverse;
use std::fmt;
use std::sync::Arc;

use super::reads::{ReadHealth, ReadOutcome, ReadState, Reads};
use super::schedule::Schedule;
use crate::base::time::{Now, Tick};
use crate::points::RtuPoints;
use crate::protocol::modbus::blocks::{BlockFault, BlockReceiver, ReadResult};
use crate::protocol::modbus::polling::{PollPlan, Read, Readings};

const SPLITS_PER_SCAN: usize = 64;
/// How many blocks whose address was refused are asked for again in one scan.
const REFUSED_PER_SCAN: usize = 8;
/// A scan ends once this many reads have gone unanswered.
const MISSES_PER_SCAN: usize = 2;
/// After waiting for a silent block, leave all of them alone for up to this many reply timeouts.
const SILENT_PAUSE: u32 = 10;

/// A read to be made.
pub struct NextRead<'a> {
    pub read: Read,
    /// Where its data goes.
    pub words: &'a mut Vec<u16>,
    /// The device lives but has ignored this block before, so waiting for it says nothing of the link.
    pub expects_silence: bool,
}

/// What the present scan has done so far.
#[derive(Default)]
struct ScanProgress {
    has_data: bool,
    has_refusal: bool,
    splits: usize,
    refused_asked: usize,
    misses: usize,
    /// The read that goes first, however it was answered before.
    probe: Option<usize>,
    /// The last, by address, of the reads that gave data.
    furthest: Option<Read>,
}

/// Chooses the reads of each scan, and keeps their results. It does no I/O.
pub struct Scanner {
    pub plan: Arc<PollPlan>,
    pub schedule: Schedule,
    reads: Reads,
    /// The entries still to be read. The last is next.
    queue: Vec<usize>,
    /// Those to be read a second time once the queue is empty, in the opposite order.
    again: Vec<usize>,
    receiver: BlockReceiver,
    progress: ScanProgress,
    reads_made: u64,
    silent_until: Tick,
    /// In reply timeouts.
    silent_pause: u32,
}

impl Scanner {
    /// Starts by assuming that every block answers. Call [`Scanner::begin`] before each scan.
    pub fn new(plan: Arc<PollPlan>) -> Scanner {
        Scanner {
            reads: Reads::new(plan.blocks()),
            schedule: Schedule::new(&plan),
            plan,
            queue: Vec::new(),
            again: Vec::new(),
            receiver: BlockReceiver::default(),
            progress: ScanProgress::default(),
            reads_made: 0,
            silent_until: Tick(0),
            silent_pause: 1,
        }
    }

    /// Goes on under a plan that equals its own. A reload may have emptied points, so all are read next.
    pub fn keep_for(&mut self, plan: Arc<PollPlan>) {
        if !Arc::ptr_eq(&plan, &self.plan) {
            self.schedule.make_all_due();
            self.plan = plan;
        }
    }

    /// Starts a scan. `rounds` is how often every address has been tried without an answer. One host may
    /// accept what another refused, so with `afresh` all the plan's own reads are asked for, due or not,
    /// and not their halves.
    pub fn begin(&mut self, rounds: usize, afresh: bool, now: Tick) {
        if afresh {
            self.schedule.make_all_due();
        }
        self.schedule.begin(now);
        self.reads.begin(afresh, |period| self.schedule.includes(period), now, &mut self.queue);
        self.again.clear();
        // Every other round starts with the next block in line, so that in the end each block is
        // tried at each address, however the two rotations fall.
        let probe =
            (rounds / 2).checked_rem(self.queue.len()).filter(|_| rounds > 0 && rounds.is_multiple_of(2));
        self.progress =
            ScanProgress { probe: probe.map(|position| self.queue[position]), ..ScanProgress::default() };
        self.sort_queue();
    }

    /// The next read, which stays the same until [`Scanner::record`] is told how it went.
    pub fn next(&mut self, now: Tick) -> Option<NextRead<'_>> {
        while let Some(index) = self.next_in_queue(now) {
            let is_due = match self.reads[index].health {
                ReadHealth::Answers | ReadHealth::Refused | ReadHealth::Missed => true,
                ReadHealth::NoSuchAddress => self.progress.refused_asked < REFUSED_PER_SCAN,
                ReadHealth::Silent => !self.progress.has_data || now >= self.silent_until,
            };
            if is_due {
                let entry = &mut self.reads[index];
                entry.asked = now;
                let expects_silence = self.progress.has_data && entry.health >= ReadHealth::Missed;
                return Some(NextRead { read: entry.block.read, words: &mut entry.words, expects_silence });
            }
            self.queue.pop();
        }
        let entry = &mut self.reads[*self.again.last()?];
        Some(NextRead { read: entry.block.read, words: &mut entry.words_again, expects_silence: false })
    }

    /// Notes the result of the read from [`Scanner::next`]. Gives whether the result is new, and so worth
    /// logging.
    pub fn record(&mut self, outcome: ReadOutcome, now: Tick) -> bool {
        let Some(index) = self.queue.pop() else { return self.record_again(outcome) };
        self.reads_made += 1;
        self.reads[index].was_asked = true;
        self.progress.has_data |= outcome == ReadOutcome::Data;
        self.progress.has_refusal |= matches!(outcome, ReadOutcome::NoSuchAddress | ReadOutcome::Refused);
        if self.reads[index].is_split() {
            if outcome != ReadOutcome::Data {
                self.progress.misses += usize::from(outcome == ReadOutcome::Unanswered);
                self.reads.stay_split(index, now, &mut self.queue);
                self.sort_queue();
                return false;
            }
            self.reads.join(index);
        }
        let before = self.reads[index].health;
        self.progress.refused_asked += usize::from(before == ReadHealth::NoSuchAddress);
        if outcome == ReadOutcome::Data && before == ReadHealth::NoSuchAddress {
            self.reads.retry_soon();
        }
        let health = match outcome {
            ReadOutcome::Data => ReadHealth::Answers,
            ReadOutcome::Refused => ReadHealth::Refused,
            ReadOutcome::NoSuchAddress if self.split(index, now) => return false,
            ReadOutcome::NoSuchAddress => ReadHealth::NoSuchAddress,
            ReadOutcome::Unanswered => self.miss(before, now),
        };
        let entry = &mut self.reads[index];
        entry.failed_in = if health == ReadHealth::Answers { 0 } else { self.reads_made };
        entry.health = health;
        entry.outcome = outcome;
        if outcome == ReadOutcome::Data {
            // Two reads of a count vouch only for the records that were read between them.
            let is_in_order = self.progress.furthest <= Some(entry.block.read);
            if entry.is_read_twice && is_in_order {
                self.again.push(index);
            }
            self.progress.furthest = self.progress.furthest.max(Some(entry.block.read));
        }
        health != before || outcome == ReadOutcome::Refused
    }

    fn record_again(&mut self, outcome: ReadOutcome) -> bool {
        let Some(index) = self.again.pop() else { return false };
        self.reads[index].outcome_again = outcome;
        if outcome == ReadOutcome::Unanswered {
            self.again.clear();
        }
        outcome != ReadOutcome::Data
    }

    /// Whether a read of this scan has given data.
    pub fn has_data(&self) -> bool {
        self.progress.has_data
    }

    /// Whether the device has refused a read of this scan with an exception.
    pub fn has_refusal(&self) -> bool {
        self.progress.has_refusal
    }

    /// Whether a block went unanswered and deserves another try soon.
    pub fn has_missed(&self) -> bool {
        self.reads.in_use().any(|entry| entry.health == ReadHealth::Missed)
    }

    /// Afterwards a point of its reads is good only if this very scan gave its value. It touches no other.
    pub fn apply(&mut self, points: &mut RtuPoints, report: &mut dyn FnMut(BlockFault, fmt::Arguments<'_>)) {
        let map = &self.plan.records;
        let mut has_blocks = false;
        for entry in self.reads.in_use().filter(|entry| entry.is_in_scan) {
            let ReadState { block, words, health, outcome, asked, .. } = entry;
            let age = points.now().tick.since(*asked);
            let reply = match (outcome, health) {
                (ReadOutcome::Data, _) => Ok(words),
                (ReadOutcome::Refused, _) | (_, ReadHealth::NoSuchAddress) => Err(ReadResult::Refused),
                _ => Err(ReadResult::Unanswered),
            };
            match reply {
                Ok(words) => block.apply_aged(words, age, points),
                Err(ReadResult::Refused) => block.make_invalid(points),
                Err(_) => block.make_stale(points),
            }
            for (stretch, place) in block.stretches() {
                has_blocks = true;
                self.receiver.take(map, stretch, reply.map(|words| &words[place.clone()]));
                if reply.is_ok() {
                    self.receiver.date(map, stretch, *asked);
                }
                if stretch.is_read_twice && reply.is_ok() {
                    let again = (entry.outcome_again == ReadOutcome::Data).then(|| &entry.words_again[place]);
                    self.receiver.compare(map, stretch, again);
                }
            }
        }
        if has_blocks {
            self.receiver.apply(map, points, report);
        }
    }

    /// Keeps a copy of the registers that [`Scanner::apply`] sets the points from.
    pub fn keep(&self, readings: &mut Readings, now: Now) {
        for (number, entry) in self.reads.numbered().filter(|(_, entry)| entry.is_in_scan) {
            let words = (entry.outcome == ReadOutcome::Data).then_some(&entry.words[..]);
            let asked_ms = now.unix_ms - now.tick.since(entry.asked).as_millis() as i64;
            readings.keep(number, &entry.block, words, asked_ms);
        }
    }

    /// The reads that were due may be just those that fail, so the others are tried before the host is blamed.
    fn next_in_queue(&mut self, now: Tick) -> Option<usize> {
        if self.queue.is_empty() && !self.progress.has_data && self.reads.add_the_rest(now, &mut self.queue) {
            self.sort_queue();
        }
        self.queue.last().copied()
    }

    fn sort_queue(&mut self) {
        self.queue.sort_unstable_by_key(|&index| {
            let ReadState { block, health, failed_in, .. } = &self.reads[index];
            Reverse((Some(index) != self.progress.probe, *health, *failed_in, block.read))
        });
    }

    fn split(&mut self, index: usize, now: Tick) -> bool {
        let is_split =
            self.progress.splits < SPLITS_PER_SCAN && self.reads.split(index, now, &mut self.queue);
        if is_split {
            self.progress.splits += 1;
            self.sort_queue();
        }
        is_split
    }

    fn miss(&mut self, before: ReadHealth, now: Tick) -> ReadHealth {
        let is_repeat = before >= ReadHealth::Missed;
        self.progress.misses += 1;
        if is_repeat || self.progress.misses >= MISSES_PER_SCAN {
            self.queue.clear();
        }
        if is_repeat && self.progress.has_data {
            self.silent_pause =
                if before == ReadHealth::Silent { SILENT_PAUSE.min(self.silent_pause * 2) } else { 1 };
            self.silent_until = now + self.plan.settings.reply_timeout.saturating_mul(self.silent_pause);
            return ReadHealth::Silent;
        }
        before.max(ReadHealth::Missed)
    }
}
