//! Files that a peer delivers: their kinds, their rows, and what is known of the current ones.

mod name;
mod query;
mod rows;

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

pub use name::NamePattern;
pub use query::Query;
pub use rows::{FieldValue, FileField, FileFieldType, FileRow, HeaderRow, RepeatedFields, RowLayout};
use serde::Serialize;

use crate::base::time::rfc3339;
use crate::files::load::Listen;
use crate::model::formula::Formula;
use crate::points::{Expiry, Quality, RtuPoints, Slot};

const DAY_MS: i64 = 86_400_000;

/// A compiled `ftp-inbox` RTU: its keys, the files that it takes, and its points.
#[derive(Debug)]
pub struct InboxPlan {
    pub settings: InboxSettings,
    pub kinds: Vec<Arc<FileKind>>,
    pub points: Vec<InboxPoint>,
    /// Empty unless compiled for the simulator.
    pub demo: Vec<DemoFile>,
}

/// The keys of an `ftp-inbox` RTU.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct InboxSettings {
    pub listen: Vec<Listen>,
    pub allow: Vec<IpAddr>,
    pub user: String,
    pub password: Password,
    /// The parts of the path that the client sees.
    pub folder: Vec<String>,
    /// `None` lets the system choose.
    pub passive_ports: Option<RangeInclusive<u16>>,
    /// The names that a file may have until it is renamed: for each, the text before its `*` and the
    /// text after.
    pub temporary_names: Vec<(String, String)>,
    pub needs_last_line_break: bool,
    /// How far past our clock the timestamp in a name may be.
    pub max_days_ahead: Option<u32>,
    pub max_file_bytes: usize,
    /// How many files of each kind are kept.
    pub max_files: usize,
    pub max_clients: usize,
    pub max_login_attempts: u32,
    pub lockout: Duration,
    pub timeout: Duration,
}

/// The FTP user's password. `Debug` hides it, so that it never reaches a log.
#[derive(Clone, Default, PartialEq)]
pub struct Password(pub String);

impl std::fmt::Debug for Password {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("(hidden)")
    }
}

/// One row of the `Messages` sheet: how such files are named, and what their columns are.
#[derive(Debug, PartialEq, Hash)]
pub struct FileKind {
    pub name: String,
    pub pattern: NamePattern,
    pub layout: RowLayout,
    /// Counted from the timestamp in a file's name, so that it outlasts a restart.
    pub stale_after: Option<Duration>,
}

/// The file that the simulator uploads.
#[derive(Debug)]
pub struct DemoFile {
    pub kind: Arc<FileKind>,
    pub rows: usize,
    /// One formula for each field of the layout. They take `DemoFileVariables`.
    pub values: Vec<Formula>,
}

/// What a point says about a kind of file.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum Fact {
    Timestamp,
    Rows,
    File,
    /// Whether the last file was refused.
    Refused,
    /// Why it was refused.
    Reason,
}

/// A point that shows one fact about the files.
#[derive(Debug)]
pub struct InboxPoint {
    pub slot: Slot,
    /// The index in [`InboxPlan::kinds`]. `None` for the last file of any name.
    pub kind: Option<usize>,
    pub fact: Fact,
}

/// A file whose every row was good.
#[derive(Debug)]
pub struct ParsedFile {
    pub name: String,
    /// From its name, in Unix seconds.
    pub timestamp: u32,
    pub rows: Vec<FileRow>,
}

/// A file that was not taken, as the HTTP API shows it.
#[derive(Clone, Debug, Serialize)]
pub struct Refused {
    pub file: String,
    pub reason: String,
    pub time: String,
}

/// What the inbox has of one kind of file.
#[derive(Clone, Debug)]
pub struct KindState {
    pub kind: Arc<FileKind>,
    /// The newest stored file, or why it cannot be read. An older one never stands in for it.
    pub current: Option<Result<Arc<ParsedFile>, String>>,
    /// The timestamp and the name of each file on the disk, the oldest first.
    pub stored: Vec<(u32, String)>,
    /// Set if the last file of this kind was refused.
    pub refused: Option<Refused>,
}

/// What the inbox has of every kind, in the order of [`InboxPlan::kinds`].
#[derive(Clone, Debug, Default)]
pub struct InboxState {
    pub kinds: Vec<KindState>,
    /// Set if the last file of any name was refused.
    pub refused: Option<Refused>,
}

impl Fact {
    /// Whether it is about the current file, and so goes stale with that file.
    pub fn is_of_file(self) -> bool {
        matches!(self, Fact::Timestamp | Fact::Rows | Fact::File)
    }
}

