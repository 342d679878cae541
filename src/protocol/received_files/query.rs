//! The rows of a file that pass some filters, as JSON or as CSV.

use std::collections::BTreeMap;

use serde_json::{Map, Value as Json};

use super::{FieldValue, FileField, FileFieldType, FileRow, ParsedFile, RowLayout};
use crate::base::diagnostic::suggestion;
use crate::files::export;
use crate::model::formula::same_name;

/// A choice of rows from files that have one layout.
pub struct Query<'a> {
    layout: &'a RowLayout,
    /// The fields outside the repeated group.
    own: Vec<&'a FileField>,
    repeated: &'a [FileField],
    own_filters: Filters,
    item_filters: Filters,
}

/// For the index of a field, the values that it may have.
type Filters = BTreeMap<usize, Vec<FieldValue>>;

fn passes(filters: &Filters, values: &[FieldValue]) -> bool {
    filters.iter().all(|(&position, wanted)| wanted.contains(&values[position]))
}

impl<'a> Query<'a> {
    /// A query with no filter, which passes every row.
    pub fn new(layout: &'a RowLayout) -> Query<'a> {
        let repeated = layout.repeated();
        Query {
            layout,
            own: layout.fields[..repeated.start].iter().chain(&layout.fields[repeated.end..]).collect(),
            repeated: &layout.fields[repeated],
            own_filters: Filters::new(),
            item_filters: Filters::new(),
        }
    }

    /// Asks for rows whose field `name` has the value `text`. Filters on different fields must all
    /// hold. Of several on one field, any one is enough.
    pub fn filter(&mut self, name: &str, text: &str) -> Result<(), String> {
        let in_group = name
            .split_once('.')
            .filter(|(group, _)| self.layout.group.as_ref().is_some_and(|ours| same_name(&ours.name, group)));
        let name = in_group.map_or(name, |(_, field)| field);
        let is_named = |field: &FileField| same_name(&field.name, name);
        let (field, wanted) = if let Some(position) = self.own.iter().position(|field| is_named(field)) {
            (self.own[position], self.own_filters.entry(position))
        } else if let Some(position) = self.repeated.iter().position(is_named) {
            (&self.repeated[position], self.item_filters.entry(position))
        } else {
            let help = suggestion(name, self.layout.fields.iter().map(|field| &field.name));
            return Err(format!("there is no field {name}; {}", help.unwrap_or_default()));
        };
        let as_served = text.parse::<jiff::Timestamp>().ok().filter(|_| field.kind == FileFieldType::Time);
        let text = as_served.map_or_else(|| text.to_owned(), |time| time.as_second().to_string());
        wanted.or_default().push(field.read(&text)?);
        Ok(())
    }

    /// Each row that passes, with those of its items that do.
    fn select<'f>(&self, file: &'f ParsedFile) -> impl Iterator<Item = (&'f FileRow, Vec<&'f [FieldValue]>)> {
        file.rows.iter().filter(|row| passes(&self.own_filters, &row.own)).filter_map(|row| {
            let items = row.repeated.chunks(self.repeated.len().max(1));
            let items: Vec<_> = items.filter(|item| passes(&self.item_filters, item)).collect();
            (self.item_filters.is_empty() || !items.is_empty()).then_some((row, items))
        })
    }

    /// An array with an object for each row. Only one row at a time is held as a tree.
    pub fn json(&self, file: &ParsedFile) -> String {
        let rows = self.select(file).map(|(row, items)| {
            let mut fields = object(self.own.iter().copied(), &row.own);
            if let Some(group) = &self.layout.group {
                let items = items.into_iter().map(|item| object(self.repeated.iter(), item));
                fields.insert(group.name.clone(), items.collect());
            }
            Json::from(fields).to_string()
        });
        format!("[{}]", rows.collect::<Vec<_>>().join(","))
    }

    /// A header, then a line for each item, which repeats the fields of its row.
    pub fn csv(&self, file: &ParsedFile) -> Vec<u8> {
        let names = self
            .own
            .iter()
            .copied()
            .chain(self.repeated)
            .map(|field| export::Value::Text(field.name.clone()));
        let blank = vec![FieldValue::None; self.repeated.len()];
        let lines = self.select(file).flat_map(|(row, items)| {
            let items = if items.is_empty() { vec![&blank[..]] } else { items };
            items.into_iter().map(|item| {
                row.own.iter().chain(item).map(|value| export::Value::Text(value.text())).collect()
            })
        });
        export::csv(std::iter::once(names.collect()).chain(lines))
    }
}

fn object<'a>(fields: impl Iterator<Item = &'a FileField>, values: &[FieldValue]) -> Map<String, Json> {
    let json = |value: &FieldValue| match value {
        FieldValue::None => Json::Null,
        FieldValue::Integer(number) => (*number).into(),
        FieldValue::Number(number) => (*number).into(),
        FieldValue::Time(_) | FieldValue::Text(_) => value.text().into(),
    };
    fields.zip(values).map(|(field, value)| (field.name.clone(), json(value))).collect()
}
