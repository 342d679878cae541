//! The rows of a comma-separated file. A file is taken whole or not at all.

use std::ops::Range;

use crate::base::time::rfc3339;
use crate::files::load::decode_text;

/// How much of a faulty cell its error quotes.
const QUOTED_LETTERS: usize = 40;

/// What the cells of a column must hold.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum FileFieldType {
    Text,
    Integer,
    Number,
    /// Unix seconds, in decimal.
    Time,
}

/// Whether a file starts with a row of column names.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum HeaderRow {
    Optional,
    Always,
    Never,
}

/// One column: a row of the `Fields` sheet.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct FileField {
    pub name: String,
    pub kind: FileFieldType,
    /// The most characters that a cell may have.
    pub longest: Option<usize>,
    /// The cells that mean "no value".
    pub no_data: Vec<String>,
}

/// Columns that come several times in a row of the file. Each time is one item.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct RepeatedFields {
    pub name: String,
    /// The index of the earlier field that gives the number of items.
    pub count: usize,
    /// Their indexes in [`RowLayout::fields`]. Never empty.
    pub fields: Range<usize>,
}

/// The columns of one kind of file.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct RowLayout {
    pub header: HeaderRow,
    /// In the order of the columns, with those of the group once.
    pub fields: Vec<FileField>,
    pub group: Option<RepeatedFields>,
}

/// One cell that has been read. `None` is a cell that means "no value".
#[derive(Clone, Debug, PartialEq)]
pub enum FieldValue {
    None,
    Integer(i64),
    Number(f64),
    Time(u32),
    Text(Box<str>),
}

/// The values of one row.
#[derive(Debug, Default)]
pub struct FileRow {
    /// The fields outside the group.
    pub own: Vec<FieldValue>,
    /// The fields of each item of the group, one item after another.
    pub repeated: Vec<FieldValue>,
}

impl FieldValue {
    /// As it is served. A time is in RFC 3339, and "no value" is empty.
    pub fn text(&self) -> String {
        match self {
            FieldValue::None => String::new(),
            FieldValue::Integer(number) => number.to_string(),
            FieldValue::Number(number) => number.to_string(),
            FieldValue::Time(seconds) => rfc3339(i64::from(*seconds) * 1000),
            FieldValue::Text(text) => text.to_string(),
        }
    }
}

impl FileField {
    /// Reads one cell. The error names the field, and says what the cell should be.
    pub fn read(&self, cell: &str) -> Result<FieldValue, String> {
        if self.no_data.iter().any(|mark| mark == cell) {
            return Ok(FieldValue::None);
        }
        let refuse = |wanted: &str| {
            let start: String = cell.chars().take(QUOTED_LETTERS).flat_map(char::escape_debug).collect();
            format!("{} is `{start}`, which is not {wanted}", self.name)
        };
        if let Some(longest) = self.longest.filter(|longest| cell.chars().count() > *longest) {
            return Err(refuse(&format!("at most {longest} characters long")));
        }
        let (value, wanted) = match self.kind {
            // An unclosed quote would otherwise swallow the rows below it.
            FileFieldType::Text => {
                ((!cell.contains(['\r', '\n'])).then(|| FieldValue::Text(cell.into())), "one line of text")
            }
            FileFieldType::Integer => (cell.parse().ok().map(FieldValue::Integer), "a whole number"),
            FileFieldType::Number => (
                cell.parse().ok().filter(|number: &f64| number.is_finite()).map(FieldValue::Number),
                "a number",
            ),
            FileFieldType::Time => (cell.parse().ok().map(FieldValue::Time), "a time in seconds since 1970"),
        };
        value.ok_or_else(|| refuse(wanted))
    }
}

impl RowLayout {
    /// The indexes of the group's fields. Without a group, an empty range after the last field.
    pub fn repeated(&self) -> Range<usize> {
        self.group.as_ref().map_or(self.fields.len()..self.fields.len(), |group| group.fields.clone())
    }

    /// Reads a whole file. An error names its row, counted as an editor counts lines.
    pub fn parse(&self, bytes: &[u8], needs_last_line_break: bool) -> Result<Vec<FileRow>, String> {
        let text = decode_text(bytes)?;
        let text = text.trim_end_matches('\u{1A}');
        let mut reader =
            csv::ReaderBuilder::new().has_headers(false).flexible(true).from_reader(text.as_bytes());
        let mut record = csv::StringRecord::new();
        let mut rows = Vec::new();
        let mut is_first = true;
        let mut last_start = 0;
        while reader.read_record(&mut record).map_err(|error| error.to_string())? {
            if record.iter().all(|cell| cell.trim().is_empty()) {
                continue;
            }
            if std::mem::take(&mut is_first) && self.is_header(&record) {
                continue;
            }
            last_start = record.position().map_or(0, |position| position.byte() as usize);
            rows.push(self.row(&record).map_err(|why| format!("row {}: {why}", line_at(text, last_start)))?);
        }
        if !rows.is_empty() && !text.ends_with(['\n', '\r']) {
            let no_break = format!("row {} has no line break", line_at(text, last_start));
            if needs_last_line_break {
                return Err(format!("{no_break}, which last_line_break = required asks for"));
            }
            if let Some(sign) = self.sign_of_a_cut(&rows, text.ends_with(',')) {
                return Err(format!("{no_break} and {sign}, so the file may be cut off"));
            }
        }
        if rows.is_empty() { Err("it has no rows".into()) } else { Ok(rows) }
    }

