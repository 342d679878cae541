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
    pub const NAMES: [&str; 6] = ["seen_0", "seen_1", "changed", "forced_0", "forced_1", "forced_changed"];
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Pass,
    Fail,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RowState {
    Open,
    Seen,
    Passed,
    Failed,
}

/// The engineer's word on a point.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Mark {
    pub verdict: Option<Verdict>,
    pub remark: String,
    pub time: i64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TestRow<'a> {
    pub rtu: u8,
    #[serde(rename = "type", with = "type_name")]
    pub kind: PointType,
    pub point: u32,
    pub name: Cow<'a, str>,
    pub source: Cow<'a, str>,
    /// What else of its definition can be compared across a restart.
    pub shape: Cow<'a, str>,
    /// By [`Observation`].
    pub times: [Option<i64>; 6],
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mark: Option<Mark>,
    /// When a new definition last made it start again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restarted: Option<i64>,
}

impl TestRow<'_> {
    fn has(&self, sight: Observation) -> bool {
        self.times[sight as usize].is_some()
    }

    pub fn is_seen(&self) -> bool {
        self.has(Observation::Changed) || self.has(Observation::Seen0) && self.has(Observation::Seen1)
    }

    /// It would be seen if forced values counted.
    pub fn is_forced_only(&self) -> bool {
        let both_states =
            [[Observation::Seen0, Observation::Forced0], [Observation::Seen1, Observation::Forced1]]
                .into_iter()
                .all(|[real, forced]| self.has(real) || self.has(forced));
        !self.is_seen() && (both_states || self.has(Observation::ForcedChanged))
    }

    pub fn verdict(&self) -> Option<Verdict> {
        self.mark.as_ref()?.verdict
    }

    pub fn remark(&self) -> &str {
        self.mark.as_ref().map_or("", |mark| &mark.remark)
    }

    pub fn state(&self) -> RowState {
        match self.verdict() {
            Some(Verdict::Pass) => RowState::Passed,
            Some(Verdict::Fail) => RowState::Failed,
            None if self.is_seen() => RowState::Seen,
            None => RowState::Open,
        }
    }

    pub fn into_owned(self) -> TestRow<'static> {
        let [name, source, shape] = [self.name, self.source, self.shape].map(|text| text.into_owned().into());
        TestRow { name, source, shape, ..self }
    }
}

/// A configuration that was in force during the test.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Configuration {
    pub sha256: String,
    pub since: i64,
}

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
    pub fn configuration(&self) -> &str {
        self.configurations.last().map_or("", |last| &last.sha256)
    }

    pub fn configuration_changed(&self) -> bool {
        self.configurations.len() > 1
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TestRecord<'a> {
    pub format: u32,
    pub test: Heading,
    /// By RTU, type and number.
    pub points: Vec<TestRow<'a>>,
    /// Points that had a mark when they were removed or defined anew.
    pub withdrawn: Vec<TestRow<'a>>,
}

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

mod type_name {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::points::PointType;

    pub fn serialize<S: Serializer>(kind: &PointType, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(kind.name())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<PointType, D::Error> {
        let name = String::deserialize(from)?;
        PointType::parse(&name).ok_or_else(|| D::Error::custom(format!("{name} is not a point type")))
    }
}
