//! `No data` and `Invert` on a row whose source is a message. Both become part of its value's formula.

use crate::files::load::typing;
use crate::model::formula::{Formula, Scope};
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::runs::PointRow;
use crate::plan::table::sheets::points::{SOURCE, VALUE};
use crate::points::{Expiry, PointType, Run, ValueRange};

/// The row's `value` with both applied. `field` is the one that its `Source` ends in.
pub fn apply(
    table: &Table<'_>,
    row: &PointRow<'_>,
    run: &Run,
    scope: &Scope<'_>,
    field: Option<&str>,
    value: Formula,
) -> Checked<Formula> {
    // A fixed value only says that a record is there, so its opposite would never be 1.
    if run.first.kind == PointType::Tx || value.is_constant() {
        return Ok(value);
    }
    let range = value.range;
    let no_data = match field {
        Some(_) => row.take_no_data(table, !range.whole, |item| raw_value(item, range)),
        None => Vec::new(),
    };
    let can_invert = run.first.kind == PointType::Di && !matches!(run.expiry, Expiry::Pulse(_));
    let inverts = can_invert && row.take_invert(table);
    if no_data.is_empty() && !inverts {
        return Ok(value);
    }
    let written = typing::tidy(row.cell(VALUE).text());
    let raw = field.unwrap_or(written.trim_start_matches('='));
    let mut text = if inverts { format!("NOT({raw})") } else { raw.to_owned() };
    if !no_data.is_empty() {
        let tests: Vec<String> = no_data.iter().map(|none| format!("{raw} = {none}")).collect();
        text = format!("IF(OR(FALSE, {}), NA(), {text})", tests.join(", "));
    }
    let mut formula = scope.compile(&text).map_err(|fault| table.fault(row.cell(SOURCE), fault))?;
    if !inverts {
        formula.range = range;
    }
    Ok(formula)
}

/// What a field with this range holds when it is `item`. Documents give a signed or a float value as its bits.
fn raw_value(item: &str, range: ValueRange) -> Option<f64> {
    let is_single = range.high == f64::from(f32::MAX);
    let digits = item.strip_prefix("0x").or(item.strip_prefix("0X"));
    let value = match (digits, typing::number(item)?) {
        (Some(digits), _) if is_single => f32::from_bits(u32::from_str_radix(digits, 16).ok()?).into(),
        (Some(digits), _) if !range.whole => f64::from_bits(u64::from_str_radix(digits, 16).ok()?),
        (None, value) if is_single => (value as f32).into(),
        (_, value) if range.low < 0.0 && value > range.high => {
            Some(value + 2.0 * range.low).filter(|v| *v < 0.0)?
        }
        (_, value) => value,
    };
    let fits = (range.low..=range.high).contains(&value) && (!range.whole || value.fract() == 0.0);
    (fits && value.is_finite()).then_some(value)
}
