//! A test as it is stored and reported: plain values that mean the same in every run.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::points::PointType;

/// What can be seen of a point. Each has the time at which it was first seen.
#[derive(Clone, Copy)]
pub enum Observation {
    Seen0,
    Seen1,
    Changed,
    Forced0,
    Forced1,
    ForcedChanged,
}

impl Observation {
    /// The names in the HTTP API, in the order of the variants.
    pub const NAMES: [&str; 6] = ["seen_0", "seen_1", "changed", "forced_0", "forced_1", "forced_changed"];
}

/// The engineer's judgement of a point.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Pass,
    Fail,
}

/// How far a point has come in the test. A verdict counts for more than what was seen.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RowState {
    Open,
    Seen,
    Passed,
    Failed,
}

/// What the engineer has said about a point, and when.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Mark {
    pub verdict: Option<Verdict>,
    pub remark: String,
    pub time: i64,
}

/// One point in a test.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TestRow<'a> {
    pub rtu: u8,
    #[serde(rename = "type", with = "type_name")]
    pub kind: PointType,
    pub point: u32,
    pub name: Cow<'a, str>,
    pub source: Cow<'a, str>,
    /// The rest of its definition, as far as that can be compared after a restart.
    pub shape: Cow<'a, str>,
    /// By [`Observation`]: when that was first seen.
    pub times: [Option<i64>; 6],
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mark: Option<Mark>,
    /// When its ticks were last cleared because its definition changed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restarted: Option<i64>,
}

impl TestRow<'_> {
    fn has(&self, observation: Observation) -> bool {
        self.times[observation as usize].is_some()
    }

    /// Whether real values have shown it to work: a DI in both states, or a change of an AI.
    pub fn is_seen(&self) -> bool {
        self.has(Observation::Changed) || self.has(Observation::Seen0) && self.has(Observation::Seen1)
    }

    /// Whether it is not seen, but would be if forced values counted.
    pub fn is_forced_only(&self) -> bool {
        let has_0 = self.has(Observation::Seen0) || self.has(Observation::Forced0);
        let has_1 = self.has(Observation::Seen1) || self.has(Observation::Forced1);
        !self.is_seen() && (has_0 && has_1 || self.has(Observation::ForcedChanged))
    }

    /// `None` if the engineer has given none.
    pub fn verdict(&self) -> Option<Verdict> {
        self.mark.as_ref()?.verdict
    }

    /// Empty if the engineer has made none.
    pub fn remark(&self) -> &str {
        self.mark.as_ref().map_or("", |mark| &mark.remark)
    }

    /// Its verdict, or without one whether it has been seen.
    pub fn state(&self) -> RowState {
        match self.verdict() {
            Some(Verdict::Pass) => RowState::Passed,
            Some(Verdict::Fail) => RowState::Failed,
            None if self.is_seen() => RowState::Seen,
            None => RowState::Open,
        }
    }

    /// A row that borrows nothing from the table.
    pub fn into_owned(self) -> TestRow<'static> {
        TestRow {
            name: self.name.into_owned().into(),
            source: self.source.into_owned().into(),
            shape: self.shape.into_owned().into(),
            ..self
        }
    }
}

/// A configuration that was in force during the test.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Configuration {
    pub sha256: String,
    pub since: i64,
}

/// What a test is of, and when it ran.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Heading {
    pub site: String,
    pub name: String,
    /// Empty for the whole site.
    pub rtus: Vec<u8>,
    pub started: i64,
    pub finished: Option<i64>,
    /// Oldest first.
    pub configurations: Vec<Configuration>,
}

impl Heading {
    /// The SHA-256 of the last configuration that was in force.
    pub fn configuration(&self) -> &str {
        self.configurations.last().map_or("", |last| &last.sha256)
    }

    /// Whether a reload or a restart changed the configuration during the test.
    pub fn configuration_changed(&self) -> bool {
        self.configurations.len() > 1
    }
}

/// A whole test. Its JSON is the stored file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TestRecord<'a> {
    /// The version of the file's form.
    pub format: u32,
    pub test: Heading,
    /// By RTU, type and number.
    pub points: Vec<TestRow<'a>>,
    /// Points that had a mark when they were removed or defined anew.
    pub withdrawn: Vec<TestRow<'a>>,
}

/// How many of a test's points are in each state.
#[derive(Debug, Serialize)]
pub struct Totals {
    pub points: usize,
    pub seen: usize,
    pub forced_only: usize,
    pub passed: usize,
    pub failed: usize,
    pub open: usize,
    pub restarted: usize,
}

impl TestRecord<'_> {
    /// Counts its points. Withdrawn ones are left out.
    pub fn totals(&self) -> Totals {
        let count = |counts: fn(&TestRow) -> bool| self.points.iter().filter(|row| counts(row)).count();
        Totals {
            points: self.points.len(),
            seen: count(|row| row.is_seen()),
            forced_only: count(|row| row.is_forced_only()),
            passed: count(|row| row.state() == RowState::Passed),
            failed: count(|row| row.state() == RowState::Failed),
            open: count(|row| row.state() == RowState::Open),
            restarted: count(|row| row.restarted.is_some()),
        }
    }
}

/// Stores a point's type by its name, such as `DI`.
mod type_name {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::points::PointType;

    /// Writes the name.
    pub fn serialize<S: Serializer>(kind: &PointType, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(kind.name())
    }

    /// Reads the name, and refuses any other text.
    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<PointType, D::Error> {
        let name = String::deserialize(from)?;
        PointType::parse(&name).ok_or_else(|| D::Error::custom(format!("{name} is not a point type")))
    }
}
