//! The fragments of one sender, from both networks, until some of them make a whole message.

use std::time::Duration;

use super::Environment;
use super::joined::JoinedMessages;
use super::trial::{Trial, accepted};
use super::window::{NETWORKS, Numbering};
use crate::base::time::Tick;
use crate::model::frame::{Code, FragmentInfo, MAX_WAIT};
use crate::model::layout::MAX_MESSAGE;
use crate::model::mapping::Interface;

/// Past either bound, the oldest fragment is dropped. They leave room for both networks' copies.
const MAX_FRAGMENTS: usize = 1024;
const MAX_BYTES: usize = 3 * MAX_MESSAGE;
/// How many candidate sequences of fragments are test-decoded when a new fragment comes.
const MAX_TRIALS: usize = 8;
/// How many buffers are kept for later fragments.
const MAX_SPARE: usize = 64;

#[derive(Clone, Debug)]
pub(super) struct Fragment {
    pub number: u64,
    pub frame: Vec<u8>,
    /// The networks that brought exactly these bytes.
    pub networks: [bool; NETWORKS],
    info: FragmentInfo,
    /// The earliest that it may have come.
    pub came: Tick,
    /// When it came, or a later fragment of its message did.
    waits_since: Tick,
    pub is_reported: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Fragments {
    /// In the order that they came. Copies that differ are all kept, as any may be the good one.
    held: Vec<Fragment>,
    /// The positions in `held` of the row that is being tried.
    row: Vec<usize>,
    spare: Vec<Vec<u8>>,
}

/// One search for a whole message.
pub(super) struct Search<'a, IsTaken> {
    pub interface: &'a Interface,
    pub trial: &'a mut Trial,
    /// How many networks may bring a copy.
    pub networks: usize,
    pub numbering: Numbering,
    /// Its copies are tried first, so a message that is whole on one network is found at once.
    pub network: usize,
    /// Whether a number has gone to another message.
    pub is_taken: IsTaken,
    pub now: Tick,
}

/// What is left of the work that one search may do.
struct Budget {
    steps: usize,
    trials: usize,
}

impl Fragment {
    /// One that has just come.
    pub fn new(
        network: usize,
        number: u64,
        info: FragmentInfo,
        frame: Vec<u8>,
        env: Environment<'_>,
    ) -> Self {
        Fragment {
            number,
            frame,
            networks: std::array::from_fn(|each| each == network),
            info,
            came: env.earliest_arrival(),
            waits_since: env.now.tick,
            is_reported: false,
        }
    }

    /// Whether the two are copies of one part of one message, whatever their bytes.
    pub fn has_place_of(&self, other: &Fragment) -> bool {
        self.number == other.number && self.info.rank() == other.info.rank()
    }
}

impl Fragments {
    /// Whether a fragment with this sequence number is held.
    pub fn holds(&self, number: u64) -> bool {
        self.held.iter().any(|fragment| fragment.number == number)
    }

    /// How many of the `count` numbers from `from` on have a fragment here.
    pub fn numbers_within(&self, numbering: Numbering, from: u64, count: u64) -> u64 {
        let is_first = |at: usize| self.held[..at].iter().all(|other| other.number != self.held[at].number);
        let is_within = |at: usize| numbering.steps(from, self.held[at].number) < count;
        (0..self.held.len()).filter(|&at| is_within(at) && is_first(at)).count() as u64
    }

    /// False for a copy of one that is here.
    pub fn add(
        &mut self,
        network: usize,
        number: u64,
        info: FragmentInfo,
        frame: &[u8],
        env: Environment<'_>,
    ) -> bool {
        let now = env.now.tick;
        self.held.retain(|fragment| now <= fragment.waits_since + MAX_WAIT);
        if let Some(same) = self.held.iter_mut().find(|held| held.number == number && held.frame == frame) {
            same.networks[network] = true;
            return false;
        }
        for earlier in self.held.iter_mut().filter(|held| !held.is_reported) {
            if earlier.info.is_like(&info) && earlier.info.rank() < info.rank() {
                earlier.waits_since = now;
            }
        }
        let mut bytes = frame.len() + self.held.iter().map(|held| held.frame.len()).sum::<usize>();
        while !self.held.is_empty() && (self.held.len() >= MAX_FRAGMENTS || bytes > MAX_BYTES) {
            bytes -= self.held.remove(0).frame.len();
        }
        let mut copy = self.spare.pop().unwrap_or_default();
        frame.clone_into(&mut copy);
        self.held.push(Fragment::new(network, number, info, copy, env));
        true
    }

    /// Looks for a whole message among the fragments like this one, and gives its code.
    pub fn find(
        &mut self,
        like: &FragmentInfo,
        search: &mut Search<'_, impl Fn(u64) -> bool>,
    ) -> Option<Code> {
        let alike = || self.held.iter().filter(|held| held.info.is_like(like));
        if !like.is_met_by(alike().count() as u64, alike().map(|held| held.info.size).sum()) {
            return None;
        }
        self.row.clear();
        self.extend(like, 0, search, &mut Budget { steps: 2 * self.held.len() + 64, trials: MAX_TRIALS })
    }

