//! A compiled formula: steps for a stack of columns.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::operator::{Binary, Unary};
use super::{ColumnId, GroupId, ListColumn, Spelling};
use crate::points::{PointType, RtuId, ValueRange};

/// What a formula or a field gives. It is known when the table is compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ValueKind {
    Number,
    Text,
    Bytes,
}

impl ValueKind {
    /// The words for it in a diagnostic.
    pub fn name(self) -> &'static str {
        ["a number", "text", "bytes"][self as usize]
    }
}

/// A number that can be hashed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Literal(pub f64);

impl Hash for Literal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0.to_bits());
    }
}

/// A step that takes or gives text or bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum TextOp {
    FromNumber,
    FromBytes,
    Hex,
    ToNumber,
    Characters,
    Size,
    Join,
    Equal,
    Byte,
    Bit,
    Mid,
}

/// One step of a formula. It takes its arguments off the stack, and puts its result on.
#[derive(Clone, Debug, Hash)]
pub(super) enum Op {
    Number(Literal),
    Text(Box<str>),
    Variable(usize),
    Now,
    Field(GroupId, ColumnId),
    /// `n`: the record's position in its parent record, from 1.
    Position(GroupId),
    /// `nth`: the record's position in the whole message, from 1.
    Serial(GroupId),
    /// How many records an inner group has.
    Count(GroupId),
    /// How many records of an inner group have a value in this field.
    CountValid(GroupId, ColumnId),
    /// Takes a value, and gives how many records of an inner group have it in this field.
    CountEqual(GroupId, ColumnId),
    /// Takes a position, and gives that record's field in an inner group.
    Inner(GroupId, ColumnId),
    /// Takes a point's number. Unless `last`, a point that is not valid is an error.
    Point {
        rtu: RtuId,
        kind: PointType,
        last: bool,
    },
    Unary(Unary),
    Binary(Binary),
    /// With a constant on the right.
    BinaryWith(Binary, Literal),
    If,
    /// Takes a position and this many choices.
    Choose(usize),
    /// Takes a key, and gives its row.
    Find(Arc<ListColumn>, ValueKind),
    /// Takes a row, and gives its cell.
    Pick(Arc<ListColumn>),
    OnText(TextOp),
}

impl Op {
    fn is_constant(&self) -> bool {
        !matches!(
            self,
            Op::Variable(_)
                | Op::Now
                | Op::Field(..)
                | Op::Position(_)
                | Op::Serial(_)
                | Op::Count(_)
                | Op::CountValid(..)
                | Op::CountEqual(..)
                | Op::Inner(..)
                | Op::Point { .. }
        )
    }
}

/// A compiled formula, ready for a [`super::Machine`].
#[derive(Clone, Debug)]
pub struct Formula {
    pub(super) ops: Vec<Op>,
    pub kind: ValueKind,
    /// Every result that is not an error is in this range.
    pub range: ValueRange,
    /// The parameters and lists that it uses, by name.
    pub uses: Vec<String>,
    /// How it was written. `None` for a part of a formula, and for one that the compiler made up.
    pub spelling: Option<Arc<Spelling>>,
}

impl Formula {
    pub(super) fn of(op: Op, kind: ValueKind, range: ValueRange) -> Formula {
        Formula { ops: vec![op], kind, range, uses: Vec::new(), spelling: None }
    }

    /// A formula that always gives this number.
    pub fn number(value: f64) -> Formula {
        Formula::of(Op::Number(Literal(value)), ValueKind::Number, ValueRange::exactly(value))
    }

    /// A formula that always gives this text.
    pub fn text(text: &str) -> Formula {
        Formula::of(Op::Text(text.into()), ValueKind::Text, ValueRange::BIT)
    }

    /// Whether it needs nothing but parameters and lists.
    pub fn is_constant(&self) -> bool {
        self.ops.iter().all(Op::is_constant)
    }

    /// Its value, if it is just a number.
    pub fn as_number(&self) -> Option<f64> {
        match self.ops[..] {
            [Op::Number(Literal(number))] => Some(number),
            _ => None,
        }
    }

    /// The field that it names, if it is just the name of a field.
    pub fn as_field(&self) -> Option<(GroupId, ColumnId)> {
        match self.ops[..] {
            [Op::Field(group, column)] => Some((group, column)),
            _ => None,
        }
    }

    /// The groups whose records it counts.
    pub fn counted_groups(&self) -> impl Iterator<Item = GroupId> + '_ {
        self.ops.iter().filter_map(|op| match op {
            Op::Count(group) => Some(*group),
            _ => None,
        })
    }

    /// The RTUs whose points it reads.
    pub fn rtus(&self) -> impl Iterator<Item = RtuId> + '_ {
        self.ops.iter().filter_map(|op| match op {
            Op::Point { rtu, .. } => Some(*rtu),
            _ => None,
        })
    }

    /// Whether it takes the value of a point that is not valid, with `LAST`.
    pub fn reads_old_values(&self) -> bool {
        self.ops.iter().any(|op| matches!(op, Op::Point { last: true, .. }))
    }

    /// Whether a point that is not valid makes a difference to it.
    pub fn heeds_validity(&self) -> bool {
        self.ops.iter().any(|op| matches!(op, Op::Point { last: false, .. }))
    }

    /// The columns that it reads.
    pub fn columns(&self) -> impl Iterator<Item = ColumnId> + '_ {
        self.ops.iter().filter_map(|op| match op {
            Op::Field(_, column)
            | Op::Inner(_, column)
            | Op::CountValid(_, column)
            | Op::CountEqual(_, column) => Some(*column),
            _ => None,
        })
    }

    /// Whether it looks into the records of a group.
    pub fn reads_other_records(&self) -> bool {
        self.ops.iter().any(|op| matches!(op, Op::Inner(..) | Op::CountValid(..) | Op::CountEqual(..)))
    }

    /// Whether it reads the clock or a variable, and so can change while no field and no point does.
    pub fn varies_by_itself(&self) -> bool {
        self.ops.iter().any(|op| matches!(op, Op::Now | Op::Variable(_)))
    }
}

/// Only the steps count, so two spellings of one formula have the same hash.
impl Hash for Formula {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.ops.hash(state);
    }
}