impl InboxSettings {
    /// Refuses a timestamp, in Unix seconds, that is further in the future than `max_days_ahead` allows.
    pub fn check_not_ahead(&self, timestamp: u32, now_ms: i64) -> Result<(), String> {
        match self.max_days_ahead {
            Some(days) if i64::from(timestamp) * 1000 - now_ms > i64::from(days) * DAY_MS => Err(format!(
                "its timestamp is further ahead of our clock than max_days_ahead = {days} allows"
            )),
            _ => Ok(()),
        }
    }

    /// Whether the name is one that a client uses during an upload, before it renames the file.
    pub fn is_temporary(&self, name: &str) -> bool {
        (self.temporary_names.iter())
            .any(|(start, end)| name.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)))
    }
}

impl KindState {
    /// The current file, if there is one and it can be read.
    pub fn file(&self) -> Option<&Arc<ParsedFile>> {
        self.current.as_ref()?.as_ref().ok()
    }

    /// How long until the current file is stale; zero once it is. `None` if that never comes.
    fn time_left(&self, now_ms: i64) -> Option<Duration> {
        let stale_at = Duration::from_secs(self.file()?.timestamp.into()) + self.kind.stale_after?;
        Some(stale_at.saturating_sub(Duration::from_millis(now_ms.try_into().unwrap_or(0))))
    }

    /// Whether the current file is older than its kind's `Stale after`.
    pub fn is_stale(&self, now_ms: i64) -> bool {
        self.time_left(now_ms) == Some(Duration::ZERO)
    }

    /// Shows a fact of the current file.
    fn show(&self, fact: Fact, slot: Slot, points: &mut RtuPoints) {
        let file = match &self.current {
            Some(Ok(file)) => file,
            Some(Err(_)) => return points.set(slot, f64::NAN),
            None => return points.make_stale(slot..slot + 1),
        };
        let (value, text) = match fact {
            Fact::Timestamp => (file.timestamp.into(), ""),
            Fact::Rows => (file.rows.len() as f64, ""),
            _ => (0.0, file.name.as_str()),
        };
        let time_left = self.time_left(points.now().unix_ms);
        let shown = points.real(slot);
        let is_shown_stale = (shown.quality, shown.value, points.text(slot)) == (Quality::Stale, value, text);
        if time_left == Some(Duration::ZERO) && is_shown_stale {
            return;
        }
        match fact {
            Fact::File => points.set_text(slot, text),
            _ => points.set(slot, value),
        }
        match time_left {
            Some(Duration::ZERO) => points.make_stale(slot..slot + 1),
            Some(time_left) => points.restart_expiry(slot..slot + 1, Expiry::Stale(time_left)),
            None => {}
        }
    }

    /// The current file and the last refusal, as the HTTP API shows them.
    pub fn summary(&self, now_ms: i64) -> serde_json::Value {
        let file = self.file();
        serde_json::json!({
            "kind": self.kind.name,
            "file": file.map(|file| &file.name),
            "timestamp": file.map(|file| rfc3339(i64::from(file.timestamp) * 1000)),
            "rows": file.map(|file| file.rows.len()),
            "stale": self.is_stale(now_ms),
            "error": self.current.as_ref().and_then(|current| current.as_ref().err()),
            "refused": self.refused,
        })
    }
}

impl InboxState {
    /// Whether its files were read with the same kinds that this plan has.
    pub fn follows(&self, plan: &InboxPlan) -> bool {
        self.has_kinds(&plan.kinds)
    }

    /// As [`InboxState::follows`], for a caller that has only the plan's kinds of file.
    pub fn has_kinds(&self, kinds: &[Arc<FileKind>]) -> bool {
        self.kinds.iter().map(|state| &state.kind).eq(kinds)
    }

    /// A copy that is safe to show now. A file whose timestamp is too far ahead becomes an error: its
    /// name or our clock is wrong, so its age is not known.
    pub fn trusted(&self, settings: &InboxSettings, now_ms: i64) -> InboxState {
        let mut state = self.clone();
        for kind in &mut state.kinds {
            if let Some(file) = kind.file()
                && let Err(why) = settings.check_not_ahead(file.timestamp, now_ms)
            {
                kind.current = Some(Err(format!("{}: {why}", file.name)));
            }
        }
        state
    }

    /// Sets every point of the plan. [`InboxState::follows`] must hold for that plan.
    pub fn show(&self, plan: &InboxPlan, points: &mut RtuPoints) {
        for &InboxPoint { slot, kind, fact } in &plan.points {
            let kind = kind.map(|kind| &self.kinds[kind]);
            let refused = kind.map_or(&self.refused, |kind| &kind.refused).as_ref();
            match (fact, kind) {
                (Fact::Refused, _) => points.set(slot, refused.is_some().into()),
                (Fact::Reason, _) => points.set_text(slot, refused.map_or("", |refused| &refused.reason)),
                (_, Some(kind)) => kind.show(fact, slot, points),
                (_, None) => points.make_stale(slot..slot + 1),
            }
        }
    }
}
