//! The `Fields` sheet: builds the layout of each message from its rows.

mod sending;
mod values;

use std::collections::BTreeMap;

use super::cells::{Checked, Table};
use super::sheets::fields::{FIELD, MESSAGE, NO_DATA, REPEAT, SEND_IF, SHEET, SIZE, TYPE, VALUE, WHEN};
use super::variables::Variables;
use super::words::MessageDirection;
use crate::base::diagnostic::Diagnostic;
use crate::files::load::{Cell, Row, View, typing};
use crate::model::formula::{Binding, GroupId, ROOT, Scope, Shape, ValueKind, same_name};
use crate::model::layout::{
    Amount, BitOrder, BitSpan, Body, Defaults, FieldType, Group, Item, Layout, MAX_MESSAGE, Number,
};
use crate::model::mapping::Message;
use crate::points::ValueRange;

const MAX_NESTING: usize = 8;
const MAX_ROWS: usize = 5000;
/// An `f64` holds an integer of this many bytes exactly.
const MAX_SPLIT_BYTES: usize = 6;

/// The sheet's rows that no layout has taken yet, by their `Message` cell in lower case.
pub struct FieldRows<'a> {
    table: &'a Table<'a>,
    defaults: &'a Defaults,
    variables: &'a Variables,
    rows: BTreeMap<String, Vec<Row<'a>>>,
}

impl<'a> FieldRows<'a> {
    pub fn new(
        table: &'a Table<'a>,
        view: Option<&'a View<'a>>,
        defaults: &'a Defaults,
        variables: &'a Variables,
    ) -> FieldRows<'a> {
        let mut rows: BTreeMap<String, Vec<Row<'a>>> = BTreeMap::new();
        for row in view.into_iter().flat_map(View::rows) {
            rows.entry(typing::tidy(row.cell(MESSAGE).text()).replace(' ', "").to_ascii_lowercase())
                .or_default()
                .push(row);
        }
        FieldRows { table, defaults, variables, rows }
    }

    /// `send_if` is that cell of the message.
    pub fn layout(
        &mut self,
        message: &str,
        direction: MessageDirection,
        send_if: Cell<'_>,
    ) -> Checked<Layout> {
        let layout = Layout { shape: Shape::new(message), groups: vec![Group::default()] };
        let mut builder = Builder { table: self.table, source: self, direction, layout, rows: 0 };
        builder.group(ROOT, false)?;
        builder.send_if(send_if, ROOT)?;
        builder.derive();
        builder.check_counts()?;
        builder.check_sendable()?;
        Ok(builder.layout)
    }

    /// Reports the rows that belong to no message or group, except those of a message that `is_faulty`.
    pub fn report_orphans(self, messages: &[Message], is_faulty: impl Fn(&str) -> bool) {
        for (path, rows) in
            self.rows.iter().filter(|(path, _)| !is_faulty(path.split('.').next().unwrap_or(path)))
        {
            let cell = rows[0].cell(MESSAGE);
            let shapes = messages.iter().map(|message| &message.layout.shape);
            let known = shapes.flat_map(|shape| (0..shape.groups()).map(|group| shape.path(group)));
            let message = if path.is_empty() {
                "this row needs a Message".into()
            } else {
                format!("there is no message or group {}", cell.text())
            };
            if !cell.is_faulty() {
                self.table.report(Diagnostic::error(cell.place(), message).suggest(path, known));
            }
        }
    }
}

struct Builder<'a, 'b> {
    table: &'a Table<'a>,
    source: &'b mut FieldRows<'a>,
    direction: MessageDirection,
    layout: Layout,
    rows: usize,
}

