//! The point-to-point test: what was seen of each point, the engineer's verdicts, and the report.
//!
//! Every method of [`PointTests`] may wait for the disk, so it belongs on a blocking thread.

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

use self::observer::Watch;
use self::record::{Configuration, Heading, Mark};
use self::store::{FORMAT, Store};
use crate::plan::{Origin, Plan};
use crate::points::{Database, PointId, RtuId};

/// In characters, of a test's name and of a remark.
const LONGEST_TEXT: usize = 1000;
/// Beyond this, the oldest but the first are dropped.
const MAX_CONFIGURATIONS: usize = 1000;

#[derive(Clone, Debug, thiserror::Error)]
pub enum TestError {
    #[error("{0}")]
    Missing(String),
    #[error("{0}")]
    BadInput(String),
    #[error("the test `{0}` is running; finish it first")]
    Running(String),
    #[error("no test is running")]
    NotRunning,
    #[error("{0}")]
    Storage(String),
}

#[derive(Default)]
enum Latest {
    #[default]
    None,
    Running(Heading, Arc<Watch>),
    Finished(TestRecord<'static>),
    Unreadable(TestError),
}

#[derive(Default)]
struct Tests {
    store: Store,
    origin: Origin,
    latest: Latest,
    /// Why ticks are not reaching the disk.
    unsaved: Option<String>,
}

#[derive(Default)]
pub struct PointTests(Mutex<Tests>);

impl PointTests {
    /// Takes note of a plan that has come into force. With the first, a stored test goes on.
    pub fn follow(&self, plan: &Plan, points: &Database, now: i64) {
        let mut tests = self.0.lock();
        tests.origin = plan.origin.clone();
        let store = Store::new(&plan.site.data, &plan.origin.site);
        if tests.store != store {
            tests.save_ticks();
            if let Latest::Running(_, watch) = &tests.latest {
                watch.detach(points);
            }
            tests.latest = resume(&store, points, now);
            tests.store = store;
        }
        if let Latest::Running(heading, watch) = &mut tests.latest
            && heading.configuration() != plan.origin.sha256
        {
            if heading.configurations.len() >= MAX_CONFIGURATIONS {
                heading.configurations.remove(1);
            }
            heading.configurations.push(Configuration { sha256: plan.origin.sha256.clone(), since: now });
            watch.unsaved.store(true, Ordering::SeqCst);
        }
        tests.save_ticks();
    }

    /// Writes what has been ticked since the last time, if anything.
    pub fn save_ticks(&self) {
        self.0.lock().save_ticks();
    }

    /// No `rtus` means the whole site.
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
        let watch = Watch::attach(points, blank, now);
        snapshot(&heading, &watch, |record| tests.store.save(&record))
            .inspect_err(|_| watch.detach(points))?;
        tests.latest = Latest::Running(heading, watch);
        Ok(())
    }

    pub fn finish(&self, points: &Database, now: i64) -> Result<(), TestError> {
        let mut tests = self.0.lock();
        let Latest::Running(heading, watch) = &tests.latest else { return Err(TestError::NotRunning) };
        let record = snapshot(heading, watch, |record| TestRecord {
            format: FORMAT,
            test: Heading { finished: Some(now), ..record.test },
            points: record.points.into_iter().map(TestRow::into_owned).collect(),
            withdrawn: record.withdrawn.into_iter().map(TestRow::into_owned).collect(),
        });
        tests.store.save(&record)?;
        watch.detach(points);
        tests.latest = Latest::Finished(record);
        tests.unsaved = None;
        Ok(())
    }

    /// What is not given stays. The mark is on the disk when this returns, and after an error it is not made.
    pub fn mark(
        &self,
        (rtu, point): (RtuId, PointId),
        verdict: Option<Option<Verdict>>,
        remark: Option<String>,
        now: i64,
    ) -> Result<TestRow<'static>, TestError> {
        check_length("remark", remark.as_deref().unwrap_or_default())?;
        let tests = self.0.lock();
        let Latest::Running(heading, watch) = &tests.latest else { return Err(TestError::NotRunning) };
        let (slot, list) = (watch.list(rtu).and_then(|list| Some((list.table.slot(point)?, list))))
            .ok_or_else(|| TestError::Missing(format!("{point} of RTU {rtu} is not in this test")))?;
        let row = list.row(slot);
        let held = &list.entries[slot].mark;
        let verdict = verdict.unwrap_or(row.verdict());
        let remark = remark.unwrap_or_else(|| row.remark().to_owned());
        let says_something = verdict.is_some() || !remark.is_empty();
        let old = held.swap(says_something.then(|| Arc::new(Mark { verdict, remark, time: now })));
        snapshot(heading, watch, |record| tests.store.save(&record)).inspect_err(|_| held.store(old))?;
        Ok(list.row(slot).into_owned())
    }

    /// Looks at the latest test, if there is one.
    pub fn read<T>(&self, look: impl FnOnce(&TestRecord<'_>) -> T) -> Result<Option<T>, TestError> {
        match &self.0.lock().latest {
            Latest::None => Ok(None),
            Latest::Running(heading, watch) => Ok(Some(snapshot(heading, watch, |record| look(&record)))),
            Latest::Finished(record) => Ok(Some(look(record))),
            Latest::Unreadable(error) => Err(error.clone()),
        }
    }

    /// Why ticks are not reaching the disk.
    pub fn save_error(&self) -> Option<String> {
        self.0.lock().unsaved.clone()
    }

    pub fn earlier_ids(&self) -> Vec<String> {
        self.0.lock().store.earlier_ids()
    }

    pub fn earlier(&self, id: &str) -> Result<TestRecord<'static>, TestError> {
        self.0.lock().store.load_earlier(id)
    }
}

impl Tests {
    fn save_ticks(&mut self) {
        let Latest::Running(heading, watch) = &self.latest else { return };
        if watch.unsaved.swap(false, Ordering::SeqCst) || self.unsaved.is_some() {
            let error = snapshot(heading, watch, |record| self.store.save(&record)).err();
            if let (Some(error), None) = (&error, &self.unsaved) {
                tracing::error!("the point-to-point test goes on, but is not being saved: {error}");
            }
            self.unsaved = error.map(|error| error.to_string());
        }
    }
}

fn resume(store: &Store, points: &Database, now: i64) -> Latest {
    match store.load() {
        Ok(None) => Latest::None,
        Ok(Some(record)) if record.test.finished.is_some() => Latest::Finished(record),
        Ok(Some(record)) => {
            tracing::info!("the point-to-point test {:?} goes on", record.test.name);
            Latest::Running(record.test.clone(), Watch::attach(points, record, now))
        }
        Err(error) => {
            tracing::error!("the point-to-point test cannot go on: {error}");
            Latest::Unreadable(error)
        }
    }
}

fn snapshot<T>(heading: &Heading, watch: &Watch, look: impl FnOnce(TestRecord<'_>) -> T) -> T {
    let lists: Vec<_> = RtuId::all().filter_map(|rtu| watch.list(rtu)).collect();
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
