//! The report workbook: a list of faults, then the tables with the faults marked in place.

use std::collections::{BTreeMap, HashMap, HashSet};

use rust_xlsxwriter::{Format, Note, Url, Worksheet, XlsxError};

use super::Value;
use super::workbook::{SheetData, build, fitted, text_width, write_sheet};
use crate::base::diagnostic::{CellRef, Diagnostic, Diagnostics, Level, Spot};
use crate::files::load::{Book, Sheet};

const LIST: &str = "Faults";
const PLACE_COLUMN: u16 = 2;
/// Past this many cells, only the top of each sheet and its faulty rows are copied, to bound memory.
const MOST_CELLS: usize = 1_000_000;
const TOP_ROWS: u32 = 20;
const LONGEST_TEXT: usize = 8_000;

/// The bytes of an xlsx file: a list of the faults, then a copy of each sheet with its faulty cells
/// marked.
pub fn annotated(books: &[&Book], faults: &Diagnostics) -> Result<Vec<u8>, String> {
    let mut seen = HashSet::new();
    let sheets: Vec<&Sheet> =
        books.iter().flat_map(|book| book.sheets()).filter(|sheet| seen.insert(sheet.place())).collect();
    let is_whole = sheets.iter().flat_map(|sheet| sheet.cells()).nth(MOST_CELLS).is_none();
    let mut taken = HashSet::from([LIST.to_lowercase(), "history".to_owned()]);
    build(|workbook| {
        write_sheet(workbook.add_worksheet(), &fault_list(faults))?;
        for sheet in &sheets {
            let name = free_name(sheet.name(), &mut taken);
            let mut marks: BTreeMap<CellRef, Vec<&Diagnostic>> = BTreeMap::new();
            for (fault, row) in faults.iter().zip(1..) {
                if fault.place.at(Spot::Whole) == *sheet.place() {
                    let at = anchor(fault.place.spot);
                    marks.entry(at).or_default().push(fault);
                    let link = Url::new(format!("internal:'{name}'!{at}"));
                    let list = workbook.worksheet_from_index(0)?;
                    list.write_url_with_text(row, PLACE_COLUMN, link, fault.place.to_string())?;
                }
            }
            let copy = workbook.add_worksheet().set_name(name)?;
            copy_cells(copy, sheet, &marks, is_whole)?;
            comment(copy, &marks)?;
        }
        Ok(())
    })
}

fn clipped(text: &str) -> String {
    text.chars().take(LONGEST_TEXT).collect()
}

fn fault_list(faults: &Diagnostics) -> SheetData {
    let row = |texts: [&str; 5]| texts.map(|text| Value::from(clipped(text).as_str())).to_vec();
    let mut rows = vec![row(["Level", "Fault", "Place", "Notes", "Help"])];
    rows.extend(faults.iter().map(|fault| {
        let help = fault.help.as_deref().unwrap_or_default();
        row([fault.level.name(), &fault.message, &fault.place.to_string(), &fault.notes.join("\n"), help])
    }));
    rows.push(row(["total", &faults.count(), "", "", ""]));
    SheetData { name: LIST.into(), rows, ..SheetData::default() }
}

/// A name that Excel allows and that no other sheet of the report has.
fn free_name(wanted: &str, taken: &mut HashSet<String>) -> String {
    let allowed = |c: char| if c.is_control() || r"[]:*?/\'!#".contains(c) { '_' } else { c };
    let stem: String = wanted.chars().map(allowed).take(24).collect();
    let mut name = stem.clone();
    let mut copies = 1;
    while name.is_empty() || !taken.insert(name.to_lowercase()) {
        copies += 1;
        name = format!("{stem} ({copies})");
    }
    name
}

/// The cell that carries a fault's comment.
fn anchor(spot: Spot) -> CellRef {
    match spot {
        Spot::Cell(cell) => cell,
        Spot::Row(row) | Spot::Line(row) => CellRef { row, column: 1 },
        Spot::Whole => CellRef { row: 1, column: 1 },
    }
}

/// The writer counts from 0.
fn index(at: CellRef) -> (u32, u16) {
    (at.row.saturating_sub(1), at.column.saturating_sub(1) as u16)
}

type Marks<'a> = BTreeMap<CellRef, Vec<&'a Diagnostic>>;

fn copy_cells(
    copy: &mut Worksheet,
    sheet: &Sheet,
    marks: &Marks<'_>,
    is_whole: bool,
) -> Result<(), XlsxError> {
    let mut levels = HashMap::new();
    for fault in marks.values().flatten() {
        let level = levels.entry(fault.place.spot).or_insert(fault.level);
        if fault.level == Level::Error {
            *level = Level::Error;
        }
    }
    let format = |at: CellRef| match levels.get(&Spot::Cell(at)).or(levels.get(&Spot::Row(at.row))) {
        Some(Level::Error) => Format::new().set_background_color(0xFFC7CE),
        Some(Level::Warning) => Format::new().set_background_color(0xFFEB9C),
        None => Format::new(),
    };
    // A faulty cell may be an empty one.
    for &at in marks.keys() {
        let (row, column) = index(at);
        copy.write_blank(row, column, &format(at))?;
    }
    let marked_rows: HashSet<u32> = marks.keys().map(|at| at.row).collect();
    let mut widths: BTreeMap<u16, usize> = BTreeMap::new();
    let is_kept = |row| is_whole || row <= TOP_ROWS || marked_rows.contains(&row);
    for (at, text, is_number) in sheet.cells().filter(|(at, ..)| is_kept(at.row)) {
        let (row, column) = index(at);
        match text.parse::<f64>() {
            Ok(number) if is_number => copy.write_number(row, column, number)?,
            _ => copy.write_string(row, column, text)?,
        };
        if marked_rows.contains(&at.row) {
            copy.set_cell_format(row, column, &format(at))?;
        }
        let width = widths.entry(column).or_default();
        *width = text_width(text).max(*width);
    }
    widths.into_iter().try_for_each(|(column, width)| copy.set_column_width(column, fitted(width)).map(drop))
}

fn comment(copy: &mut Worksheet, marks: &Marks<'_>) -> Result<(), XlsxError> {
    for (&at, faults) in marks {
        let mut lines = Vec::new();
        for fault in faults {
            lines.push(format!("{}: {}", fault.level.name(), fault.message));
            lines.extend(fault.notes.iter().map(|note| format!("note: {note}")));
            lines.extend(fault.help.iter().map(|help| format!("help: {help}")));
        }
        let height = lines.iter().map(|line| text_width(line) / 55 + 1).sum::<usize>().min(30) * 18 + 16;
        let note = Note::new(clipped(&lines.join("\n"))).set_author("atsrtu").add_author_prefix(false);
        let (row, column) = index(at);
        copy.insert_note(row, column, &note.set_width(380).set_height(height as u32))?;
        copy.set_tab_color(0xC00000);
    }
    Ok(())
}
