//! The accepted files, on disk and parsed. Every method but [`FileStore::plan`] may block, so call them on a
//! blocking thread.

use std::collections::VecDeque;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use unftp_core::storage::ErrorKind;

use crate::base::counters::Counter;
use crate::base::durable;
use crate::base::time::{LogGate, rfc3339};
use crate::points::{Cause, LinkState};
use crate::protocol::received_files::{FileKind, InboxPlan, InboxState, KindState, ParsedFile, Refused};
use crate::south::Context;

/// One more file under a temporary name pushes the oldest out.
const MAX_WAITING: usize = 4;

/// Why a file is refused, and the FTP reply that says so.
pub type Rejection = (ErrorKind, String);

/// The files of one inbox, shared by all its sessions. Each change also updates the points.
pub struct FileStore {
    pub context: Context<InboxPlan>,
    files: Mutex<StoredFiles>,
}

#[derive(Default)]
struct StoredFiles {
    folder: PathBuf,
    state: InboxState,
    /// Whole uploads that wait to be renamed.
    waiting: VecDeque<(String, Vec<u8>)>,
    log: LogGate,
}

impl StoredFiles {
    fn withdraw(&mut self, name: &str) -> Option<Vec<u8>> {
        let position = self.waiting.iter().position(|(other, _)| other == name)?;
        self.waiting.remove(position).map(|(_, bytes)| bytes)
    }
}

fn stopped() -> Result<(), Rejection> {
    Err((ErrorKind::LocalError, "the inbox has stopped".into()))
}

impl FileStore {
    /// Does not touch the disk. The stored files are read when they are first needed.
    pub fn new(context: Context<InboxPlan>) -> FileStore {
        FileStore { context, files: Mutex::default() }
    }

    /// `None` once the driver has been replaced.
    pub fn plan(&self) -> Option<Arc<InboxPlan>> {
        self.context.hold().map(|held| held.plan)
    }

    /// Reads the stored files again if the plan has changed, and updates the points and the status.
    pub fn follow_plan(&self) {
        self.change(|_, _| ());
    }

    /// Takes a whole upload, or records why there is none.
    pub fn receive(&self, name: &str, upload: Result<Vec<u8>, Rejection>) -> Result<(), Rejection> {
        let outcome = self.change(|files, plan| {
            // Even if this upload has failed: a rename would pass the earlier one off as it.
            files.withdraw(name);
            let outcome = upload.and_then(|bytes| self.take(files, plan, name, &bytes));
            outcome.inspect_err(|(_, reason)| self.refuse(files, name, reason))
        });
        outcome.unwrap_or_else(stopped)
    }

    /// Gives a temporary file its final name, if the path was `allowed`. On failure it keeps its temporary
    /// name.
    pub fn rename(&self, from: &str, to: &str, allowed: Result<(), Rejection>) -> Result<(), Rejection> {
        let outcome = self.change(|files, plan| {
            let not_waiting = || (ErrorKind::PermissionDenied, "only a temporary file can be renamed".into());
            let bytes = files.withdraw(from).ok_or_else(not_waiting)?;
            allowed.and_then(|()| self.take(files, plan, to, &bytes)).inspect_err(|(_, reason)| {
                files.waiting.push_back((from.to_owned(), bytes));
                self.refuse(files, to, reason);
            })
        });
        outcome.unwrap_or_else(stopped)
    }

    /// Deletes a temporary file, and gives whether there was one. A client may delete no other file.
    pub fn discard(&self, name: &str) -> bool {
        self.change(|files, _| files.withdraw(name)).flatten().is_some()
    }

    /// The name and size of each file, with its timestamp if it has been accepted.
    pub fn list(&self) -> Vec<(String, u64, Option<u32>)> {
        let files = self.files.lock();
        let stored =
            files.state.kinds.iter().flat_map(|kind| &kind.stored).filter_map(|(timestamp, name)| {
                Some((name.clone(), fs::metadata(files.folder.join(name)).ok()?.len(), Some(*timestamp)))
            });
        stored
            .chain(files.waiting.iter().map(|(name, bytes)| (name.clone(), bytes.len() as u64, None)))
            .collect()
    }

