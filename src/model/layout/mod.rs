//! The layout of a message, and the codec between its bytes and its [`Records`].
//!
//! [`Records`]: crate::model::formula::Records

mod datetime;
mod decode;
mod encode;
mod field_type;
mod fill;
mod given;
mod number;
mod text;

use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;

pub use datetime::DateTime;
pub use field_type::{Defaults, FieldType, TYPE_WORDS};
pub use given::Given;
pub use number::{ByteOrder, Integer, Number};
pub use text::TextFormat;

use crate::base::diagnostic::Place;
use crate::model::formula::{ColumnId, Formula, GroupId, Inputs, Machine, Records, Shape};

/// Bounds the memory of one message, whatever its counts say.
const MAX_VALUES: usize = 2_000_000;
/// The longest message that can be built or reassembled.
pub const MAX_MESSAGE: usize = 1 << 20;

/// Where the fields of one message are, and how each is encoded: its rows of the `Fields` sheet.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The names that formulas use for its groups and fields.
    pub shape: Shape,
    /// By [`GroupId`].
    pub groups: Vec<Group>,
}

/// What each record of one group holds, in the order of the wire.
#[derive(Clone, Debug, Default, Hash)]
pub struct Group {
    pub items: Vec<Item>,
    /// The size of each record, if all have the same: in bits for a bitmap, and otherwise in bytes.
    pub fixed_size: Option<usize>,
    /// It has a `When`.
    pub conditional: bool,
    /// The `Send if` cell, as an item that is not on the wire and whose value is the condition.
    pub send_if: Option<Item>,
}

/// One row of the `Fields` sheet.
#[derive(Clone, Debug)]
pub struct Item {
    pub name: String,
    pub place: Place,
    pub body: Body,
    /// The item is on the wire only if this holds.
    pub when: Option<Formula>,
    /// In bytes. `None` for a group that is as long as its records, and for bits.
    pub size: Option<Amount>,
    /// The values on the wire that mean "no data".
    pub no_data: Vec<f64>,
    /// The values that have a meaning. Empty if all have.
    pub valid: Vec<RangeInclusive<f64>>,
    pub sent: Sent,
}

/// What an [`Item`] is on the wire, and the column that holds its values.
#[derive(Clone, Debug, Hash)]
pub enum Body {
    Number(ColumnId, Number),
    /// Some bits of the earlier integer whose column is `of`.
    Bits {
        column: ColumnId,
        of: ColumnId,
        span: BitSpan,
    },
    /// A field of a bitmap's records.
    Packed {
        column: ColumnId,
        span: BitSpan,
    },
    /// A whole number in ASCII digits, up to this separator or the end of its group.
    Decimal(ColumnId, u8),
    Text(ColumnId, TextFormat),
    /// With `reversed`, bit 0 of each byte is the most significant on the wire.
    Bytes {
        column: ColumnId,
        reversed: bool,
    },
    Padding,
    /// Without `repeat` there is one record.
    Group {
        group: GroupId,
        repeat: Option<Amount>,
        bitmap: Option<BitOrder>,
    },
}

/// Which bit of each byte a bitmap starts with: the least or the most significant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BitOrder {
    LeastFirst,
    MostFirst,
}

/// Consecutive bits that hold an integer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BitSpan {
    /// The number of its first bit, from 0.
    pub low: u32,
    pub width: u32,
    pub signed: bool,
}

/// A size or a number of records.
#[derive(Clone, Debug, Hash)]
pub enum Amount {
    Fixed(usize),
    /// From earlier fields.
    Formula(Formula),
    /// As much as is left of the message, or of the sized group around it.
    ToEnd,
}

/// Where the value of an item comes from when we send it.
#[derive(Clone, Debug, Default)]
pub enum Sent {
    /// Zero, empty, or for a group what its `Repeat` says.
    #[default]
    Default,
    /// For a group, its number of records.
    Value(Formula),
    /// Worked out from other items: the size or the count of the item that names this field, or its own
    /// bit fields together.
    Derived,
    /// A person supplies it; see [`Given`].
    Given,
}

/// Buffers that decoding, encoding and mapping reuse.
#[derive(Debug, Default)]
pub struct Workspace {
    pub records: Records,
    pub machine: Machine,
    /// By column: the last place where each derived field was written.
    written: Vec<Option<WrittenField>>,
    /// For each group with a `Send if`, whether each record goes out.
    goes_out: Vec<Vec<bool>>,
}

/// A field that is in the output already, and may be written again once a size is known.
#[derive(Clone, Copy, Debug)]
struct WrittenField {
    offset: usize,
    integer: Integer,
}

/// Why a message could not be read or built. It holds no text, so making one allocates nothing.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("{}{} {problem}", if *problem == Problem::Withheld { "its " } else { "field " }, item.name)]
pub struct LayoutError<'a> {
    pub item: &'a Item,
    pub problem: Problem,
}

