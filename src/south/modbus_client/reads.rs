//! The reads of a plan, as exception 02 splits them and as they are joined again.

use std::ops::{Index, IndexMut};
use std::time::Duration;

use crate::base::time::Tick;
use crate::protocol::modbus::polling::PlannedRead;
use crate::south::line::BackOff;

/// After a split, when the whole read is tried again. The pause doubles each time that it fails.
const RETRY: BackOff = BackOff::new(Duration::from_secs(2), Duration::from_secs(30));

/// The result of one read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadOutcome {
    Data,
    NoSuchAddress,
    Refused,
    Unanswered,
}

/// How the device has been answering a read. A scan takes the reads in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReadHealth {
    Answers,
    Refused,
    NoSuchAddress,
    /// It went unanswered, which need not be its own fault.
    Missed,
    /// It went unanswered again, while others were answered.
    Silent,
}

/// One read and its latest result. It is a read of the plan, or a half of one that was split.
pub struct ReadState {
    pub block: PlannedRead,
    pub words: Vec<u16>,
    pub health: ReadHealth,
    /// The number of the read that it last failed in, so that troubled blocks take turns.
    pub failed_in: u64,
    /// The present scan is to read it, and then sets its points.
    pub is_in_scan: bool,
    /// The present scan has read it, or tried to.
    pub was_asked: bool,
    /// In the present scan.
    pub outcome: ReadOutcome,
    /// When `words` were asked for.
    pub asked: Tick,
    /// It holds registers that are read a second time, into `words_again`.
    pub is_read_twice: bool,
    pub words_again: Vec<u16>,
    pub outcome_again: ReadOutcome,
    /// Kept after a join, for the next split.
    halves: Option<[usize; 2]>,
    /// While its halves are read in its place.
    retry: Option<Retry>,
}

#[derive(Clone, Copy)]
struct Retry {
    due: Tick,
    back_off: BackOff,
}

impl ReadState {
    fn new(block: PlannedRead) -> ReadState {
        let is_read_twice = block.stretches().any(|(stretch, _)| stretch.is_read_twice);
        ReadState {
            block,
            words: Vec::new(),
            health: ReadHealth::Answers,
            failed_in: 0,
            is_in_scan: true,
            was_asked: false,
            outcome: ReadOutcome::Unanswered,
            asked: Tick(0),
            is_read_twice,
            words_again: Vec::new(),
            outcome_again: ReadOutcome::Unanswered,
            halves: None,
            retry: None,
        }
    }

    /// Whether its two halves are read in its place at present.
    pub fn is_split(&self) -> bool {
        self.retry.is_some()
    }

    /// Whether it holds fields of a block. All such reads are in a scan, or none is.
    pub fn feeds_block(&self) -> bool {
        self.block.stretches().next().is_some()
    }

    /// Whether the last scan left it without a fair try, so that it need not wait for its period.
    fn is_owed(&self) -> bool {
        let was_passed_over = self.is_in_scan && !self.was_asked;
        match self.health {
            ReadHealth::Missed => true,
            ReadHealth::Answers => was_passed_over,
            ReadHealth::Silent => was_passed_over && !self.feeds_block(),
            ReadHealth::Refused | ReadHealth::NoSuchAddress => false,
        }
    }

    fn halves_in_use(&self) -> Option<[usize; 2]> {
        self.halves.filter(|_| self.is_split())
    }
}

/// The planned reads of one RTU, and the halves that they have been split into.
pub struct Reads {
    /// The plan's own come first.
    entries: Vec<ReadState>,
    planned: usize,
    /// Those that feed the points now. Together they cover the plan once.
    in_use: Vec<usize>,
}

impl Reads {
    /// Starts with no read split.
    pub fn new(blocks: &[PlannedRead]) -> Reads {
        let entries = blocks.iter().cloned().map(ReadState::new).collect();
        Reads { entries, planned: blocks.len(), in_use: (0..blocks.len()).collect() }
    }

    /// The reads that feed the points now: each planned read, or its parts while it is split.
    pub fn in_use(&self) -> impl Iterator<Item = &ReadState> {
        self.in_use.iter().map(|&index| &self.entries[index])
    }

    /// As [`Reads::in_use`], each with its index.
    pub fn numbered(&self) -> impl Iterator<Item = (usize, &ReadState)> {
        self.in_use.iter().map(|&index| (index, &self.entries[index]))
    }

    /// Forgets the last scan, and lists the next one's reads: those that are due, and those that the last
    /// one owes. With `whole`, these are the plan's own.
    pub fn begin(
        &mut self,
        whole: bool,
        is_due: impl Fn(Duration) -> bool,
        now: Tick,
        queue: &mut Vec<usize>,
    ) {
        for index in 0..self.planned {
            let is_wanted = is_due(self[index].block.period) || self.any_part(index, ReadState::is_owed);
            self.mark(index, is_wanted);
        }
        if let Some(witness) = self.witness() {
            self.mark(witness, true);
        }
        if self.entries[..self.planned].iter().any(|entry| entry.is_in_scan && entry.feeds_block()) {
            for index in 0..self.planned {
                if self[index].feeds_block() {
                    self.mark(index, true);
                }
            }
        }
        for entry in &mut self.entries {
            entry.was_asked = false;
            entry.outcome = ReadOutcome::Unanswered;
            entry.outcome_again = ReadOutcome::Unanswered;
        }
        queue.clear();
        for index in (0..self.planned).filter(|&index| self[index].is_in_scan) {
            if whole { queue.push(index) } else { self.list(index, now, queue) }
        }
    }