    /// Why the last cell looks cut off, if it does. Such a row still has all its columns, so no other
    /// check finds it.
    fn sign_of_a_cut(&self, rows: &[FileRow], ends_with_comma: bool) -> Option<&'static str> {
        let mut values = rows.iter().rev().flat_map(|row| self.in_order(row).rev());
        match values.next()? {
            FieldValue::Time(last) => {
                let is_shorter = values.find_map(|value| match value {
                    FieldValue::Time(before) => Some(last.checked_ilog10() < before.checked_ilog10()),
                    _ => None,
                });
                is_shorter?.then_some("its last time has too few digits")
            }
            last if ends_with_comma && last.text().is_empty() => {
                let mut earlier = rows.iter().rev().skip(1);
                let is_usual = earlier.any(|row| self.in_order(row).next_back() == Some(last));
                (!is_usual).then_some("is the only row whose last cell is empty")
            }
            _ => None,
        }
    }

    fn in_order<'a>(&self, row: &'a FileRow) -> impl DoubleEndedIterator<Item = &'a FieldValue> {
        let (before, after) = row.own.split_at(self.repeated().start);
        before.iter().chain(&row.repeated).chain(after)
    }

    /// An optional header has no number in it. Otherwise a faulty first row could be taken for one, and
    /// skipped.
    fn is_header(&self, record: &csv::StringRecord) -> bool {
        match self.header {
            HeaderRow::Optional => {
                let mut cells = record.iter().flat_map(|cell| cell.split([';', '\t']));
                cells.all(|cell| cell.trim().parse::<f64>().is_err()) && self.row(record).is_err()
            }
            header => header == HeaderRow::Always,
        }
    }

    fn row(&self, record: &csv::StringRecord) -> Result<FileRow, String> {
        if self.fields.len() > 1 && record.len() == 1 && record[0].trim().contains([';', '\t']) {
            return Err("its cells are separated by semicolons or tabs, and must be by commas".into());
        }
        let mut row = FileRow::default();
        let mut column = 0;
        let repeated = self.repeated();
        let mut take = |fields: &[FileField], values: &mut Vec<FieldValue>| {
            fields.iter().try_for_each(|field| {
                let cell = record
                    .get(column)
                    .ok_or_else(|| format!("it ends after {column} columns, before {}", field.name))?;
                column += 1;
                values.push(field.read(cell.trim()).map_err(|why| format!("in column {column}, {why}"))?);
                Ok::<(), String>(())
            })
        };
        take(&self.fields[..repeated.start], &mut row.own)?;
        if let Some(group) = &self.group {
            let FieldValue::Integer(count @ 0..) = row.own[group.count] else {
                return Err(format!("{} must be 0 or more", self.fields[group.count].name));
            };
            for item in 0..count as usize {
                // A spreadsheet pads short rows with empty cells, which must not be taken for items.
                let first = repeated.start + item * repeated.len();
                if (first..first + repeated.len())
                    .all(|at| record.get(at).is_some_and(|cell| cell.trim().is_empty()))
                {
                    let counter = &self.fields[group.count].name;
                    return Err(format!(
                        "{counter} is {count}, but item {} of {} is empty",
                        item + 1,
                        group.name
                    ));
                }
                take(&self.fields[repeated.clone()], &mut row.repeated)?;
            }
        }
        take(&self.fields[repeated.end..], &mut row.own)?;
        // A spreadsheet pads short rows with empty cells.
        if record.iter().skip(column).any(|cell| !cell.trim().is_empty()) {
            return Err(format!("it has {} columns, but should end after {column}", record.len()));
        }
        Ok(row)
    }
}

/// The line number of the record at the byte `start`. The CSV reader counts the line breaks before a
/// record as part of it, so they are skipped first.
fn line_at(text: &str, start: usize) -> usize {
    let rest = text.get(start..).unwrap_or_default().trim_start_matches(['\r', '\n']);
    1 + text[..text.len() - rest.len()].matches('\n').count()
}
