//! Detects saves, and waits until they are over. After an event, the caller compares the contents.

use std::collections::HashSet;
use std::fs::Metadata;
use std::path::{Path, PathBuf, absolute};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher as _};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

/// A half-written CSV or INI file can parse, so the files must be left alone for this long.
const SETTLE: Duration = Duration::from_millis(350);
/// Where the system tells when a writer closes its file, that is waited for, up to this long.
const MAX_OPEN: Duration = Duration::from_secs(10);
/// Network shares send no events.
const POLL: Duration = Duration::from_millis(500);
/// How many symbolic links are followed, as on Linux. More is taken for a loop.
const MAX_LINKS: usize = 40;

/// What the thread that gets the system's events shares with the watcher.
#[derive(Default)]
struct SharedState {
    state: Mutex<WatchedPaths>,
    changed: Notify,
}

/// Each path has its symbolic links resolved, as in the events.
#[derive(Default)]
struct WatchedPaths {
    paths: HashSet<PathBuf>,
    being_written: HashSet<PathBuf>,
}

/// Watches a site's files, by the system's events and also by polling.
pub struct FileWatcher {
    shared: Arc<SharedState>,
    /// A share can hang, so this is locked only on blocking threads.
    disk: Arc<Mutex<Disk>>,
}

/// The part of the watcher that touches the disk.
struct Disk {
    /// `None` where the system cannot send events.
    events: Option<RecommendedWatcher>,
    shared: Arc<SharedState>,
    /// As the site names them.
    paths: Vec<PathBuf>,
    /// One for each of `paths`.
    snapshots: Vec<PathSnapshot>,
    subscribed: HashSet<PathBuf>,
}

/// What is compared to tell whether a path has changed.
#[derive(PartialEq)]
struct PathSnapshot {
    real: PathBuf,
    time_and_size: Option<(Option<SystemTime>, u64)>,
    /// A watch on its parent would miss writes: it is a folder, or has another name elsewhere.
    needs_own_watch: bool,
}

impl FileWatcher {
    /// It watches nothing until [`FileWatcher::watch`].
    pub fn new() -> FileWatcher {
        let shared = Arc::new(SharedState::default());
        let listener = shared.clone();
        let handler = move |event: notify::Result<Event>| listener.note(&event.unwrap_or_default());
        // With more kinds, our own reading would be an event.
        let config = Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE);
        let events = RecommendedWatcher::new(handler, config)
            .map_err(|error| tracing::warn!("files are only polled: {error}"))
            .ok();
        let disk = Disk {
            events,
            shared: shared.clone(),
            paths: Vec::new(),
            snapshots: Vec::new(),
            subscribed: HashSet::new(),
        };
        FileWatcher { shared, disk: Arc::new(Mutex::new(disk)) }
    }

    /// Watches these files and folders from now on. They need not exist.
    pub async fn watch(&self, paths: Vec<PathBuf>) {
        self.on_disk(move |disk| {
            disk.paths = paths;
            disk.snapshots = disk.take_snapshots();
            disk.subscribe();
        })
        .await;
    }

    /// Whether a program has written to a watched file and not yet closed it. Only Linux tells.
    pub fn sees_open_writer(&self) -> bool {
        !self.shared.state.lock().being_written.is_empty()
    }

    /// Waits for a change to the files, unless one has come `already`, and then until they are left alone.
    pub async fn settled(&self, already: bool) {
        while !(already || self.changes_within(POLL).await) {}
        let mut last = Instant::now();
        loop {
            if self.changes_within(SETTLE).await {
                last = Instant::now();
                continue;
            }
            let mut state = self.shared.state.lock();
            if state.being_written.is_empty() || last.elapsed() > MAX_OPEN {
                return state.being_written.clear();
            }
        }
    }

    async fn changes_within(&self, wait: Duration) -> bool {
        let had_event = tokio::select! {
            () = self.shared.changed.notified() => true,
            () = sleep(wait) => false,
        };
        self.on_disk(Disk::has_changed).await || had_event
    }

    async fn on_disk<T: Default + Send + 'static>(
        &self,
        work: impl FnOnce(&mut Disk) -> T + Send + 'static,
    ) -> T {
        let disk = self.disk.clone();
        tokio::task::spawn_blocking(move || work(&mut disk.lock())).await.unwrap_or_default()
    }
}

