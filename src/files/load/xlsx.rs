//! xlsx and xlsm workbooks, streamed cell by cell so that a stray cell far away costs nothing.

use std::collections::HashMap;
use std::io::Cursor;

use calamine::{DataRef, Reader, SheetType, Style, Xlsx};
use memchr::memmem;
use quick_xml::events::Event;

use super::error::{LoadError, damaged};
use super::excel_value::{position, push_value};
use super::grid::{CellKind, CellStyle, Grid, Merge};
use super::limits::{self, check_count};
use super::number_format::ZeroPadding;
use super::package::{Package, attribute};
use super::sheet_list::SheetList;
use crate::base::diagnostic::CellRef;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// What the size check saw of a part in passing. It spares most sheets two more passes by calamine.
#[derive(Default)]
struct PartSummary {
    merges: Vec<Merge>,
    has_formulas: bool,
}

/// Adds each worksheet to `sheets`. `package` is the archive that `bytes` hold.
pub fn read(bytes: &[u8], mut package: Package<'_>, sheets: &mut SheetList) -> Result<(), LoadError> {
    let mut summaries = summarise(&mut package)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let parts = sheet_parts(&mut package)?;
    for sheet in workbook.sheets_metadata().to_vec() {
        if sheet.typ == SheetType::WorkSheet {
            let summary = parts.get(&sheet.name).and_then(|part| summaries.remove(&part.to_lowercase()));
            sheets.add(&sheet.name, |grid| {
                let summary = summary.ok_or_else(|| damaged("its cells are missing"))?;
                read_sheet(&mut workbook, &sheet.name, summary, grid)
            })?;
        }
    }
    Ok(())
}

/// Checks the size of every XML part, and summarises it on the way. The keys are in lower case.
fn summarise(package: &mut Package<'_>) -> Result<HashMap<String, PartSummary>, LoadError> {
    let mut summaries = HashMap::new();
    let mut merges = 0;
    let mut styles = 0;
    for part in package.parts() {
        let name = part.to_lowercase().replace('\\', "/");
        let limit = match name.rsplit_once('.') {
            Some((stem, "xml")) if stem.ends_with("styles") => limits::STYLE_BYTES,
            Some((stem, "xml")) if stem.contains("worksheets/") => limits::UNPACKED_BYTES,
            Some((_, "xml" | "rels")) => limits::HELD_PART_BYTES,
            _ => continue,
        };
        let mut summary = PartSummary::default();
        package.scan(&part, limit, |piece| {
            if limit == limits::STYLE_BYTES {
                styles += tags(piece, "xf").count();
                return check_count("cell styles", styles, limits::STYLES);
            }
            summary.has_formulas = summary.has_formulas || tags(piece, "f").next().is_some();
            summary.merges.extend(tags(piece, "mergeCell").filter_map(merged_range));
            check_count("merged ranges", merges + summary.merges.len(), limits::MERGES)
        })?;
        merges += summary.merges.len();
        summaries.insert(name, summary);
    }
    Ok(summaries)
}

/// What follows the name of each tag called `name`, with or without a namespace prefix.
fn tags<'a>(xml: &'a [u8], name: &'a str) -> impl Iterator<Item = &'a [u8]> {
    memmem::find_iter(xml, name).filter_map(move |at| {
        let rest = &xml[at + name.len()..];
        let opens = matches!(xml[..at].last()?, b'<' | b':');
        (opens && matches!(rest.first()?, b' ' | b'\t' | b'\r' | b'\n' | b'/' | b'>')).then_some(rest)
    })
}

/// Reads ` ref="B5:B8"`, the only attribute of a `mergeCell`.
fn merged_range(tag: &[u8]) -> Option<Merge> {
    let attributes = str::from_utf8(&tag[..memchr::memchr(b'>', tag)?]).ok()?;
    let (first, last) = attributes.split(['"', '\'']).nth(1)?.split_once(':')?;
    Some(Merge { first: cell_ref(first)?, last: cell_ref(last)? })
}

fn cell_ref(text: &str) -> Option<CellRef> {
    let (letters, row) = text.split_at(text.find(|c: char| c.is_ascii_digit())?);
    let column = letters.chars().try_fold(0u32, |column, letter| {
        column.checked_mul(26)?.checked_add(letter.to_digit(36)?.checked_sub(9)?)
    })?;
    Some(CellRef { row: row.parse().ok()?, column })
}

/// The part that holds each sheet, by the sheet's name.
fn sheet_parts(package: &mut Package<'_>) -> Result<HashMap<String, String>, LoadError> {
    let main = pairs(package, "_rels/.rels", "Relationship", ["Type", "Target"])?
        .into_iter()
        .find_map(|(kind, target)| kind.ends_with("/officeDocument").then_some(target))
        .ok_or_else(|| damaged("it has no list of sheets"))?;
    let main = main.trim_start_matches('/');
    let (folder, file) = main.split_at(main.rfind('/').map_or(0, |slash| slash + 1));
    let targets = pairs(package, &format!("{folder}_rels/{file}.rels"), "Relationship", ["Id", "Target"])?;
    let located = |(name, id): (String, String)| {
        let target = targets.get(&id)?;
        Some((name, target.strip_prefix('/').map_or_else(|| format!("{folder}{target}"), str::to_owned)))
    };
    Ok(pairs(package, main, "sheet", ["name", "id"])?.into_iter().filter_map(located).collect())
}

/// Maps one attribute to another, over every `element` of a part.
fn pairs(
    package: &mut Package<'_>,
    part: &str,
    element: &str,
    [from, to]: [&str; 2],
) -> Result<HashMap<String, String>, LoadError> {
    let stored = package.parts().into_iter().find(|name| name.replace('\\', "/").eq_ignore_ascii_case(part));
    let mut pairs = HashMap::new();
    package.parse(stored.as_deref().unwrap_or(part), |event| {
        if let Event::Start(start) = event
            && start.local_name().as_ref() == element
        {
            pairs.extend(attribute(&start, from).zip(attribute(&start, to)));
        }
        Ok(())
    })?;
    Ok(pairs)
}

fn cell_style(style: &Style) -> CellStyle {
    CellStyle {
        padding: style.number_format.as_ref().and_then(|format| ZeroPadding::of_format(&format.format_code)),
        struck: style.font.as_ref().is_some_and(|font| font.strikethrough),
    }
}

fn read_sheet(
    workbook: &mut Workbook<'_>,
    name: &str,
    summary: PartSummary,
    grid: &mut Grid,
) -> Result<(), LoadError> {
    summary.merges.into_iter().try_for_each(|merge| grid.push_merge(merge))?;
    let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let styles: Vec<CellStyle> = cells.styles().iter().map(cell_style).collect();
    let mut has_empty_cells = false;
    while let Some((cell, style_id)) = cells.next_cell_with_style_id().map_err(damaged)? {
        has_empty_cells |= matches!(cell.get_value(), DataRef::Empty);
        let style = styles.get(style_id).copied().unwrap_or_default();
        push_value(grid, position(cell.get_position()), cell.get_value(), style)?;
    }
    drop(cells);
    // calamine gives a cell's style or its formula, never both in one pass.
    if summary.has_formulas && has_empty_cells {
        let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
            if cell.formula.is_some() && cell.value == DataRef::Empty {
                grid.push(position(cell.pos), CellKind::UnsavedFormula, "=?", false)?;
            }
        }
    }
    Ok(())
}
