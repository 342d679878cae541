//! What the site can be held to, given the packets that have reached it: which messages came whole and
//! in time, and which host it must take for the active one. Where the protocol leaves doubt, nothing is due.

use std::collections::BTreeMap;

use super::{Flight, WINDOW_WAIT};
use crate::model::Ms;

const WINDOW: u32 = 15;
/// After this long a silence the window is cleared.
const TIMEOUT: Ms = 3000;

/// One host's packets, from when it began to send.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Run {
    pub serial: u32,
    pub host: usize,
    /// It has no zeros, and goes on with the numbers of the host's run before.
    pub resumes: bool,
}

struct Copy {
    at: Ms,
    network: usize,
    number: u32,
    is_damaged: bool,
}

#[derive(Default)]
pub struct Reception {
    latest: Run,
    /// Of the latest run.
    copies: Vec<Copy>,
    /// The numbers of its messages that came whole and in time, with when they did.
    whole: BTreeMap<u32, Ms>,
    /// Where its window starts, once an undamaged packet has come.
    start: Option<u32>,
    started: Ms,
    /// Until then, its packets could be taken for another run's.
    doubt_until: Ms,
    /// When the latest run last brought a new number.
    last_news: Ms,
    heard_runs: Vec<Run>,
    last_heard: [Option<Ms>; 2],
}

impl Reception {
    pub fn latest(&self) -> Run {
        self.latest
    }

    pub fn active_host(&self, now: Ms) -> Option<usize> {
        (self.start.is_some() && (now >= self.doubt_until || self.latest.resumes)).then_some(self.latest.host)
    }

    /// If the protocol lets this packet be read in two ways, gives the time by which that is over.
    pub fn confusion(&self, flight: &Flight, now: Ms) -> Option<Ms> {
        let mut earlier = self.copies.iter().filter(|copy| !copy.is_damaged);
        let is_confusing = if flight.run.serial < self.latest.serial {
            // A late packet of a run that has not been heard looks like a takeover, or like the present run's.
            !self.is_familiar(flight.run.host, now) || !self.heard_runs.contains(&flight.run)
        } else if flight.run == self.latest {
            // A zero that its own network has delayed past later packets looks like a restart.
            flight.number == 0
                && earlier.clone().all(|copy| copy.number > 0)
                && earlier.any(|copy| copy.network == flight.network)
        } else {
            // And so the reverse: a restart just after the first packets that were heard, if their numbers are low.
            flight.run.host == self.latest.host
                && now <= self.started + WINDOW_WAIT
                && self.start.is_some_and(|start| (1..=2 * WINDOW).contains(&start))
        };
        is_confusing.then_some(now + TIMEOUT)
    }

    fn is_familiar(&self, host: usize, now: Ms) -> bool {
        self.last_heard[host].is_some_and(|heard| now <= heard + TIMEOUT)
    }

    /// If this completes a message that the site must not lose, gives the time by which it is due.
    pub fn take(&mut self, flight: &Flight, now: Ms) -> Option<Ms> {
        let Flight { run, network, number, is_damaged, .. } = *flight;
        if let Some(until) = self.confusion(flight, now) {
            self.doubt_until = self.doubt_until.max(until + TIMEOUT);
            self.whole.clear();
        }
        let is_familiar = self.is_familiar(run.host, now);
        self.last_heard[run.host] = Some(now);
        if run.serial < self.latest.serial {
            return None;
        }
        if run != self.latest {
            let is_announced = number == 0 && !is_damaged;
            // With its zeros lost, a restarted host repeats numbers until its window times out.
            // And a host that is first heard in mid-run may only be late.
            let may_be_late = (number > 1 || is_damaged) && self.start.is_some();
            if is_familiar && !is_announced || may_be_late || run.resumes {
                self.doubt_until = now + 2 * TIMEOUT;
            }
            self.latest = run;
            self.copies.clear();
            self.whole.clear();
            self.start = None;
        } else if now >= self.last_news + TIMEOUT {
            self.start = None;
        }
        let highest = self.copies.iter().map(|copy| copy.number).max();
        let is_copy = self.copies.iter().any(|copy| copy.number == number && !copy.is_damaged);
        if !is_damaged && !is_copy && highest.is_none_or(|highest| number + WINDOW > highest) {
            self.last_news = now;
        }
        if !is_damaged && self.start.is_none() {
            self.heard_runs.push(run);
            self.start = Some(number.max(highest.unwrap_or(0)));
            self.started = now;
        }
        self.copies.push(Copy { at: now, network, number, is_damaged });
        if now < self.doubt_until || !self.is_whole_in_time(&flight.message, network, now) {
            return None;
        }
        flight.message.iter().for_each(|number| _ = self.whole.entry(*number).or_insert(now));
        Some(if self.has_gap_before(*flight.message.last()?, now) { now + WINDOW_WAIT } else { now })
    }

    /// Whether the window may still be waiting for a lower number.
    fn has_gap_before(&self, number: u32, now: Ms) -> bool {
        let passed =
            self.whole.iter().rfind(|(_, came)| now >= **came + WINDOW_WAIT).map(|(passed, _)| *passed);
        let first = passed.max(self.start).unwrap_or(0).max(1);
        (first..number).any(|lower| !self.whole.contains_key(&lower))
    }

    fn is_whole_in_time(&self, message: &[u32], network: usize, now: Ms) -> bool {
        let first = message[0];
        let has_come = |number: &u32| {
            self.copies
                .iter()
                .any(|copy| (copy.number, copy.network) == (*number, network) && !copy.is_damaged)
        };
        let moves_the_window = |copy: &Copy| {
            copy.number >= first + WINDOW || copy.number >= first && now >= copy.at + WINDOW_WAIT
        };
        self.start.is_some_and(|start| start <= first)
            && message.iter().all(has_come)
            && !self.copies.iter().any(moves_the_window)
    }
}
