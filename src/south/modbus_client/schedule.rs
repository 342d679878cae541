//! When the reads of each period are next due.

use std::time::Duration;

use crate::base::time::Tick;
use crate::protocol::modbus::polling::PollPlan;

struct Period {
    length: Duration,
    due: Tick,
    is_in_scan: bool,
}

/// One timer for each period of a plan.
pub struct Schedule {
    /// The shortest is first. There is at least one.
    periods: Vec<Period>,
    /// When the present scan began.
    started: Tick,
    wants_all: bool,
}

impl Schedule {
    /// Every period is due in the first scan.
    pub fn new(plan: &PollPlan) -> Schedule {
        let mut lengths: Vec<Duration> = plan.blocks().iter().map(|block| block.period).collect();
        if lengths.is_empty() {
            lengths.push(plan.settings.poll);
        }
        lengths.sort_unstable();
        lengths.dedup();
        let periods = lengths.into_iter().map(|length| Period { length, due: Tick(0), is_in_scan: false });
        Schedule { periods: periods.collect(), started: Tick(0), wants_all: true }
    }

    /// The longest time from one scan to the next.
    pub fn shortest(&self) -> Duration {
        self.periods[0].length
    }

    /// Puts every period in the next scan.
    pub fn make_all_due(&mut self) {
        self.wants_all = true;
    }

    /// Chooses the periods of a scan. One that comes early, to test the link, takes the shortest.
    pub fn begin(&mut self, now: Tick) {
        self.started = now;
        if std::mem::take(&mut self.wants_all) {
            self.periods.iter_mut().for_each(|period| period.due = now);
        }
        self.periods.iter_mut().for_each(|period| period.is_in_scan = period.due <= now);
        if !self.periods.iter().any(|period| period.is_in_scan) {
            self.periods[0].is_in_scan = true;
        }
    }

    /// Whether the reads of this period are due in the present scan.
    pub fn includes(&self, length: Duration) -> bool {
        self.periods.iter().any(|period| period.is_in_scan && period.length == length)
    }

    /// Ends a scan that was applied, and gives when the next is due. Until then its periods stay due.
    pub fn finish(&mut self, now: Tick) -> Tick {
        for period in self.periods.iter_mut().filter(|period| period.is_in_scan) {
            // Counting from when it was due keeps the period from drifting.
            period.due = (period.due.min(self.started) + period.length).max(now);
        }
        self.periods.iter().fold(Tick::NEVER, |first, period| first.min(period.due))
    }
}
