//! The `Frame` sheet: the fields round a message, in one layer or several.

mod roles;
mod row;

use std::borrow::Cow;

use self::row::{FrameRow, LAYER_START};
use super::cells::{Checked, Table};
use super::sheets::frame::{ADJUST, FIELD, FROM, ROLE, SHEET, SIZE, TO, TYPE, VALUE};
use super::words::RoleName;
use crate::base::diagnostic::Diagnostic;
use crate::files::load::typing;
use crate::model::formula::{is_name, same_name};
use crate::model::frame::{Field, FramePosition, Framing, Layer, MAX_CODE_FIELDS};
use crate::model::layout::{Defaults, MAX_MESSAGE};

const MAX_ROWS: usize = 200;
const DEFAULT_PAYLOAD: i64 = 65_535;

/// Compiles the sheet. With `on_stream`, the outermost layer must tell where each frame ends.
pub fn read(table: &Table<'_>, defaults: &Defaults, on_stream: bool) -> Checked<Framing> {
    let view = table.sheet(&SHEET)?;
    if let Some(row) = view.rows().nth(MAX_ROWS) {
        return Err(table.error(row.cell(FIELD), format!("a frame can have at most {MAX_ROWS} fields")));
    }
    let rows: Vec<_> = view.rows().map(|row| FrameRow::read(table, row, defaults)).collect();
    if rows.iter().any(Result::is_err) {
        let names: Vec<_> = view.rows().map(|row| typing::tidy(row.cell(FIELD).text())).collect();
        rows.iter().flatten().for_each(|row| check_spelling(table, row, &names));
    }
    let mut rows: Vec<FrameRow<'_>> = rows.into_iter().collect::<Checked<_>>()?;
    rows.sort_by_key(|row| row.layer);
    check_together(table, &rows)?;
    let by_layer = rows.chunk_by_mut(|one, other| one.layer == other.layer);
    let layers = collect_all(by_layer.map(|rows| layer(table, rows)))?;
    let Some(outer) = layers.first() else {
        return Err(
            table.report(Diagnostic::error(table.book.place().clone(), "the Frame sheet has no rows"))
        );
    };
    if let Some(payload) = rows.iter().find(|row| row.role == RoleName::Payload)
        && on_stream
        && !outer.has_length()
        && payload.cell(SIZE).is_empty()
    {
        let help = "give a field the role length, or give the payload its fixed Size";
        return Err(table.error_with_help(payload.cell(SIZE), "nothing tells where a frame ends", help));
    }
    Ok(Framing { layers })
}

/// Like `collect`, but it goes on after an error, so that every fault is reported.
fn collect_all<T>(items: impl Iterator<Item = Checked<T>>) -> Checked<Vec<T>> {
    let items: Vec<Checked<T>> = items.collect();
    items.into_iter().collect()
}

/// What can still be said of a row when another's fault leaves the layers unknown.
fn check_spelling(table: &Table<'_>, row: &FrameRow<'_>, names: &[Cow<'_, str>]) {
    if row.role == RoleName::Checksum {
        _ = roles::algorithm(table, row);
    }
    for cell in [FROM, TO].map(|column| row.cell(column)) {
        let name = typing::tidy(cell.text());
        if is_name(&name) && !names.iter().any(|other| same_name(other, &name)) {
            let fault = Diagnostic::error(cell.place(), format!("the frame has no field {name}"));
            table.report(fault.suggest(&name, names));
        }
    }
}

/// Reports each row that does not fit with the others.
fn check_together(table: &Table<'_>, rows: &[FrameRow<'_>]) -> Checked<()> {
    let mut outcome = Ok(());
    for (index, row) in rows.iter().enumerate() {
        if let Some(message) = conflict(row, &rows[..index], rows) {
            outcome = Err(table.error(row.cell(ROLE), message));
        }
    }
    outcome
}

