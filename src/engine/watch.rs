//! Notices saves, and waits until they are over. An event is only a cue to compare contents.

use std::collections::HashSet;
use std::path::{Path, PathBuf, absolute};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher as _};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use crate::load::beside;

/// A half-written CSV or INI file can parse, so the files must be left alone for this long.
const SETTLE: Duration = Duration::from_millis(350);
/// Where the system tells when a writer closes its file, that is waited for, up to this long.
const MAX_OPEN: Duration = Duration::from_secs(10);
/// Network shares send no events.
const POLL: Duration = Duration::from_millis(500);

type Stamp = Option<(Option<SystemTime>, u64)>;

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    cue: Notify,
}

#[derive(Default)]
struct State {
    paths: HashSet<PathBuf>,
    being_written: HashSet<PathBuf>,
}

pub struct Watcher {
    /// `None` where the system cannot send events.
    events: Option<RecommendedWatcher>,
    shared: Arc<Shared>,
    folders: HashSet<PathBuf>,
    stamps: Vec<(PathBuf, Stamp)>,
}

impl Watcher {
    pub fn new() -> Watcher {
        let shared = Arc::new(Shared::default());
        let listener = shared.clone();
        let handler = move |event: notify::Result<Event>| listener.hear(&event.unwrap_or_default());
        // With more kinds, our own reading would be an event.
        let config = Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE);
        let events = RecommendedWatcher::new(handler, config)
            .map_err(|error| tracing::warn!("files are only polled: {error}"))
            .ok();
        Watcher { events, shared, folders: HashSet::new(), stamps: Vec::new() }
    }

    /// Watches these files and folders from now on. They need not exist.
    pub fn watch<'a>(&mut self, paths: impl Iterator<Item = &'a Path>) {
        let full = |path: &Path| Some(beside(&absolute(path).ok()?.join("_"), "."));
        let paths: HashSet<PathBuf> = paths.filter_map(full).collect();
        // Excel saves by renaming, which would end a watch on the file itself.
        let parents = paths.iter().filter_map(|path| path.parent());
        let folders: HashSet<PathBuf> = parents
            .chain(paths.iter().map(PathBuf::as_path).filter(|path| path.is_dir()))
            .map(Path::to_owned)
            .collect();
        if let Some(events) = &mut self.events {
            // What cannot be watched is still polled.
            self.folders.difference(&folders).for_each(|folder| _ = events.unwatch(folder));
            folders.iter().for_each(|folder| _ = events.watch(folder, RecursiveMode::NonRecursive));
        }
        self.folders = folders;
        self.stamps = paths.iter().map(|path| (path.clone(), stamp(path))).collect();
        let mut state = self.shared.state.lock();
        // No close will be heard of a file that is no longer watched.
        state.being_written.retain(|path| is_watched(&paths, path));
        state.paths = paths;
    }

    pub fn sees_open_writer(&self) -> bool {
        !self.shared.state.lock().being_written.is_empty()
    }

    /// Returns when something has happened to the files, or `already` has, and is over.
    pub async fn settled(&mut self, already: bool) {
        while !(already || self.stirs_within(POLL).await) {}
        let mut last = Instant::now();
        loop {
            if self.stirs_within(SETTLE).await {
                last = Instant::now();
                continue;
            }
            let mut state = self.shared.state.lock();
            if state.being_written.is_empty() || last.elapsed() > MAX_OPEN {
                return state.being_written.clear();
            }
        }
    }

    async fn stirs_within(&mut self, wait: Duration) -> bool {
        let cued = tokio::select! {
            () = self.shared.cue.notified() => true,
            () = sleep(wait) => false,
        };
        let restamp = |(path, old): &mut (PathBuf, Stamp)| std::mem::replace(old, stamp(path)) != *old;
        self.stamps.iter_mut().map(restamp).fold(cued, |stirred, changed| stirred | changed)
    }
}

impl Shared {
    fn hear(&self, event: &Event) {
        let State { paths, being_written } = &mut *self.state.lock();
        for path in event.paths.iter().filter(|path| is_watched(paths, path)) {
            match event.kind {
                EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                    _ = being_written.insert(path.clone())
                }
                EventKind::Modify(ModifyKind::Metadata(_)) => {}
                EventKind::Access(kind) if kind != AccessKind::Close(AccessMode::Write) => continue,
                _ => _ = being_written.remove(path),
            }
            self.cue.notify_one();
        }
    }
}

fn is_watched(paths: &HashSet<PathBuf>, path: &Path) -> bool {
    let is_csv = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("csv"));
    paths.contains(path) || is_csv && path.parent().is_some_and(|folder| paths.contains(folder))
}

fn stamp(path: &Path) -> Stamp {
    path.metadata().ok().map(|metadata| (metadata.modified().ok(), metadata.len()))
}
