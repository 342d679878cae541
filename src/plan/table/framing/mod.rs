//! The `Frame` sheet.

use std::borrow::Cow;

use super::cells::{Checked, Reported, Table};
use super::sheets::frame::{ADJUST, FIELD, FROM, LAYER, ROLE, SHEET, SIZE, TO, TYPE, VALUE};
use super::words::{ROLES, RoleName};
use crate::base::diagnostic::Diagnostic;
use crate::files::load::{Cell, Row, typing};
use crate::model::formula::{is_name, same_name};
use crate::model::frame::{
    Checksum, Field, FieldRole, FramePosition, FrameSpan, Framing, Layer, MAX_CODE_FIELDS,
};
use crate::model::layout::{ByteOrder, Defaults, FieldType, Integer, MAX_MESSAGE, Number};
use crate::plan::Side;

const MAX_ROWS: usize = 200;
const DEFAULT_PAYLOAD: i64 = 65_535;

/// A row once its size is known, before its place in the layer is.
struct Draft<'a> {
    row: Row<'a>,
    name: String,
    layer: usize,
    part: RoleName,
    size: usize,
    order: ByteOrder,
    is_integer: bool,
    at: FramePosition,
}

/// With `on_stream`, the outermost layer must tell where each frame ends.
pub fn read(table: &Table<'_>, defaults: &Defaults, on_stream: bool) -> Checked<Framing> {
    let view = table.sheet(&SHEET)?;
    if let Some(row) = view.rows().nth(MAX_ROWS) {
        return Err(table.error(row.cell(FIELD), format!("a frame can have at most {MAX_ROWS} fields")));
    }
    let drafts: Vec<Checked<Draft<'_>>> = view.rows().map(|row| draft(table, row, defaults)).collect();
    if drafts.iter().any(Result::is_err) {
        let names: Vec<_> = view.rows().map(|row| typing::tidy(row.cell(FIELD).text())).collect();
        drafts.iter().flatten().for_each(|draft| check_spelling(table, draft, &names));
    }
    let mut drafts: Vec<Draft<'_>> = drafts.into_iter().collect::<Checked<_>>()?;
    drafts.sort_by_key(|draft| draft.layer);
    check_whole(table, &drafts)?;
    let layers: Vec<Checked<Layer>> = drafts
        .chunk_by_mut(|one, other| one.layer == other.layer)
        .map(|drafts| layer(table, drafts))
        .collect();
    let framing = Framing { layers: layers.into_iter().collect::<Checked<_>>()? };
    let payload =
        drafts.iter().find(|draft| draft.part == RoleName::Payload).map(|draft| draft.row.cell(SIZE));
    match (framing.layers.first(), payload) {
        (Some(outer), Some(size)) if on_stream && !outer.has_length() && size.is_empty() => Err(table
            .error_with_help(
                size,
                "nothing tells where a frame ends",
                "give a field the role length, or give the payload its fixed Size",
            )),
        (Some(_), _) => Ok(framing),
        (None, _) => {
            Err(table.report(Diagnostic::error(table.book.place().clone(), "the Frame sheet has no rows")))
        }
    }
}

fn draft<'a>(table: &Table<'_>, row: Row<'a>, defaults: &Defaults) -> Checked<Draft<'a>> {
    let name = table.required(row.cell(FIELD), "Field", table.text(row.cell(FIELD)));
    let part = table.required(row.cell(ROLE), "Role", table.choice(row.cell(ROLE), "Role", ROLES));
    let layer = table.integer(row.cell(LAYER), "Layer", 1..=8);
    let name = name?.into_owned();
    let part = part?;
    let layer = layer?.unwrap_or(1) as usize;
    table.check_name(row.cell(FIELD), &name)?;
    let cell = row.cell(TYPE);
    let field_type = table.text(cell)?.map(|text| FieldType::parse(&text, defaults)).transpose();
    let (size, order, is_integer) = match (field_type.map_err(|fault| table.fault(cell, fault))?, part) {
        (_, RoleName::Payload) => (0, defaults.order, false),
        (Some(FieldType::Number(Number::Integer(Integer { size, order, signed: false, bcd: false }))), _) => {
            (size, order, true)
        }
        (
            Some(FieldType::Bytes | FieldType::Padding),
            RoleName::Constant | RoleName::Other | RoleName::Checksum,
        ) => {
            let size = match (table.integer(row.cell(SIZE), "Size", 1..=1024)?, row.cell(VALUE)) {
                (Some(size), _) => size as usize,
                (None, value) if part != RoleName::Checksum && !value.is_empty() => hex(table, value)?.len(),
                (None, _) => return Err(table.error(row.cell(SIZE), "this row needs a Size")),
            };
            (size, defaults.order, false)
        }
        _ => {
            return Err(table
                .error(cell, format!("the Type of {name} must be an unsigned integer, such as u8 or u16")));
        }
    };
    Ok(Draft {
        row,
        name,
        layer,
        part,
        size,
        order,
        is_integer,
        at: FramePosition { offset: 0, after_payload: false },
    })
}

