//! The log's bounded queue. Whoever logs only adds to it, and one thread waits for the terminal, the
//! pipe or the C program. A process has one log, and so one queue.

use std::io::{self, Write};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;

/// Once this much waits, new entries are dropped.
const MAX_BYTES: usize = 1 << 20;
const FLUSH_WAIT: Duration = Duration::from_secs(1);

struct Queue {
    entries: Vec<(Level, Vec<u8>)>,
    bytes: usize,
    /// The thread has taken entries that it has not yet written.
    is_writing: bool,
    dropped: u64,
}

static QUEUE: Mutex<Queue> =
    Mutex::new(Queue { entries: Vec::new(), bytes: 0, is_writing: false, dropped: 0 });
static FILLED: Condvar = Condvar::new();
static EMPTIED: Condvar = Condvar::new();

/// Starts the thread that hands each entry to `write`. Call it once.
pub fn start(mut write: impl FnMut(Level, &[u8]) + Send + 'static) -> io::Result<()> {
    let run = move || {
        let mut reported = 0;
        loop {
            let (entries, dropped) = take();
            if dropped > reported {
                tracing::error!(
                    "{} log entries were dropped, as the log was not being read",
                    dropped - reported
                );
                reported = dropped;
            }
            entries.iter().for_each(|(level, text)| write(*level, text));
        }
    };
    std::thread::Builder::new().name("atsrtu-log".into()).spawn(run).map(drop)
}

/// Waits for entries. Also gives how many have been dropped since the start.
fn take() -> (Vec<(Level, Vec<u8>)>, u64) {
    let mut queue = QUEUE.lock();
    queue.is_writing = false;
    EMPTIED.notify_all();
    FILLED.wait_while(&mut queue, |queue| queue.entries.is_empty());
    queue.is_writing = true;
    queue.bytes = 0;
    (std::mem::take(&mut queue.entries), queue.dropped)
}

/// Queues one entry, or drops and counts it if the queue is full. It never waits for the output.
pub fn push(level: Level, text: Vec<u8>) {
    let mut queue = QUEUE.lock();
    if queue.bytes >= MAX_BYTES {
        queue.dropped += 1;
        return;
    }
    queue.bytes += text.len();
    queue.entries.push((level, text));
    FILLED.notify_one();
}

/// Returns once all that was logged is written, or after a second if nobody reads it.
pub fn flush() {
    let is_behind = |queue: &mut Queue| queue.is_writing || !queue.entries.is_empty();
    EMPTIED.wait_while_for(&mut QUEUE.lock(), is_behind, FLUSH_WAIT);
}

/// Entries that found the queue full.
pub fn dropped() -> u64 {
    QUEUE.lock().dropped
}

/// The writer for a `tracing` subscriber, which writes each entry in one piece.
pub struct QueueWriter(Level);

impl Default for QueueWriter {
    fn default() -> QueueWriter {
        QueueWriter(Level::INFO)
    }
}

impl MakeWriter<'_> for QueueWriter {
    type Writer = QueueWriter;

    fn make_writer(&self) -> QueueWriter {
        QueueWriter(self.0)
    }

    fn make_writer_for(&self, metadata: &Metadata<'_>) -> QueueWriter {
        QueueWriter(*metadata.level())
    }
}

impl Write for QueueWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        push(self.0, bytes.to_vec());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
