//! The operators and functions: their arguments, and the steps that each becomes.

use super::compile::{inner_column, inner_field, pick};
use super::operator::{Binary, Unary};
use super::program::{Literal, Op, TextOp};
use super::syntax::{Expr, is_name_char};
use super::{Formula, FormulaError, GroupId, Scope, Shape, ValueKind, same_name};
use crate::points::{PointType, RtuId, ValueRange};

/// A function that a formula can call.
pub struct FormulaFunction {
    pub name: &'static str,
    /// How a call is written. `...` repeats the argument before it.
    pub arguments: &'static str,
    /// The fewest and the most arguments that it takes.
    least: usize,
    most: usize,
}

const MANY: usize = usize::MAX;
/// The range of a count or a length.
const SIZES: ValueRange = ValueRange::whole(0.0, 1e6);

const fn function(name: &'static str, arguments: &'static str, least: usize, most: usize) -> FormulaFunction {
    FormulaFunction { name, arguments, least, most }
}

/// Every function. A test holds the manual to this list.
pub const FUNCTIONS: &[FormulaFunction] = &[
    function("IF", "test, yes, no", 3, 3),
    function("IFERROR", "value, other", 2, 2),
    function("CHOOSE", "position, choice, ...", 2, MANY),
    function("AND", "test, ...", 2, MANY),
    function("OR", "test, ...", 2, MANY),
    function("NOT", "test", 1, 1),
    function("NA", "", 0, 0),
    function("VALID", "value", 1, 1),
    function("ISNUMBER", "value", 1, 1),
    function("ISERROR", "value", 1, 1),
    function("INT", "number", 1, 1),
    function("ROUND", "number, digits", 1, 2),
    function("ABS", "number", 1, 1),
    function("MOD", "number, divisor", 2, 2),
    function("MIN", "number, ...", 2, MANY),
    function("MAX", "number, ...", 2, MANY),
    function("OVERLAP", "start, count, start, count", 4, 4),
    function("BIT", "value, bit", 2, 2),
    function("BITAND", "number, number", 2, 2),
    function("BITOR", "number, number", 2, 2),
    function("BITXOR", "number, number", 2, 2),
    function("BITLSHIFT", "number, bits", 2, 2),
    function("BITRSHIFT", "number, bits", 2, 2),
    function("BYTE", "bytes, position", 2, 2),
    function("TEXT", "value", 1, 1),
    function("HEX", "bytes", 1, 1),
    function("VALUE", "text", 1, 1),
    function("LEN", "text", 1, 1),
    function("MID", "text, start, count", 3, 3),
    function("MATCH", "key, list", 2, 3),
    function("INDEX", "list, position", 2, 2),
    function("ROWS", "list", 1, 1),
    function("COUNT", "group", 1, 1),
    function("COUNTIF", "group.field, number", 2, 2),
    function("DI", "rtu, point", 2, 2),
    function("AI", "rtu, point", 2, 2),
    function("TX", "rtu, point", 2, 2),
    function("LAST", "point", 1, 1),
    function("NOW", "", 0, 0),
];

/// The operators and functions that take only numbers, and combine them two at a time.
const ON_NUMBERS: &[(&str, Binary)] = &[
    ("+", Binary::Add),
    ("-", Binary::Subtract),
    ("*", Binary::Multiply),
    ("/", Binary::Divide),
    ("^", Binary::Power),
    ("<", Binary::Less),
    ("<=", Binary::AtMost),
    (">", Binary::Greater),
    (">=", Binary::AtLeast),
    ("AND", Binary::And),
    ("OR", Binary::Or),
    ("MOD", Binary::Modulo),
    ("MIN", Binary::Min),
    ("MAX", Binary::Max),
    ("BITAND", Binary::BitAnd),
    ("BITOR", Binary::BitOr),
    ("BITXOR", Binary::BitXor),
    ("BITLSHIFT", Binary::ShiftLeft),
    ("BITRSHIFT", Binary::ShiftRight),
];

