//! The values that a person gives for a message, by the names of its fields.

use serde_json::{Map, Value};

use super::{Body, Item, Problem};
use crate::model::formula::Texts;

/// What a person supplies for the fields and groups whose `Value` cell says `given`.
#[derive(Clone, Debug, Default)]
pub struct Given {
    pub values: Map<String, Value>,
    /// A `given` group has one row for each of these. Its fields look here first, and then in `values`.
    pub records: Vec<Map<String, Value>>,
}

impl Given {
    /// The value for `item`. `record` is the index in `records`, for a field inside a `given` group.
    pub(super) fn value(
        &self,
        item: &Item,
        record: Option<usize>,
        texts: &mut Texts,
    ) -> Result<f64, Problem> {
        let own = record.and_then(|record| self.records.get(record)?.get(&item.name));
        match (own.or_else(|| self.values.get(&item.name)).ok_or(Problem::NotGiven("a value"))?, &item.body) {
            (Value::Null, _) => Ok(f64::NAN),
            (value, Body::Text(..)) => {
                value.as_str().map(|text| texts.add(text.as_bytes())).ok_or(Problem::NotGiven("text"))
            }
            (value, Body::Bytes { .. }) => (value.as_str().and_then(from_hex))
                .map(|bytes| texts.add(&bytes))
                .ok_or(Problem::NotGiven("hexadecimal text")),
            (value, _) => value.as_f64().ok_or(Problem::NotGiven("a number")),
        }
    }
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digit = |letter: &u8| char::from(*letter).to_digit(16).map(|digit| digit as u8);
    text.as_bytes().chunks(2).map(|pair| Some(digit(&pair[0])? << 4 | digit(pair.get(1)?)?)).collect()
}