/// Why `row` cannot stand in this frame, if it cannot. `all` is sorted by layer.
fn conflict(row: &FrameRow<'_>, earlier: &[FrameRow<'_>], all: &[FrameRow<'_>]) -> Option<String> {
    const SEQUENCES: &[RoleName] = &[RoleName::Sequence, RoleName::FrameSequence];
    const CODES: &[RoleName] = &[RoleName::Code, RoleName::CodeInPayload];
    const FRAGMENT_PLACES: &[RoleName] = &[RoleName::FragmentIndex, RoleName::FragmentOffset];
    const FRAGMENT_TOTALS: &[RoleName] = &[RoleName::FragmentCount, RoleName::TotalLength];
    let is = |roles: &[RoleName]| roles.contains(&row.role);
    let count_earlier =
        |roles: &[RoleName]| earlier.iter().filter(|other| roles.contains(&other.role)).count();
    let frame_has = |roles: &[RoleName]| all.iter().any(|other| roles.contains(&other.role));
    let is_for_fragments = is(FRAGMENT_PLACES) || is(FRAGMENT_TOTALS);
    let is_second_sequence = is(SEQUENCES) && count_earlier(SEQUENCES) > 0;
    Some(if earlier.iter().any(|other| same_name(&other.name, &row.name)) {
        format!("the frame already has a field called {}", row.name)
    } else if (is(SEQUENCES) || is_for_fragments) && row.layer != all[0].layer {
        "only the outermost layer can have a sequence number or fragments".into()
    } else if is_second_sequence || (is_for_fragments && count_earlier(&[row.role]) > 0) {
        "the frame already has a field with this role".into()
    } else if is(CODES) && count_earlier(CODES) >= MAX_CODE_FIELDS {
        format!("a message code can have at most {MAX_CODE_FIELDS} fields")
    } else if row.role == RoleName::FragmentCount && !frame_has(FRAGMENT_PLACES) {
        "fragments also need a field with the role fragment index or fragment offset".into()
    } else if is(FRAGMENT_PLACES) && !frame_has(FRAGMENT_TOTALS) {
        "fragments also need a field with the role fragment count or total length".into()
    } else {
        return None;
    })
}

/// Gives the rows of one layer their positions, and compiles them.
fn layer(table: &Table<'_>, rows: &mut [FrameRow<'_>]) -> Checked<Layer> {
    let mut end = LAYER_START;
    for row in rows.iter_mut().filter(|row| row.role != RoleName::CodeInPayload) {
        row.at = end;
        end = row.end();
    }
    let (payloads, others): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row.role == RoleName::Payload);
    let [payload] = payloads[..] else {
        return Err(table.error(rows[0].cell(ROLE), "this layer needs exactly one row with the role payload"));
    };
    let max_payload = table.integer(payload.cell(SIZE), "Size", 1..=MAX_MESSAGE as i64)?;
    let max_payload = max_payload.unwrap_or(DEFAULT_PAYLOAD);
    let max_sent = table.integer(payload.cell(VALUE), "the size of our fragments", 1..=max_payload)?;
    Ok(Layer {
        fields: collect_all(others.into_iter().map(|row| field(table, row, rows, max_payload)))?,
        head: payload.at.offset,
        tail: end.offset - payload.at.offset,
        max_payload: max_payload as usize,
        max_sent: max_sent.unwrap_or(max_payload) as usize,
    })
}

fn field(table: &Table<'_>, row: &FrameRow<'_>, layer: &[FrameRow<'_>], max_payload: i64) -> Checked<Field> {
    let role = roles::read(table, row, layer)?;
    let at = if row.role == RoleName::CodeInPayload {
        let offset = table.integer(row.cell(ADJUST), "Adjust", 0..=max_payload)?.unwrap_or(0);
        FramePosition { offset: offset as usize, after_payload: false }
    } else {
        row.at
    };
    Ok(Field {
        name: row.name.clone(),
        at,
        size: row.size,
        order: row.order,
        role,
        type_cell: row.cell(TYPE).place(),
        value_cell: row.cell(VALUE).place(),
    })
}
