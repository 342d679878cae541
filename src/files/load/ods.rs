//! OpenDocument workbooks, read from their XML: calamine's reader allocates each sheet's whole
//! rectangle, and gives no merged cells, strike-through or displayed text.

use std::collections::HashSet;

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};

use super::error::{LoadError, damaged};
use super::grid::{CellKind, CellStyle, Grid, Merge};
use super::limits::{self, check_count, check_size};
use super::package::{Package, attribute};
use super::sheet_list::SheetList;
use super::typing::trim;
use crate::base::diagnostic::CellRef;

const CONTENT: &str = "content.xml";
/// The part by which an archive is known to be an OpenDocument file.
pub const MANIFEST: &str = "META-INF/manifest.xml";

/// Adds each sheet of the workbook to `sheets`.
pub fn read(mut package: Package<'_>, sheets: &mut SheetList) -> Result<(), LoadError> {
    package.scan(MANIFEST, limits::HELD_PART_BYTES, |piece| {
        memchr::memmem::find(piece, b"encryption-data").map_or(Ok(()), |_| Err(LoadError::Password))
    })?;
    package.scan(CONTENT, limits::UNPACKED_BYTES, |_| Ok(()))?;
    let mut parser = Parser::default();
    package.parse(CONTENT, |event| parser.handle(event, sheets))
}

/// Follows the XML of `content.xml`, one event at a time.
#[derive(Default)]
struct Parser {
    style: Option<String>,
    struck_styles: HashSet<String>,
    /// Whether each column's default style is struck through.
    struck_columns: Vec<bool>,
    name: String,
    grid: Grid,
    rows_done: u32,
    columns_done: u32,
    row_repeats: u32,
    row_struck: Option<bool>,
    /// The cells of this row that hold something.
    cells: Vec<RawCell>,
    row_text: usize,
    cell: Option<RawCell>,
    /// How deep we are inside a comment or a drawing, whose text is not the cell's.
    ignoring: usize,
    in_paragraph: bool,
}

/// A `table-cell` element. It may stand for many cells, as cells and rows can be repeated.
struct RawCell {
    column: u32,
    repeats: u32,
    rows_spanned: u32,
    columns_spanned: u32,
    kind: CellKind,
    number: f64,
    shown: String,
    struck: bool,
}

fn count(element: &BytesStart<'_>, name: &str) -> u32 {
    attribute(element, name).and_then(|text| text.parse().ok()).unwrap_or(1).max(1)
}

impl Parser {
    fn handle(&mut self, event: Event<'_>, sheets: &mut SheetList) -> Result<(), LoadError> {
        match event {
            Event::Start(_) if self.ignoring > 0 => self.ignoring += 1,
            Event::End(_) if self.ignoring > 0 => self.ignoring -= 1,
            _ if self.ignoring > 0 => {}
            Event::Start(element) if self.cell.is_some() => self.start_in_cell(&element)?,
            Event::Start(element) => self.start(&element, sheets)?,
            Event::End(element) => self.end(element.local_name().as_ref(), sheets)?,
            Event::Text(text) => self.write(&text.xml10_content())?,
            Event::GeneralRef(entity) => match entity.resolve_char_ref().map_err(damaged)? {
                Some(character) => self.write(character.encode_utf8(&mut [0; 4]))?,
                None => self.write(resolve_xml_entity(&entity).unwrap_or_default())?,
            },
            _ => {}
        }
        Ok(())
    }

    fn is_struck(&self, element: &BytesStart<'_>, style_attribute: &str) -> Option<bool> {
        attribute(element, style_attribute).map(|style| self.struck_styles.contains(&style))
    }

    fn start(&mut self, element: &BytesStart<'_>, sheets: &SheetList) -> Result<(), LoadError> {
        match element.local_name().as_ref() {
            "style" => self.style = attribute(element, "name"),
            "text-properties" => {
                if attribute(element, "text-line-through-style").is_some_and(|line| line != "none") {
                    self.struck_styles.extend(self.style.take());
                }
                check_count("cell styles", self.struck_styles.len(), limits::STYLES)?;
            }
            "shapes" | "dde-links" | "tracked-changes" => self.ignoring = 1,
            "table" => {
                self.name = attribute(element, "name").unwrap_or_default();
                self.grid = sheets.next_grid();
                self.struck_columns.clear();
                self.rows_done = 0;
            }
            "table-column" => {
                let struck = self.is_struck(element, "default-cell-style-name").unwrap_or(false);
                let end = count(element, "number-columns-repeated")
                    .saturating_add(self.struck_columns.len() as u32);
                self.struck_columns.resize(end.min(limits::COLUMNS) as usize, struck);
            }
            "table-row" => {
                self.row_repeats = count(element, "number-rows-repeated");
                self.row_struck = self.is_struck(element, "default-cell-style-name");
                self.columns_done = 0;
                self.row_text = 0;
            }
            "table-cell" | "covered-table-cell" => self.cell = Some(self.open_cell(element)),
            _ => {}
        }
        Ok(())
    }

