//! The name of a kind of file: fixed text around a timestamp.

use std::fmt;

use jiff::tz::Offset;
use jiff::{Timestamp, civil};

const DIGITS: &str = "yyyymmddhhmmss";

/// The names that the files of one kind have, such as `report_<yyyymmdd>.csv`.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct NamePattern {
    before: String,
    /// A letter stands for a digit, and anything else for itself.
    stamp: String,
    after: String,
    zone: Offset,
}

impl NamePattern {
    /// `None` unless `text` is like `report_<yyyymmdd-hhmm>.csv`. Any name that it matches is safe to store.
    pub fn parse(text: &str, zone: Offset) -> Option<NamePattern> {
        let (before, rest) = text.split_once('<')?;
        let (stamp, after) = rest.split_once('>')?;
        let letters: String = stamp.chars().filter(|letter| !"-_.".contains(*letter)).collect();
        let is_stamp =
            [8, 12, 14].contains(&letters.len()) && DIGITS.starts_with(&letters.to_ascii_lowercase());
        let is_plain = |part: &str| !part.contains(|c: char| c.is_control() || r#"/\:*?"<>|"#.contains(c));
        (is_stamp && is_plain(before) && is_plain(after) && !text.starts_with('.')).then(|| NamePattern {
            before: before.into(),
            stamp: stamp.into(),
            after: after.into(),
            zone,
        })
    }

    /// The time in a name, in Unix seconds. `None` if the name is not of this kind, or there is no such
    /// date.
    pub fn timestamp(&self, name: &str) -> Option<u32> {
        let stamp = name.strip_prefix(&self.before)?.strip_suffix(&self.after)?;
        let fits = |(got, wanted): (u8, u8)| {
            if wanted.is_ascii_alphabetic() { got.is_ascii_digit() } else { got == wanted }
        };
        if stamp.len() != self.stamp.len() || !stamp.bytes().zip(self.stamp.bytes()).all(fits) {
            return None;
        }
        let digits = format!("{:0<14}", stamp.replace(['-', '_', '.'], ""));
        let part = |at: usize| digits[at..at + 2].parse().ok();
        let date = civil::Date::new(digits[..4].parse().ok()?, part(4)?, part(6)?).ok()?;
        let time = civil::Time::new(part(8)?, part(10)?, part(12)?, 0).ok()?;
        self.zone.to_timestamp(date.to_datetime(time)).ok()?.as_second().try_into().ok()
    }

    /// Whether a file of this name, right or wrong, was most likely meant as one of this kind.
    pub fn is_meant_by(&self, name: &str) -> bool {
        self.timestamp(name).is_some() || !self.before.is_empty() && name.contains(&self.before)
    }

    /// The name of a file that is made at this time.
    pub fn name_at(&self, time: Timestamp) -> String {
        let digits = self.zone.to_datetime(time).strftime("%Y%m%d%H%M%S").to_string();
        let mut digits = digits.chars();
        let stamp =
            self.stamp.chars().filter_map(|c| if c.is_ascii_alphabetic() { digits.next() } else { Some(c) });
        format!("{}{}{}", self.before, stamp.collect::<String>(), self.after)
    }
}

impl fmt::Display for NamePattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}<{}>{}", self.before, self.stamp, self.after)
    }
}
