//! Runs compiled formulas. Once its buffers have grown, it allocates nothing.

use std::fmt;
use std::io::Write;
use std::iter::repeat;
use std::ops::Range;

use super::program::{Literal, Op, TextOp};
use super::whole::as_index;
use super::{Formula, GroupId, ROOT, Records, Shape, Texts, ValueKind};
use crate::points::{PointId, PointType, RtuId};

/// The points that a sent message is made from.
pub trait PointSource {
    /// The last value and whether it is valid, or `None` if there is no such point.
    fn value(&self, rtu: RtuId, point: PointId) -> Option<(f64, bool)>;

    /// The text of a TX point. It is empty if there is no such point.
    fn text(&self, rtu: RtuId, point: PointId) -> &str;
}

/// The source for a formula that may read no points.
pub struct NoPoints;

impl PointSource for NoPoints {
    fn value(&self, _: RtuId, _: PointId) -> Option<(f64, bool)> {
        None
    }

    fn text(&self, _: RtuId, _: PointId) -> &str {
        ""
    }
}

/// What a formula can read besides its message.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    /// In the order of [`super::Scope::variables`]. The types in `model::variables` give both.
    pub variables: &'a [f64],
    pub points: &'a dyn PointSource,
    /// The time that `NOW()` gives.
    pub unix_ms: i64,
}

impl Inputs<'_> {
    /// For a formula that reads no variable, no point and no clock.
    pub const NONE: Inputs<'static> = Inputs { variables: &[], points: &NoPoints, unix_ms: 0 };
}

/// A lookup that found nothing: its step in the formula, and the key that it looked for.
#[derive(Clone, Copy, Debug)]
struct Miss {
    step: usize,
    key: f64,
}

/// The stack machine that evaluates formulas. Each entry of its stack is a column, with one value for
/// each record. Keep it between runs, so that its buffers are used again.
#[derive(Debug, Default)]
pub struct Machine {
    stack: Vec<Vec<f64>>,
    /// How many columns of `stack` are in use.
    depth: usize,
    /// For each row of the last run, the last lookup that found nothing. Empty if none did.
    misses: Vec<Option<Miss>>,
}

impl Machine {
    /// Evaluates `formula` for every record of a group.
    pub fn run(
        &mut self,
        formula: &Formula,
        records: &mut Records,
        group: GroupId,
        inputs: Inputs<'_>,
    ) -> &[f64] {
        self.run_rows(formula, records, group, 0..records.rows(group), inputs)
    }

