//! What a reader is told of a point: its value and quality, its link, and how it has changed.

/// How far a point's value can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Quality {
    /// The value is what the source last gave.
    Good,
    /// An engineer has set the value by hand.
    Forced,
    /// No value has come yet.
    Unknown,
    /// The value is old, or a change may have been missed.
    Stale,
    /// The source gave something that is not a value.
    Invalid,
}

impl Quality {
    /// Every quality, the valid ones first.
    pub const ALL: [Quality; 5] =
        [Quality::Good, Quality::Forced, Quality::Unknown, Quality::Stale, Quality::Invalid];

    /// Whether the platform may act on the value.
    pub fn is_valid(self) -> bool {
        matches!(self, Quality::Good | Quality::Forced)
    }

    /// The word for it in the API and in the journal.
    pub fn name(self) -> &'static str {
        match self {
            Quality::Good => "good",
            Quality::Forced => "forced",
            Quality::Unknown => "unknown",
            Quality::Stale => "stale",
            Quality::Invalid => "invalid",
        }
    }
}

/// Whether an RTU's peer can be heard.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LinkState {
    /// The RTU has no link that could be down.
    #[default]
    None,
    Up,
    Down,
}

impl LinkState {
    /// The word for it in the status.
    pub fn name(self) -> &'static str {
        match self {
            LinkState::None => "none",
            LinkState::Up => "up",
            LinkState::Down => "down",
        }
    }
}

/// A point as a reader sees it. The value is always finite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub value: f64,
    pub quality: Quality,
    /// When the value or the quality last changed.
    pub unix_ms: Option<i64>,
}

/// A point that changed, with what it was before.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Change {
    pub slot: u32,
    pub old_quality: Quality,
    pub old_value: f64,
}

/// Why points changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// A message, a scan or a write by the platform.
    Data,
    /// The link came up or went down.
    Link,
    /// A pulse ended, data grew too old, or a force expired.
    Timer,
    Reload,
    /// An engineer forced or released a point.
    Force,
}