impl<'a> Builder<'a, '_> {
    fn group(&mut self, group: GroupId, is_bitmap: bool) -> Checked<()> {
        let mut outcome = Ok(());
        for row in
            self.source.rows.remove(&self.layout.shape.path(group).to_ascii_lowercase()).unwrap_or_default()
        {
            self.rows += 1;
            if self.rows > MAX_ROWS {
                return Err(self
                    .table
                    .error(row.cell(FIELD), format!("a message can have at most {MAX_ROWS} fields")));
            }
            if let Err(reported) = self.row(row, group, is_bitmap) {
                self.layout.shape.bind(group, &typing::tidy(row.cell(FIELD).text()), Binding::Faulty);
                outcome = Err(reported);
            }
        }
        if !is_bitmap {
            let group = &mut self.layout.groups[group];
            group.fixed_size = group.items.iter().map(Item::fixed_size).sum();
        }
        outcome
    }

    /// For `When`, `Size` and `Repeat`, which must come out the same at both ends of the wire.
    fn wire_scope(&self, group: GroupId) -> Scope<'_> {
        self.table.scope().within(&self.layout.shape, group)
    }

    fn value_scope(&self, group: GroupId, sending: bool) -> Scope<'_> {
        let Variables { received, sent } = self.source.variables;
        let variables = if sending { sent } else { received };
        Scope { variables, reads_points: sending, reads_clock: true, ..self.wire_scope(group) }
    }

    fn row(&mut self, row: Row<'a>, group: GroupId, in_bitmap: bool) -> Checked<()> {
        let table = self.table;
        let type_text = table.required(row.cell(TYPE), "Type", table.text(row.cell(TYPE)))?;
        let field_type = FieldType::parse(&type_text, self.source.defaults)
            .map_err(|fault| table.fault(row.cell(TYPE), fault))?;
        let name = self.name(row.cell(FIELD), group, field_type == FieldType::Padding)?;
        let has_fields = self
            .source
            .rows
            .contains_key(&format!("{}.{name}", self.layout.shape.path(group)).to_ascii_lowercase());
        let unused: &[usize] = match field_type {
            FieldType::Formula => &[SIZE, REPEAT, WHEN, NO_DATA],
            _ if in_bitmap => &[SIZE, REPEAT, WHEN],
            FieldType::Group | FieldType::Bitmap(_) if has_fields => &[NO_DATA],
            FieldType::Number(_) | FieldType::Decimal(_) | FieldType::Packed(_) | FieldType::Bits(_) => {
                &[SIZE, REPEAT]
            }
            FieldType::Padding => &[REPEAT, NO_DATA, VALUE],
            _ => &[REPEAT, NO_DATA],
        };
        if field_type == FieldType::Group && !has_fields {
            let help = format!("add rows whose Message is {}.{name}", self.layout.shape.path(group));
            return Err(table.error_with_help(
                row.cell(FIELD),
                format!("the group {name} has no fields"),
                help,
            ));
        }
        table.unused(row, &SHEET, unused, &format!("for a field of type {type_text}"))?;
        if field_type != FieldType::Group {
            table.unused(row, &SHEET, &[SEND_IF], "except for a group")?;
        }
        if field_type == FieldType::Formula {
            let scope = if self.direction == MessageDirection::Both {
                self.wire_scope(group)
            } else {
                self.value_scope(group, self.direction == MessageDirection::Sent)
            };
            let formula =
                table.required(row.cell(VALUE), "Value", table.formula(row.cell(VALUE), &scope, None))?;
            self.layout.shape.bind(group, &name, Binding::Formula(formula));
            return Ok(());
        }
        let when = table.formula(row.cell(WHEN), &self.wire_scope(group), Some(ValueKind::Number));
        let size = self.amount(row.cell(SIZE), group);
        let repeat = self.amount(row.cell(REPEAT), group);
        let kind = match field_type {
            FieldType::Text(_) => ValueKind::Text,
            FieldType::Bytes | FieldType::Bitmap(_) if !has_fields => ValueKind::Bytes,
            _ => ValueKind::Number,
        };
        let sent = self.sent(row, group, kind);
        let place = row.cell(FIELD).place();
        let mut item = Item {
            name,
            place,
            body: Body::Padding,
            when: when?,
            size: size?,
            no_data: Vec::new(),
            valid: Vec::new(),
            sent: sent?,
        };
        match field_type {
            _ if in_bitmap => self.packed(row, group, &field_type, &mut item)?,
            FieldType::Group => self.inner_group(row, group, repeat?, None, &mut item)?,
            FieldType::Bitmap(order) if has_fields => {
                self.inner_group(row, group, repeat?.or(Some(Amount::ToEnd)), Some(order), &mut item)?;
            }
            _ => self.field(row, group, field_type, kind, &mut item)?,
        }
        self.layout.groups[group].items.push(item);
        Ok(())
    }

    fn name(&self, cell: Cell<'_>, group: GroupId, is_padding: bool) -> Checked<String> {
        let name = self.table.text(cell)?;
        if is_padding {
            return Ok(name.map_or("padding".into(), String::from));
        }
        let name = self.table.required(cell, "Field", Ok(name))?.into_owned();
        self.table.check_name(cell, &name)?;
        match name {
            name if ["n", "nth", "k"].iter().any(|own| same_name(own, &name)) => Err(self
                .table
                .error(cell, format!("formulas use {name} for a position, so a field needs another name"))),
            name if self.layout.shape.member(group, &name).is_some() => Err(self
                .table
                .error(cell, format!("{} already has a field called {name}", self.layout.shape.path(group)))),
            name => Ok(name),
        }
    }

    fn amount(&self, cell: Cell<'_>, group: GroupId) -> Checked<Option<Amount>> {
        if ["toend", "rest", "到结尾"].contains(&typing::key(cell.text()).as_str()) {
            return Ok(Some(Amount::ToEnd));
        }
        match self.table.formula(cell, &self.wire_scope(group), Some(ValueKind::Number))? {
            Some(formula) if formula.is_constant() => Ok(self
                .table
                .integer(cell, "this", 0..=MAX_MESSAGE as i64)?
                .map(|fixed| Amount::Fixed(fixed as usize))),
            formula => Ok(formula.map(Amount::Formula)),
        }
    }

    fn field(
        &mut self,
        row: Row<'_>,
        group: GroupId,
        field_type: FieldType,
        kind: ValueKind,
        item: &mut Item,
    ) -> Checked<()> {
        let table = self.table;
        if item.size.is_none()
            && !matches!(
                field_type,
                FieldType::Number(_) | FieldType::Decimal(_) | FieldType::Bits(_) | FieldType::Packed(_)
            )
        {
            return Err(table.error_with_help(
                row.cell(SIZE),
                "this row needs a Size",
                "write its bytes, the field that gives them, or `to end`",
            ));
        }
        let whole = self.layout.groups[group]
            .items
            .iter()
            .rfind(|earlier| !matches!(earlier.body, Body::Bits { .. }))
            .map(|whole| whole.body.clone());
        let name = item.name.clone();
        let mut column = |range| self.layout.shape.add_column(group, &name, kind, range);
        item.body = match field_type {
            FieldType::Decimal(separator) => {
                let range = ValueRange::whole(0.0, u32::MAX.into());
                values::read(table, row, range, item)?;
                Body::Decimal(column(range), separator)
            }
            FieldType::Number(number) => {
                values::read(table, row, number.range(), item)?;
                item.size = Some(Amount::Fixed(number.size()));
                Body::Number(column(number.range()), number)
            }
            FieldType::Bits(span) => match whole {
                Some(Body::Number(of, Number::Integer(whole)))
                    if !whole.signed
                        && whole.size <= MAX_SPLIT_BYTES
                        && span.low + span.width <= whole.span().width =>
                {
                    values::read(table, row, span.range(), item)?;
                    Body::Bits { column: column(span.range()), of, span }
                }
                _ => {
                    return Err(table.error(
                        row.cell(TYPE),
                        "bits must follow an unsigned integer, of at most 48 bits, that has them",
                    ));
                }
            },
            FieldType::Packed(_) => {
                let help =
                    "put it in a bitmap, or read the whole byte and add a row of type `bits 0-3` after it";
                return Err(table.error_with_help(
                    row.cell(TYPE),
                    "this is not a whole number of bytes",
                    help,
                ));
            }
            FieldType::Text(format) => Body::Text(column(ValueRange::BIT), format),
            FieldType::Bytes | FieldType::Bitmap(_) => Body::Bytes {
                column: column(ValueRange::BIT),
                reversed: field_type == FieldType::Bitmap(BitOrder::MostFirst),
            },
            FieldType::Padding | FieldType::Group | FieldType::Formula => Body::Padding,
        };
        Ok(())
    }

    fn packed(
        &mut self,
        row: Row<'_>,
        group: GroupId,
        field_type: &FieldType,
        item: &mut Item,
    ) -> Checked<()> {
        let span = match field_type {
            FieldType::Packed(span) => *span,
            FieldType::Number(Number::Integer(integer)) if !integer.bcd => integer.span(),
            _ => {
                return Err(self
                    .table
                    .error(row.cell(TYPE), "a bitmap's fields are integers of any width, such as u1 or u2"));
            }
        };
        values::read(self.table, row, span.range(), item)?;
        let bits = self.layout.groups[group].fixed_size.get_or_insert(0);
        let span = BitSpan { low: std::mem::replace(bits, *bits + span.width as usize) as u32, ..span };
        item.body = Body::Packed {
            column: self.layout.shape.add_column(group, &item.name, ValueKind::Number, span.range()),
            span,
        };
        Ok(())
    }

    fn inner_group(
        &mut self,
        row: Row<'_>,
        outer: GroupId,
        repeat: Option<Amount>,
        bitmap: Option<BitOrder>,
        item: &mut Item,
    ) -> Checked<()> {
        if self.layout.shape.outwards(outer).count() > MAX_NESTING {
            return Err(self
                .table
                .error(row.cell(FIELD), format!("groups can nest at most {MAX_NESTING} deep")));
        }
        let group = self.layout.shape.add_group(outer, &item.name, repeat.is_some());
        self.layout.groups.push(Group { conditional: item.when.is_some(), ..Group::default() });
        item.body = Body::Group { group, repeat, bitmap };
        self.group(group, bitmap.is_some())?;
        self.send_if(row.cell(SEND_IF), group)
    }
}
