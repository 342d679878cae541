//! The journal: what happened, kept in an SQLite file. Callers only fill a bounded queue, and one
//! thread writes. So a slow disk holds up no driver.
//!
//! In this folder "the log" is SQLite's write-ahead log, the `-wal` file beside the journal.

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

use self::queue::{EventQueue, QueueEntry};

/// How long a reply waits for its event to be on disk. After that the journal counts as faulty.
const COMMIT_WAIT: Duration = Duration::from_secs(1);

/// Where the journal is, and how much it keeps.
#[derive(Clone, Debug, PartialEq)]
pub struct JournalSettings {
    pub file: PathBuf,
    /// Events are removed once they are this old.
    pub keep: Duration,
    /// Past this size, the oldest events are removed.
    pub max_bytes: u64,
}

/// How the journal is doing, for the status and the metrics.
#[derive(Clone, Debug, Default)]
pub struct JournalHealth {
    /// Why events are not reaching the disk.
    pub error: Option<String>,
    /// Where a damaged file was moved to.
    pub set_aside: Option<PathBuf>,
    /// How many events were dropped because the queue was full.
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

/// What the callers and the writer's thread share.
#[derive(Default)]
struct JournalState {
    queue: Mutex<EventQueue>,
    /// Wakes the writer.
    work: Condvar,
    health: watch::Sender<JournalHealth>,
    /// Our readers share this lock. The writer takes it alone to empty the log, or to open or replace
    /// the file.
    reading: RwLock<()>,
}

/// A handle to the journal, which is cheap to clone. Until [`Journal::start`] it drops every event.
#[derive(Clone, Default)]
pub struct Journal(Arc<JournalState>);

impl Journal {
    /// Starts the writer's thread. The receiver gets the records that were open at the last stop, if
    /// the file opens at the first attempt.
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

    /// Takes new settings. The writer follows them from its next round on.
    pub fn configure(&self, settings: JournalSettings) {
        self.0.queue.lock().settings = Some(settings);
    }

    /// Queues one event. It never waits for the disk.
    pub fn record(&self, event: JournalEvent) {
        self.push([QueueEntry::Whole(Box::new(event))]);
    }

    /// Queues the entries. It takes the lock only if there is at least one.
    fn push(&self, entries: impl IntoIterator<Item = QueueEntry>) {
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

    /// Waits up to [`COMMIT_WAIT`] for the health to be in this state, and tells if it is.
    async fn reaches(&self, state: impl FnMut(&JournalHealth) -> bool) -> bool {
        tokio::time::timeout(COMMIT_WAIT, self.0.health.subscribe().wait_for(state)).await.is_ok()
    }

    /// Its state at this moment.
    pub fn health(&self) -> JournalHealth {
        let lost = self.0.queue.lock().lost;
        JournalHealth { lost, ..self.0.health.borrow().clone() }
    }

    /// Reads a page of events from the file, so it shows only what is committed. It blocks.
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

impl JournalState {
    fn fail(&self, error: String) {
        if self.health.borrow().error.as_ref() != Some(&error) {
            tracing::error!("the journal is not being written; the points go on: {error}");
            self.health.send_modify(|health| health.error = Some(error));
        }
    }
}
