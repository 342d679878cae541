//! What the platform has written. The site must show just that, and send on just that, edge by edge.

use std::collections::VecDeque;

use atsrtu::PointType;

use super::{Model, Ms, Point, Rule};

/// The platform has gone once it has written nothing for this long.
const TIMEOUT: Ms = 30_000;

/// What a peer is told of a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Told {
    Value(f64),
    /// It is marked as unknown, left out or withheld.
    Unknown,
    /// The protocol has one code for both.
    ZeroOrUnknown,
}

struct Forwarded {
    point: Point,
    value: Option<f64>,
    shown: Option<f64>,
    /// Earlier values, with the time until which each may still go out.
    earlier: Vec<(Option<f64>, Ms)>,
    /// The edges that the peer has yet to be told, each with when it may stop waiting behind other points.
    owed: VecDeque<(f64, Ms)>,
    /// When the first of them is overdue.
    due: Ms,
    told: Told,
}

#[derive(Default)]
pub struct Platform {
    forwarded: Vec<Forwarded>,
    /// When it last wrote, unless it has gone.
    last_write: Option<Ms>,
    /// How long an edge may wait for its turn.
    turn: Ms,
    /// How long it may wait behind other points' edges first, if it does.
    wait_behind: Option<Ms>,
    /// The peer has been hearing the site without a break.
    is_listening: bool,
}

impl Platform {
    pub fn points(&self) -> impl Iterator<Item = Point> {
        self.forwarded.iter().map(|forwarded| forwarded.point)
    }

    pub fn unrecovered(&self) -> Option<String> {
        self.forwarded.iter().find_map(|Forwarded { point, value, told, owed, .. }| {
            let is_told = match *told {
                // An analogue value need not go out when it changes.
                Told::Value(told) => point.id.kind == PointType::Ai || Some(told) == *value,
                Told::ZeroOrUnknown => *value == Some(0.0),
                Told::Unknown => false,
            };
            (!is_told || !owed.is_empty()).then(|| format!("{point} is {value:?}, and was sent as {told:?}"))
        })
    }

    /// Gives when a new edge of `point` has no other point's edges before it any more.
    fn queue_behind_others(&mut self, point: Point, now: Ms) -> Ms {
        let is_behind = |forwarded: &Forwarded| {
            forwarded.point.id.kind == PointType::Di
                && forwarded.earlier.iter().any(|(_, until)| now <= *until)
        };
        let has_others = self.forwarded.iter().any(|other| other.point != point && is_behind(other));
        let Some(wait) = self.wait_behind.filter(|_| has_others && point.id.kind == PointType::Di) else {
            return now;
        };
        now + wait
    }

    fn find(&mut self, point: Point) -> &mut Forwarded {
        self.forwarded.iter_mut().find(|forwarded| forwarded.point == point).unwrap()
    }
}

/// What peers tell the model.
impl Model {
    pub fn allow_each_edge(&mut self, turn: Ms) {
        self.platform.turn = turn;
    }

    pub fn allow_edges_to_wait_behind_others(&mut self, wait: Ms) {
        self.platform.wait_behind = Some(wait);
    }

    pub fn tell(&mut self, point: Point, told: Told) {
        self.platform.is_listening = true;
        let now = self.now;
        let turn = self.platform.turn;
        let forwarded = self.platform.find(point);
        let fits = |value: Option<f64>| match told {
            Told::Value(told) => value == Some(told),
            Told::ZeroOrUnknown => value.is_none_or(|value| value == 0.0),
            Told::Unknown => true,
        };
        forwarded.earlier.retain(|(_, until)| now <= *until);
        let is_true = fits(forwarded.value) || forwarded.earlier.iter().any(|(value, _)| fits(*value));
        if told != Told::Unknown && forwarded.owed.pop_front_if(|(edge, _)| fits(Some(*edge))).is_some() {
            forwarded.due = forwarded.owed.front().map_or(now, |(_, start)| now.max(*start)) + turn;
        }
        let truth = forwarded.value;
        if std::mem::replace(&mut forwarded.told, told) != told {
            self.note(format_args!("{point} is sent as {told:?}"));
        }
        if !is_true {
            self.fail(Rule::SentIsTrue, format!("{point} is sent as {told:?}, and the truth is {truth:?}"));
        }
    }

    /// The peer cannot hear the site, so it is owed no edge until it has heard it again.
    pub fn stop_listening(&mut self) {
        self.platform.is_listening = false;
        self.platform.forwarded.iter_mut().for_each(|forwarded| forwarded.owed.clear());
    }
}

impl Model {
    pub fn watch_forwarded(&mut self, point: Point) {
        self.platform.forwarded.push(Forwarded {
            point,
            value: None,
            shown: None,
            earlier: Vec::new(),
            owed: VecDeque::new(),
            due: 0,
            told: Told::Unknown,
        });
    }

    pub fn written(&self, point: Point) -> Option<f64> {
        self.platform.forwarded.iter().find(|forwarded| forwarded.point == point)?.value
    }

    pub fn write(&mut self, point: Point, value: f64) {
        let Platform { turn, is_listening, .. } = self.platform;
        self.platform.last_write = Some(self.now);
        let forwarded = self.platform.find(point);
        let before = forwarded.value.replace(value);
        if before == Some(value) {
            return;
        }
        let start = self.platform.queue_behind_others(point, self.now);
        let forwarded = self.platform.find(point);
        // Each value goes out after the one before it.
        let last = forwarded.earlier.last().map_or(0, |(_, until)| *until);
        forwarded.earlier.push((before, last.max(start) + turn));
        if is_listening && point.id.kind == PointType::Di {
            if forwarded.owed.is_empty() {
                forwarded.due = last.max(start) + turn;
            }
            forwarded.owed.push_back((value, start));
        }
    }

    /// What was written to these points no longer holds.
    pub fn forget_written(&mut self, applies: impl Fn(Point) -> bool) {
        for forwarded in self.platform.forwarded.iter_mut().filter(|forwarded| applies(forwarded.point)) {
            forwarded.value = None;
            forwarded.told = Told::Unknown;
            forwarded.earlier.clear();
            forwarded.owed.clear();
        }
    }

    pub(super) fn show_forwarded(&mut self, point: Point, value: Option<f64>) {
        if self.platform.points().any(|known| known == point) {
            self.platform.find(point).shown = value;
        }
    }

    pub(super) fn age_platform(&mut self) {
        if let Some(last) = self.platform.last_write.take_if(|last| self.now >= *last + TIMEOUT) {
            self.happen("the platform goes away");
            for forwarded in &mut self.platform.forwarded {
                // A message of the very same millisecond may come first.
                forwarded.earlier = vec![(forwarded.value.take(), last + TIMEOUT)];
                forwarded.told = Told::Unknown;
            }
        }
        let is_overdue = |forwarded: &&Forwarded| !forwarded.owed.is_empty() && self.now > forwarded.due;
        if let Some(Forwarded { point, owed, .. }) = self.platform.forwarded.iter().find(is_overdue) {
            self.fail(Rule::NoEdgeIsLost, format!("the edges {owed:?} of {point} were not sent"));
        }
    }

    pub(super) fn settle_platform(&mut self) {
        let differs = |forwarded: &&Forwarded| forwarded.shown != forwarded.value;
        if let Some(Forwarded { point, value, shown, .. }) = self.platform.forwarded.iter().find(differs) {
            let rule = if shown.is_some() { Rule::ValidIsTrue } else { Rule::Recovers };
            self.fail(rule, format!("{point} shows {shown:?}, and what the platform wrote is {value:?}"));
        }
    }
}
