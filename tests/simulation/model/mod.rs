//! What is true, and the five rules. It knows no protocol, and asks the site nothing but what it shows.

mod commands;
mod events;
mod plant;
mod platform;

use std::collections::BTreeSet;
use std::fmt;

use atsrtu::points::RtuId;
use atsrtu::{PointId, PointType, Role};

pub use commands::Order;
pub use plant::{Source, Stamp};
pub use platform::Told;

/// Virtual time, from the start of the run.
pub type Ms = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Point {
    pub rtu: u8,
    pub id: PointId,
}

pub const fn di(rtu: u8, number: u32) -> Point {
    Point { rtu, id: PointId { kind: PointType::Di, number } }
}

pub const fn ai(rtu: u8, number: u32) -> Point {
    Point { rtu, id: PointId { kind: PointType::Ai, number } }
}

pub fn rtu(number: u8) -> RtuId {
    RtuId::new(number).unwrap()
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RTU {} {}", self.rtu, self.id)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    ValidIsTrue,
    SentIsTrue,
    NoEdgeIsLost,
    OnePeer,
    CommandActsOnce,
    PointsAge,
    Recovers,
    NoPanic,
}

pub struct Failure {
    pub rule: Rule,
    at: Ms,
    why: String,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} is broken at {} ms: {}", self.rule, self.at, self.why)
    }
}

#[derive(Default)]
pub struct Model {
    pub now: Ms,
    pub role: Role,
    /// The first rule that was broken.
    pub failure: Option<Failure>,
    /// The kinds of fault that the run has really met.
    pub happened: BTreeSet<&'static str>,
    pub trace: Vec<String>,
    /// Until then, the protocol gives the site no way to tell old data from new.
    pub disorder_until: Ms,
    plant: plant::Plant,
    events: events::Events,
    platform: platform::Platform,
    commands: commands::Commands,
}

impl Model {
    pub fn fail(&mut self, rule: Rule, why: String) {
        self.failure.get_or_insert(Failure { rule, at: self.now, why });
    }

    pub fn note(&mut self, line: fmt::Arguments<'_>) {
        if self.failure.is_none() {
            self.trace.push(format!("{:>6} {line}", self.now));
        }
    }

    pub fn happen(&mut self, what: &'static str) {
        self.happened.insert(what);
        self.note(format_args!("({what})"));
    }

    /// The points that the model follows.
    pub fn points(&self) -> Vec<Point> {
        self.plant.points().chain(self.events.points()).chain(self.platform.points()).collect()
    }

    /// What was shown until `now` must have been true until then.
    pub fn advance(&mut self, now: Ms) {
        if now > self.now {
            self.now = now;
            self.check_plant();
            self.check_pulses();
            self.age_platform();
        }
    }

    /// The site now shows this value, or with `None` shows the point as not valid.
    pub fn show(&mut self, point: Point, value: Option<f64>) {
        self.note(format_args!("{point} shows {value:?}"));
        self.show_plant(point, value);
        self.show_pulse(point, value);
        self.show_forwarded(point, value);
    }

    /// The site has done all that it can do at this instant.
    pub fn settle(&mut self) {
        self.settle_plant();
        self.settle_events();
        self.settle_platform();
        self.settle_commands();
    }

    pub fn set_role(&mut self, role: Role) {
        self.role = role;
        self.commands.note_role(role);
        self.forget_written(|_| true);
        self.stop_listening();
    }

    /// The site starts again, as the active host, and remembers nothing.
    pub fn restart(&mut self) {
        self.set_role(Role::Active);
        self.plant.restart();
        self.events.restart();
        self.commands.restart();
    }

    /// What still keeps the site from showing and sending all that is true.
    pub fn unrecovered(&self) -> Option<String> {
        self.plant.unrecovered().or_else(|| self.events.unrecovered()).or_else(|| self.platform.unrecovered())
    }
}
