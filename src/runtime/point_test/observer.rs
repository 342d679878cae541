//! The observer of a running test. It takes no lock and has no queue, so it neither waits nor drops.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwapOption;

use super::checklist::Checklist;
use super::record::TestRecord;
use crate::points::{Cause, Commit, Database, Observer, RtuId, RtuPoints};

pub struct Watch {
    /// By RTU; none for one outside the test. Once attached, each is replaced only under its RTU's lock.
    lists: Box<[ArcSwapOption<Checklist>]>,
    pub unsaved: AtomicBool,
}

impl Watch {
    /// Goes on from the rows of `record`, and starts to observe.
    pub fn attach(database: &Database, record: TestRecord<'static>, now: i64) -> Arc<Watch> {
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
        let watch = Arc::new(Watch { lists, unsaved: AtomicBool::new(true) });
        database.observe(watch.clone());
        RtuId::all().for_each(|rtu| watch.catch_up(rtu, &database.read(rtu), now));
        watch
    }

    pub fn detach(self: &Arc<Watch>, database: &Database) {
        database.stop_observing(&(self.clone() as Arc<dyn Observer>));
    }

    pub fn list(&self, rtu: RtuId) -> Option<Arc<Checklist>> {
        self.lists[rtu.index()].load_full()
    }

    /// Follows the table in force, and ticks what it shows now.
    fn catch_up(&self, rtu: RtuId, points: &RtuPoints, now: i64) {
        let Some(mut list) = self.list(rtu) else { return };
        if !is_current(&list, points) {
            list = Arc::new(list.under(points.table().cloned().unwrap_or_default(), now));
            self.lists[rtu.index()].store(Some(list.clone()));
        }
        list.sweep(points, now);
        self.unsaved.store(true, Ordering::SeqCst);
    }
}

fn is_current(list: &Checklist, points: &RtuPoints) -> bool {
    points.table().is_some_and(|table| Arc::ptr_eq(table, &list.table))
}

impl Observer for Watch {
    fn committed(&self, commit: &Commit<'_>) {
        let list = self.lists[commit.rtu.index()].load();
        let now = commit.now.unix_ms;
        let Some(list) = list.as_deref() else { return };
        // A value that differs because its definition does has not been seen to change.
        if commit.cause == Cause::Reload || !is_current(list, commit.points) {
            return self.catch_up(commit.rtu, commit.points, now);
        }
        if commit.changes.iter().fold(false, |news, change| news | list.note(change, commit.points, now)) {
            self.unsaved.store(true, Ordering::SeqCst);
        }
    }
}