    /// Adds the reads that are not yet in the scan, and gives whether there were any.
    pub fn add_the_rest(&mut self, now: Tick, queue: &mut Vec<usize>) -> bool {
        let before = queue.len();
        for index in 0..self.planned {
            if !self[index].is_in_scan {
                self.mark(index, true);
                self.list(index, now, queue);
            }
        }
        queue.len() > before
    }

    /// Puts its halves in its place and in the queue. Gives false if it cannot be cut.
    pub fn split(&mut self, index: usize, now: Tick, queue: &mut Vec<usize>) -> bool {
        let Some(halves) = self[index].halves.or_else(|| self.add_halves(index)) else { return false };
        for half in halves {
            self[half] = ReadState { halves: self[half].halves, ..ReadState::new(self[half].block.clone()) };
        }
        self[index].halves = Some(halves);
        self[index].retry = Some(Retry { due: now + RETRY.pause(), back_off: RETRY });
        self[index].health = ReadHealth::Answers;
        self[index].failed_in = 0;
        queue.extend(halves);
        self.find_those_in_use();
        true
    }

    /// A read that is split has given data as a whole.
    pub fn join(&mut self, index: usize) {
        self[index].retry = None;
        self.find_those_in_use();
    }

    /// A read that is split has failed as a whole, so its halves are read after all.
    pub fn stay_split(&mut self, index: usize, now: Tick, queue: &mut Vec<usize>) {
        let Some(halves) = self[index].halves_in_use() else { return };
        if let Some(retry) = &mut self[index].retry {
            retry.back_off.lengthen();
            retry.due = now + retry.back_off.pause();
        }
        halves.into_iter().for_each(|half| self.list(half, now, queue));
    }

    /// An address that was refused has answered, so the splits may no longer be needed.
    pub fn retry_soon(&mut self) {
        for retry in self.entries.iter_mut().filter_map(|entry| entry.retry.as_mut()) {
            retry.due = Tick(0);
        }
    }

    /// Where no read of the scan answered last time: one that did, to show that the device lives.
    fn witness(&self) -> Option<usize> {
        let answers = |&index: &usize| self.any_part(index, |part| part.health == ReadHealth::Answers);
        let answering = (0..self.planned).filter(answers);
        if answering.clone().any(|index| self[index].is_in_scan) {
            return None;
        }
        answering.min_by_key(|&index| (self[index].feeds_block(), self[index].block.period))
    }

    /// Puts a read in the scan or leaves it out, with all its halves.
    fn mark(&mut self, index: usize, is_in_scan: bool) {
        self[index].is_in_scan = is_in_scan;
        self[index].halves.into_iter().flatten().for_each(|half| self.mark(half, is_in_scan));
    }

    fn any_part(&self, index: usize, test: fn(&ReadState) -> bool) -> bool {
        match self[index].halves_in_use() {
            Some(halves) => halves.into_iter().any(|half| self.any_part(half, test)),
            None => test(&self[index]),
        }
    }

    fn list(&self, index: usize, now: Tick, queue: &mut Vec<usize>) {
        let is_due = self[index].retry.is_some_and(|retry| now >= retry.due);
        match self[index].halves_in_use() {
            Some(_) if is_due && self.all_parts_answer(index) => queue.push(index),
            Some(halves) => halves.into_iter().for_each(|half| self.list(half, now, queue)),
            None => queue.push(index),
        }
    }

    fn all_parts_answer(&self, index: usize) -> bool {
        match self[index].halves_in_use() {
            Some(halves) => halves.into_iter().all(|half| self.all_parts_answer(half)),
            None => self[index].health == ReadHealth::Answers,
        }
    }

    fn add_halves(&mut self, index: usize) -> Option<[usize; 2]> {
        let low = self.entries.len();
        self.entries.extend(self[index].block.split()?.map(ReadState::new));
        Some([low, low + 1])
    }

    fn find_those_in_use(&mut self) {
        self.in_use.clear();
        let mut open: Vec<usize> = (0..self.planned).rev().collect();
        while let Some(index) = open.pop() {
            match self[index].halves_in_use() {
                Some([low, high]) => open.extend([high, low]),
                None => self.in_use.push(index),
            }
        }
    }
}

impl Index<usize> for Reads {
    type Output = ReadState;

    fn index(&self, index: usize) -> &ReadState {
        &self.entries[index]
    }
}

impl IndexMut<usize> for Reads {
    fn index_mut(&mut self, index: usize) -> &mut ReadState {
        &mut self.entries[index]
    }
}
