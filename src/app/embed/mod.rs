//! A site inside another program, behind a few blocking calls. The C library is a shell around it.

mod events;

use std::path::{Path, absolute};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Handle, Runtime};

pub use events::{Event, MAX_EVENTS};

use self::events::HostQueue;
use crate::app::engine::Engine;
use crate::base::role::Role;
use crate::plan::Source;
use crate::points::{LinkState, PointId, PointType, Quality, RENEW_EVERY, RtuId, Sample};
use crate::runtime::live::{Live, Refusal, Written};

const NO_POINT: Sample = Sample { value: 0.0, quality: Quality::Unknown, unix_ms: None };
/// A thread that is stuck on a share or in a name lookup is left behind after this long.
const THREADS_WAIT: Duration = Duration::from_secs(3);

/// Why a call of [`Site`] did nothing. Only after [`Refusal::Failed`] may a command have gone out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is wrong whatever the site's files say, such as RTU number 0.
    #[error("{0}")]
    Argument(String),
    /// The files are faulty, or a port is busy. The text names each fault's place.
    #[error("{0}")]
    Start(String),
    /// The site refused the call, or a command's outcome is not known.
    #[error(transparent)]
    Refused(#[from] Refusal),
}

/// A running site, as `atsrtu run` gives: it has its own threads, serves its north side, and reloads
/// its files when they are saved. Dropping it stops it.
///
/// Threads may share it. Its calls block, so do not make them, or drop it, in an async task. It
/// catches no signal, and logs through `tracing` only if the program has a subscriber. That is called on
/// the site's own threads, so it must not block.
///
/// ```
/// use std::time::Duration;
/// use atsrtu::{Event, PointId, PointType, Site};
///
/// # let folder = tempfile::tempdir()?;
/// # let config = folder.path().join("site.ini");
/// # std::fs::write(&config, "[rtu.1]\ndriver = none\ntable = alarms.csv\n")?;
/// # std::fs::write(folder.path().join("alarms.csv"), "Type,Point,Count\nDI,1,3\n")?;
/// let site = Site::open(&config, &["atsrtu.role=active"])?;
/// let first = PointId::new(PointType::Di, 1);
/// site.write(1, first, &[1.0, 0.0])?;
///
/// let samples = site.read(1, first, 3)?;
/// assert_eq!(samples[0].value, 1.0);
/// assert!(samples[1].quality.is_valid() && !samples[2].quality.is_valid());
///
/// for event in site.wait(100, Duration::from_secs(1)) {
///     if let Event::Point { rtu, point, sample } = event {
///         println!("RTU {rtu} {point} = {}", sample.value);
///     }
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Site {
    live: Arc<Live>,
    events: Arc<HostQueue>,
    runtime: Handle,
    /// `None` only while the site is dropped.
    running: Option<(Engine, Runtime)>,
}

impl Site {
    /// Starts the site whose site file is `config`.
    ///
    /// Each of `settings` is `section.key=value`, as for `--set`. If the files are faulty, the site
    /// starts on their last good copy, if there is one.
    pub fn open(config: impl AsRef<Path>, settings: &[&str]) -> Result<Site, Error> {
        let parse = |text: &&str| text.parse().map_err(|help| Error::Argument(format!("`{text}`: {help}")));
        let overrides = settings.iter().map(parse).collect::<Result<_, _>>()?;
        // The program may change its working folder before a reload.
        let config = absolute(config).map_err(|error| Error::Argument(format!("the site file: {error}")))?;
        let runtime = (Builder::new_multi_thread().thread_name("atsrtu").enable_all().build())
            .map_err(|error| Error::Start(format!("cannot start the site's threads: {error}")))?;
        let engine = (runtime.block_on(Engine::start(Source { overrides, ..Source::new(config) }, false)))
            .map_err(|faults| Error::Start(faults.to_string()))?;
        let live = engine.live().clone();
        let events = Arc::new(HostQueue::default());
        live.points.observe(events.clone());
        Ok(Site { live, events, runtime: runtime.handle().clone(), running: Some((engine, runtime)) })
    }

    /// Reads `count` points from `first` on, all as of one instant. A number that has no point gives 0,
    /// with the quality [`Quality::Unknown`].
    pub fn read(&self, rtu: u8, first: PointId, count: usize) -> Result<Vec<Sample>, Error> {
        let rtu = rtu_id(rtu)?;
        let block = block(first, count)?;
        let points = self.live.points.read(rtu);
        points.table().ok_or(Refusal::NoSuchRtu(rtu))?;
        Ok(block.map(|point| points.get(point).unwrap_or(NO_POINT)).collect())
    }