    /// Evaluates `formula` for these records of a group, and gives one value for each.
    pub fn run_rows(
        &mut self,
        formula: &Formula,
        records: &mut Records,
        group: GroupId,
        rows: Range<usize>,
        inputs: Inputs<'_>,
    ) -> &[f64] {
        self.depth = 0;
        self.misses.clear();
        for (step, op) in formula.ops.iter().enumerate() {
            let rows = rows.clone();
            let outer = |outer: GroupId| {
                let records = &*records;
                rows.clone().map(move |row| records.ancestor(group, row, outer))
            };
            match *op {
                Op::Number(Literal(number)) => self.push().resize(rows.len(), number),
                Op::Text(ref text) => self.push().resize(rows.len(), records.texts.add(text.as_bytes())),
                Op::Variable(index) => {
                    self.push().resize(rows.len(), inputs.variables.get(index).copied().unwrap_or(f64::NAN));
                }
                Op::Now => self.push().resize(rows.len(), inputs.unix_ms as f64 / 1000.0),
                Op::Field(owner, column) if owner == group => {
                    self.push().extend_from_slice(&records.column(column)[rows]);
                }
                Op::Field(owner, column) => {
                    self.push().extend(outer(owner).map(|row| records.column(column)[row]))
                }
                Op::Position(owner) if owner == group => self.push().extend(records.positions(group, rows)),
                Op::Position(owner) => {
                    self.push().extend(outer(owner).map(|row| records.position(owner, row) as f64))
                }
                Op::Serial(owner) => self.push().extend(outer(owner).map(|row| (row + 1) as f64)),
                Op::Count(inner) => {
                    let parents = outer(records.parent_group(inner));
                    self.push().extend(parents.map(|row| records.children(inner, row).len() as f64));
                }
                Op::CountValid(inner, column) => {
                    self.push().extend(outer(records.parent_group(inner)).map(|row| {
                        let values = &records.column(column)[records.children(inner, row)];
                        values.iter().filter(|value| !value.is_nan()).count() as f64
                    }));
                }
                Op::CountEqual(inner, column) => {
                    let wanted = self.top().iter_mut().zip(outer(records.parent_group(inner)));
                    for (wanted, row) in wanted.filter(|(wanted, _)| !wanted.is_nan()) {
                        let values = &records.column(column)[records.children(inner, row)];
                        *wanted = values.iter().filter(|value| *value == wanted).count() as f64;
                    }
                }
                Op::Inner(inner, column) => {
                    for (value, row) in self.top().iter_mut().zip(outer(records.parent_group(inner))) {
                        let values = &records.column(column)[records.children(inner, row)];
                        *value = at_position(values, *value).copied().unwrap_or(f64::NAN);
                    }
                }
                Op::Point { rtu, kind, last } => {
                    for value in self.top() {
                        *value = read_point(inputs.points, rtu, kind, *value, last, &mut records.texts);
                    }
                }
                Op::Unary(unary) => unary.apply(self.top()),
                Op::BinaryWith(binary, Literal(right)) => binary.apply(self.top(), repeat(right)),
                Op::Binary(binary) => {
                    let (left, rest) = self.pop(1);
                    binary.apply(left, rest[0].iter().copied());
                }
                Op::If => {
                    let (tests, branches) = self.pop(2);
                    for ((test, &yes), &no) in tests.iter_mut().zip(&branches[0]).zip(&branches[1]) {
                        let chosen = if *test == 0.0 { no } else { yes };
                        *test = if test.is_nan() { f64::NAN } else { chosen };
                    }
                }
                Op::Choose(count) => {
                    self.look_up(step, count, |row, position, choices| {
                        at_position(choices, position).map(|choice| choice[row])
                    });
                }
                Op::Find(ref column, ValueKind::Number) => {
                    let find = column.number_finder();
                    self.look_up(step, 0, |_, key, _| Some(find(key)).filter(|row| !row.is_nan()));
                }
                Op::Find(ref column, _) => self.look_up(step, 0, |_, key, _| {
                    Some(column.find_text(records.texts.get(key)?)).filter(|row| !row.is_nan())
                }),
                Op::Pick(ref column) if column.kind == ValueKind::Number => {
                    let numbers = column.numbers.as_slice();
                    self.look_up(step, 0, |_, row, _| at_position(numbers, row).copied());
                }
                Op::Pick(ref column) => self.look_up(step, 0, |_, row, _| {
                    Some(records.texts.add(at_position(&column.texts, row)?.as_bytes()))
                }),
                Op::OnText(text_op) => self.on_text(text_op, &mut records.texts),
            }
        }
        &self.stack[0]
    }

    /// The value of a formula that needs no message.
    pub fn run_alone(&mut self, formula: &Formula, records: &mut Records, inputs: Inputs<'_>) -> f64 {
        records.reset(&Shape::new(""));
        self.run(formula, records, ROOT, inputs)[0]
    }

    /// The results of the last run.
    pub fn results(&self) -> &[f64] {
        &self.stack[0]
    }

    /// Whether a lookup in the last run found nothing.
    pub fn has_missed(&self) -> bool {
        !self.misses.is_empty()
    }