/// What can still be said of a row when another's fault leaves the layers unknown.
fn check_spelling(table: &Table<'_>, draft: &Draft<'_>, names: &[Cow<'_, str>]) {
    if draft.part == RoleName::Checksum {
        _ = algorithm(table, draft);
    }
    for cell in [FROM, TO].map(|column| draft.row.cell(column)) {
        let name = typing::tidy(cell.text());
        if is_name(&name) && !names.iter().any(|other| same_name(other, &name)) {
            let fault = Diagnostic::error(cell.place(), format!("the frame has no field {name}"));
            table.report(fault.suggest(&name, names));
        }
    }
}

fn check_whole(table: &Table<'_>, drafts: &[Draft<'_>]) -> Checked<()> {
    let mut outcome = Ok(());
    for (index, draft) in drafts.iter().enumerate() {
        let earlier =
            |parts: &[RoleName]| drafts[..index].iter().filter(|other| parts.contains(&other.part)).count();
        let is = |parts: &[RoleName]| parts.contains(&draft.part);
        let sequences = [RoleName::Sequence, RoleName::FrameSequence];
        let codes = [RoleName::Code, RoleName::CodeInPayload];
        let fragments = [
            RoleName::FragmentCount,
            RoleName::FragmentIndex,
            RoleName::FragmentOffset,
            RoleName::TotalLength,
        ];
        let has = |parts: &[RoleName]| drafts.iter().any(|other| parts.contains(&other.part));
        let message = if drafts[..index].iter().any(|other| same_name(&other.name, &draft.name)) {
            format!("the frame already has a field called {}", draft.name)
        } else if (is(&sequences) || is(&fragments)) && draft.layer != drafts[0].layer {
            "only the outermost layer can have a sequence number or fragments".into()
        } else if is(&sequences) && earlier(&sequences) > 0 || is(&fragments) && earlier(&[draft.part]) > 0 {
            "the frame already has a field with this role".into()
        } else if is(&codes) && earlier(&codes) >= MAX_CODE_FIELDS {
            format!("a message code can have at most {MAX_CODE_FIELDS} fields")
        } else if is(&[RoleName::FragmentCount]) && !has(&[RoleName::FragmentIndex, RoleName::FragmentOffset])
        {
            "fragments also need a field with the role fragment index or fragment offset".into()
        } else if is(&[RoleName::FragmentIndex, RoleName::FragmentOffset])
            && !has(&[RoleName::FragmentCount, RoleName::TotalLength])
        {
            "fragments also need a field with the role fragment count or total length".into()
        } else {
            continue;
        };
        outcome = Err(table.error(draft.row.cell(ROLE), message));
    }
    outcome
}

fn layer(table: &Table<'_>, drafts: &mut [Draft<'_>]) -> Checked<Layer> {
    let mut at = FramePosition { offset: 0, after_payload: false };
    for draft in drafts.iter_mut().filter(|draft| draft.part != RoleName::CodeInPayload) {
        draft.at = at;
        at = draft.end();
    }
    let payload = match drafts.iter().filter(|draft| draft.part == RoleName::Payload).collect::<Vec<_>>()[..]
    {
        [payload] => payload,
        _ => {
            return Err(table
                .error(drafts[0].row.cell(ROLE), "this layer needs exactly one row with the role payload"));
        }
    };
    let max_payload =
        table.integer(payload.row.cell(SIZE), "Size", 1..=MAX_MESSAGE as i64)?.unwrap_or(DEFAULT_PAYLOAD);
    let max_sent = table
        .integer(payload.row.cell(VALUE), "the size of our fragments", 1..=max_payload)?
        .unwrap_or(max_payload);
    let fields = drafts.iter().filter(|draft| draft.part != RoleName::Payload).map(|draft| {
        let role = role(table, draft, drafts)?;
        let at = match draft.part {
            RoleName::CodeInPayload => FramePosition {
                offset: table.integer(draft.row.cell(ADJUST), "Adjust", 0..=max_payload)?.unwrap_or(0)
                    as usize,
                after_payload: false,
            },
            _ => draft.at,
        };
        let [type_cell, value_cell] = [TYPE, VALUE].map(|column| draft.row.cell(column).place());
        Ok(Field {
            name: draft.name.clone(),
            at,
            size: draft.size,
            order: draft.order,
            role,
            type_cell,
            value_cell,
        })
    });
    Ok(Layer {
        fields: fields.collect::<Vec<Checked<Field>>>().into_iter().collect::<Checked<_>>()?,
        head: payload.at.offset,
        tail: at.offset - payload.at.offset,
        max_payload: max_payload as usize,
        max_sent: max_sent as usize,
    })
}

