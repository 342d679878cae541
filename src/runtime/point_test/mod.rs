//! The point-to-point test: what was seen of each point, the engineer's verdicts, and the report.
//!
//! A point is "ticked" when one of its states is first seen, and "marked" when the engineer gives a
//! verdict or a remark. Every `now` and every stored time is in milliseconds since 1970.
//!
//! Every method of [`PointTests`] may wait for the disk, so call it on a blocking thread.

mod checklist;
mod observer;
mod record;
mod report;
mod store;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;

pub use record::{Observation, RowState, TestRecord, TestRow, Verdict};
pub use report::sheets;

use self::observer::TestObserver;
use self::record::{Configuration, Heading, Mark};
use self::store::{FORMAT, TestStore};
use crate::plan::{Origin, Plan};
use crate::points::{Database, PointId, RtuId};

/// The most characters in a test's name, and in a remark.
const LONGEST_TEXT: usize = 1000;
/// The most configurations that a test lists. Past this the oldest are dropped, except the very first.
const MAX_CONFIGURATIONS: usize = 1000;

/// Why a request about a test was not carried out.
#[derive(Clone, Debug, thiserror::Error)]
pub enum TestError {
    /// There is no such RTU, point or earlier test.
    #[error("{0}")]
    Missing(String),
    #[error("{0}")]
    BadInput(String),
    #[error("the test `{0}` is running; finish it first")]
    Running(String),
    #[error("no test is running")]
    NotRunning,
    /// A test's file cannot be read or written.
    #[error("{0}")]
    Storage(String),
}

/// The site's latest test.
#[derive(Default)]
enum Latest {
    #[default]
    None,
    Running(Heading, Arc<TestObserver>),
    Finished(TestRecord<'static>),
    Unreadable(TestError),
}

#[derive(Default)]
struct Tests {
    store: TestStore,
    origin: Origin,
    latest: Latest,
    /// Why ticks are not reaching the disk.
    unsaved: Option<String>,
}

/// The tests of one site. At most one is running.
#[derive(Default)]
pub struct PointTests(Mutex<Tests>);

impl PointTests {
    /// Call it whenever a plan comes into force. At the first call, a stored test that was running goes on.
    pub fn follow(&self, plan: &Plan, points: &Database, now: i64) {
        let mut tests = self.0.lock();
        tests.origin = plan.origin.clone();
        let store = TestStore::new(&plan.site.data, &plan.origin.site);
        if tests.store != store {
            tests.save_ticks();
            if let Latest::Running(_, observer) = &tests.latest {
                observer.detach(points);
            }
            tests.latest = resume(&store, points, now);
            tests.store = store;
        }
        if let Latest::Running(heading, observer) = &mut tests.latest
            && heading.configuration() != plan.origin.sha256
        {
            if heading.configurations.len() >= MAX_CONFIGURATIONS {
                heading.configurations.remove(1);
            }
            heading.configurations.push(Configuration { sha256: plan.origin.sha256.clone(), since: now });
            observer.unsaved.store(true, Ordering::SeqCst);
        }
        tests.save_ticks();
    }

    /// Writes what has been ticked since the last time, if anything.
    pub fn save_ticks(&self) {
        self.0.lock().save_ticks();
    }

    /// Starts a test of these RTUs, or with none of the whole site. The test before it is kept as an
    /// earlier one.
    pub fn start(&self, name: String, rtus: &[RtuId], points: &Database, now: i64) -> Result<(), TestError> {
        check_length("name", &name)?;
        if let Some(rtu) = rtus.iter().find(|&&rtu| points.read(rtu).table().is_none()) {
            return Err(TestError::Missing(format!("there is no RTU {rtu}")));
        }
        let mut tests = self.0.lock();
        tests.store.keep_latest(match &tests.latest {
            Latest::Running(heading, _) => return Err(TestError::Running(heading.name.clone())),
            Latest::Finished(record) => record.test.started,
            Latest::None | Latest::Unreadable(_) => now,
        })?;
        let Origin { site, sha256 } = tests.origin.clone();
        let heading = Heading {
            name: if name.is_empty() { site.clone() } else { name },
            site,
            rtus: RtuId::all().filter(|rtu| rtus.contains(rtu)).map(RtuId::get).collect(),
            started: now,
            finished: None,
            configurations: vec![Configuration { sha256, since: now }],
        };
        let blank = TestRecord { format: FORMAT, test: heading.clone(), points: vec![], withdrawn: vec![] };
        let observer = TestObserver::attach(points, blank, now);
        snapshot(&heading, &observer, |record| tests.store.save(&record))
            .inspect_err(|_| observer.detach(points))?;
        tests.latest = Latest::Running(heading, observer);
        Ok(())
    }

