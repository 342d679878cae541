//! The history of the plant. A valid point must show a value from that history which is neither
//! too old, nor older than what the site has been told.

use super::{Model, Ms, Point, Rule};

/// Orders what happens within one millisecond too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp(u64);

/// Points that come together, such as those of one message.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Source {
    pub name: &'static str,
    /// How long its points may stay valid without data.
    pub age: Ms,
    /// The longest that its data is under way.
    pub transit: Ms,
    /// The protocol lets the site tell older data from newer.
    pub is_ordered: bool,
}

struct Fact {
    /// `None` while the peer says that it does not know.
    value: Option<f64>,
    since: Ms,
    stamp: Stamp,
}

struct Watched {
    point: Point,
    source: &'static Source,
    history: Vec<Fact>,
    /// The oldest fact that may still be shown.
    oldest: usize,
    /// The latest time at which the site may have taken its data.
    fed: Option<Ms>,
    shown: Option<f64>,
}

#[derive(Default)]
pub struct Plant {
    watched: Vec<Watched>,
    last_stamp: Stamp,
    news: Vec<(&'static Source, Stamp)>,
}

impl Plant {
    pub fn points(&self) -> impl Iterator<Item = Point> {
        self.watched.iter().map(|watched| watched.point)
    }

    pub fn restart(&mut self) {
        self.watched.iter_mut().for_each(|watched| (watched.fed, watched.oldest) = (None, 0));
    }

    pub fn unrecovered(&self) -> Option<String> {
        self.watched.iter().find_map(|Watched { point, history, shown, .. }| {
            let truth = history.last()?.value;
            (*shown != truth).then(|| format!("{point} shows {shown:?}, and the truth is {truth:?}"))
        })
    }
}

impl Watched {
    /// Gives the first fact from `oldest` on that bears out what is shown.
    fn check(&self, oldest: usize, now: Ms) -> Result<usize, (Rule, String)> {
        let Watched { point, source, history, fed, .. } = self;
        let Some(shown) = self.shown else { return Ok(oldest) };
        if fed.is_none_or(|fed| now > fed + source.age) {
            return Err((Rule::PointsAge, format!("{point} is valid, and its data last came at {fed:?}")));
        }
        let is_recent = |at: usize| {
            history.get(at + 1).is_none_or(|next| now <= next.since + source.age + source.transit)
        };
        (oldest..history.len()).find(|&at| history[at].value == Some(shown) && is_recent(at)).ok_or_else(
            || {
                let facts: Vec<_> = history[oldest..].iter().map(|fact| (fact.since, fact.value)).collect();
                (Rule::ValidIsTrue, format!("{point} shows {shown}; by time, the truth is {facts:?}"))
            },
        )
    }
}

/// What peers tell the model.
impl Model {
    /// The truth from now on. With `None`, the point must not be valid.
    pub fn set(&mut self, source: &'static Source, point: Point, value: Option<impl Into<f64>>) {
        let fact = Fact { value: value.map(Into::into), since: self.now, stamp: self.stamp() };
        match self.plant.watched.iter_mut().find(|watched| watched.point == point) {
            Some(watched) if watched.history.last().unwrap().value == fact.value => {}
            Some(watched) => watched.history.push(fact),
            None => {
                let history = vec![fact];
                self.plant.watched.push(Watched {
                    point,
                    source,
                    history,
                    oldest: 0,
                    fed: None,
                    shown: None,
                });
            }
        }
    }

    /// Marks when something is said.
    pub fn stamp(&mut self) -> Stamp {
        self.plant.last_stamp.0 += 1;
        self.plant.last_stamp
    }

    /// The site has been handed data of this source, and may take it as late as `at`.
    pub fn feed(&mut self, source: &Source, at: Ms) {
        for watched in self.plant.watched.iter_mut().filter(|watched| watched.source == source) {
            watched.fed = watched.fed.max(Some(at));
        }
    }

    /// The site now has what was said at `said`, or knows that it has missed something before that.
    pub fn know(&mut self, source: &'static Source, said: Stamp) {
        self.plant.news.push((source, said));
    }
}

impl Model {
    pub(super) fn show_plant(&mut self, point: Point, value: Option<f64>) {
        if let Some(index) = self.plant.watched.iter().position(|watched| watched.point == point) {
            self.plant.watched[index].shown = value;
            self.check_watched(index, 0);
        }
    }

    pub(super) fn check_plant(&mut self) {
        (0..self.plant.watched.len()).for_each(|index| self.check_watched(index, 0));
    }

    pub(super) fn settle_plant(&mut self) {
        for (source, said) in std::mem::take(&mut self.plant.news) {
            for index in 0..self.plant.watched.len() {
                let watched = &self.plant.watched[index];
                if watched.source == source {
                    self.check_watched(index, watched.history.partition_point(|fact| fact.stamp < said) - 1);
                }
            }
        }
    }

    fn check_watched(&mut self, index: usize, oldest: usize) {
        let watched = &mut self.plant.watched[index];
        if self.now < self.disorder_until {
            watched.oldest = 0;
        }
        match watched.check(oldest.max(watched.oldest), self.now) {
            // A point never goes back to an older truth.
            Ok(fact) if watched.source.is_ordered => watched.oldest = fact,
            Ok(_) => {}
            Err((rule, why)) => self.fail(rule, why),
        }
    }
}
