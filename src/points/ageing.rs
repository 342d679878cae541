//! Tells whether points are being aged. Each task that ages them takes out a short lease, again and
//! again. Readers check the leases, so a task that is stuck need do nothing to be found out.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::RtuId;
use crate::base::time::{Now, Tick};

/// How often a lease is renewed.
pub const RENEW_EVERY: Duration = Duration::from_secs(1);
/// How long a lease lasts. A task may so be 3 s late, which is far more than a busy machine or a reload
/// makes it.
pub const LEASE: Duration = Duration::from_secs(4);
/// Suspended points show again only when each lease has this long to go, so that every task has just run.
const FRESH: Duration = Duration::from_millis(2500);
/// After a hold-up, a driver has read all that waited within this time.
const BACKLOG_TIME: Duration = Duration::from_millis(200);

/// The site's clock, as the engine lends it.
pub trait TimeSource: Send + Sync {
    fn tick(&self) -> Tick;
    fn now(&self) -> Now;
}

/// When each lease ends. A lease that nobody holds never ends.
pub struct Ageing {
    clock: OnceLock<Box<dyn TimeSource>>,
    /// Of the task that ends pulses and forces, and makes old values stale.
    timers: AtomicU64,
    /// Of each RTU's driver, which notices that its peer has gone.
    drivers: Box<[AtomicU64]>,
    /// In ms: how late each driver was when it last renewed its lease.
    lateness: Box<[AtomicU64]>,
    pub(super) stalls: AtomicU64,
}

impl Default for Ageing {
    fn default() -> Ageing {
        Ageing {
            clock: OnceLock::new(),
            timers: Tick::NEVER.0.into(),
            drivers: RtuId::all().map(|_| Tick::NEVER.0.into()).collect(),
            lateness: RtuId::all().map(|_| AtomicU64::new(0)).collect(),
            stalls: AtomicU64::new(0),
        }
    }
}

impl Ageing {
    /// Gives the clock by which leases end. Until this is called, none does.
    pub fn check_by(&self, clock: impl TimeSource + 'static) {
        self.clock.get_or_init(|| Box::new(clock));
    }

    /// Says that every timer that was due at `now` has run.
    pub fn renew_timers(&self, now: Tick) {
        self.timers.store((now + LEASE).0, Ordering::SeqCst);
    }

    /// Says that the driver had its turn at `now`. With [`Tick::NEVER`] it gives its lease up.
    pub fn renew_driver(&self, rtu: RtuId, now: Tick) {
        let lateness = if now == Tick::NEVER { 0 } else { self.overdue(rtu, now).as_millis() as u64 };
        self.lateness[rtu.index()].store(lateness, Ordering::SeqCst);
        self.drivers[rtu.index()].store((now + LEASE).0, Ordering::SeqCst);
    }

    /// How long the driver has just been held up. The data that it takes now may have waited as long.
    pub fn hold_up(&self, rtu: RtuId, now: Tick) -> Duration {
        self.overdue(rtu, now).max(Duration::from_millis(self.lateness[rtu.index()].load(Ordering::SeqCst)))
    }

    /// As [`Ageing::hold_up`], but only while the driver can still be reading what waited for it.
    pub fn backlog_age(&self, rtu: RtuId, now: Tick) -> Duration {
        let lease_end = Tick(self.drivers[rtu.index()].load(Ordering::SeqCst));
        if now + LEASE < lease_end + BACKLOG_TIME { self.hold_up(rtu, now) } else { self.overdue(rtu, now) }
    }

    /// How long ago the driver should have renewed its lease.
    fn overdue(&self, rtu: RtuId, now: Tick) -> Duration {
        (now + (LEASE - RENEW_EVERY)).since(Tick(self.drivers[rtu.index()].load(Ordering::SeqCst)))
    }

    /// Whether the driver has let its lease end.
    pub fn is_driver_late(&self, rtu: RtuId, now: Tick) -> bool {
        Tick(self.drivers[rtu.index()].load(Ordering::SeqCst)) < now
    }

    /// Whether the timers and every driver run.
    pub fn is_running(&self) -> bool {
        !RtuId::all().any(|rtu| self.has_stopped(rtu, false))
    }

    /// How often an RTU's points have been suspended.
    pub fn stalls(&self) -> u64 {
        self.stalls.load(Ordering::Relaxed)
    }

    #[inline]
    pub(super) fn has_stopped(&self, rtu: RtuId, had_stopped: bool) -> bool {
        let Some(clock) = self.clock.get() else { return false };
        let end = self.timers.load(Ordering::SeqCst).min(self.drivers[rtu.index()].load(Ordering::SeqCst));
        let now = clock.tick();
        Tick(end) < if had_stopped { now + FRESH } else { now }
    }

    pub(super) fn now(&self) -> Now {
        self.clock.get().map(|clock| clock.now()).unwrap_or_default()
    }
}
