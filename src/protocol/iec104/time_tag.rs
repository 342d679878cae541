//! CP56Time2a, the seven-byte time tag (IEC 60870-5-101, clause 7.2.6.18). Times here are milliseconds
//! since 1970 in the tag's own time zone.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

/// The size of a tag.
pub const BYTES: usize = 7;
const INVALID: u8 = 0x80;
const CENTURY: i16 = 2000;

/// The tag for a time. One outside the years 2000 to 2099 is marked invalid.
pub fn encode(ms: i64) -> [u8; BYTES] {
    let time = Offset::UTC.to_datetime(Timestamp::from_millisecond(ms).unwrap_or_default());
    let [low, high] = (time.second() as u16 * 1000 + time.millisecond() as u16).to_le_bytes();
    let invalid = if (CENTURY..CENTURY + 100).contains(&time.year()) { 0 } else { INVALID };
    [
        low,
        high,
        time.minute() as u8 | invalid,
        time.hour() as u8,
        time.day() as u8 | (time.weekday().to_monday_one_offset() as u8) << 5,
        time.month() as u8,
        time.year().rem_euclid(100) as u8,
    ]
}

/// The time in a tag. `None` if it is marked invalid, or is not a real date and time.
pub fn decode(tag: &[u8]) -> Option<i64> {
    let &[low, high, minute, hour, day, month, year] = tag else { return None };
    let ms = u16::from_le_bytes([low, high]);
    let time = DateTime::new(
        CENTURY + i16::from(year & 0x7F),
        (month & 0x0F) as i8,
        (day & 0x1F) as i8,
        (hour & 0x1F) as i8,
        (minute & 0x3F) as i8,
        (ms / 1000) as i8,
        i32::from(ms % 1000) * 1_000_000,
    );
    Some(Offset::UTC.to_timestamp(time.ok().filter(|_| minute & INVALID == 0)?).ok()?.as_millisecond())
}