    /// Ends the running test and stores it. If it cannot be stored, it goes on.
    pub fn finish(&self, points: &Database, now: i64) -> Result<(), TestError> {
        let mut tests = self.0.lock();
        let Latest::Running(heading, observer) = &tests.latest else { return Err(TestError::NotRunning) };
        let record = snapshot(heading, observer, |record| TestRecord {
            format: FORMAT,
            test: Heading { finished: Some(now), ..record.test },
            points: record.points.into_iter().map(TestRow::into_owned).collect(),
            withdrawn: record.withdrawn.into_iter().map(TestRow::into_owned).collect(),
        });
        tests.store.save(&record)?;
        observer.detach(points);
        tests.latest = Latest::Finished(record);
        tests.unsaved = None;
        Ok(())
    }

    /// Sets a point's verdict, its remark, or both. `None` leaves either as it is, and `Some(None)`
    /// clears the verdict. The mark is on the disk when this returns. After an error it is not made.
    pub fn mark(
        &self,
        (rtu, point): (RtuId, PointId),
        verdict: Option<Option<Verdict>>,
        remark: Option<String>,
        now: i64,
    ) -> Result<TestRow<'static>, TestError> {
        check_length("remark", remark.as_deref().unwrap_or_default())?;
        let tests = self.0.lock();
        let Latest::Running(heading, observer) = &tests.latest else { return Err(TestError::NotRunning) };
        let missing = || TestError::Missing(format!("{point} of RTU {rtu} is not in this test"));
        let list = observer.list(rtu).ok_or_else(missing)?;
        let slot = list.table.slot(point).ok_or_else(missing)?;
        let row = list.row(slot);
        let held = &list.entries[slot].mark;
        let verdict = verdict.unwrap_or(row.verdict());
        let remark = remark.unwrap_or_else(|| row.remark().to_owned());
        let says_something = verdict.is_some() || !remark.is_empty();
        let old = held.swap(says_something.then(|| Arc::new(Mark { verdict, remark, time: now })));
        snapshot(heading, observer, |record| tests.store.save(&record)).inspect_err(|_| held.store(old))?;
        Ok(list.row(slot).into_owned())
    }

    /// Calls `look` with the latest test, if there is one.
    pub fn read<T>(&self, look: impl FnOnce(&TestRecord<'_>) -> T) -> Result<Option<T>, TestError> {
        match &self.0.lock().latest {
            Latest::None => Ok(None),
            Latest::Running(heading, observer) => {
                Ok(Some(snapshot(heading, observer, |record| look(&record))))
            }
            Latest::Finished(record) => Ok(Some(look(record))),
            Latest::Unreadable(error) => Err(error.clone()),
        }
    }

    /// Why ticks are not reaching the disk.
    pub fn save_error(&self) -> Option<String> {
        self.0.lock().unsaved.clone()
    }

    /// The ids of the tests before the latest, the oldest first.
    pub fn earlier_ids(&self) -> Vec<String> {
        self.0.lock().store.earlier_ids()
    }

    /// Reads the test that has one of [`PointTests::earlier_ids`].
    pub fn earlier(&self, id: &str) -> Result<TestRecord<'static>, TestError> {
        self.0.lock().store.load_earlier(id)
    }
}

impl Tests {
    fn save_ticks(&mut self) {
        let Latest::Running(heading, observer) = &self.latest else { return };
        if observer.unsaved.swap(false, Ordering::SeqCst) || self.unsaved.is_some() {
            let error = snapshot(heading, observer, |record| self.store.save(&record)).err();
            if let (Some(error), None) = (&error, &self.unsaved) {
                tracing::error!("the point-to-point test goes on, but is not being saved: {error}");
            }
            self.unsaved = error.map(|error| error.to_string());
        }
    }
}

fn resume(store: &TestStore, points: &Database, now: i64) -> Latest {
    match store.load() {
        Ok(None) => Latest::None,
        Ok(Some(record)) if record.test.finished.is_some() => Latest::Finished(record),
        Ok(Some(record)) => {
            tracing::info!("the point-to-point test {:?} goes on", record.test.name);
            Latest::Running(record.test.clone(), TestObserver::attach(points, record, now))
        }
        Err(error) => {
            tracing::error!("the point-to-point test cannot go on: {error}");
            Latest::Unreadable(error)
        }
    }
}

/// Calls `look` with the running test as it is now.
fn snapshot<T>(heading: &Heading, observer: &TestObserver, look: impl FnOnce(TestRecord<'_>) -> T) -> T {
    let lists: Vec<_> = RtuId::all().filter_map(|rtu| observer.list(rtu)).collect();
    let points = lists.iter().flat_map(|list| list.table.points().map(|(_, slot)| list.row(slot))).collect();
    let withdrawn = lists.iter().flat_map(|list| list.withdrawn.iter().cloned()).collect();
    look(TestRecord { format: FORMAT, test: heading.clone(), points, withdrawn })
}

fn check_length(what: &str, text: &str) -> Result<(), TestError> {
    if text.chars().count() > LONGEST_TEXT {
        return Err(TestError::BadInput(format!("the {what} is longer than {LONGEST_TEXT} characters")));
    }
    Ok(())
}
