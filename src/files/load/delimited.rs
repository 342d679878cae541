//! CSV files, with commas, semicolons or tabs.

use csv::{Reader, ReaderBuilder, StringRecord};

use super::error::LoadError;
use super::grid::{CellKind, DecimalMark, Grid};
use super::limits::{self, check_size};
use super::text::decode_lines;
use super::typing::{is_digits, may_group_thousands};
use crate::base::diagnostic::CellRef;

/// Fills `grid` from a CSV file, after finding its encoding and its delimiter.
pub fn read(bytes: &[u8], grid: &mut Grid) -> Result<(), LoadError> {
    let text = decode_lines(bytes)?;
    check_size("a line", text.lines().map(str::len).max().unwrap_or(0), limits::LINE_BYTES)?;
    let (delimiter, text) = declared_delimiter(&text).unwrap_or_else(|| (likely_delimiter(&text), &text));
    let mut reader = reader(text, delimiter);
    let mut record = StringRecord::new();
    let mut row = 0;
    let mut start = 0;
    while reader.read_record(&mut record).map_err(|error| LoadError::Io(error.to_string()))? {
        let end = reader.position().byte() as usize;
        let lines = text.get(std::mem::replace(&mut start, end)..end).unwrap_or_default();
        // The reader skips empty lines, but Excel numbers them.
        let typed = lines.trim_start_matches('\n');
        row += 1 + (lines.len() - typed.len()) as u32;
        if grid.field_counts.len() <= limits::TITLE_ROWS && !record.as_slice().is_empty() {
            grid.field_counts.push((row, record.len()));
        }
        for (field, column) in record.iter().zip(1..).filter(|(field, _)| !field.is_empty()) {
            let at = CellRef { row, column };
            if field.contains('\n') && !is_well_quoted(field, typed, delimiter) {
                return Err(LoadError::UnclosedQuote(at));
            }
            if delimiter != b',' && is_decimal_comma(field.trim()) {
                grid.decimal_mark = DecimalMark::Comma;
            }
            let (kind, text) = kind_and_text(field);
            grid.push(at, kind, text, false)?;
        }
    }
    Ok(())
}

fn reader(text: &str, delimiter: u8) -> Reader<&[u8]> {
    ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

/// Excel's `sep=;` line, which it neither shows nor counts as a row, and the text after it.
fn declared_delimiter(text: &str) -> Option<(u8, &str)> {
    let (first, rest) = text.split_once('\n')?;
    let (word, after) = first.trim_start_matches('"').split_once('=')?;
    let delimiter = after.bytes().next().filter(|byte| b",;\t|".contains(byte))?;
    word.trim().eq_ignore_ascii_case("sep").then_some((delimiter, rest))
}

/// The delimiter that splits most of the first rows. One that splits under half of them is only text.
fn likely_delimiter(text: &str) -> u8 {
    let score = |&delimiter: &u8| {
        let records = reader(text, delimiter).into_byte_records().take(limits::TITLE_ROWS).flatten();
        let widths: Vec<usize> = records.map(|record| record.len()).collect();
        let split = widths.iter().filter(|&&width| width > 1).count();
        if split * 2 >= widths.len() { (split, widths.iter().sum()) } else { (0, 0) }
    };
    // Of equal scores the last wins.
    b"\t;,".iter().copied().max_by_key(score).unwrap_or(b',')
}

/// The reader lets a stray quote swallow the rows after it without a word.
fn is_well_quoted(field: &str, record: &str, delimiter: u8) -> bool {
    let quoted = format!("\"{}\"", field.replace('"', "\"\""));
    record.split_once(&quoted).is_some_and(|(_, after)| after.starts_with([char::from(delimiter), '\n']))
}

fn is_decimal_comma(text: &str) -> bool {
    text.contains(',')
        && !may_group_thousands(text, ',')
        && text.replacen(',', ".", 1).parse::<f64>().is_ok_and(f64::is_finite)
}

fn kind_and_text(field: &str) -> (CellKind, &str) {
    // Two ways to make Excel keep text as it is: '=text and ="04188".
    let marked = field.strip_prefix('\'').filter(|text| needs_text_mark(text));
    let wrapped = || field.strip_prefix("=\"")?.strip_suffix('"').filter(|text| !text.contains('"'));
    match marked.or_else(wrapped) {
        Some(text) => (CellKind::Text, text),
        None => (spoilt_kind(field).unwrap_or(CellKind::Text), field),
    }
}

/// Recognises what Excel writes for an error, and for a `3-1` that it took for a date.
fn spoilt_kind(field: &str) -> Option<CellKind> {
    const ERRORS: [&str; 9] =
        ["#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#N/A", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"];
    const MONTHS: [&str; 12] =
        ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
    if ERRORS.contains(&field) {
        return Some(CellKind::Error);
    }
    let is_day = |text: &str| text.len() <= 2 && is_digits(text);
    let is_date = match field.strip_suffix('日') {
        Some(rest) => rest.split_once('月').is_some_and(|(month, day)| is_day(month) && is_day(day)),
        None if field.len() <= "Mar-01".len() => field.split_once('-').is_some_and(|(left, right)| {
            (is_day(left) && MONTHS.contains(&right)) || (MONTHS.contains(&left) && is_day(right))
        }),
        None => false,
    };
    is_date.then_some(CellKind::Date)
}

/// Whether text needs a leading apostrophe in a CSV file, so that neither Excel nor this reader takes it
/// for something else. The reader drops the apostrophe from exactly such text.
pub fn needs_text_mark(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    text.trim_start().starts_with(['=', '+', '-', '@']) || spoilt_kind(text).is_some()
}
