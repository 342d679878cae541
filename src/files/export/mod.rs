//! Writes tables and reports for Excel. Text always stays text: nothing written here is a formula.

mod annotated;
mod delimited;
mod workbook;

pub use annotated::annotated;
pub use delimited::csv;
pub use workbook::{SheetData, workbook};

/// What one cell of an exported sheet holds.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Empty,
    Number(f64),
    Text(String),
}

impl From<&str> for Value {
    fn from(text: &str) -> Value {
        if text.is_empty() { Value::Empty } else { Value::Text(text.to_owned()) }
    }
}

impl Value {
    /// A whole number, or an empty cell for `None`.
    pub fn whole(number: Option<impl Into<u32>>) -> Value {
        number.map_or(Value::Empty, |number| Value::Number(number.into().into()))
    }
}

impl std::fmt::Display for Value {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Value::Empty => Ok(()),
            Value::Number(number) => number.fmt(f),
            Value::Text(text) => text.fmt(f),
        }
    }
}
