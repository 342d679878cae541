//! The numbers that name RTUs and points.

use std::fmt;

/// An RTU's number, 1 to 247.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RtuId(u8);

impl RtuId {
    pub const MAX: u8 = 247;

    pub fn new(number: impl TryInto<u8>) -> Option<RtuId> {
        number.try_into().ok().filter(|number| (1..=Self::MAX).contains(number)).map(RtuId)
    }

    pub fn all() -> impl Iterator<Item = RtuId> {
        (1..=Self::MAX).map(RtuId)
    }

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum PointType {
    Di,
    Ai,
    Do,
    Tx,
}

impl PointType {
    pub const ALL: [PointType; 4] = [PointType::Di, PointType::Ai, PointType::Do, PointType::Tx];

    pub fn name(self) -> &'static str {
        ["DI", "AI", "DO", "TX"][self as usize]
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
        const SPELLINGS: [&[&str]; 4] =
            [&["di", "yx", "遥信"], &["ai", "yc", "遥测"], &["do", "yk", "遥控"], &["tx", "文本"]];
        Self::ALL
            .into_iter()
            .find(|&kind| SPELLINGS[kind as usize].iter().any(|word| word.eq_ignore_ascii_case(text)))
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
    pub const MAX_NUMBER: u32 = 1_000_000;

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