impl Disk {
    fn take_snapshots(&self) -> Vec<PathSnapshot> {
        self.paths.iter().map(|path| snapshot(path)).collect()
    }

    fn has_changed(&mut self) -> bool {
        let snapshots = self.take_snapshots();
        if snapshots == self.snapshots {
            return false;
        }
        // A link may now lead elsewhere, or a folder have been made.
        self.snapshots = snapshots;
        self.subscribe();
        true
    }

    fn subscribe(&mut self) {
        let paths: HashSet<PathBuf> = self.snapshots.iter().map(|snapshot| snapshot.real.clone()).collect();
        // Excel saves by renaming, which would end a watch on the file itself.
        let parents = paths.iter().filter_map(|path| path.parent());
        let own = self
            .snapshots
            .iter()
            .filter(|snapshot| snapshot.needs_own_watch)
            .map(|snapshot| snapshot.real.as_path());
        let wanted: HashSet<PathBuf> = parents.chain(own).map(Path::to_owned).collect();
        let mut state = self.shared.state.lock();
        // No close will be heard of a file that is no longer watched.
        state.being_written.retain(|path| is_watched(&paths, path));
        state.paths = paths;
        drop(state);
        if let Some(events) = &mut self.events {
            // What cannot be watched is still polled.
            self.subscribed.difference(&wanted).for_each(|path| _ = events.unwatch(path));
            wanted.iter().for_each(|path| _ = events.watch(path, RecursiveMode::NonRecursive));
        }
        self.subscribed = wanted;
    }
}

impl SharedState {
    fn note(&self, event: &Event) {
        let WatchedPaths { paths, being_written } = &mut *self.state.lock();
        for path in event.paths.iter().filter(|path| is_watched(paths, path)) {
            match event.kind {
                EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                    _ = being_written.insert(path.clone())
                }
                EventKind::Modify(ModifyKind::Metadata(_)) => {}
                EventKind::Access(kind) if kind != AccessKind::Close(AccessMode::Write) => continue,
                _ => _ = being_written.remove(path),
            }
            self.changed.notify_one();
        }
    }
}

fn is_watched(paths: &HashSet<PathBuf>, path: &Path) -> bool {
    let is_csv = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("csv"));
    paths.contains(path) || is_csv && path.parent().is_some_and(|folder| paths.contains(folder))
}

fn snapshot(path: &Path) -> PathSnapshot {
    let metadata = path.metadata().ok();
    PathSnapshot {
        real: real_path(&absolute(path).unwrap_or_else(|_| path.to_owned()), MAX_LINKS),
        time_and_size: metadata.as_ref().map(|metadata| (metadata.modified().ok(), metadata.len())),
        needs_own_watch: metadata.is_some_and(|metadata| metadata.is_dir() || has_other_names(&metadata)),
    }
}

/// Where a path leads, with no symbolic link in it, even if nothing is there yet.
fn real_path(path: &Path, links_left: usize) -> PathBuf {
    if let Ok(real) = path.canonicalize() {
        return real;
    }
    let Some((parent, name)) = path.parent().zip(path.file_name()) else { return path.to_owned() };
    match path.read_link() {
        Ok(target) if links_left > 0 => real_path(&parent.join(target), links_left - 1),
        _ => real_path(parent, links_left).join(name),
    }
}

#[cfg(unix)]
fn has_other_names(file: &Metadata) -> bool {
    std::os::unix::fs::MetadataExt::nlink(file) > 1
}

#[cfg(not(unix))]
fn has_other_names(_: &Metadata) -> bool {
    false
}
