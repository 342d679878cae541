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

#[derive(Debug)]
pub struct InboxPlan {
    pub settings: InboxSettings,
    pub kinds: Vec<Arc<FileKind>>,
    pub points: Vec<InboxPoint>,
    /// Empty unless compiled for the simulator.
    pub demo: Vec<DemoFile>,
}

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
    /// What stands before and after the `*` of each name that a file may have until it is renamed.
    pub temporary_names: Vec<(String, String)>,
    pub needs_last_line_break: bool,
    /// How far past our clock the timestamp in a name may be.
    pub max_days_ahead: Option<u32>,
    pub max_file_bytes: usize,
    /// Of each kind.
    pub max_files: usize,
    pub max_clients: usize,
    pub max_login_attempts: u32,
    pub lockout: Duration,
    pub timeout: Duration,
}

#[derive(Clone, Default, PartialEq)]
pub struct Password(pub String);

/// It never reaches a log.
impl std::fmt::Debug for Password {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("(hidden)")
    }
}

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
    Refused,
    Reason,
}

#[derive(Debug)]
pub struct InboxPoint {
    pub slot: Slot,
    /// `None` for the last file of any name.
    pub kind: Option<usize>,
    pub fact: Fact,
}

#[derive(Debug)]
pub struct ParsedFile {
    pub name: String,
    /// From its name, in Unix seconds.
    pub timestamp: u32,
    pub rows: Vec<FileRow>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Refused {
    pub file: String,
    pub reason: String,
    pub time: String,
}

#[derive(Clone, Debug)]
pub struct KindState {
    pub kind: Arc<FileKind>,
    /// The newest stored file, or why it cannot be read. An older one never stands in for it.
    pub current: Option<Result<Arc<ParsedFile>, String>>,
    /// Timestamps and names, oldest first.
    pub stored: Vec<(u32, String)>,
    /// If the last file of this kind was.
    pub refused: Option<Refused>,
}

#[derive(Clone, Debug, Default)]
pub struct InboxState {
    pub kinds: Vec<KindState>,
    /// If the last file of any name was.
    pub refused: Option<Refused>,
}

impl Fact {
    /// Whether it is of the current file, and so ages with that.
    pub fn is_of_file(self) -> bool {
        matches!(self, Fact::Timestamp | Fact::Rows | Fact::File)
    }
}

impl InboxSettings {
    pub fn check_not_ahead(&self, timestamp: u32, now_ms: i64) -> Result<(), String> {
        match self.max_days_ahead {
            Some(days) if i64::from(timestamp) * 1000 - now_ms > i64::from(days) * DAY_MS => Err(format!(
                "its timestamp is further ahead of our clock than max_days_ahead = {days} allows"
            )),
            _ => Ok(()),
        }
    }

    pub fn is_temporary(&self, name: &str) -> bool {
        (self.temporary_names.iter())
            .any(|(start, end)| name.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)))
    }
}

impl KindState {
    pub fn file(&self) -> Option<&Arc<ParsedFile>> {
        self.current.as_ref()?.as_ref().ok()
    }

    /// How long until the current file is stale; zero once it is. `None` if that never comes.
    fn time_left(&self, now_ms: i64) -> Option<Duration> {
        let stale_at = Duration::from_secs(self.file()?.timestamp.into()) + self.kind.stale_after?;
        Some(stale_at.saturating_sub(Duration::from_millis(now_ms.try_into().unwrap_or(0))))
    }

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
    /// Whether the files were read by these very layouts.
    pub fn follows(&self, plan: &InboxPlan) -> bool {
        self.kinds.iter().map(|state| &state.kind).eq(&plan.kinds)
    }

    /// As it may be shown now. If a file is too far ahead, its name or our clock is wrong, so its age
    /// is not known.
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

    /// The state must follow the plan.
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