    /// Runs `change` on files that were read by the plan in force, and then shows the outcome.
    fn change<T>(&self, change: impl FnOnce(&mut StoredFiles, &InboxPlan) -> T) -> Option<T> {
        let (mut files, plan) = (self.files.lock(), self.plan()?);
        let site = self.context.live.plan.load_full()?;
        let folder = site.site.data.join("inbox").join(format!("rtu-{}", self.context.rtu));
        if files.folder != folder || !files.state.follows(&plan) {
            files.folder = folder;
            files.state.kinds = plan.kinds.iter().map(|kind| self.read_kind(&files, kind)).collect();
        }
        let outcome = change(&mut files, &plan);
        self.publish(&files);
        Some(outcome)
    }

    fn read_kind(&self, files: &StoredFiles, kind: &Arc<FileKind>) -> KindState {
        let before = files.state.kinds.iter().find(|state| state.kind.name == kind.name);
        let refused = before.and_then(|state| state.refused.clone());
        let mut state = KindState { kind: kind.clone(), current: None, stored: Vec::new(), refused };
        match stored_names(&files.folder) {
            Ok(names) => {
                state.stored.extend(
                    names.into_iter().filter_map(|name| Some((kind.pattern.timestamp(&name)?, name))),
                );
                state.stored.sort();
                state.current = state.stored.last().cloned().map(|(timestamp, name)| {
                    let bytes = fs::read(files.folder.join(&name)).map_err(|error| error.to_string());
                    let rows = bytes.and_then(|bytes| kind.layout.parse(&bytes, false));
                    let rows = rows.map_err(|why| format!("{name}: {why}"))?;
                    Ok(Arc::new(ParsedFile { name, timestamp, rows }))
                });
            }
            Err(error) => state.current = Some(Err(format!("{}: {error}", files.folder.display()))),
        }
        if let Some(Err(why)) = &state.current {
            tracing::warn!(rtu = %self.context.rtu, "there is no current {} file: {why}", kind.name);
        }
        state
    }

    fn take(
        &self,
        files: &mut StoredFiles,
        plan: &InboxPlan,
        name: &str,
        bytes: &[u8],
    ) -> Result<(), Rejection> {
        let mut kinds = files.state.kinds.iter_mut();
        let Some((timestamp, state)) =
            kinds.find_map(|state| Some((state.kind.pattern.timestamp(name)?, state)))
        else {
            return self.set_aside(files, plan, name, bytes);
        };
        let now_ms = self.context.live.clock.now().unix_ms;
        let in_reach = |timestamp| plan.settings.check_not_ahead(timestamp, now_ms);
        in_reach(timestamp).map_err(|why| (ErrorKind::FileNameNotAllowedError, why))?;
        let rows = (state.kind.layout.parse(bytes, plan.settings.needs_last_line_break))
            .map_err(|why| (ErrorKind::PermanentFileNotAvailable, why))?;
        durable::replace(&files.folder.join(name), |file| file.write_all(bytes))
            .map_err(|error| (ErrorKind::LocalError, format!("it cannot be stored: {error}")))?;
        let entry = (timestamp, name.to_owned());
        let rtu = self.context.rtu;
        // One that was stored with a wrong date would shut out every file until that date.
        while let Some((_, ahead)) = state.stored.pop_if(|(timestamp, _)| in_reach(*timestamp).is_err()) {
            let aside = format!("{ahead}.ahead");
            match fs::rename(files.folder.join(&ahead), files.folder.join(&aside)) {
                Ok(()) => {
                    tracing::warn!(%rtu, "{ahead} is too far ahead of our clock, and is kept as {aside}")
                }
                Err(error) => tracing::warn!(%rtu, "cannot rename {ahead} to {aside}: {error}"),
            }
        }
        if let Err(position) = state.stored.binary_search(&entry) {
            state.stored.insert(position, entry.clone());
        }
        let kind = &state.kind.name;
        if state.stored.last() == Some(&entry) {
            tracing::info!(%rtu, "{name} is now the current {kind} file, with {} rows", rows.len());
            state.current = Some(Ok(Arc::new(ParsedFile { name: name.to_owned(), timestamp, rows })));
        } else {
            let newest = state.stored.last().map_or("", |(_, name)| name);
            tracing::warn!(%rtu, "{name} is kept, but is older than the current {kind} file, {newest}");
        }
        // At least two are kept, so this is neither the newest nor the one that has just come.
        while state.stored.len() > plan.settings.max_files {
            let (_, oldest) = state.stored.remove(usize::from(state.stored[0] == entry));
            if let Err(error) = fs::remove_file(files.folder.join(&oldest)) {
                tracing::warn!(%rtu, "cannot remove the old file {oldest}: {error}");
            }
        }
        state.refused = None;
        files.state.refused = None;
        self.context.state().counters.add(Counter::FilesIn, 1);
        Ok(())
    }

