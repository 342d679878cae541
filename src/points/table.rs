//! What the points of one RTU are. A table never changes; a reload makes a new one.

use std::ops::Range;
use std::time::Duration;

use compact_str::CompactString;

use super::{PointId, PointType, Slot};
use crate::base::diagnostic::Place;

/// How an AI is held in two north registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum AiFormat {
    /// A 32-bit integer, signed or not. What the platform writes is taken as signed.
    #[default]
    Integer,
    I32,
    U32,
    F32,
}

impl AiFormat {
    /// In the order in which they are offered.
    pub const ALL: [AiFormat; 4] = [AiFormat::Integer, AiFormat::I32, AiFormat::U32, AiFormat::F32];

    /// The word for it in a `North` cell and in the site file.
    pub fn name(self) -> &'static str {
        match self {
            AiFormat::Integer => "int",
            AiFormat::I32 => "i32",
            AiFormat::U32 => "u32",
            AiFormat::F32 => "f32",
        }
    }

    /// The lowest and highest value that the format holds.
    pub fn limits(self) -> (f64, f64) {
        match self {
            AiFormat::Integer => (i32::MIN.into(), u32::MAX.into()),
            AiFormat::I32 => (i32::MIN.into(), i32::MAX.into()),
            AiFormat::U32 => (0.0, u32::MAX.into()),
            AiFormat::F32 => (f32::MIN.into(), f32::MAX.into()),
        }
    }
}

/// How an AI goes to IEC 104 masters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Iec104Format {
    #[default]
    Float,
    /// A 32-bit string that holds an integer, signed or not.
    Bits,
}

impl Iec104Format {
    /// Each format with its word, in the order of the variants.
    pub const CHOICES: [(&str, Iec104Format); 2] =
        [("float", Iec104Format::Float), ("bits", Iec104Format::Bits)];

    /// The word for it in a table and in the site file.
    pub fn name(self) -> &'static str {
        Self::CHOICES[self as usize].0
    }
}

/// The values that a field, formula or point can take, as far as the tables show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ValueRange {
    pub low: f64,
    pub high: f64,
    pub whole: bool,
}

impl ValueRange {
    /// For a value of which nothing is known.
    pub const ANY: ValueRange = ValueRange { low: f64::NEG_INFINITY, high: f64::INFINITY, whole: false };
    /// 0 or 1.
    pub const BIT: ValueRange = ValueRange::whole(0.0, 1.0);

    /// The whole numbers from `low` to `high`, both included.
    pub const fn whole(low: f64, high: f64) -> ValueRange {
        ValueRange { low, high, whole: true }
    }

    /// The range of a constant.
    pub fn exactly(value: f64) -> ValueRange {
        ValueRange { low: value, high: value, whole: value.fract() == 0.0 }
    }

    /// The smallest range that holds both.
    pub fn union(self, other: ValueRange) -> ValueRange {
        ValueRange {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            whole: self.whole && other.whole,
        }
    }

    /// The range of `value * scale + offset`.
    pub fn scaled(self, scale: f64, offset: f64) -> ValueRange {
        let one = self.low * scale + offset;
        let other = self.high * scale + offset;
        ValueRange {
            low: one.min(other),
            high: one.max(other),
            whole: self.whole && scale.fract() == 0.0 && offset.fract() == 0.0,
        }
    }
}

/// What happens to a point that nothing has set for a while.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Expiry {
    #[default]
    Never,
    /// It returns to 0.
    Pulse(Duration),
    /// It becomes stale.
    Stale(Duration),
}

/// Identifies where a run's values come from. A point keeps its value through a reload only if
/// its meaning stays the same, so names, units and notes are no part of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Meaning {
    /// A hash of all that the points of the run share.
    pub rule: u64,
    /// What sets the first point apart from its neighbours, such as its address.
    pub first: u64,
    pub step: u64,
}

/// The [`Meaning`] of one point of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PointMeaning {
    pub rule: u64,
    /// What sets it apart from its neighbours.
    pub own: u64,
}

