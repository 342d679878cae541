//! The observer of a running test. It takes no lock and has no queue, so it neither waits nor drops.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwapOption;

use super::checklist::Checklist;
use super::record::TestRecord;
use crate::points::{Cause, Commit, Database, Observer, RtuId, RtuPoints};

/// Ticks the checklists of a running test at each commit.
pub struct TestObserver {
    /// By RTU; none for one outside the test. Once attached, each is replaced only under its RTU's lock.
    lists: Box<[ArcSwapOption<Checklist>]>,
    /// Something has changed since the test was last stored.
    pub unsaved: AtomicBool,
}

impl TestObserver {
    /// Goes on from the rows of `record`, and starts to observe.
    pub fn attach(database: &Database, record: TestRecord<'static>, now: i64) -> Arc<TestObserver> {
        let TestRecord { test, mut points, mut withdrawn, .. } = record;
        let list = |rtu: RtuId| {
            (test.rtus.is_empty() || test.rtus.contains(&rtu.get())).then(|| {
                let table = database.read(rtu).table().cloned();
                let mut list = Checklist::blank(rtu, table.unwrap_or_default());
                list.withdrawn.extend(withdrawn.extract_if(.., |row| row.rtu == rtu.get()));
                list.restore(points.extract_if(.., |row| row.rtu == rtu.get()), now);
                list
            })
        };
        let lists = RtuId::all().map(list).map(ArcSwapOption::from_pointee).collect();
        let observer = Arc::new(TestObserver { lists, unsaved: AtomicBool::new(true) });
        database.observe(observer.clone());
        RtuId::all().for_each(|rtu| observer.catch_up(rtu, &database.read(rtu), now));
        observer
    }

    /// Stops observing. The checklists keep what they have.
    pub fn detach(self: &Arc<TestObserver>, database: &Database) {
        database.stop_observing(&(self.clone() as Arc<dyn Observer>));
    }

    /// The RTU's checklist. `None` if the RTU is not in the test.
    pub fn list(&self, rtu: RtuId) -> Option<Arc<Checklist>> {
        self.lists[rtu.index()].load_full()
    }

    /// Follows the table in force, and ticks what it shows now.
    fn catch_up(&self, rtu: RtuId, points: &RtuPoints, now: i64) {
        let Some(mut list) = self.list(rtu) else { return };
        if !is_current(&list, points) {
            list = Arc::new(list.after_reload(points.table().cloned().unwrap_or_default(), now));
            self.lists[rtu.index()].store(Some(list.clone()));
        }
        list.tick_present_states(points, now);
        self.unsaved.store(true, Ordering::SeqCst);
    }
}

fn is_current(list: &Checklist, points: &RtuPoints) -> bool {
    points.table().is_some_and(|table| Arc::ptr_eq(table, &list.table))
}

impl Observer for TestObserver {
    fn committed(&self, commit: &Commit<'_>) {
        let list = self.lists[commit.rtu.index()].load();
        let now = commit.now.unix_ms;
        let Some(list) = list.as_deref() else { return };
        // A reload can change a value by changing its definition. That does not show that the point works.
        if commit.cause == Cause::Reload || !is_current(list, commit.points) {
            return self.catch_up(commit.rtu, commit.points, now);
        }
        if commit.changes.iter().fold(false, |is_new, change| is_new | list.note(change, commit.points, now))
        {
            self.unsaved.store(true, Ordering::SeqCst);
        }
    }
}
