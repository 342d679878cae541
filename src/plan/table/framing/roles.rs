//! What each role of the `Frame` sheet makes of its `Value`, `From`, `To` and `Adjust` cells.

use super::row::FrameRow;
use crate::base::diagnostic::Diagnostic;
use crate::model::formula::same_name;
use crate::model::frame::{Checksum, FieldRole, FramePosition, FrameSpan};
use crate::plan::Side;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::sheets::frame::{ADJUST, FROM, SHEET, TO, TYPE, VALUE};
use crate::plan::table::words::RoleName;

/// The role of one row of `layer`, whose rows have all been given their positions.
pub fn read(table: &Table<'_>, row: &FrameRow<'_>, layer: &[FrameRow<'_>]) -> Checked<FieldRole> {
    let unused: &[usize] = match row.role {
        RoleName::Length => &[VALUE],
        RoleName::Checksum => &[ADJUST],
        RoleName::TotalLength | RoleName::CodeInPayload => &[VALUE, FROM, TO],
        RoleName::Code | RoleName::FragmentOffset => &[VALUE, FROM, TO, ADJUST],
        _ => &[FROM, TO, ADJUST],
    };
    table.unused(row.row, &SHEET, unused, "with this Role")?;
    Ok(match row.role {
        RoleName::Constant => FieldRole::Constant(row.bytes(table)?),
        RoleName::Other | RoleName::Payload => FieldRole::Other(row.bytes(table)?),
        RoleName::Length => length(table, row, span(table, row, layer)?)?,
        RoleName::Sequence | RoleName::FrameSequence => FieldRole::Sequence {
            first: row.value(table)?.unwrap_or(0),
            each_frame: row.role == RoleName::FrameSequence,
        },
        RoleName::FragmentCount => {
            FieldRole::FragmentCount { most: row.value(table)?.unwrap_or(row.highest().cast_unsigned()) }
        }
        RoleName::FragmentIndex => FieldRole::FragmentIndex { first: row.value(table)?.unwrap_or(1) },
        RoleName::FragmentOffset => FieldRole::FragmentOffset,
        RoleName::TotalLength => FieldRole::TotalLength { adjust: adjust(table, row)? },
        RoleName::Status => status(table, row)?,
        RoleName::Source | RoleName::Destination => address(table, row, layer)?,
        RoleName::Code => FieldRole::Code,
        RoleName::CodeInPayload => FieldRole::CodeInPayload,
        RoleName::Checksum => checksum(table, row, span(table, row, layer)?)?,
    })
}

fn adjust(table: &Table<'_>, row: &FrameRow<'_>) -> Checked<i64> {
    Ok(table.integer(row.cell(ADJUST), "Adjust", -65_535..=65_535)?.unwrap_or(0))
}

fn length(table: &Table<'_>, row: &FrameRow<'_>, span: FrameSpan) -> Checked<FieldRole> {
    let covers_payload = !span.from.after_payload && span.to.after_payload;
    if row.at.after_payload || !covers_payload {
        let message = "a length must stand before the payload, and From and To must take the payload in";
        return Err(table.error(row.cell(FROM), message));
    }
    Ok(FieldRole::Length { span, adjust: adjust(table, row)? })
}

fn status(table: &Table<'_>, row: &FrameRow<'_>) -> Checked<FieldRole> {
    let cell = row.cell(VALUE);
    match table.whole_numbers(cell)?[..] {
        [active, standby] if active.max(standby) <= row.highest().cast_unsigned() => {
            Ok(FieldRole::Status { active, standby })
        }
        _ => {
            let help = "write the active one, then the standby one, as in `1, 2`";
            Err(table.error_with_help(cell, "a status needs two values", help))
        }
    }
}

/// The n-th source field and the n-th destination field hold the same kind of id.
fn address(table: &Table<'_>, row: &FrameRow<'_>, layer: &[FrameRow<'_>]) -> Checked<FieldRole> {
    let of = |role: RoleName| layer.iter().filter(move |other| other.role == role);
    let position = of(row.role).position(|other| std::ptr::eq(other, row)).unwrap_or(0);
    let opposite =
        of(if row.role == RoleName::Source { RoleName::Destination } else { RoleName::Source }).nth(position);
    let mut own = row.required_value(table)?;
    let mut opposite = opposite.map(|other| other.required_value(table)).transpose()?;
    if let (Side::Peer, Some(opposite)) = (table.side, &mut opposite) {
        std::mem::swap(&mut own, opposite);
    }
    Ok(if row.role == RoleName::Source {
        FieldRole::Source { ours: own }
    } else {
        FieldRole::Destination { theirs: own, ours: opposite }
    })
}

/// The checksum that the `Value` cell names, which must fit the size of the field.
pub fn algorithm(table: &Table<'_>, row: &FrameRow<'_>) -> Checked<Checksum> {
    let cell = row.cell(VALUE);
    let name = table.required_text(cell, "Value: the name of its algorithm")?;
    let algorithm = Checksum::named(&name).ok_or_else(|| {
        let fault = Diagnostic::error(cell.place(), format!("there is no checksum called {name}"));
        table.report(
            fault
                .help("write sum, xor, or a CRC's catalogue name, such as CRC-16/MODBUS")
                .suggest(&name, Checksum::names()),
        )
    })?;
    if algorithm.size().is_some_and(|size| size != row.size) || row.size > 16 {
        return Err(
            table.error(row.cell(TYPE), format!("{} does not have {} bytes", algorithm.name(), row.size))
        );
    }
    Ok(algorithm)
}

fn checksum(table: &Table<'_>, row: &FrameRow<'_>, span: FrameSpan) -> Checked<FieldRole> {
    let algorithm = algorithm(table, row)?;
    let order = |edge: FramePosition| (edge.offset, edge.after_payload);
    if (order(span.from)..order(span.to)).contains(&order(row.at)) {
        return Err(table.error(row.cell(TO), "a checksum cannot cover itself"));
    }
    Ok(FieldRole::Checksum { span, algorithm })
}

/// From the start of the field that `From` names to the end of the one that `To` names.
fn span(table: &Table<'_>, row: &FrameRow<'_>, layer: &[FrameRow<'_>]) -> Checked<FrameSpan> {
    let from = named_field(table, row, FROM, layer);
    let to = named_field(table, row, TO, layer);
    let from = from?;
    let to = to?;
    if from > to {
        return Err(table.error(row.cell(TO), "To stands before From"));
    }
    Ok(FrameSpan { from: layer[from].at, to: layer[to].end() })
}

/// The position in `layer` of the field that the row names in `column`.
fn named_field(
    table: &Table<'_>,
    row: &FrameRow<'_>,
    column: usize,
    layer: &[FrameRow<'_>],
) -> Checked<usize> {
    let cell = row.cell(column);
    let name = table.required_text(cell, SHEET.columns[column].name)?;
    let is_placed = |other: &FrameRow<'_>| other.role != RoleName::CodeInPayload;
    layer.iter().position(|other| is_placed(other) && same_name(&other.name, &name)).ok_or_else(|| {
        let fault = Diagnostic::error(cell.place(), format!("this layer has no field {name}"));
        let known = layer.iter().filter(|other| is_placed(other)).map(|other| &other.name);
        table.report(fault.suggest(&name, known))
    })
}