impl Draft<'_> {
    fn end(&self) -> FramePosition {
        FramePosition {
            offset: self.at.offset + self.size,
            after_payload: self.at.after_payload || self.part == RoleName::Payload,
        }
    }

    fn highest(&self) -> i64 {
        i64::MAX >> (63 - (8 * self.size).min(63))
    }

    fn value(&self, table: &Table<'_>) -> Checked<Option<u64>> {
        Ok(table.integer(self.row.cell(VALUE), "Value", 0..=self.highest())?.map(i64::cast_unsigned))
    }

    fn required_value(&self, table: &Table<'_>) -> Checked<u64> {
        table.required(self.row.cell(VALUE), "Value", self.value(table))
    }

    fn bytes(&self, table: &Table<'_>) -> Checked<Vec<u8>> {
        let cell = self.row.cell(VALUE);
        let mut bytes = vec![0; self.size];
        if self.is_integer || cell.is_empty() && self.part == RoleName::Other {
            let value = if self.part == RoleName::Other {
                self.value(table)?.unwrap_or(0)
            } else {
                self.required_value(table)?
            };
            self.order.write(value.into(), &mut bytes);
            return Ok(bytes);
        }
        Some(hex(table, cell)?)
            .filter(|bytes| bytes.len() == self.size)
            .ok_or_else(|| table.error(cell, format!("this must be {} bytes, as its Size says", self.size)))
    }
}

