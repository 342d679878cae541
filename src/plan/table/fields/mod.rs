//! The `Fields` sheet: builds the layout of each message from its rows.

mod body;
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
    Amount, BitOrder, Body, Defaults, FieldType, Group, Item, Layout, MAX_MESSAGE, Sent,
};
use crate::model::mapping::Message;

const MAX_NESTING: usize = 8;
const MAX_ROWS: usize = 5000;

/// The sheet's rows that no layout has taken yet, by their `Message` cell in lower case.
pub struct FieldRows<'a> {
    table: &'a Table<'a>,
    defaults: &'a Defaults,
    variables: &'a Variables,
    rows: BTreeMap<String, Vec<Row<'a>>>,
}

impl<'a> FieldRows<'a> {
    /// Sorts the rows by their message or group. `view` is `None` if the table has no `Fields` sheet.
    pub fn new(
        table: &'a Table<'a>,
        view: Option<&'a View<'a>>,
        defaults: &'a Defaults,
        variables: &'a Variables,
    ) -> FieldRows<'a> {
        let mut rows: BTreeMap<String, Vec<Row<'a>>> = BTreeMap::new();
        for row in view.into_iter().flat_map(View::rows) {
            let path = typing::tidy(row.cell(MESSAGE).text()).replace(' ', "").to_ascii_lowercase();
            rows.entry(path).or_default().push(row);
        }
        FieldRows { table, defaults, variables, rows }
    }

    /// Takes the rows of one message, and builds its layout. `send_if` is that cell of its `Messages`
    /// row.
    pub fn layout(
        &mut self,
        message: &str,
        direction: MessageDirection,
        send_if: Cell<'_>,
    ) -> Checked<Layout> {
        let layout = Layout { shape: Shape::new(message), groups: vec![Group::default()] };
        let mut builder = LayoutBuilder { table: self.table, source: self, direction, layout, rows: 0 };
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

/// The layout of one message, as far as its rows have been read.
struct LayoutBuilder<'a, 'b> {
    table: &'a Table<'a>,
    source: &'b mut FieldRows<'a>,
    direction: MessageDirection,
    layout: Layout,
    rows: usize,
}

impl<'a> LayoutBuilder<'a, '_> {
    fn group(&mut self, group: GroupId, is_bitmap: bool) -> Checked<()> {
        let mut outcome = Ok(());
        let path = self.layout.shape.path(group).to_ascii_lowercase();
        for row in self.source.rows.remove(&path).unwrap_or_default() {
            self.rows += 1;
            if self.rows > MAX_ROWS {
                let message = format!("a message can have at most {MAX_ROWS} fields");
                return Err(self.table.error(row.cell(FIELD), message));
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

    /// For `Value` and `Send if`, which may also read the clock, and points if we are `sending`.
    fn value_scope(&self, group: GroupId, sending: bool) -> Scope<'_> {
        let Variables { received, sent } = self.source.variables;
        let variables = if sending { sent } else { received };
        Scope { variables, reads_points: sending, reads_clock: true, ..self.wire_scope(group) }
    }

    /// Adds one row to `group`, and the rows of the group that it opens, if it opens one.
    fn row(&mut self, row: Row<'a>, group: GroupId, in_bitmap: bool) -> Checked<()> {
        let table = self.table;
        let type_cell = row.cell(TYPE);
        let type_text = table.required_text(type_cell, "Type")?;
        let field_type = FieldType::parse(&type_text, self.source.defaults);
        let field_type = field_type.map_err(|fault| table.fault(type_cell, fault))?;
        let name = self.name(row.cell(FIELD), group, field_type == FieldType::Padding)?;
        let path = format!("{}.{name}", self.layout.shape.path(group));
        let has_fields = self.source.rows.contains_key(&path.to_ascii_lowercase());
        if field_type == FieldType::Group && !has_fields {
            let message = format!("the group {name} has no fields");
            let help = format!("add rows whose Message is {path}");
            return Err(table.error_with_help(row.cell(FIELD), message, help));
        }
        let unused = unused_columns(&field_type, in_bitmap, has_fields);
        table.unused(row, &SHEET, unused, &format!("for a field of type {type_text}"))?;
        if field_type != FieldType::Group {
            table.unused(row, &SHEET, &[SEND_IF], "except for a group")?;
        }
        if field_type == FieldType::Formula {
            return self.formula_field(row.cell(VALUE), group, &name);
        }

        let when = table.number_formula(row.cell(WHEN), &self.wire_scope(group));
        let size = self.amount(row.cell(SIZE), group);
        let repeat = self.amount(row.cell(REPEAT), group);
        let kind = value_kind(&field_type, has_fields);
        let sent = self.sent(row, group, kind);
        let mut item = Item { when: when?, size: size?, ..bare_item(name, row.cell(FIELD), sent?) };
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

    /// A field of type `formula` takes no bytes. It gives a name to the formula in `cell`.
    fn formula_field(&mut self, cell: Cell<'_>, group: GroupId, name: &str) -> Checked<()> {
        let scope = match self.direction {
            MessageDirection::Received => self.value_scope(group, false),
            MessageDirection::Sent => self.value_scope(group, true),
            MessageDirection::Both => self.wire_scope(group),
        };
        let formula = self.table.required(cell, "Value", self.table.formula(cell, &scope, None))?;
        self.layout.shape.bind(group, name, Binding::Formula(formula));
        Ok(())
    }

    fn name(&self, cell: Cell<'_>, group: GroupId, is_padding: bool) -> Checked<String> {
        let name = self.table.text(cell)?;
        if is_padding {
            return Ok(name.map_or("padding".into(), String::from));
        }
        let name = self.table.required(cell, "Field", Ok(name))?.into_owned();
        self.table.check_name(cell, &name)?;
        if ["n", "nth", "k"].iter().any(|own| same_name(own, &name)) {
            let message = format!("formulas use {name} for a position, so a field needs another name");
            return Err(self.table.error(cell, message));
        }
        if self.layout.shape.member(group, &name).is_some() {
            let message = format!("{} already has a field called {name}", self.layout.shape.path(group));
            return Err(self.table.error(cell, message));
        }
        Ok(name)
    }

    /// A `Size` or a `Repeat` cell.
    fn amount(&self, cell: Cell<'_>, group: GroupId) -> Checked<Option<Amount>> {
        if ["toend", "rest", "到结尾"].contains(&typing::key(cell.text()).as_str()) {
            return Ok(Some(Amount::ToEnd));
        }
        match self.table.number_formula(cell, &self.wire_scope(group))? {
            Some(formula) if formula.is_constant() => {
                let fixed = self.table.integer(cell, "this", 0..=MAX_MESSAGE as i64)?;
                Ok(fixed.map(|fixed| Amount::Fixed(fixed as usize)))
            }
            formula => Ok(formula.map(Amount::Formula)),
        }
    }

    /// Completes `item` as a group or a bitmap within `outer`, and adds the rows that stand under it.
    fn inner_group(
        &mut self,
        row: Row<'_>,
        outer: GroupId,
        repeat: Option<Amount>,
        bitmap: Option<BitOrder>,
        item: &mut Item,
    ) -> Checked<()> {
        if self.layout.shape.outwards(outer).count() > MAX_NESTING {
            let message = format!("groups can nest at most {MAX_NESTING} deep");
            return Err(self.table.error(row.cell(FIELD), message));
        }
        let group = self.layout.shape.add_group(outer, &item.name, repeat.is_some());
        self.layout.groups.push(Group { conditional: item.when.is_some(), ..Group::default() });
        item.body = Body::Group { group, repeat, bitmap };
        self.group(group, bitmap.is_some())?;
        self.send_if(row.cell(SEND_IF), group)
    }
}

/// The columns that do nothing for a field of this type. `has_fields` is whether rows stand under it.
fn unused_columns(field_type: &FieldType, in_bitmap: bool, has_fields: bool) -> &'static [usize] {
    match field_type {
        FieldType::Formula => &[SIZE, REPEAT, WHEN, NO_DATA],
        _ if in_bitmap => &[SIZE, REPEAT, WHEN],
        FieldType::Group | FieldType::Bitmap(_) if has_fields => &[NO_DATA],
        _ if body::has_own_size(field_type) => &[SIZE, REPEAT],
        FieldType::Padding => &[REPEAT, NO_DATA, VALUE],
        _ => &[REPEAT, NO_DATA],
    }
}

/// What a formula gets from the field. A group's `Value` is its number of records.
fn value_kind(field_type: &FieldType, has_fields: bool) -> ValueKind {
    match field_type {
        FieldType::Text(_) => ValueKind::Text,
        FieldType::Bytes | FieldType::Bitmap(_) if !has_fields => ValueKind::Bytes,
        _ => ValueKind::Number,
    }
}

/// An item that has no bytes yet, placed at `cell`.
fn bare_item(name: String, cell: Cell<'_>, sent: Sent) -> Item {
    Item {
        name,
        place: cell.place(),
        body: Body::Padding,
        when: None,
        size: None,
        no_data: Vec::new(),
        valid: Vec::new(),
        sent,
    }
}
