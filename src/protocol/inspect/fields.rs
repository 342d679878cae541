//! The fields of a message, each with its name, value and bytes.

use std::ops::Range;

use serde::Serialize;
use serde_json::Value;

use super::shown;
use crate::model::formula::{GroupId, ROOT, Records, ValueKind};
use crate::model::layout::{Body, Layout, Workspace};

/// One value of a frame or a message, with the place of its bytes.
#[derive(Clone, Debug, Serialize)]
pub struct NamedField {
    /// Such as `group[2].field`.
    pub name: String,
    pub value: Value,
    /// Its first byte, from 0. `None` if its bytes came in an earlier fragment.
    pub start: Option<usize>,
    /// One past its last byte.
    pub end: Option<usize>,
}

impl NamedField {
    pub(super) fn new(name: String, value: Value, bytes: Range<usize>) -> NamedField {
        NamedField { name, value, start: Some(bytes.start), end: Some(bytes.end) }
    }
}

/// A message that has been decoded as far as possible, with the place of each value.
pub(super) struct Located<'a> {
    layout: &'a Layout,
    pub work: Workspace,
    /// For each value of each column, its bytes in the message.
    places: Vec<Vec<Option<Range<usize>>>>,
    /// The number of bytes that no field took, or why it does not decode.
    pub outcome: Result<usize, String>,
}

impl<'a> Located<'a> {
    /// Never fails: the fields before a fault are kept, and the fault is in `outcome`.
    pub fn decode(layout: &'a Layout, body: &[u8]) -> Located<'a> {
        let mut work = Workspace::default();
        let mut places = vec![Vec::new(); layout.shape.columns()];
        let outcome = layout.locate(body, &mut work, Some(&mut places)).map_err(|fault| fault.to_string());
        Located { layout, work, places, outcome }
    }

    /// Its first `most` fields, in the order of the wire.
    pub fn fields(&self, most: usize) -> Vec<NamedField> {
        let mut fields = Vec::new();
        self.walk(ROOT, 0, most, &mut fields);
        fields
    }

    /// The fields of one record, without those of the groups in it.
    pub fn record(&self, group: GroupId, row: usize) -> impl Iterator<Item = NamedField> {
        let path = record_path(self.layout, &self.work.records, group, row);
        (0..self.layout.groups[group].items.len()).filter_map(move |item| self.field(&path, group, item, row))
    }

    fn walk(&self, group: GroupId, row: usize, most: usize, fields: &mut Vec<NamedField>) {
        let path = record_path(self.layout, &self.work.records, group, row);
        for (index, item) in self.layout.groups[group].items.iter().enumerate() {
            if let Body::Group { group: inner, .. } = item.body {
                for child in self.work.records.children(inner, row) {
                    if fields.len() < most {
                        self.walk(inner, child, most, fields);
                    }
                }
            } else if fields.len() < most {
                fields.extend(self.field(&path, group, index, row));
            }
        }
    }

    fn field(&self, path: &str, group: GroupId, item: usize, row: usize) -> Option<NamedField> {
        let item = &self.layout.groups[group].items[item];
        let records = &self.work.records;
        let column = item.column()?;
        let kind = match item.body {
            Body::Text(..) => ValueKind::Text,
            Body::Bytes { .. } => ValueKind::Bytes,
            _ => ValueKind::Number,
        };
        let name = if path.is_empty() { item.name.clone() } else { format!("{path}.{}", item.name) };
        let value = shown(*records.column(column).get(row)?, kind, &records.texts);
        Some(NamedField::new(name, value, self.places[column].get(row)?.clone()?))
    }
}

/// The name of a record, such as `group[2].inner[1]`. That of the message itself is empty.
pub(super) fn record_path(layout: &Layout, records: &Records, group: GroupId, row: usize) -> String {
    let shape = &layout.shape;
    let step = |outer: GroupId| match shape.repeats(outer) {
        true => {
            format!("{}[{}]", shape.name(outer), records.position(outer, records.ancestor(group, row, outer)))
        }
        false => shape.name(outer).to_owned(),
    };
    let mut steps: Vec<String> = shape.outwards(group).filter(|&outer| outer != ROOT).map(step).collect();
    steps.reverse();
    steps.join(".")
}