/// What is wrong with an item. Its text follows the item's name.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Problem {
    #[error("needs {needed} bytes, but only {left} are left")]
    Short { needed: usize, left: usize },
    #[error("has a size or count of {0}")]
    BadAmount(f64),
    #[error("has a When that cannot be worked out")]
    BadCondition,
    #[error("makes the message too large")]
    TooLarge,
    #[error("has no value to send, and no `No data` value")]
    NoValue,
    #[error("cannot hold {0}")]
    OutOfRange(f64),
    #[error("has {has} bytes or records to send, but must have {wanted}")]
    WrongAmount { has: usize, wanted: usize },
    #[error("has text that its encoding cannot hold")]
    Unencodable,
    #[error("must be given {0}")]
    NotGiven(&'static str),
    #[error("is not a number in decimal digits")]
    NotDecimal,
    /// The message's `Send if` is false, so it is not sent.
    #[error("does not hold")]
    Withheld,
}

impl Layout {
    /// The items of every group, one group after another.
    pub fn items(&self) -> impl Iterator<Item = &Item> {
        self.groups.iter().flat_map(|group| &group.items)
    }

    /// The fields and groups whose values a person supplies.
    pub fn given(&self) -> impl Iterator<Item = &Item> {
        self.items().filter(|item| matches!(item.sent, Sent::Given))
    }

    /// The formulas that fill a sent message.
    pub fn values(&self) -> impl Iterator<Item = (&Item, &Formula)> {
        let conditions = self.groups.iter().flat_map(|group| &group.send_if);
        self.items().chain(conditions).filter_map(|item| Some((item, item.value()?)))
    }
}

impl Item {
    /// The formula for what we send.
    pub fn value(&self) -> Option<&Formula> {
        match &self.sent {
            Sent::Value(formula) => Some(formula),
            _ => None,
        }
    }

    /// Whether a value on the wire is "no data", or a code that the document does not define.
    fn is_meaningless(&self, value: f64) -> bool {
        let is_defined = self.valid.is_empty() || self.valid.iter().any(|span| span.contains(&value));
        !is_defined || self.no_data.contains(&value)
    }

    /// The column that holds its values. `None` for padding and for a group.
    pub fn column(&self) -> Option<ColumnId> {
        match self.body {
            Body::Number(column, _)
            | Body::Bits { column, .. }
            | Body::Packed { column, .. }
            | Body::Decimal(column, _)
            | Body::Text(column, _)
            | Body::Bytes { column, .. } => Some(column),
            Body::Padding | Body::Group { .. } => None,
        }
    }

    /// Its bytes in a record, if that never varies.
    pub fn fixed_size(&self) -> Option<usize> {
        match (&self.body, &self.size) {
            _ if self.when.is_some() => None,
            (Body::Group { .. } | Body::Decimal(..), _) => None,
            (_, Some(Amount::Fixed(size))) => Some(*size),
            (_, Some(_)) => None,
            (_, None) => Some(0),
        }
    }

    fn fails(&self, problem: Problem) -> LayoutError<'_> {
        LayoutError { item: self, problem }
    }
}

/// Only how it is read from the wire counts, not its name or what we send in it.
impl Hash for Item {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.body, &self.when, &self.size).hash(state);
        self.no_data.iter().for_each(|value| state.write_u64(value.to_bits()));
        self.valid.iter().for_each(|span| (span.start().to_bits(), span.end().to_bits()).hash(state));
    }
}

impl Workspace {
    /// Works out a `When`, `Size` or `Repeat` for one record.
    fn evaluate(&mut self, formula: &Formula, group: GroupId, row: usize) -> f64 {
        self.machine.run_rows(formula, &mut self.records, group, row..row + 1, Inputs::NONE)[0]
    }

    fn is_present<'a>(
        &mut self,
        item: &'a Item,
        group: GroupId,
        row: usize,
    ) -> Result<bool, LayoutError<'a>> {
        match item.when.as_ref().map_or(1.0, |when| self.evaluate(when, group, row)) {
            truth if truth.is_nan() => Err(item.fails(Problem::BadCondition)),
            truth => Ok(truth != 0.0),
        }
    }

    /// `None` for "to the end".
    fn amount(&mut self, amount: &Amount, group: GroupId, row: usize) -> Result<Option<usize>, Problem> {
        match amount {
            Amount::Fixed(fixed) => Ok(Some(*fixed)),
            Amount::Formula(formula) => as_amount(self.evaluate(formula, group, row)).map(Some),
            Amount::ToEnd => Ok(None),
        }
    }
}

fn as_amount(value: f64) -> Result<usize, Problem> {
    let whole = value as u32;
    if f64::from(whole) == value { Ok(whole as usize) } else { Err(Problem::BadAmount(value)) }
}
