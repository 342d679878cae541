//! All RTUs' points, each RTU behind a lock of its own so that no reader sees half a message.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::{RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::{Ageing, Cause, Change, ForceStep, LinkState, Quality, RtuId, RtuPoints, Slot};
use crate::base::time::{Now, Tick};

/// What one writer changed. `points` already holds the new values.
pub struct Commit<'a> {
    pub rtu: RtuId,
    pub cause: Cause,
    pub now: Now,
    pub old_link: LinkState,
    /// Of what readers see.
    pub changes: &'a [Change],
    /// Of the real values under forces, which [`RtuPoints::real`] gives.
    pub hidden: &'a [Change],
    pub force_steps: &'a [ForceStep],
    pub points: &'a RtuPoints,
}

impl Commit<'_> {
    /// Whether one of `changes` is a force beginning or ending, and not a change at the source.
    pub fn is_forcing(&self, change: &Change) -> bool {
        change.old_quality == Quality::Forced || self.points.quality(change.slot as Slot) == Quality::Forced
    }
}

/// Hears of every commit, in order. It is called under the RTU's lock, so it must only copy what
/// it needs into a bounded queue: never wait, and never use the database.
pub trait Observer: Send + Sync {
    fn committed(&self, commit: &Commit<'_>);
}

/// The points of a whole site. It has a place for every possible RTU, so a reload never replaces it.
pub struct Database {
    pub ageing: Ageing,
    rtus: Box<[RwLock<RtuPoints>]>,
    observers: ArcSwap<Vec<Arc<dyn Observer>>>,
}

impl Default for Database {
    fn default() -> Database {
        Database {
            ageing: Ageing::default(),
            rtus: RtuId::all().map(|_| RwLock::default()).collect(),
            observers: ArcSwap::default(),
        }
    }
}

impl Database {
    /// To read several RTUs at once, take them by rising number, and none twice. If the RTU's ageing
    /// has stopped, its points come [suspended](RtuPoints::is_suspended).
    pub fn read(&self, rtu: RtuId) -> RwLockReadGuard<'_, RtuPoints> {
        let points = self.rtus[rtu.index()].read();
        if points.is_suspended == self.must_suspend(rtu, &points, points.is_suspended) {
            return points;
        }
        drop(points);
        self.suspend_or_resume(rtu);
        self.rtus[rtu.index()].read()
    }

    /// Checks the RTU's ageing as a read does, so that observers hear if it has stopped or runs again.
    pub fn review(&self, rtu: RtuId) {
        drop(self.read(rtu));
    }

    /// [`Database::review`] for every RTU.
    pub fn review_all(&self) {
        RtuId::all().for_each(|rtu| self.review(rtu));
    }

    fn must_suspend(&self, rtu: RtuId, points: &RtuPoints, is_suspended: bool) -> bool {
        points.table().is_some() && self.ageing.has_stopped(rtu, is_suspended)
    }

    #[cold]
    fn suspend_or_resume(&self, rtu: RtuId) {
        let mut writer = self.write(rtu, Cause::Timer, self.ageing.now());
        // Another reader may have been first.
        let suspend = self.must_suspend(rtu, &writer, writer.is_suspended);
        if std::mem::replace(&mut writer.is_suspended, suspend) != suspend {
            writer.note_suspension(suspend);
            self.ageing.stalls.fetch_add(suspend.into(), Ordering::Relaxed);
        }
    }

    /// When the RTU's timers may next have work. Unlike a read, it does not check the leases, as it is
    /// for the task that runs the timers.
    pub fn next_expiry(&self, rtu: RtuId) -> Tick {
        self.rtus[rtu.index()].read().next_expiry()
    }

    /// Every change made through the writer becomes visible together, when it is dropped.
    pub fn write(&self, rtu: RtuId, cause: Cause, now: Now) -> Writer<'_> {
        let mut points = self.rtus[rtu.index()].write();
        points.now = now;
        points.waited = Duration::ZERO;
        let old_link = points.link();
        let is_suspended = std::mem::take(&mut points.is_suspended);
        Writer { database: self, rtu, cause, old_link, is_suspended, points }
    }

    /// The RTUs that the site has, by rising number.
    pub fn rtus(&self) -> impl Iterator<Item = RtuId> + '_ {
        RtuId::all().filter(|&rtu| self.rtus[rtu.index()].read().table().is_some())
    }

    /// Tells `observer` of every commit from now on.
    pub fn observe(&self, observer: Arc<dyn Observer>) {
        self.observers.rcu(|observers| observers.iter().chain([&observer]).cloned().collect::<Vec<_>>());
    }

    /// Removes an observer. A commit that is under way may still reach it.
    pub fn stop_observing(&self, observer: &Arc<dyn Observer>) {
        self.observers.rcu(|observers| {
            observers.iter().filter(|other| !Arc::ptr_eq(other, observer)).cloned().collect::<Vec<_>>()
        });
    }
}

/// Holds one RTU's points for writing. Dropping it makes the commit, and tells the observers.
pub struct Writer<'a> {
    database: &'a Database,
    rtu: RtuId,
    cause: Cause,
    old_link: LinkState,
    /// Kept here meanwhile, as a writer works on the points as they are.
    is_suspended: bool,
    points: RwLockWriteGuard<'a, RtuPoints>,
}

impl Deref for Writer<'_> {
    type Target = RtuPoints;

    fn deref(&self) -> &RtuPoints {
        &self.points
    }
}

impl DerefMut for Writer<'_> {
    fn deref_mut(&mut self) -> &mut RtuPoints {
        &mut self.points
    }
}

impl Drop for Writer<'_> {
    fn drop(&mut self) {
        self.points.is_suspended = self.is_suspended;
        let points = &*self.points;
        let is_quiet = points.changes.is_empty() && points.hidden.is_empty() && points.force_steps.is_empty();
        if !is_quiet || points.link() != self.old_link || self.cause == Cause::Reload {
            let commit = Commit {
                rtu: self.rtu,
                cause: self.cause,
                now: points.now,
                old_link: self.old_link,
                changes: &points.changes,
                hidden: &points.hidden,
                force_steps: &points.force_steps,
                points,
            };
            self.database.observers.load().iter().for_each(|observer| observer.committed(&commit));
        }
        self.points.changes.clear();
        self.points.hidden.clear();
        self.points.force_steps.clear();
    }
}