    fn open_cell(&self, element: &BytesStart<'_>) -> RawCell {
        // LibreOffice marks an error in a second value-type attribute, of its own namespace.
        let is_error = element.try_get_attribute("calcext:value-type").ok().flatten();
        let number = attribute(element, "value").and_then(|value| value.parse().ok());
        let kind = match attribute(element, "value-type").as_deref() {
            _ if is_error.is_some_and(|kind| kind.value == "error") => CellKind::Error,
            Some("date" | "time") => CellKind::Date,
            Some("float" | "percentage" | "currency") if number.is_some() => CellKind::Number,
            None if attribute(element, "formula").is_some() => CellKind::UnsavedFormula,
            _ => CellKind::Text,
        };
        let column_struck = self.struck_columns.get(self.columns_done as usize) == Some(&true);
        RawCell {
            column: self.columns_done.saturating_add(1),
            repeats: count(element, "number-columns-repeated"),
            rows_spanned: count(element, "number-rows-spanned"),
            columns_spanned: count(element, "number-columns-spanned"),
            kind,
            number: number.unwrap_or_default(),
            shown: String::new(),
            struck: self.is_struck(element, "style-name").or(self.row_struck).unwrap_or(column_struck),
        }
    }

    fn start_in_cell(&mut self, element: &BytesStart<'_>) -> Result<(), LoadError> {
        match element.local_name().as_ref() {
            "p" => {
                self.in_paragraph = true;
                self.write("\n")?;
            }
            "line-break" => self.write("\n")?,
            "tab" => self.write("\t")?,
            "s" => self.write(&" ".repeat(limits::CELL_CHARACTERS.min(count(element, "c") as usize)))?,
            _ if self.in_paragraph => {}
            _ => self.ignoring = 1,
        }
        Ok(())
    }

    fn write(&mut self, text: &str) -> Result<(), LoadError> {
        if let Some(cell) = self.cell.as_mut().filter(|_| self.in_paragraph) {
            cell.shown.push_str(text);
            self.row_text += text.len();
        }
        check_size("the text of one row", self.row_text, limits::LINE_BYTES)
    }

    fn end(&mut self, name: &str, sheets: &mut SheetList) -> Result<(), LoadError> {
        match name {
            "p" => self.in_paragraph = false,
            "table-cell" | "covered-table-cell" => {
                let Some(mut cell) = self.cell.take() else { return Ok(()) };
                // A formula that gives empty text has no type, but it has a paragraph.
                if cell.kind == CellKind::UnsavedFormula && !cell.shown.is_empty() {
                    cell.kind = CellKind::Text;
                }
                self.columns_done = self.columns_done.saturating_add(cell.repeats);
                if cell.kind != CellKind::Text || !trim(&cell.shown).is_empty() || cell.is_merged() {
                    check_count("columns", self.columns_done as usize, limits::COLUMNS as usize)?;
                    self.cells.push(cell);
                }
            }
            "table-row" => self.close_row()?,
            "table" => sheets.add(&self.name, |grid| {
                std::mem::swap(grid, &mut self.grid);
                Ok(())
            })?,
            _ => {}
        }
        Ok(())
    }

    fn close_row(&mut self) -> Result<(), LoadError> {
        let first_row = self.rows_done.saturating_add(1);
        self.rows_done = self.rows_done.saturating_add(self.row_repeats);
        for cell in self.cells.drain(..) {
            check_count("rows", self.rows_done as usize, limits::ROWS as usize)?;
            for row in first_row..=self.rows_done {
                for column in cell.column..cell.column + cell.repeats {
                    cell.push(&mut self.grid, CellRef { row, column })?;
                }
            }
        }
        Ok(())
    }
}

impl RawCell {
    fn is_merged(&self) -> bool {
        self.rows_spanned > 1 || self.columns_spanned > 1
    }

    fn push(&self, grid: &mut Grid, at: CellRef) -> Result<(), LoadError> {
        if self.is_merged() {
            let row = at.row.saturating_add(self.rows_spanned - 1);
            let column = at.column.saturating_add(self.columns_spanned - 1);
            grid.push_merge(Merge { first: at, last: CellRef { row, column } })?;
        }
        let shown = self.shown.trim();
        let is_padded = shown.len() > 1
            && shown.starts_with('0')
            && shown.parse::<u64>().is_ok_and(|whole| whole as f64 == self.number);
        match self.kind {
            CellKind::Number if is_padded => grid.push(at, CellKind::Text, shown, self.struck),
            CellKind::Number => {
                grid.push_number(at, self.number, CellStyle { padding: None, struck: self.struck })
            }
            CellKind::UnsavedFormula => grid.push(at, self.kind, "=?", self.struck),
            CellKind::Date | CellKind::Error if shown.is_empty() => {
                grid.push(at, self.kind, "?", self.struck)
            }
            kind => grid.push(at, kind, shown, self.struck),
        }
    }
}
