//! Sees all that the platform could see, however briefly it shows, and passes it on to the model.

use std::collections::VecDeque;
use std::sync::Arc;

use atsrtu::live::Live;
use atsrtu::points::{self, Commit, RtuId, RtuPoints};
use atsrtu::records::{self, Record};
use atsrtu::{LinkState, Refusal};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::model::{Model, Ms, Point, rtu};

/// The field that tells the peers' records apart.
const RECORD_ID: &str = "device_id";

enum Seen {
    Point(Point, Option<f64>),
    Link(u8, bool),
    Record(u64),
    Answer(usize, Result<(), Refusal>),
}

pub struct Witness {
    start: Instant,
    shown: Mutex<Vec<(Point, Option<f64>)>>,
    seen: Mutex<VecDeque<(Ms, Seen)>>,
}

fn valid_value(points: &RtuPoints, point: Point) -> Option<f64> {
    points.get(point.id).filter(|sample| sample.quality.is_valid()).map(|sample| sample.value)
}

impl Witness {
    pub fn new(start: Instant, points: Vec<Point>) -> Witness {
        let shown = Mutex::new(points.into_iter().map(|point| (point, None)).collect());
        Witness { start, shown, seen: Mutex::default() }
    }

    pub fn attend(self: &Arc<Witness>, live: &Live) {
        live.points.observe(self.clone());
        live.observe_records(Some(self.clone()));
    }

    /// The site stops, and shows nothing any more.
    pub fn leave(self: &Arc<Witness>, live: &Live) {
        live.points.stop_observing(&(self.clone() as Arc<dyn points::Observer>));
        for (point, shown) in self.shown.lock().iter_mut() {
            if shown.take().is_some() {
                self.see(Seen::Point(*point, None));
            }
        }
    }

    pub fn answered(&self, index: usize, answer: Result<(), Refusal>) {
        self.see(Seen::Answer(index, answer));
    }

    pub fn report_before(&self, end: Ms, model: &mut Model) {
        while let Some((at, seen)) = self.seen.lock().pop_front_if(|(at, _)| *at < end) {
            model.advance(at);
            match seen {
                Seen::Point(point, value) => model.show(point, value),
                Seen::Link(rtu, is_up) => model.show_link(rtu, is_up),
                Seen::Record(id) => model.record(id),
                Seen::Answer(index, answer) => model.answer(index, answer),
            }
        }
    }

    /// A point that a reader finds otherwise than its observers were told.
    pub fn disagreement(&self, live: &Live) -> Option<String> {
        self.shown.lock().iter().find_map(|(point, shown)| {
            let read = valid_value(&live.points.read(rtu(point.rtu)), *point);
            (read != *shown).then(|| format!("{point} reads {read:?}, and was announced as {shown:?}"))
        })
    }

    fn see(&self, seen: Seen) {
        self.seen.lock().push_back((self.start.elapsed().as_millis() as Ms, seen));
    }
}

impl points::Observer for Witness {
    fn committed(&self, commit: &Commit<'_>) {
        if commit.old_link != commit.points.link() {
            self.see(Seen::Link(commit.rtu.get(), commit.points.link() == LinkState::Up));
        }
        for (point, shown) in self.shown.lock().iter_mut().filter(|(point, _)| point.rtu == commit.rtu.get())
        {
            let value = valid_value(commit.points, *point);
            if std::mem::replace(shown, value) != value {
                self.see(Seen::Point(*point, value));
            }
        }
    }
}

impl records::Observer for Witness {
    fn recorded(&self, _: RtuId, record: &Record) {
        self.see(Seen::Record(record.fields[RECORD_ID].as_f64().unwrap() as u64));
    }
}
