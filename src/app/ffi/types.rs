//! The numbers and records of the C interface. None may ever change; new ones may be added.

use crate::{Event, LinkState, PointType, Quality, Sample};

/// Every call that returns `int32_t` gives this, or a negative `ATSRTU_ERROR_`.
pub const ATSRTU_OK: i32 = 0;
/// A null pointer, or a number that is out of range.
pub const ATSRTU_ERROR_ARGUMENT: i32 = -1;
/// The files are faulty, or a port is busy.
pub const ATSRTU_ERROR_START: i32 = -2;
/// The site has no such RTU or point.
pub const ATSRTU_ERROR_NOT_FOUND: i32 = -3;
/// Only the DIs and AIs of a `none` RTU can be written.
pub const ATSRTU_ERROR_READ_ONLY: i32 = -4;
/// Nothing was done: the point does not take this value, or a reload changed the DO as it waited.
pub const ATSRTU_ERROR_VALUE: i32 = -5;
/// The command was not sent: the link is down.
pub const ATSRTU_ERROR_LINK_DOWN: i32 = -6;
/// The command was not sent: this host is the standby.
pub const ATSRTU_ERROR_STANDBY: i32 = -7;
/// The command was not sent: the driver is busy.
pub const ATSRTU_ERROR_BUSY: i32 = -8;
/// The command may or may not have been carried out. Do not repeat it unasked.
pub const ATSRTU_ERROR_UNCONFIRMED: i32 = -9;
/// A bug in the library. Close the site.
pub const ATSRTU_ERROR_INTERNAL: i32 = -10;

/// A digital input: a state that is 0 or 1.
pub const ATSRTU_DI: u32 = 1;
/// An analogue input: a number.
pub const ATSRTU_AI: u32 = 2;
/// An output, which a command fires.
pub const ATSRTU_DO: u32 = 3;

/// Nothing has been received yet, or there is no such point.
pub const ATSRTU_QUALITY_UNKNOWN: u32 = 0;
/// The value is current, and comes from its source.
pub const ATSRTU_QUALITY_GOOD: u32 = 1;
/// Set by an engineer for a test.
pub const ATSRTU_QUALITY_FORCED: u32 = 2;
/// The link is lost or the data too old; the value is the last one.
pub const ATSRTU_QUALITY_STALE: u32 = 3;
/// The source marks it so, or its formula failed.
pub const ATSRTU_QUALITY_INVALID: u32 = 4;

/// The peer is not being heard.
pub const ATSRTU_LINK_DOWN: u32 = 0;
/// The peer is being heard.
pub const ATSRTU_LINK_UP: u32 = 1;
/// The RTU has no link that could be down.
pub const ATSRTU_LINK_NONE: u32 = 2;

/// This host sends commands.
pub const ATSRTU_ROLE_ACTIVE: u32 = 1;
/// This host refuses commands.
pub const ATSRTU_ROLE_STANDBY: u32 = 2;

/// Point `type`, `number` of `rtu` changed its value or quality to `sample`.
pub const ATSRTU_EVENT_POINT: u32 = 1;
/// The link of `rtu` is now the `ATSRTU_LINK_` in `number`.
pub const ATSRTU_EVENT_LINK: u32 = 2;
/// New files are in force, so points of `rtu`, or `rtu` itself, may have come or gone: read it again.
pub const ATSRTU_EVENT_RELOADED: u32 = 3;
/// More than 65,536 events waited, and all were dropped: read everything again.
pub const ATSRTU_EVENT_OVERFLOW: u32 = 4;

/// Something has failed, and needs attention.
pub const ATSRTU_LOG_ERROR: u32 = 1;
/// Something is wrong, but the site goes on.
pub const ATSRTU_LOG_WARNING: u32 = 2;
/// A normal event, such as a start or a reload.
pub const ATSRTU_LOG_INFO: u32 = 3;
/// Detail for finding a fault.
pub const ATSRTU_LOG_DEBUG: u32 = 4;

/// A point at one instant.
#[repr(C)]
#[derive(Default)]
pub struct CSample {
    /// Always finite. Integers of 32 bits are exact.
    pub value: f64,
    /// The last change of value or quality, in milliseconds since 1970 UTC; 0 if there was none.
    pub time_ms: i64,
    /// An `ATSRTU_QUALITY_`.
    pub quality: u32,
    /// 1 if the value may be used, else 0. Test this, as qualities may be added.
    pub valid: u32,
}

/// Fields that its kind does not use are 0.
#[repr(C)]
#[derive(Default)]
pub struct CEvent {
    /// An `ATSRTU_EVENT_`. Skip a kind that you do not know.
    pub kind: u32,
    pub rtu: u32,
    pub r#type: u32,
    pub number: u32,
    pub sample: CSample,
}

pub(super) const TYPES: [(u32, PointType); 3] =
    [(ATSRTU_DI, PointType::Di), (ATSRTU_AI, PointType::Ai), (ATSRTU_DO, PointType::Do)];

pub(super) fn link_number(link: LinkState) -> u32 {
    match link {
        LinkState::Down => ATSRTU_LINK_DOWN,
        LinkState::Up => ATSRTU_LINK_UP,
        LinkState::None => ATSRTU_LINK_NONE,
    }
}

impl From<Sample> for CSample {
    fn from(sample: Sample) -> CSample {
        CSample {
            value: sample.value,
            time_ms: sample.unix_ms.unwrap_or(0),
            quality: match sample.quality {
                Quality::Unknown => ATSRTU_QUALITY_UNKNOWN,
                Quality::Good => ATSRTU_QUALITY_GOOD,
                Quality::Forced => ATSRTU_QUALITY_FORCED,
                Quality::Stale => ATSRTU_QUALITY_STALE,
                Quality::Invalid => ATSRTU_QUALITY_INVALID,
            },
            valid: sample.quality.is_valid().into(),
        }
    }
}

impl From<Event> for CEvent {
    fn from(event: Event) -> CEvent {
        let about = |kind, rtu: u8| CEvent { kind, rtu: rtu.into(), ..CEvent::default() };
        match event {
            Event::Point { rtu, point, sample } => CEvent {
                r#type: TYPES.iter().find(|(_, kind)| *kind == point.kind).map_or(0, |(number, _)| *number),
                number: point.number,
                sample: sample.into(),
                ..about(ATSRTU_EVENT_POINT, rtu)
            },
            Event::Link { rtu, link } => {
                CEvent { number: link_number(link), ..about(ATSRTU_EVENT_LINK, rtu) }
            }
            Event::Reloaded { rtu } => about(ATSRTU_EVENT_RELOADED, rtu),
            Event::Overflow => about(ATSRTU_EVENT_OVERFLOW, 0),
        }
    }
}
