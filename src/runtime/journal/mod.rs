//! The journal: what happened, in SQLite. Callers only fill a bounded queue, and one thread writes.

mod age;
mod copy;
mod event;
mod ids;
mod locks;
mod points;
mod query;
mod queue;
mod reserve;
mod room;
mod store;
mod writer;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, RwLock};
use tokio::sync::{oneshot, watch};

pub use event::{EventKind, JournalEvent, OpenRecord};
pub use points::PointWatcher;
pub use query::{EventFilter, EventPage, StoredEvent};
pub use store::StoreError;

use self::queue::{Entry, Queue};

/// A reply waits this long for its event to be on disk. Then the journal counts as faulty.
const COMMIT_WAIT: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq)]
pub struct JournalSettings {
    pub file: PathBuf,
    pub keep: Duration,
    pub max_bytes: u64,
}

#[derive(Clone, Debug, Default)]
pub struct JournalHealth {
    /// Why events are not reaching the disk.
    pub error: Option<String>,
    /// Where a damaged file was moved to.
    pub set_aside: Option<PathBuf>,
    /// Events that found the queue full.
    pub lost: u64,
    /// The disk is nearly or quite full. The file grows no more, so new events take the place of the oldest.
    pub is_disk_low: bool,
    /// How many of the queue's entries are on disk.
    written: u64,
    /// The writer has closed the file.
    ended: bool,
}

/// Gives the records that are open now, to mend the stored list after a gap.
pub type OpenNow = Box<dyn Fn() -> Vec<OpenRecord> + Send>;

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    work: Condvar,
    health: watch::Sender<JournalHealth>,
    /// Our readers share this. The writer takes it to empty the log, or to open or replace the file.
    reading: RwLock<()>,
}

/// Until it is started it drops what it is given.
#[derive(Clone, Default)]
pub struct Journal(Arc<Shared>);

impl Journal {
    /// The receiver gets the records that were open at the last stop, if the file opens at once.
    pub fn start(&self, settings: JournalSettings, open_now: OpenNow) -> oneshot::Receiver<Vec<OpenRecord>> {
        let (restore, restored) = oneshot::channel();
        self.configure(settings);
        let shared = self.0.clone();
        let thread = std::thread::Builder::new().name("journal".into());
        if let Err(error) = thread.spawn(move || writer::run(&shared, restore, open_now)) {
            self.0.fail(format!("cannot start its thread: {error}"));
        }
        restored
    }

    pub fn configure(&self, settings: JournalSettings) {
        self.0.queue.lock().settings = Some(settings);
    }

    pub fn record(&self, event: JournalEvent) {
        self.push([Entry::Whole(Box::new(event))]);
    }

    /// Takes the lock only if there is an entry.
    fn push(&self, entries: impl IntoIterator<Item = Entry>) {
        let mut entries = entries.into_iter().peekable();
        if entries.peek().is_some() {
            let mut queue = self.0.queue.lock();
            if queue.is_empty() {
                self.0.work.notify_one();
            }
            entries.for_each(|entry| queue.push(entry));
        }
    }

    /// Returns once all that was recorded so far is on disk, or at once if the journal is faulty.
    pub async fn committed(&self) {
        let wanted = {
            let mut queue = self.0.queue.lock();
            queue.is_urgent |= !queue.is_empty();
            queue.accepted
        };
        self.0.work.notify_one();
        if !self.reaches(|health| health.written >= wanted || health.error.is_some() || health.ended).await {
            self.0.fail(format!("a write has taken more than {COMMIT_WAIT:?}"));
        }
    }

    /// Writes what is left and closes the file. A disk that hangs does not hold up the stop.
    pub async fn stop(&self) {
        if self.0.queue.lock().settings.is_none() {
            return;
        }
        self.record(JournalEvent::now(EventKind::Stop, "The engine stopped"));
        self.0.queue.lock().is_closing = true;
        self.0.work.notify_one();
        for _ in 0..5 {
            if self.reaches(|health| health.ended).await {
                break;
            }
        }
    }

    async fn reaches(&self, state: impl FnMut(&JournalHealth) -> bool) -> bool {
        tokio::time::timeout(COMMIT_WAIT, self.0.health.subscribe().wait_for(state)).await.is_ok()
    }

    pub fn health(&self) -> JournalHealth {
        let lost = self.0.queue.lock().lost;
        JournalHealth { lost, ..self.0.health.borrow().clone() }
    }

    /// Reads the file, so it shows only what is committed. It blocks.
    pub fn read(&self, filter: &EventFilter) -> Result<EventPage, StoreError> {
        let settings = self.0.queue.lock().settings.clone();
        let file = settings.ok_or_else(|| StoreError::Other("it has not been started".into()))?.file;
        let _reading = self.0.reading.read();
        query::read(&file, filter).inspect_err(|fault| {
            if matches!(fault, StoreError::Damaged(_)) {
                self.0.queue.lock().is_suspect = true;
            }
        })
    }
}

impl Shared {
    fn fail(&self, error: String) {
        if self.health.borrow().error.as_ref() != Some(&error) {
            tracing::error!("the journal is not being written; the points go on: {error}");
            self.health.send_modify(|health| health.error = Some(error));
        }
    }
}