fn role(table: &Table<'_>, draft: &Draft<'_>, layer: &[Draft<'_>]) -> Checked<FieldRole> {
    let row = draft.row;
    let value = draft.row.cell(VALUE);
    let adjust =
        || Ok::<_, Reported>(table.integer(row.cell(ADJUST), "Adjust", -65_535..=65_535)?.unwrap_or(0));
    let unused: &[usize] = match draft.part {
        RoleName::Length => &[VALUE],
        RoleName::Checksum => &[ADJUST],
        RoleName::TotalLength | RoleName::CodeInPayload => &[VALUE, FROM, TO],
        RoleName::Code | RoleName::FragmentOffset => &[VALUE, FROM, TO, ADJUST],
        _ => &[FROM, TO, ADJUST],
    };
    table.unused(row, &SHEET, unused, "with this Role")?;
    Ok(match draft.part {
        RoleName::Constant => FieldRole::Constant(draft.bytes(table)?),
        RoleName::Other | RoleName::Payload => FieldRole::Other(draft.bytes(table)?),
        RoleName::Length => match span(table, draft, layer)? {
            span if !draft.at.after_payload && !span.from.after_payload && span.to.after_payload => {
                FieldRole::Length { span, adjust: adjust()? }
            }
            _ => {
                return Err(table.error(
                    row.cell(FROM),
                    "a length must stand before the payload, and From and To must take the payload in",
                ));
            }
        },
        RoleName::Sequence | RoleName::FrameSequence => FieldRole::Sequence {
            first: draft.value(table)?.unwrap_or(0),
            each_frame: draft.part == RoleName::FrameSequence,
        },
        RoleName::FragmentCount => {
            FieldRole::FragmentCount { most: draft.value(table)?.unwrap_or(draft.highest().cast_unsigned()) }
        }
        RoleName::FragmentIndex => FieldRole::FragmentIndex { first: draft.value(table)?.unwrap_or(1) },
        RoleName::FragmentOffset => FieldRole::FragmentOffset,
        RoleName::TotalLength => FieldRole::TotalLength { adjust: adjust()? },
        RoleName::Status => match table.whole_numbers(value)?[..] {
            [active, standby] if active.max(standby) <= draft.highest().cast_unsigned() => {
                FieldRole::Status { active, standby }
            }
            _ => {
                return Err(table.error_with_help(
                    value,
                    "a status needs two values",
                    "write the active one, then the standby one, as in `1, 2`",
                ));
            }
        },
        RoleName::Source | RoleName::Destination => address(table, draft, layer)?,
        RoleName::Code => FieldRole::Code,
        RoleName::CodeInPayload => FieldRole::CodeInPayload,
        RoleName::Checksum => checksum(table, draft, span(table, draft, layer)?)?,
    })
}

/// The n-th source field and the n-th destination field hold the same kind of id.
fn address(table: &Table<'_>, draft: &Draft<'_>, layer: &[Draft<'_>]) -> Checked<FieldRole> {
    let of = |part: RoleName| layer.iter().filter(move |other| other.part == part);
    let position = of(draft.part).position(|other| std::ptr::eq(other, draft)).unwrap_or(0);
    let opposite = of(if draft.part == RoleName::Source { RoleName::Destination } else { RoleName::Source })
        .nth(position);
    let mut own = draft.required_value(table)?;
    let mut opposite = opposite.map(|other| other.required_value(table)).transpose()?;
    if let (Side::Peer, Some(opposite)) = (table.side, &mut opposite) {
        std::mem::swap(&mut own, opposite);
    }
    Ok(if draft.part == RoleName::Source {
        FieldRole::Source { ours: own }
    } else {
        FieldRole::Destination { theirs: own, ours: opposite }
    })
}

fn algorithm(table: &Table<'_>, draft: &Draft<'_>) -> Checked<Checksum> {
    let cell = draft.row.cell(VALUE);
    let name = table.required(cell, "Value: the name of its algorithm", table.text(cell))?;
    let algorithm = Checksum::named(&name).ok_or_else(|| {
        let fault = Diagnostic::error(cell.place(), format!("there is no checksum called {name}"));
        table.report(
            fault
                .help("write sum, xor, or a CRC's catalogue name, such as CRC-16/MODBUS")
                .suggest(&name, Checksum::names()),
        )
    })?;
    if algorithm.size().is_some_and(|size| size != draft.size) || draft.size > 16 {
        return Err(table.error(
            draft.row.cell(TYPE),
            format!("{} does not have {} bytes", algorithm.name(), draft.size),
        ));
    }
    Ok(algorithm)
}

fn checksum(table: &Table<'_>, draft: &Draft<'_>, span: FrameSpan) -> Checked<FieldRole> {
    let algorithm = algorithm(table, draft)?;
    let order = |edge: FramePosition| (edge.offset, edge.after_payload);
    if (order(span.from)..order(span.to)).contains(&order(draft.at)) {
        return Err(table.error(draft.row.cell(TO), "a checksum cannot cover itself"));
    }
    Ok(FieldRole::Checksum { span, algorithm })
}

/// From the start of one field to the end of another.
fn span(table: &Table<'_>, draft: &Draft<'_>, layer: &[Draft<'_>]) -> Checked<FrameSpan> {
    let placed = || layer.iter().filter(|other| other.part != RoleName::CodeInPayload);
    let [from, to] = [(FROM, "From"), (TO, "To")].map(|(column, what)| {
        let cell = draft.row.cell(column);
        let name = table.required(cell, what, table.text(cell))?;
        placed().enumerate().find(|(_, other)| same_name(&other.name, &name)).ok_or_else(|| {
            let fault = Diagnostic::error(cell.place(), format!("this layer has no field {name}"));
            table.report(fault.suggest(&name, placed().map(|other| &other.name)))
        })
    });
    match (from?, to?) {
        ((first, from), (last, to)) if first <= last => Ok(FrameSpan { from: from.at, to: to.end() }),
        _ => Err(table.error(draft.row.cell(TO), "To stands before From")),
    }
}

/// Bytes such as `1A 2B`, or text in quotes.
fn hex(table: &Table<'_>, cell: Cell<'_>) -> Checked<Vec<u8>> {
    let text = table.required(cell, "Value", table.text(cell))?;
    let quoted =
        text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map(|text| text.as_bytes().to_vec());
    (quoted.or_else(|| typing::hex_bytes(&text)).filter(|bytes| !bytes.is_empty())).ok_or_else(|| {
        table.error_with_help(
            cell,
            format!("`{text}` is not a row of bytes"),
            "write two hexadecimal digits for each, as in 1A 2B",
        )
    })
}