    /// The fragments of the message that was found, in order.
    pub fn found(&self) -> impl Iterator<Item = &Fragment> {
        self.row.iter().map(|&at| &self.held[at])
    }

    /// Moves the message that was found to `joined`. Gives the other fragments with one of its numbers.
    pub fn take_found(&mut self, code: Code, joined: &mut JoinedMessages) -> Vec<Fragment> {
        let spare = &mut self.spare;
        let found = joined.begin(code, self.row.len(), |buffer| {
            if spare.len() < MAX_SPARE {
                spare.push(buffer);
            }
        });
        for at in self.row.drain(..) {
            let fragment = &mut self.held[at];
            found.push(Fragment { frame: std::mem::take(&mut fragment.frame), ..*fragment });
        }
        self.held.retain(|fragment| !fragment.frame.is_empty());
        self.held.extract_if(.., |other| found.iter().any(|own| own.number == other.number)).collect()
    }

    /// When `report` is next due: `wait` after the oldest fragment that it has not reported.
    pub fn deadline(&self, wait: Duration) -> Tick {
        let waiting = self.held.iter().filter(|fragment| !fragment.is_reported);
        waiting.map(|fragment| fragment.waits_since + wait).min().unwrap_or(Tick::NEVER)
    }

    /// Gives `broken` one fragment of each message that has waited too long. They are still kept,
    /// in case the rest is only slow.
    pub fn report(&mut self, wait: Duration, now: Tick, mut broken: impl FnMut(&[u8])) {
        let mut is_first = true;
        for fragment in &mut self.held {
            if !fragment.is_reported && now >= fragment.waits_since + wait {
                fragment.is_reported = true;
                if std::mem::take(&mut is_first) || fragment.info.rank() == 0 {
                    broken(&fragment.frame);
                }
            }
        }
    }

    /// Drops every fragment, and reports none. Called when the sender restarts.
    pub fn clear(&mut self) {
        self.held.clear();
    }

    /// Tries each fragment that could come next in the row, which has `size` bytes so far.
    fn extend(
        &mut self,
        like: &FragmentInfo,
        size: u64,
        search: &mut Search<'_, impl Fn(u64) -> bool>,
        budget: &mut Budget,
    ) -> Option<Code> {
        if !self.row.is_empty() && like.is_met_by(self.row.len() as u64, size) {
            budget.trials = budget.trials.checked_sub(1)?;
            return self.open(search);
        }
        for is_preferred in [true, false] {
            for at in (0..self.held.len()).rev() {
                if self.held[at].networks[search.network] != is_preferred || !self.is_next(at, like, search) {
                    continue;
                }
                budget.steps = budget.steps.checked_sub(1)?;
                self.row.push(at);
                if let Some(code) = self.extend(like, size + self.held[at].info.size, search, budget) {
                    return Some(code);
                }
                self.row.pop();
            }
        }
        None
    }

    fn is_next(&self, at: usize, like: &FragmentInfo, search: &Search<'_, impl Fn(u64) -> bool>) -> bool {
        let next = &self.held[at];
        let Some(last) = self.row.last().map(|&last| &self.held[last]) else {
            return next.info.rank() == 0 && next.info.is_like(like);
        };
        if !next.info.follows(&last.info) {
            return false;
        }
        // To join parts of two messages, a whole message's worth of numbers between them must have
        // gone to fragments that we lack, or to others like these.
        let steps = search.numbering.steps(last.number, next.number);
        let is_other = |number: u64| {
            (search.is_taken)(number)
                || self.held.iter().any(|held| held.number == number && !held.info.is_like(like))
        };
        let doubtful = (1..steps).filter(|&step| !is_other(search.numbering.after(last.number, step)));
        let fewest = like.count.unwrap_or(2).clamp(1, MAX_FRAGMENTS as u64) as usize;
        steps <= MAX_FRAGMENTS as u64 && doubtful.take(fewest).count() < fewest
    }

    fn open(&self, search: &mut Search<'_, impl Fn(u64) -> bool>) -> Option<Code> {
        let Trial { opener, work } = search.trial;
        // A message that the table refuses may have a damaged code, unless all networks agree on its start.
        let is_agreed = self.found().next()?.networks[..search.networks].iter().all(|has_come| *has_come);
        let mut code = None;
        for fragment in self.found() {
            let opened = opener.open(&search.interface.framing, &fragment.frame, search.now).ok()?;
            code = opened
                .filter(|opened| {
                    is_agreed || accepted(search.interface, &opened.code, opened.body, work).is_some()
                })
                .map(|opened| opened.code);
        }
        code
    }
}
