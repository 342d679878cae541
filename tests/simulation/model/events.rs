//! What peers say only once: a pulse must run its full time as one edge, and a record must come once.

use std::collections::BTreeSet;

use super::{Model, Ms, Point, Rule};

#[derive(Default)]
struct Pulse {
    length: Ms,
    shown: Option<f64>,
    /// The last valid value was 1.
    is_high: bool,
    last_high: Option<Ms>,
    /// Requests that have not yet been seen as a rise.
    unused: u32,
    /// It may be 1 until then.
    latest_end: Ms,
    /// The last request that the site is sure to have taken.
    taken: Option<Ms>,
}

#[derive(Default)]
pub struct Events {
    pulses: Vec<(Point, Pulse)>,
    recorded: BTreeSet<u64>,
    due: Vec<u64>,
}

impl Events {
    pub fn points(&self) -> impl Iterator<Item = Point> {
        self.pulses.iter().map(|(point, _)| *point)
    }

    pub fn restart(&mut self) {
        self.pulses
            .iter_mut()
            .for_each(|(_, pulse)| *pulse = Pulse { length: pulse.length, ..Pulse::default() });
        self.recorded.clear();
    }

    pub fn unrecovered(&self) -> Option<String> {
        let (point, _) = self.pulses.iter().find(|(_, pulse)| pulse.shown.is_none())?;
        Some(format!("the pulse {point} is not valid"))
    }

    fn pulse(&mut self, point: Point) -> Option<&mut Pulse> {
        self.pulses.iter_mut().find(|(known, _)| *known == point).map(|(_, pulse)| pulse)
    }
}

impl Pulse {
    fn check(&self, now: Ms) -> Result<(), (Rule, &'static str)> {
        match (self.shown, self.taken) {
            (Some(1.0), _) if now > self.latest_end => Err((Rule::ValidIsTrue, "is 1 with no request")),
            (Some(0.0), Some(taken)) if now < taken + self.length => {
                Err((Rule::NoEdgeIsLost, "is 0 too soon"))
            }
            (None, Some(_)) if self.last_high < self.taken => Err((Rule::NoEdgeIsLost, "never showed")),
            _ => Ok(()),
        }
    }
}

/// What peers tell the model.
impl Model {
    pub fn watch_pulse(&mut self, point: Point, length: Ms) {
        self.events.pulses.push((point, Pulse { length, ..Pulse::default() }));
    }

    /// The site has been handed a request, and may take it as late as `at`. If `is_sure`, it must take it now.
    pub fn request_pulse(&mut self, point: Point, at: Ms, is_sure: bool) {
        let pulse = self.events.pulse(point).unwrap();
        pulse.unused += 1;
        pulse.latest_end = pulse.latest_end.max(at + pulse.length);
        if is_sure {
            pulse.taken = Some(self.now);
            pulse.last_high = pulse.shown.filter(|shown| *shown == 1.0).and(pulse.taken);
        }
    }

    /// The site must now have made the record with this id.
    pub fn expect_record(&mut self, id: u64) {
        self.events.due.push(id);
    }
}

impl Model {
    pub fn record(&mut self, id: u64) {
        self.note(format_args!("record {id} is made"));
        if !self.events.recorded.insert(id) && self.now >= self.disorder_until {
            self.fail(Rule::ValidIsTrue, format!("record {id} came twice"));
        }
    }

    pub(super) fn show_pulse(&mut self, point: Point, value: Option<f64>) {
        let Some(pulse) = self.events.pulse(point) else { return };
        pulse.shown = value;
        let Some(value) = value else { return };
        let was_high = std::mem::replace(&mut pulse.is_high, value == 1.0);
        if pulse.is_high {
            pulse.last_high = Some(self.now);
        }
        if pulse.is_high && !was_high {
            match pulse.unused.checked_sub(1) {
                Some(unused) => pulse.unused = unused,
                None => self.fail(Rule::ValidIsTrue, format!("the pulse {point} rose with no request")),
            }
        }
    }

    pub(super) fn check_pulses(&mut self) {
        let check = |(point, pulse): &(Point, Pulse)| Some((*point, pulse.check(self.now).err()?));
        if let Some((point, (rule, why))) = self.events.pulses.iter().find_map(check) {
            self.fail(rule, format!("the pulse {point} {why}"));
        }
    }

    pub(super) fn settle_events(&mut self) {
        for id in std::mem::take(&mut self.events.due) {
            if !self.events.recorded.contains(&id) {
                self.fail(Rule::NoEdgeIsLost, format!("record {id} came whole and in time, and was lost"));
            }
        }
    }
}
