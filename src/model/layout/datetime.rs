//! Dates and times on the wire, as a sequence of parts.

use jiff::tz::Offset;
use jiff::{Timestamp, civil};

use super::ByteOrder;
use super::number::{from_bcd, to_bcd};
use crate::base::diagnostic::suggestion;
use crate::model::formula::FormulaError;
use crate::points::ValueRange;

/// The last second that an AI can hold, in the year 2106.
const LATEST: f64 = u32::MAX as f64;
/// A year with fewer bits than this counts from 2000.
const FULL_YEAR_BITS: u32 = 11;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum DatePart {
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
    Millisecond,
    Weekday,
    Skip,
    Unix,
    UnixMs,
}

const PARTS: [(&str, DatePart); 11] = [
    ("year", DatePart::Year),
    ("month", DatePart::Month),
    ("day", DatePart::Day),
    ("hour", DatePart::Hour),
    ("minute", DatePart::Minute),
    ("second", DatePart::Second),
    ("ms", DatePart::Millisecond),
    ("weekday", DatePart::Weekday),
    ("skip", DatePart::Skip),
    ("unix", DatePart::Unix),
    ("unix_ms", DatePart::UnixMs),
];

/// How a `datetime` field holds its value.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct DateTime {
    /// Each part with its width in bits.
    parts: Vec<(DatePart, u32)>,
    /// The parts are bit fields of one integer, from its least significant bit.
    packed: bool,
    bcd: bool,
    order: ByteOrder,
    zone: Offset,
}

impl DateTime {
    /// Reads the options of the type, such as `year:2`, `month`, `bits`, `bcd` and `be`.
    pub(super) fn parse(words: &[&str], order: ByteOrder, zone: Offset) -> Result<DateTime, FormulaError> {
        let packed = words.contains(&"bits");
        let bcd = words.contains(&"bcd");
        let mut format = DateTime { parts: Vec::new(), packed, bcd, order, zone };
        for word in words.iter().filter(|word| !["bits", "bcd"].contains(word)) {
            if let Some(order) = ByteOrder::parse(word) {
                format.order = order;
                continue;
            }
            let (name, width) = word.split_once(':').unwrap_or((word, "1"));
            let Some(&(_, part)) = PARTS.iter().find(|(known, _)| *known == name) else {
                let help = suggestion(name, PARTS.map(|(known, _)| known));
                return Err(FormulaError::with_help(format!("a datetime has no part called {name}"), help));
            };
            let bits = width.parse::<u8>().ok().map(|width| u32::from(width) * if packed { 1 } else { 8 });
            let bits = bits.filter(|bits| (1..=64).contains(bits));
            format.parts.push((
                part,
                bits.ok_or_else(|| FormulaError::new(format!("`{word}` has an impossible width")))?,
            ));
        }
        let complete = [DatePart::Year, DatePart::Month, DatePart::Day].iter().all(|&part| format.has(part));
        if !(complete || format.has(DatePart::Unix) || format.has(DatePart::UnixMs)) {
            let help =
                "write its parts with their bytes, as in datetime(year:2 month day hour minute second)";
            return Err(FormulaError::with_help(
                "a datetime needs year, month and day, or unix",
                help.to_owned(),
            ));
        }
        if packed && format.size() > 8 {
            return Err(FormulaError::new("the bits of a datetime must fit in 8 bytes"));
        }
        Ok(format)
    }

    fn has(&self, wanted: DatePart) -> bool {
        self.parts.iter().any(|(part, _)| *part == wanted)
    }

    /// The bytes that it takes on the wire.
    pub fn size(&self) -> usize {
        self.parts.iter().map(|(_, bits)| *bits as usize).sum::<usize>().div_ceil(8)
    }

    /// The values that it can give, in seconds since 1970.
    pub fn range(&self) -> ValueRange {
        ValueRange {
            low: 0.0,
            high: LATEST,
            whole: !self.has(DatePart::Millisecond) && !self.has(DatePart::UnixMs),
        }
    }

    /// Each part with its first bit and its width.
    fn placed(&self) -> impl Iterator<Item = (DatePart, u32, u32)> + '_ {
        self.parts
            .iter()
            .scan(0, |next, &(part, bits)| Some((part, std::mem::replace(next, *next + bits), bits)))
    }

    /// Seconds since 1970. `None` if there is no such date, as when every part is 0.
    pub(super) fn read(&self, bytes: &[u8]) -> Option<f64> {
        let mut values = [0; PARTS.len()];
        for (part, low, bits) in self.placed().filter(|(part, ..)| *part != DatePart::Skip) {
            let raw = if self.packed {
                self.order.read(&bytes[..self.size()]) >> low & u64::MAX >> (64 - bits)
            } else {
                self.order.read(&bytes[low as usize / 8..(low + bits) as usize / 8])
            };
            let value = if self.bcd { from_bcd(raw)? } else { raw };
            values[part as usize] =
                if part == DatePart::Year && bits < FULL_YEAR_BITS { value + 2000 } else { value };
        }
        let small = |part: DatePart| i8::try_from(values[part as usize]).ok();
        let seconds = if self.has(DatePart::Unix) || self.has(DatePart::UnixMs) {
            values[DatePart::Unix as usize] as f64 + values[DatePart::UnixMs as usize] as f64 / 1000.0
        } else {
            let year = i16::try_from(values[DatePart::Year as usize]).ok()?;
            let date = civil::Date::new(year, small(DatePart::Month)?, small(DatePart::Day)?).ok()?;
            let time = civil::Time::new(
                small(DatePart::Hour)?,
                small(DatePart::Minute)?,
                small(DatePart::Second)?,
                0,
            )
            .ok()?;
            self.zone.to_timestamp(date.to_datetime(time)).ok()?.as_second() as f64
        };
        let ms = Some(values[DatePart::Millisecond as usize]).filter(|ms| *ms < 1000)?;
        Some(seconds + ms as f64 / 1000.0).filter(|seconds| (0.0..=LATEST).contains(seconds))
    }

    /// `None` if a part cannot hold its value.
    pub(super) fn write(&self, seconds: f64, bytes: &mut [u8]) -> Option<()> {
        let unix_ms = (0.0..=LATEST).contains(&seconds).then(|| (seconds * 1000.0).round() as i64)?;
        let local = self.zone.to_datetime(Timestamp::from_millisecond(unix_ms).ok()?);
        let mut packed = 0;
        for (part, low, bits) in self.placed() {
            let value: i64 = match part {
                DatePart::Year if bits < FULL_YEAR_BITS => i64::from(local.year()) - 2000,
                DatePart::Year => local.year().into(),
                DatePart::Month => local.month().into(),
                DatePart::Day => local.day().into(),
                DatePart::Hour => local.hour().into(),
                DatePart::Minute => local.minute().into(),
                DatePart::Second => local.second().into(),
                DatePart::Millisecond => unix_ms % 1000,
                DatePart::Weekday => local.weekday().to_sunday_zero_offset().into(),
                DatePart::Skip => 0,
                DatePart::Unix => unix_ms / 1000,
                DatePart::UnixMs => unix_ms,
            };
            let value = u64::try_from(value).ok()?;
            let raw = Some(u128::from(if self.bcd { to_bcd(value) } else { value }))
                .filter(|raw| raw >> bits == 0)?;
            if self.packed {
                packed |= raw << low;
            } else {
                self.order.write(raw, &mut bytes[low as usize / 8..(low + bits) as usize / 8]);
            }
        }
        if self.packed {
            self.order.write(packed, bytes);
        }
        Some(())
    }
}