    /// Describes the lookup that found nothing for this row. `formula` must be the one that ran last.
    pub fn miss<'a>(
        &self,
        formula: &'a Formula,
        row: usize,
        texts: &'a Texts,
    ) -> Option<impl fmt::Display + use<'a>> {
        let Miss { step, key } = (*self.misses.get(row)?)?;
        Some(fmt::from_fn(move |f| match &formula.ops[step] {
            Op::Find(column, ValueKind::Number) => write!(f, "{key} is not in {}", column.list),
            Op::Find(column, _) => {
                write!(
                    f,
                    "\"{}\" is not in {}",
                    texts.get(key).unwrap_or_default().escape_ascii(),
                    column.list
                )
            }
            Op::Pick(column) => write!(f, "{} has no row {key}", column.list),
            _ => write!(f, "CHOOSE has no choice {key}"),
        }))
    }

    /// Puts an empty column on the stack.
    fn push(&mut self) -> &mut Vec<f64> {
        if self.depth == self.stack.len() {
            self.stack.push(Vec::new());
        }
        self.depth += 1;
        let column = &mut self.stack[self.depth - 1];
        column.clear();
        column
    }

    fn top(&mut self) -> &mut [f64] {
        &mut self.stack[self.depth - 1]
    }

    /// Takes `count` columns off, and gives them with the one that is then on top.
    fn pop(&mut self, count: usize) -> (&mut [f64], &[Vec<f64>]) {
        self.depth -= count;
        let (kept, taken) = self.stack.split_at_mut(self.depth);
        (&mut kept[self.depth - 1], &taken[..count])
    }

    /// Replaces each key by what `find` gives for it, and notes each miss. The keys are under `others`
    /// more columns, which `find` gets too.
    ///
    /// It is not inlined, so that its loop has the CPU's registers to itself.
    #[inline(never)]
    fn look_up(
        &mut self,
        step: usize,
        others: usize,
        mut find: impl FnMut(usize, f64, &[Vec<f64>]) -> Option<f64>,
    ) {
        let mut misses = std::mem::take(&mut self.misses);
        let (keys, others) = self.pop(others);
        let rows = keys.len();
        for (row, slot) in keys.iter_mut().enumerate().filter(|(_, key)| !key.is_nan()) {
            let key = *slot;
            *slot = find(row, key, others).unwrap_or_else(|| {
                misses.resize(rows, None);
                misses[row] = Some(Miss { step, key });
                f64::NAN
            });
        }
        self.misses = misses;
    }

    fn on_text(&mut self, op: TextOp, texts: &mut Texts) {
        let (values, others) = self.pop(match op {
            TextOp::Join | TextOp::Equal | TextOp::Byte | TextOp::Bit => 1,
            TextOp::Mid => 2,
            _ => 0,
        });
        for (row, value) in values.iter_mut().enumerate().filter(|(_, value)| !value.is_nan()) {
            *value = text_step(op, *value, |argument| others[argument][row], texts).unwrap_or(f64::NAN);
        }
    }
}

/// Applies `op` to one value. `other(0)` and `other(1)` are its further arguments.
fn text_step(op: TextOp, value: f64, other: impl Fn(usize) -> f64, texts: &mut Texts) -> Option<f64> {
    Some(match op {
        TextOp::FromNumber => texts.build(|arena| _ = write!(arena, "{}", value + 0.0)),
        TextOp::FromBytes => Some(texts.unpadded(value)).filter(|&text| texts.text(text).is_some())?,
        TextOp::Hex => texts.hex(value),
        TextOp::ToNumber => {
            texts.text(value)?.trim().parse().ok().filter(|number: &f64| number.is_finite())?
        }
        TextOp::Characters => texts.text(value)?.chars().count() as f64,
        TextOp::Size => texts.get(value)?.len() as f64,
        TextOp::Join => texts.join(value, other(0)),
        TextOp::Equal => f64::from(texts.get(value)? == texts.get(other(0))?),
        TextOp::Byte => f64::from(*at_position(texts.get(value)?, other(0))?),
        TextOp::Bit => {
            let bit = index(other(0) + 1.0)?;
            f64::from(texts.get(value)?.get(bit / 8)? >> (bit % 8) & 1)
        }
        TextOp::Mid => {
            let text = texts.text(value)?;
            let start = index(other(0))?;
            let count = index(other(1) + 1.0)?;
            let offset = |characters| text.char_indices().nth(characters).map_or(text.len(), |(at, _)| at);
            texts.part(value, offset(start)..offset(start.saturating_add(count)))
        }
    })
}

/// Turns a position that counts from 1 into an index that counts from 0.
#[inline]
fn index(position: f64) -> Option<usize> {
    as_index(position)?.checked_sub(1)
}

#[inline]
fn at_position<T>(items: &[T], position: f64) -> Option<&T> {
    items.get(index(position)?)
}

fn read_point(
    points: &dyn PointSource,
    rtu: RtuId,
    kind: PointType,
    number: f64,
    last: bool,
    texts: &mut Texts,
) -> f64 {
    let Some(point) = index(number).map(|index| PointId::new(kind, index as u32 + 1)) else {
        return f64::NAN;
    };
    match points.value(rtu, point).unwrap_or((0.0, false)) {
        (_, false) if !last => f64::NAN,
        _ if kind == PointType::Tx => texts.add(points.text(rtu, point).as_bytes()),
        (value, _) => value,
    }
}
