//! What the journal holds.

use serde_json::{Map, Value};

use crate::points::{PointId, Quality, RtuId};

/// What an event is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventKind {
    Point,
    Link,
    Record,
    Command,
    Force,
    Release,
    Role,
    Reload,
    ReloadRefused,
    Start,
    Stop,
    /// A time for which events are missing or were delayed.
    Gap,
}

impl EventKind {
    /// The names that the file and the HTTP API use, in the order of the variants.
    pub const NAMES: [&str; 12] = [
        "point",
        "link",
        "record",
        "command",
        "force",
        "release",
        "role",
        "reload",
        "reload_refused",
        "start",
        "stop",
        "gap",
    ];

    /// Its entry in [`EventKind::NAMES`].
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }
}

/// An entry of an RTU's list of open records. It is kept however old it is.
#[derive(Clone, Debug)]
pub struct OpenRecord {
    pub rtu: RtuId,
    pub key: String,
    /// The record as JSON. `None` closes it.
    pub record: Option<String>,
}

/// One thing that happened, on its way to the file.
#[derive(Clone, Debug)]
pub struct JournalEvent {
    pub unix_ms: i64,
    pub kind: EventKind,
    pub rtu: Option<RtuId>,
    pub point: Option<PointId>,
    /// The name of its point or its RTU.
    pub name: Option<String>,
    pub value: Option<f64>,
    pub quality: Option<Quality>,
    /// One line, for people.
    pub text: String,
    /// The fields that only this kind has.
    pub details: Map<String, Value>,
    /// A change to the stored list of open records, made in the same transaction.
    pub open_record: Option<OpenRecord>,
}

impl JournalEvent {
    const MAX_TEXT: usize = 1000;

    /// An event at this time. Its text is made one line, and is cut short if it is very long.
    pub fn at(unix_ms: i64, kind: EventKind, text: &str) -> JournalEvent {
        let line =
            text.chars().take(Self::MAX_TEXT).map(|letter| if letter.is_control() { ' ' } else { letter });
        JournalEvent {
            unix_ms,
            kind,
            rtu: None,
            point: None,
            name: None,
            value: None,
            quality: None,
            text: line.collect(),
            details: Map::new(),
            open_record: None,
        }
    }

    /// Like [`JournalEvent::at`], with the wall clock's time.
    pub fn now(kind: EventKind, text: &str) -> JournalEvent {
        JournalEvent::at(now_ms(), kind, text)
    }

    /// Says which RTU it is about.
    pub fn of_rtu(self, rtu: RtuId) -> JournalEvent {
        JournalEvent { rtu: Some(rtu), ..self }
    }

    /// Says which point it is about, and what that is called.
    pub fn of_point(self, rtu: RtuId, point: PointId, name: &str) -> JournalEvent {
        JournalEvent { point: Some(point), name: Some(name.into()), ..self.of_rtu(rtu) }
    }

    /// Adds one field to its details.
    pub fn with(mut self, field: &str, value: impl Into<Value>) -> JournalEvent {
        self.details.insert(field.into(), value.into());
        self
    }

    /// Roughly the memory that it takes.
    pub(super) fn memory_size(&self) -> usize {
        let record = self.open_record.as_ref().and_then(|open| open.record.as_ref());
        size_of::<JournalEvent>()
            + self.text.len()
            + record.map_or(0, String::len)
            + size_of_fields(&self.details)
    }
}

fn size_of_fields(fields: &Map<String, Value>) -> usize {
    fields.iter().map(|(name, value)| size_of::<String>() + name.len() + size_of_value(value)).sum()
}

fn size_of_value(value: &Value) -> usize {
    size_of::<Value>()
        + match value {
            Value::String(text) => text.len(),
            Value::Array(items) => items.iter().map(size_of_value).sum(),
            Value::Object(fields) => size_of_fields(fields),
            _ => 0,
        }
}

pub(super) fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}
