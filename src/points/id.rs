//! The numbers that name RTUs and points.

use std::fmt;

/// An RTU's number, 1 to 247.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RtuId(u8);

impl RtuId {
    /// The highest unit id that Modbus allows, as an RTU's number is its unit id.
    pub const MAX: u8 = 247;

    /// `None` if the number is not from 1 to [`RtuId::MAX`].
    pub fn new(number: impl TryInto<u8>) -> Option<RtuId> {
        number.try_into().ok().filter(|number| (1..=Self::MAX).contains(number)).map(RtuId)
    }

    /// Every possible RTU, by rising number.
    pub fn all() -> impl Iterator<Item = RtuId> {
        (1..=Self::MAX).map(RtuId)
    }

    /// The number as the site file writes it.
    pub fn get(self) -> u8 {
        self.0
    }

    /// The position in an array that has one entry for each possible RTU.
    pub fn index(self) -> usize {
        usize::from(self.0 - 1)
    }
}

impl fmt::Display for RtuId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a point holds. Each type has its own numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum PointType {
    /// A digital input: a state of 0 or 1.
    Di,
    /// An analogue input: a number.
    Ai,
    /// A digital output: a command to the peer.
    Do,
    /// A text.
    Tx,
}

impl PointType {
    /// In the order in which points are listed.
    pub const ALL: [PointType; 4] = [PointType::Di, PointType::Ai, PointType::Do, PointType::Tx];

    /// The two capital letters that tables and messages use.
    pub fn name(self) -> &'static str {
        match self {
            PointType::Di => "DI",
            PointType::Ai => "AI",
            PointType::Do => "DO",
            PointType::Tx => "TX",
        }
    }

    /// The highest number that has an address on the north Modbus server.
    pub const fn last_on_modbus(self) -> Option<u32> {
        match self {
            PointType::Di | PointType::Ai => Some(20_000),
            PointType::Do => Some(5_000),
            PointType::Tx => None,
        }
    }

    /// Takes the English name in any case, the Chinese name, or its initials in pinyin.
    pub fn parse(text: &str) -> Option<PointType> {
        let spellings = |kind| -> &[&str] {
            match kind {
                PointType::Di => &["di", "yx", "遥信"],
                PointType::Ai => &["ai", "yc", "遥测"],
                PointType::Do => &["do", "yk", "遥控"],
                PointType::Tx => &["tx", "文本"],
            }
        };
        Self::ALL.into_iter().find(|&kind| spellings(kind).iter().any(|word| word.eq_ignore_ascii_case(text)))
    }
}

impl fmt::Display for PointType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A point of one RTU as engineers name it, such as DI 5. Numbers start at 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PointId {
    pub kind: PointType,
    pub number: u32,
}

impl PointId {
    /// The highest number that a point of any type can have.
    pub const MAX_NUMBER: u32 = 1_000_000;

    /// Names a point, whether or not any table has it.
    pub fn new(kind: PointType, number: u32) -> PointId {
        PointId { kind, number }
    }
}

impl fmt::Display for PointId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind, self.number)
    }
}

/// A point's position in its RTU's arrays. It holds for one table only: a reload moves slots.
pub type Slot = usize;