impl Scope<'_> {
    /// Compiles a call of a function, an operator or a list. `typed` is its name as it was written.
    pub(super) fn call(&self, typed: &str, arguments: &[Expr<'_>]) -> Result<Formula, FormulaError> {
        let name = match FUNCTIONS.iter().find(|function| same_name(function.name, typed)) {
            Some(FormulaFunction { name, arguments: usage, least, most }) => {
                if !(*least..=*most).contains(&arguments.len()) {
                    let plural = if arguments.len() == 1 { "" } else { "s" };
                    let message = format!("{name} cannot take {} argument{plural}", arguments.len());
                    return Err(FormulaError::with_help(message, format!("write {name}({usage})")));
                }
                name
            }
            // Excel also writes these two as functions.
            None if arguments.is_empty() && ["true", "false"].iter().any(|word| same_name(word, typed)) => {
                return Ok(Formula::number(same_name(typed, "true").into()));
            }
            None if typed.starts_with(is_name_char) => return self.lookup(typed, arguments, None),
            // An operator's sign, to which the parser has given its two values.
            None => typed,
        };
        match name {
            "MATCH" | "INDEX" | "ROWS" | "COUNT" | "COUNTIF" => self.on_list(name, arguments),
            "DI" | "AI" | "TX" => self.point(name, arguments),
            "NOW" if self.reads_clock => Ok(Formula::of(
                Op::Now,
                ValueKind::Number,
                ValueRange { low: 0.0, high: u32::MAX.into(), whole: false },
            )),
            "NOW" => {
                Err(FormulaError::new("NOW() works only in the Value, When and Index of a message's rows"))
            }
            _ => on_values(
                name,
                arguments.iter().map(|argument| self.expr(argument)).collect::<Result<_, _>>()?,
            ),
        }
    }

    /// The functions that take the name of a list or a group, and not a value.
    fn on_list(&self, name: &str, arguments: &[Expr<'_>]) -> Result<Formula, FormulaError> {
        match (name, arguments) {
            // Excel's third argument, 0, asks for an exact match, which is the only kind here.
            ("MATCH", [key, list] | [key, list, Expr::Number(0.0)]) => {
                self.find(self.expr(key)?, &self.column_argument(list)?)
            }
            ("MATCH", _) => {
                Err(FormulaError::new("MATCH only finds exact matches; leave its third argument out"))
            }
            ("INDEX", [list, position]) => {
                let position = number(name, self.expr(position)?)?;
                if let Some((shape, inner, field)) = self.field_of_group(list) {
                    return inner_field(shape, inner, field, position);
                }
                Ok(pick(position, &self.column_argument(list)?))
            }
            ("COUNT", [argument]) if let Some((shape, inner, field)) = self.field_of_group(argument) => {
                let (column, ..) = inner_column(shape, inner, field)?;
                Ok(Formula::of(Op::CountValid(inner, column), ValueKind::Number, SIZES))
            }
            ("COUNTIF", [argument, wanted]) => {
                let usage = || {
                    FormulaError::new("COUNTIF counts in a field of numbers, as in COUNTIF(doors.fault, 1)")
                };
                let (shape, inner, field) = self.field_of_group(argument).ok_or_else(usage)?;
                let (column, ValueKind::Number, _) = inner_column(shape, inner, field)? else {
                    return Err(usage());
                };
                let wanted = number(name, self.expr(wanted)?)?;
                Ok(Formula::after([wanted], Op::CountEqual(inner, column), ValueKind::Number, SIZES))
            }
            (_, [Expr::Name(group)]) if let Some((_, inner)) = self.inner_group(group) => {
                Ok(Formula::of(Op::Count(inner), ValueKind::Number, SIZES))
            }
            _ => {
                let column = match arguments[0] {
                    Expr::Name(list) => self.list(list)?.keys().clone(),
                    ref column => self.column_argument(column)?,
                };
                Ok(Formula { uses: vec![column.list.clone()], ..Formula::number(column.texts.len() as f64) })
            }
        }
    }

    /// `group.field` as an argument.
    fn field_of_group<'e>(&self, argument: &Expr<'e>) -> Option<(&Shape, GroupId, &'e str)> {
        let Expr::Member(owner, field) = argument else { return None };
        let Expr::Name(owner) = **owner else { return None };
        self.inner_group(owner).map(|(shape, inner)| (shape, inner, *field))
    }

    /// `DI()`, `AI()` and `TX()`.
    fn point(&self, name: &str, arguments: &[Expr<'_>]) -> Result<Formula, FormulaError> {
        if !self.reads_points {
            return Err(FormulaError::new(format!(
                "{name}() works only in the Value of a field that we send"
            )));
        }
        let rtu_number = self.expr(&arguments[0])?;
        let rtu =
            rtu_number.as_number().filter(|rtu| rtu.fract() == 0.0).and_then(|rtu| RtuId::new(rtu as i64));
        let rtu = rtu.ok_or_else(|| {
            FormulaError::new(format!("the RTU in {name}() must be a fixed number from 1 to 247"))
        })?;
        let (kind, gives, range) = match name {
            "DI" => (PointType::Di, ValueKind::Number, ValueRange::BIT),
            "AI" => (PointType::Ai, ValueKind::Number, ValueRange::ANY),
            _ => (PointType::Tx, ValueKind::Text, ValueRange::BIT),
        };
        let parts = [Formula { ops: Vec::new(), ..rtu_number }, number(name, self.expr(&arguments[1])?)?];
        Ok(Formula::after(parts, Op::Point { rtu, kind, last: false }, gives, range))
    }
}

/// The functions and operators whose arguments are all values. Their number has been checked.
fn on_values(name: &str, mut values: Vec<Formula>) -> Result<Formula, FormulaError> {
    if name == "NA" {
        return Ok(Formula::of(Op::Number(Literal(f64::NAN)), ValueKind::Number, ValueRange::exactly(0.0)));
    }
    let first = values.remove(0);
    if let Some(&(_, operator)) = ON_NUMBERS.iter().find(|(sign, _)| *sign == name) {
        let combine = |left, right| Ok(binary(operator, left, number(name, right)?));
        return values.into_iter().try_fold(number(name, first)?, combine);
    }
    let numbers = |values: Vec<Formula>| {
        values.into_iter().map(|value| number(name, value)).collect::<Result<Vec<_>, _>>()
    };
    Ok(match (name, first.kind) {
        ("IF" | "CHOOSE", _) => {
            let (kind, range) = alternatives(name, &values)?;
            let op = if name == "IF" { Op::If } else { Op::Choose(values.len()) };
            Formula::after([number(name, first)?].into_iter().chain(values), op, kind, range)
        }
        ("IFERROR", _) => {
            values.insert(0, first);
            let (kind, range) = alternatives(name, &values)?;
            Formula::after(values, Op::Binary(Binary::IfError), kind, range)
        }
        ("=" | "<>", _) => compare(name, first, values.remove(0))?,
        ("&", _) => on_text(TextOp::Join, [text(first), text(values.remove(0))], ValueKind::Text),
        ("NOT", _) => unary(Unary::Not, number(name, first)?),
        ("INT", _) => unary(Unary::Floor, number(name, first)?),
        ("ABS", _) => unary(Unary::Abs, number(name, first)?),
        ("VALID", _) => unary(Unary::IsValue, first),
        ("ISNUMBER", _) => unary(Unary::IsValue, number(name, first)?),
        ("ISERROR", _) => unary(Unary::Not, unary(Unary::IsValue, first)),
        ("ROUND", _) => binary(
            Binary::Round,
            number(name, first)?,
            numbers(values)?.pop().unwrap_or(Formula::number(0.0)),
        ),
        ("OVERLAP", _) => {
            let start = number(name, first)?;
            let rest = numbers(values)?;
            let other_start = rest[1].clone();
            let end = binary(Binary::Add, start.clone(), rest[0].clone());
            let other_end = binary(Binary::Add, other_start.clone(), rest[2].clone());
            binary(Binary::Less, binary(Binary::Max, start, other_start), binary(Binary::Min, end, other_end))
        }
        ("BIT", ValueKind::Number) => binary(Binary::Bit, first, number(name, values.remove(0))?),
        ("BIT" | "BYTE", ValueKind::Bytes | ValueKind::Text) => {
            let (op, high) = if name == "BIT" { (TextOp::Bit, 1.0) } else { (TextOp::Byte, 255.0) };
            let parts = [first, number(name, values.remove(0))?];
            Formula::after(parts, Op::OnText(op), ValueKind::Number, ValueRange::whole(0.0, high))
        }
        ("TEXT", _) => text(first),
        ("HEX", ValueKind::Bytes | ValueKind::Text) => on_text(TextOp::Hex, [first], ValueKind::Text),
        ("VALUE", _) => {
            Formula { range: ValueRange::ANY, ..on_text(TextOp::ToNumber, [text(first)], ValueKind::Number) }
        }
        ("LEN", ValueKind::Bytes) => on_text(TextOp::Size, [first], ValueKind::Number),
        ("LEN", _) => on_text(TextOp::Characters, [text(first)], ValueKind::Number),
        ("MID", _) => {
            on_text(TextOp::Mid, [text(first)].into_iter().chain(numbers(values)?), ValueKind::Text)
        }
        ("LAST", _) => last(first)?,
        (_, kind) => return Err(FormulaError::new(format!("{name} needs bytes, not {}", kind.name()))),
    })
}

/// Checks that `value` is a number. `user` is the function that needs it.
fn number(user: &str, value: Formula) -> Result<Formula, FormulaError> {
    match value.kind {
        ValueKind::Number => Ok(value),
        kind => Err(FormulaError::new(format!("`{user}` needs a number, not {}", kind.name()))),
    }
}

/// Turns any kind of value into text.
pub(super) fn text(value: Formula) -> Formula {
    match value.kind {
        ValueKind::Text => value,
        ValueKind::Number => on_text(TextOp::FromNumber, [value], ValueKind::Text),
        ValueKind::Bytes => on_text(TextOp::FromBytes, [value], ValueKind::Text),
    }
}

fn on_text(op: TextOp, values: impl IntoIterator<Item = Formula>, kind: ValueKind) -> Formula {
    Formula::after(values, Op::OnText(op), kind, SIZES)
}

fn unary(operator: Unary, value: Formula) -> Formula {
    let range = operator.range(value.range);
    Formula::after([value], Op::Unary(operator), ValueKind::Number, range)
}

fn binary(operator: Binary, left: Formula, right: Formula) -> Formula {
    let range = operator.range(left.range, right.range);
    match right.as_number() {
        Some(constant) => {
            let parts = [left, Formula { ops: Vec::new(), ..right }];
            Formula::after(parts, Op::BinaryWith(operator, Literal(constant)), ValueKind::Number, range)
        }
        None => Formula::after([left, right], Op::Binary(operator), ValueKind::Number, range),
    }
}

fn compare(sign: &str, left: Formula, right: Formula) -> Result<Formula, FormulaError> {
    match (left.kind, right.kind) {
        (ValueKind::Number, ValueKind::Number) => {
            Ok(binary(if sign == "=" { Binary::Equal } else { Binary::Unequal }, left, right))
        }
        (ValueKind::Number, other) | (other, ValueKind::Number) => Err(FormulaError::with_help(
            format!("`{sign}` cannot compare a number with {}", other.name()),
            String::from("put text in quotes, as in id = \"0123\""),
        )),
        _ => {
            let equal =
                Formula::after([left, right], Op::OnText(TextOp::Equal), ValueKind::Number, ValueRange::BIT);
            Ok(if sign == "=" { equal } else { unary(Unary::Not, equal) })
        }
    }
}

/// The kind and the range of a result that is one of `values`. `NA()` goes with any kind.
fn alternatives(name: &str, values: &[Formula]) -> Result<(ValueKind, ValueRange), FormulaError> {
    let mut real = values.iter().filter(|value| !value.as_number().is_some_and(f64::is_nan));
    let first = real.next().unwrap_or(&values[0]);
    real.try_fold((first.kind, first.range), |(kind, range), value| {
        if value.kind == kind {
            Ok((kind, range.union(value.range)))
        } else {
            Err(FormulaError::new(format!(
                "{name} gives {} in one case and {} in another",
                kind.name(),
                value.kind.name()
            )))
        }
    })
}

/// `LAST()`: makes a point give its last value even when it is not valid.
fn last(mut point: Formula) -> Result<Formula, FormulaError> {
    match point.ops.last_mut() {
        Some(Op::Point { last, .. }) => *last = true,
        _ => return Err(FormulaError::new("LAST takes a point, as in LAST(DI(1, 5))")),
    }
    Ok(point)
}