impl Meaning {
    /// The meaning of the point at `position` in its run, for comparing with another's.
    pub fn of(&self, position: usize) -> PointMeaning {
        PointMeaning { rule: self.rule, own: self.first + self.step * position as u64 }
    }
}

/// A text for each point of a run.
#[derive(Clone, Debug, PartialEq)]
pub enum Names {
    Same(CompactString),
    Each(Box<[CompactString]>),
}

impl Names {
    /// The text of the point at `position` in its run, counted from 0.
    pub fn get(&self, position: usize) -> &str {
        match self {
            Names::Same(name) => name,
            Names::Each(names) => &names[position],
        }
    }
}

/// One row of a `Points` sheet: consecutive points of one type, in consecutive slots.
#[derive(Clone, Debug)]
pub struct Run {
    pub first: PointId,
    pub slots: Range<Slot>,
    pub names: Names,
    /// Where each value comes from, for people.
    pub sources: Names,
    pub unit: CompactString,
    pub ai_format: AiFormat,
    /// `None` leaves it to the RTU.
    pub iec104_format: Option<Iec104Format>,
    /// An AI's change of no more than this is not reported. `None` leaves it to whoever reports.
    pub deadband: Option<f64>,
    pub range: ValueRange,
    pub expiry: Expiry,
    /// A pulse that shows that some message keeps coming. Its 0 is known only after a whole pulse time.
    pub is_presence: bool,
    /// Though it has no `expiry`, its driver sets a limit to the age of its values.
    pub has_age_limit: bool,
    /// A hash of the cells that only people read, or 0 if they are empty. Kept for forwarded points.
    pub notes: u64,
    pub meaning: Meaning,
    /// The deadband of an AI that is journalled.
    pub journal: Option<f64>,
    /// The row's `Point` cell.
    pub place: Place,
}

impl Run {
    /// A nameless run with default traits, to be filled in.
    pub fn new(first: PointId, slots: Range<Slot>, place: Place) -> Run {
        Run {
            first,
            slots,
            names: Names::Same("".into()),
            sources: Names::Same("".into()),
            unit: "".into(),
            ai_format: AiFormat::default(),
            iec104_format: None,
            deadband: None,
            range: ValueRange::BIT,
            expiry: Expiry::Never,
            is_presence: false,
            has_age_limit: false,
            notes: 0,
            meaning: Meaning::default(),
            journal: None,
            place,
        }
    }

    /// Whether its points change when their time is over.
    pub fn expires(&self) -> bool {
        self.expiry != Expiry::Never || self.has_age_limit
    }

    /// The type and number of the point in one of this run's slots.
    pub fn point(&self, slot: Slot) -> PointId {
        PointId::new(self.first.kind, self.first.number + (slot - self.slots.start) as u32)
    }

    /// The name of the point in one of this run's slots.
    pub fn name(&self, slot: Slot) -> &str {
        self.names.get(slot - self.slots.start)
    }

    /// Where the value in one of this run's slots comes from, for people.
    pub fn source(&self, slot: Slot) -> &str {
        self.sources.get(slot - self.slots.start)
    }

    /// Such as "DI 41-117".
    pub fn span(&self) -> String {
        match self.slots.len() {
            0 | 1 => self.first.to_string(),
            _ => format!("{}-{}", self.first, self.point(self.slots.end - 1).number),
        }
    }
}

/// What the north side must know about an RTU as a whole.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RtuTraits {
    pub name: String,
    /// The driver's name in the site file.
    pub driver: &'static str,
    /// The platform writes these points (`driver = none`).
    pub forwarded: bool,
    /// Whether there is a link that can be down.
    pub has_link: bool,
    /// How long the platform may write nothing to a forwarded RTU before its link is down.
    pub write_timeout: Option<Duration>,
    /// `when_down = hold`: old values are served while the link is down.
    pub hold_when_down: bool,
    pub iec104_format: Iec104Format,
}

