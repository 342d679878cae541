//! What the journal holds.

use serde_json::{Map, Value};

use crate::points::{PointId, Quality, RtuId};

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
    Gap,
}

impl EventKind {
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

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }
}

/// An entry of an RTU's list of open records, which retention never removes.
#[derive(Clone, Debug)]
pub struct OpenRecord {
    pub rtu: RtuId,
    pub key: String,
    /// As JSON. `None` closes it.
    pub record: Option<String>,
}

#[derive(Clone, Debug)]
pub struct JournalEvent {
    pub unix_ms: i64,
    pub kind: EventKind,
    pub rtu: Option<RtuId>,
    pub point: Option<PointId>,
    pub name: Option<String>,
    pub value: Option<f64>,
    pub quality: Option<Quality>,
    /// One line, for people.
    pub text: String,
    /// The fields that only this kind has.
    pub details: Map<String, Value>,
    pub open_record: Option<OpenRecord>,
}

impl JournalEvent {
    const MAX_TEXT: usize = 1000;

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

    pub fn now(kind: EventKind, text: &str) -> JournalEvent {
        JournalEvent::at(now_ms(), kind, text)
    }

    pub fn of_rtu(self, rtu: RtuId) -> JournalEvent {
        JournalEvent { rtu: Some(rtu), ..self }
    }

    pub fn of_point(self, rtu: RtuId, point: PointId, name: &str) -> JournalEvent {
        JournalEvent { point: Some(point), name: Some(name.into()), ..self.of_rtu(rtu) }
    }

    pub fn with(mut self, field: &str, value: impl Into<Value>) -> JournalEvent {
        self.details.insert(field.into(), value.into());
        self
    }

    /// Roughly the memory that it takes.
    pub(super) fn weight(&self) -> usize {
        let record = self.open_record.as_ref().and_then(|open| open.record.as_ref());
        size_of::<JournalEvent>()
            + self.text.len()
            + record.map_or(0, String::len)
            + weigh_fields(&self.details)
    }
}

fn weigh_fields(fields: &Map<String, Value>) -> usize {
    fields.iter().map(|(name, value)| size_of::<String>() + name.len() + weigh(value)).sum()
}

fn weigh(value: &Value) -> usize {
    size_of::<Value>()
        + match value {
            Value::String(text) => text.len(),
            Value::Array(items) => items.iter().map(weigh).sum(),
            Value::Object(fields) => weigh_fields(fields),
            _ => 0,
        }
}

pub(super) fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}
