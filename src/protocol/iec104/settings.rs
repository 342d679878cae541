//! What the `[iec104]` section decides.

use std::net::IpAddr;
use std::time::Duration;

use crate::points::{PointId, PointTable, PointType};

/// The highest address of an object, which has three bytes.
pub const MAX_ADDRESS: u32 = 0xFF_FFFF;

/// Point n of a type is the object at that type's base plus n.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AddressBases {
    pub di: u32,
    pub ai: u32,
    pub command: u32,
}

impl Default for AddressBases {
    fn default() -> AddressBases {
        AddressBases { di: 0, ai: 0x4000, command: 0x6000 }
    }
}

impl AddressBases {
    fn of(self, kind: PointType) -> Option<u32> {
        match kind {
            PointType::Di => Some(self.di),
            PointType::Ai => Some(self.ai),
            PointType::Do => Some(self.command),
            PointType::Tx => None,
        }
    }

    /// The address of the point's object. `None` for a TX point, which has none.
    pub fn address(self, point: PointId) -> Option<u32> {
        Some(self.of(point.kind)? + point.number)
    }

    /// The point of `table` that has this address.
    pub fn point(self, table: &PointTable, address: u32) -> Option<PointId> {
        PointType::ALL.into_iter().find_map(|kind| {
            let point = PointId::new(kind, address.checked_sub(self.of(kind)?)?);
            table.slot(point).map(|_| point)
        })
    }
}

/// The settings that all connections share. The defaults of k, w and t1 to t3 are the standard's.
#[derive(Clone, Debug, PartialEq)]
pub struct StationSettings {
    /// The masters that may connect. Empty allows anyone.
    pub allow: Vec<IpAddr>,
    pub max_clients: usize,
    /// The most frames that we send ahead of the master's acknowledgement.
    pub k: u16,
    /// We acknowledge after this many frames at the latest.
    pub w: u16,
    /// How long the master may take to acknowledge.
    pub t1: Duration,
    /// How long we may take to acknowledge.
    pub t2: Duration,
    /// The silence after which we test the connection.
    pub t3: Duration,
    pub bases: AddressBases,
    /// The deadband of an AI whose row gives none.
    pub deadband: f64,
    /// The devices end a pulse themselves, so a DO can take a command that asks for one.
    pub sends_pulse_commands: bool,
    /// A DO fires only after a select.
    pub select_required: bool,
    pub select_timeout: Duration,
    /// How far a command's time tag may be from our clock.
    pub command_age: Duration,
    /// How far time tags are ahead of UTC.
    pub utc_offset_ms: i64,
}

impl Default for StationSettings {
    fn default() -> StationSettings {
        StationSettings {
            allow: Vec::new(),
            max_clients: 16,
            k: 12,
            w: 8,
            t1: Duration::from_secs(15),
            t2: Duration::from_secs(10),
            t3: Duration::from_secs(20),
            bases: AddressBases::default(),
            deadband: 0.0,
            sends_pulse_commands: false,
            select_required: false,
            select_timeout: Duration::from_secs(10),
            command_age: Duration::from_secs(10),
            utc_offset_ms: 0,
        }
    }
}