    fn set_aside(
        &self,
        files: &mut StoredFiles,
        plan: &InboxPlan,
        name: &str,
        bytes: &[u8],
    ) -> Result<(), Rejection> {
        if !plan.settings.is_temporary(name) {
            let patterns: Vec<String> = plan.kinds.iter().map(|kind| kind.pattern.to_string()).collect();
            return Err((
                ErrorKind::FileNameNotAllowedError,
                format!("its name is not {}", patterns.join(" or ")),
            ));
        }
        files.withdraw(name);
        files.waiting.push_back((name.to_owned(), bytes.to_vec()));
        if files.waiting.len() > MAX_WAITING
            && let Some((oldest, _)) = files.waiting.pop_front()
        {
            self.refuse(files, &oldest, "it was never renamed");
        }
        Ok(())
    }

    fn refuse(&self, files: &mut StoredFiles, name: &str, reason: &str) {
        let now = self.context.live.clock.now();
        let file = name.escape_debug().to_string();
        if files.log.allows(now.tick) {
            tracing::warn!(rtu = %self.context.rtu, "refused {file}: {reason}");
        }
        let refused = Some(Refused { file, reason: reason.to_owned(), time: rfc3339(now.unix_ms) });
        for state in files.state.kinds.iter_mut().filter(|state| state.kind.pattern.is_meant_by(name)) {
            state.refused = refused.clone();
        }
        files.state.refused = refused;
        self.context.state().counters.add(Counter::FilesRefused, 1);
    }

    /// Updates the points and the status. Skipped if a reload has changed the layouts: the driver then
    /// retries.
    fn publish(&self, files: &StoredFiles) {
        let Some(held) = self.context.hold().filter(|held| files.state.follows(&held.plan)) else { return };
        let live = &self.context.live;
        let rtu = self.context.state();
        let now = live.clock.now();
        let state = Arc::new(files.state.trusted(&held.plan.settings, now.unix_ms));
        let _freed_after_the_locks = rtu.inbox.swap(Some(state.clone()));
        rtu.set_detail("files", state.kinds.iter().map(|kind| kind.summary(now.unix_ms)).collect::<Vec<_>>());
        rtu.set_detail("refused", serde_json::json!(files.state.refused));
        rtu.set_detail(
            "awaiting_rename",
            files.waiting.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>(),
        );
        let mut points = live.points.write(self.context.rtu, Cause::Data, live.clock.now());
        points.set_link(LinkState::Up);
        state.show(&held.plan, &mut points);
    }
}

/// The names of the files in `folder`. Deletes drafts that a crash left; no kind's name starts like a
/// draft's.
fn stored_names(folder: &Path) -> io::Result<Vec<String>> {
    fs::create_dir_all(folder)?;
    let mut names = Vec::new();
    for entry in fs::read_dir(folder)? {
        match entry?.file_name().into_string() {
            Ok(name) if name.starts_with(durable::DRAFT) => _ = fs::remove_file(folder.join(name)),
            name => names.extend(name),
        }
    }
    Ok(names)
}