    /// Tells whether the RTU's link to its peer is up.
    pub fn link(&self, rtu: u8) -> Result<LinkState, Error> {
        let rtu = rtu_id(rtu)?;
        let points = self.live.points.read(rtu);
        points.table().ok_or(Refusal::NoSuchRtu(rtu))?;
        Ok(points.link())
    }

    /// Writes DIs or AIs of an RTU whose driver is `none`, from `first` on. They all change together,
    /// or after an error none does.
    pub fn write(&self, rtu: u8, first: PointId, values: &[f64]) -> Result<(), Error> {
        let numbers = values.iter().map(|&value| Written::Number(value));
        let writes: Vec<_> = block(first, values.len())?.zip(numbers).collect();
        Ok(self.live.forward(rtu_id(rtu)?, &writes)?)
    }

    /// Fires a DO once, and returns when it has gone out or been refused. It is never tried again.
    pub fn command(&self, rtu: u8, number: u32, value: f64) -> Result<(), Error> {
        Ok(self.runtime.block_on(self.live.command(rtu_id(rtu)?, number, value))?)
    }

    /// Takes up to `most` events, the oldest first. If there is none, it waits up to `timeout` for one,
    /// and then gives an empty list. Each event goes to only one caller.
    pub fn wait(&self, most: usize, timeout: Duration) -> Vec<Event> {
        let start = Instant::now();
        loop {
            let left = timeout.saturating_sub(start.elapsed());
            let events = self.events.take(most, left.min(RENEW_EVERY));
            if !events.is_empty() || most == 0 {
                return events;
            }
            // If ageing has stopped, only a read makes points stale, and this program may never read.
            self.live.points.review_all();
            if left <= RENEW_EVERY {
                return self.events.take(most, Duration::ZERO);
            }
        }
    }

    /// Tells whether this host is the active one or the standby.
    pub fn role(&self) -> Role {
        self.live.role()
    }

    /// Makes this host the active one or the standby. A change of role makes the points that
    /// [`Site::write`] has set stale, so write them again after it.
    pub fn set_role(&self, role: Role) {
        self.live.set_role(role);
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if let Some((engine, runtime)) = self.running.take() {
            runtime.block_on(engine.stop());
            runtime.shutdown_timeout(THREADS_WAIT);
        }
    }
}

fn rtu_id(number: u8) -> Result<RtuId, Error> {
    RtuId::new(number).ok_or_else(|| Error::Argument(format!("an RTU is 1 to {}, not {number}", RtuId::MAX)))
}

fn block(first: PointId, count: usize) -> Result<impl Iterator<Item = PointId>, Error> {
    if first.kind == PointType::Tx {
        return Err(Error::Argument("TX points are served only over HTTP".into()));
    }
    let last = u32::try_from(count).ok().and_then(|count| first.number.checked_add(count.checked_sub(1)?));
    match last.filter(|&last| first.number >= 1 && last <= PointId::MAX_NUMBER) {
        Some(last) => Ok((first.number..=last).map(move |number| PointId::new(first.kind, number))),
        None => Err(Error::Argument(format!(
            "a block is one point or more, numbered 1 to {}; not {count} from {first}",
            PointId::MAX_NUMBER
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_that_only_waits_hears_that_ageing_has_stopped_and_runs_again() {
        let folder = tempfile::tempdir().unwrap();
        let config = folder.path().join("site.ini");
        std::fs::write(&config, "[rtu.1]\ndriver = none\ntable = a.csv\n").unwrap();
        std::fs::write(folder.path().join("a.csv"), "Type,Point\nDI,1\n").unwrap();
        let site = Site::open(&config, &[]).unwrap();
        let next = || match site.wait(1, Duration::from_secs(20))[..] {
            [Event::Point { sample, .. }] => (sample.value, sample.quality),
            ref other => panic!("{other:?}"),
        };
        site.write(1, PointId::new(PointType::Di, 1), &[1.0]).unwrap();
        assert_eq!(next(), (1.0, Quality::Good));
        let (release, held) = std::sync::mpsc::channel::<()>();
        let held = Arc::new(parking_lot::Mutex::new(held));
        for _ in 0..site.runtime.metrics().num_workers() {
            let held = held.clone();
            site.runtime.spawn(async move { held.lock().recv() });
        }
        assert_eq!(next(), (1.0, Quality::Stale));
        drop(release);
        assert_eq!(next(), (1.0, Quality::Good));
    }
}