/// The definitions of one RTU's points, with indexes from a point to its slot and from a slot to its run.
#[derive(Debug, Default)]
pub struct PointTable {
    pub traits: RtuTraits,
    runs: Vec<Run>,
    /// For each type, the slot of each point number.
    slot_of: [Vec<u32>; 4],
    run_of: Vec<u32>,
    /// The positions of [`PointTable::runs_that_change_alone`].
    changing_alone: Vec<u32>,
}

const NO_SLOT: u32 = u32::MAX;

impl PointTable {
    /// The runs' slots must follow one another from 0, and their points must not overlap.
    pub fn new(traits: RtuTraits, runs: Vec<Run>) -> PointTable {
        let mut slot_of: [Vec<u32>; 4] = Default::default();
        let mut run_of = Vec::with_capacity(runs.last().map_or(0, |run| run.slots.end));
        let mut changing_alone = Vec::new();
        for (index, run) in runs.iter().enumerate() {
            if run.expires() || run.first.kind == PointType::Do {
                changing_alone.push(index as u32);
            }
            debug_assert_eq!(run.slots.start, run_of.len());
            run_of.resize(run.slots.end, index as u32);
            let slots = &mut slot_of[run.first.kind as usize];
            let first = run.first.number as usize;
            slots.resize(slots.len().max(first + run.slots.len()), NO_SLOT);
            for (entry, slot) in slots[first..].iter_mut().zip(run.slots.clone()) {
                *entry = slot as u32;
            }
        }
        PointTable { traits, runs, slot_of, run_of, changing_alone }
    }

    /// The number of points, which is also the number of slots.
    pub fn len(&self) -> usize {
        self.run_of.len()
    }

    /// Whether the RTU has no points, as one that only serves has not.
    pub fn is_empty(&self) -> bool {
        self.run_of.is_empty()
    }

    /// In the order of the sheet's rows.
    pub fn runs(&self) -> &[Run] {
        &self.runs
    }

    /// The runs that can change with no data: DOs, pulses and points that age.
    pub fn runs_that_change_alone(&self) -> impl Iterator<Item = &Run> {
        self.changing_alone.iter().map(|&index| &self.runs[index as usize])
    }

    /// `None` if the table has no such point.
    #[inline]
    pub fn slot(&self, point: PointId) -> Option<Slot> {
        let slot = *self.slot_of[point.kind as usize].get(point.number as usize)?;
        (slot != NO_SLOT).then_some(slot as Slot)
    }

    /// The run that holds a slot of this table.
    #[inline]
    pub fn run(&self, slot: Slot) -> &Run {
        &self.runs[self.run_of[slot] as usize]
    }

    /// The type and number of the point in a slot of this table.
    pub fn point(&self, slot: Slot) -> PointId {
        self.run(slot).point(slot)
    }

    /// What makes a point the same one in another table. A forwarded point has only its name.
    #[inline]
    pub fn identity(&self, slot: Slot) -> impl Eq + std::hash::Hash {
        let run = self.run(slot);
        let name = if self.traits.forwarded { run.name(slot) } else { "" };
        (run.first.kind, run.meaning.of(slot - run.slots.start), run.expiry, name)
    }

    /// The run's own format, or else the RTU's.
    pub fn iec104_format(&self, run: &Run) -> Iec104Format {
        run.iec104_format.unwrap_or(self.traits.iec104_format)
    }

    /// The points of one type, by rising number.
    pub fn of_type(&self, kind: PointType) -> impl Iterator<Item = (PointId, Slot)> + '_ {
        self.of_type_from(kind, 0)
    }

    /// As [`PointTable::of_type`], leaving out the numbers below `first`.
    pub fn of_type_from(&self, kind: PointType, first: u32) -> impl Iterator<Item = (PointId, Slot)> + '_ {
        (first..)
            .zip(self.slot_of[kind as usize].get(first as usize..).unwrap_or_default())
            .filter(|(_, slot)| **slot != NO_SLOT)
            .map(move |(number, slot)| (PointId::new(kind, number), *slot as Slot))
    }

    /// Every point, by type and then by number.
    pub fn points(&self) -> impl Iterator<Item = (PointId, Slot)> + '_ {
        PointType::ALL.into_iter().flat_map(|kind| self.of_type(kind))
    }
}
