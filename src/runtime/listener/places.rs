//! A server's places for masters. A master that lives keeps its place, and a dead one gives it up to
//! a newcomer.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore, watch};
use tokio::time::{Instant, sleep};

/// No master that has spoken loses its place after a shorter silence.
const MIN_SILENCE: Duration = Duration::from_secs(3);
/// A master is not tested this soon after it spoke or connected.
const JUST_NOW: Duration = Duration::from_secs(1);
/// How often a waiting newcomer looks for a place.
const LOOK_EVERY: Duration = Duration::from_millis(50);
/// The most newcomers that wait at one time.
const MAX_WAITING: usize = 16;

/// How a server tells a live master from a dead one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignOfLife {
    /// It polls. It is dead once it has been silent for twice its longest pause.
    Polls,
    /// It may be quiet for long, but answers a test. See [`Place::test_wanted`].
    AnswersTests,
}

/// The places of one server, which may have several listeners.
#[derive(Debug)]
pub struct Places {
    sign: SignOfLife,
    holders: Mutex<Vec<Arc<Holder>>>,
    waiting: Semaphore,
}

#[derive(Debug)]
struct Holder {
    life: Mutex<Life>,
    test: Notify,
    /// Its receiver is in the [`Place`], so it closes once the connection has gone.
    is_replaced: watch::Sender<bool>,
}

#[derive(Clone, Copy, Debug)]
struct Life {
    has_spoken: bool,
    quiet_since: Instant,
    longest_pause: Duration,
    /// When a test was asked for, if the master has not spoken since.
    tested: Option<Instant>,
}

/// Why a connection may be replaced. The first kind goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Weakness {
    NeverSpoke,
    Dead,
    /// Its first request may be on its way.
    JustConnected,
}

impl Life {
    fn weakness(&self, sign: SignOfLife, limit: usize, now: Instant) -> Option<Weakness> {
        let silence = now - self.quiet_since;
        let is_dead = match sign {
            // A site with one place asks that a second master is refused.
            SignOfLife::Polls if limit == 1 => return None,
            SignOfLife::Polls => silence >= MIN_SILENCE.max(2 * self.longest_pause),
            SignOfLife::AnswersTests => limit > 1 && self.tested.is_some_and(|at| now - at >= MIN_SILENCE),
        };
        match self.has_spoken {
            true => is_dead.then_some(Weakness::Dead),
            false if silence < JUST_NOW => Some(Weakness::JustConnected),
            false => Some(Weakness::NeverSpoke),
        }
    }
}

impl Places {
    /// All places are free at first.
    pub fn new(sign: SignOfLife) -> Arc<Places> {
        Arc::new(Places { sign, holders: Mutex::default(), waiting: Semaphore::new(MAX_WAITING) })
    }

    /// Takes one of `limit` places: a free one, or that of a master which is dead or has never spoken.
    pub fn take(self: &Arc<Self>, limit: usize) -> Option<Place> {
        let now = Instant::now();
        let mut holders = self.holders.lock();
        // More than one if a reload has lowered the limit.
        let excess = (holders.len() + 1).saturating_sub(limit);
        let mut weak = Vec::new();
        for holder in holders.iter().filter(|_| excess > 0) {
            let life = *holder.life.lock();
            let weakness = life.weakness(self.sign, limit, now);
            weak.extend(weakness.map(|weakness| ((weakness, life.quiet_since), holder.clone())));
        }
        weak.sort_by_key(|(rank, _)| *rank);
        let replaced: Vec<_> = weak.get(..excess)?.iter().map(|(_, holder)| holder.clone()).collect();
        for holder in &replaced {
            holder.is_replaced.send_replace(true);
            holders.retain(|other| !Arc::ptr_eq(other, holder));
        }
        let life = Life { has_spoken: false, quiet_since: now, longest_pause: Duration::ZERO, tested: None };
        let (sender, is_replaced) = watch::channel(false);
        let holder = Arc::new(Holder { life: Mutex::new(life), test: Notify::new(), is_replaced: sender });
        holders.push(holder.clone());
        Some(Place { places: self.clone(), holder, is_replaced, replaced: Mutex::new(replaced) })
    }

    /// Has the quiet masters tested, and takes the place of one that does not answer. Gives `None` as
    /// soon as all have spoken.
    pub async fn test_and_take(self: &Arc<Self>, limit: usize) -> Option<Place> {
        let _waiting = self.waiting.try_acquire().ok().filter(|_| limit > 1)?;
        let arrived = Instant::now();
        loop {
            let is_in_doubt = self.test_quiet_since(arrived);
            let place = self.take(limit);
            if place.is_some() || !is_in_doubt {
                return place;
            }
            sleep(LOOK_EVERY).await;
        }
    }

    /// Gives whether a master that has not spoken since `arrived` still has time to do so.
    fn test_quiet_since(&self, arrived: Instant) -> bool {
        let now = Instant::now();
        let mut is_in_doubt = false;
        for holder in self.holders.lock().iter() {
            let mut life = holder.life.lock();
            if life.quiet_since > arrived {
                continue;
            }
            if life.tested.is_none() && now - life.quiet_since >= JUST_NOW {
                life.tested = Some(now);
                holder.test.notify_one();
            }
            is_in_doubt |= life.tested.is_none_or(|at| now - at < MIN_SILENCE);
        }
        is_in_doubt
    }
}

/// One connection's place, which is free again once this is dropped.
#[derive(Debug)]
pub struct Place {
    places: Arc<Places>,
    holder: Arc<Holder>,
    is_replaced: watch::Receiver<bool>,
    /// Those whose place this was, until they have gone.
    replaced: Mutex<Vec<Arc<Holder>>>,
}

impl Place {
    /// Records a sign of life.
    pub fn spoke(&self) {
        let now = Instant::now();
        let mut life = self.holder.life.lock();
        life.longest_pause = life.longest_pause.max(now - life.quiet_since);
        life.has_spoken = true;
        life.quiet_since = now;
        life.tested = None;
    }

    /// Returns when the server should send the master something that it must answer.
    pub async fn test_wanted(&self) {
        self.holder.test.notified().await;
    }

    /// Runs `connection` until it ends, or a newcomer takes the place.
    pub async fn hold(&self, connection: impl Future<Output = io::Result<()>>) -> io::Result<()> {
        // A master that has come back may go on from what its old connection leaves behind.
        let replaced = std::mem::take(&mut *self.replaced.lock());
        for holder in replaced {
            holder.is_replaced.closed().await;
        }
        let mut is_replaced = self.is_replaced.clone();
        tokio::select! {
            biased;
            _ = is_replaced.wait_for(|is_replaced| *is_replaced) => {
                Err(io::Error::new(ErrorKind::TimedOut, "it was silent, and a new connection needed its place"))
            }
            ended = connection => ended,
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.places.holders.lock().retain(|other| !Arc::ptr_eq(other, &self.holder));
    }
}
