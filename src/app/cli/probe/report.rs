//! What `probe` found of one unit, as text and as JSON.

use serde_json::{Map, Value, json};

use super::columns::Column;
use crate::protocol::modbus::polling::Read;
use crate::protocol::modbus::registers::Area;
use crate::south::modbus_client::probe::{MissKind, Reading};

/// The most registers that a format takes.
const WIDEST: usize = 125;

/// What one unit said.
pub struct UnitReport {
    pub unit: u8,
    pub range: Read,
    /// Of the first address alone.
    pub first: Reading,
    /// One for each address of the range. Empty if the range was not read.
    pub readings: Vec<Reading>,
}

impl UnitReport {
    /// An exception of its own is an answer too.
    pub fn answers(&self) -> bool {
        self.first.as_ref().err().is_none_or(|miss| matches!(miss.kind, MissKind::Refused(_)))
    }

    /// Whether there is no sign of it at all.
    pub fn is_silent(&self) -> bool {
        self.first.as_ref().is_err_and(|miss| miss.kind == MissKind::Silent)
    }

    /// A line about the unit, the addresses that gave no value, and a table for each list of columns.
    pub fn to_text(&self, tables: &[Vec<Column>]) -> String {
        let mut text = match &self.first {
            Err(miss) if !self.answers() => format!("Unit {} does not answer: {}\n", self.unit, miss.why),
            Err(miss) if self.readings.is_empty() => {
                format!("Unit {} answers, with {}\n", self.unit, miss.why)
            }
            _ => format!("Unit {} answers\n", self.unit),
        };
        text += &self.misses();
        if self.values().next().is_none() {
            return text;
        }
        if self.range.area.holds_bits() {
            return text + &self.table(vec!["Value".into()], |words| vec![words[0].to_string()]);
        }
        for columns in tables {
            let headings = columns.iter().map(|column| column.cell.clone());
            text += &self.table(["Hex".into()].into_iter().chain(headings).collect(), |words| {
                let values = columns.iter().map(|column| shown(&column.value(words)));
                [format!("{:04X}", words[0])].into_iter().chain(values).collect()
            });
        }
        text
    }

    /// The same facts, for a script.
    pub fn to_json(&self, tables: &[Vec<Column>]) -> Value {
        let address = |(at, reading): (usize, &Reading)| {
            let mut entry = json!({ "source": self.source(at), "reference": self.reference(at) });
            match reading {
                Ok(word) => entry["value"] = (*word).into(),
                Err(miss) => entry["error"] = miss.why.as_str().into(),
            }
            if reading.is_ok() && !self.range.area.holds_bits() {
                let words = self.words_from(at);
                let formats =
                    tables.iter().flatten().map(|column| (column.cell.clone(), column.value(&words)));
                entry["formats"] = formats.collect::<Map<_, _>>().into();
            }
            entry
        };
        json!({
            "unit": self.unit,
            "answers": self.answers(),
            "error": self.first.as_ref().err().map(|miss| &miss.why),
            "addresses": self.readings.iter().enumerate().map(address).collect::<Vec<_>>(),
        })
    }

    /// A line for each run of addresses that failed in one way.
    fn misses(&self) -> String {
        let mut text = String::new();
        let mut at = 0;
        for run in self.readings.chunk_by(|one, next| one == next) {
            if let Err(miss) = &run[0] {
                let end = if run.len() > 1 {
                    format!(" to {}", self.source(at + run.len() - 1))
                } else {
                    String::new()
                };
                text += &format!("  {}{end}: {}\n", self.source(at), miss.why);
            }
            at += run.len();
        }
        text
    }

    /// `cells` is given the words from a row's address on.
    fn table(&self, headings: Vec<String>, cells: impl Fn(&[u16]) -> Vec<String>) -> String {
        let mut rows = vec![[vec!["Source".into(), "Reference".into()], headings].concat()];
        for at in self.values() {
            rows.push([vec![self.source(at), self.reference(at)], cells(&self.words_from(at))].concat());
        }
        let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
        let line = |row: &Vec<String>| {
            row.iter().zip(&widths).map(|(cell, width)| format!("  {cell:>width$}")).collect::<String>()
                + "\n"
        };
        format!("\n{}", rows.iter().map(line).collect::<String>())
    }

    /// The positions of the addresses that gave a value.
    fn values(&self) -> impl Iterator<Item = usize> {
        (0..self.readings.len()).filter(|&at| self.readings[at].is_ok())
    }

    /// They end before an address with no value, so that no number is made across a hole.
    fn words_from(&self, at: usize) -> Vec<u16> {
        self.readings[at..].iter().take(WIDEST).map_while(|reading| reading.as_ref().ok().copied()).collect()
    }

    fn source(&self, at: usize) -> String {
        format!("{}:{}", self.range.area.name(), usize::from(self.range.first) + at)
    }

    fn reference(&self, at: usize) -> String {
        let digit = match self.range.area {
            Area::Coils => 0,
            Area::DiscreteInputs => 1,
            Area::InputRegisters => 3,
            Area::HoldingRegisters => 4,
        };
        format!("{digit}{:04}", usize::from(self.range.first) + at + 1)
    }
}

fn shown(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        // Escaped, so that a device cannot send control codes to the terminal.
        Value::String(text) => format!("{text:?}"),
        number => number.to_string(),
    }
}
