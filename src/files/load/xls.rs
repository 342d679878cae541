//! Excel 97-2003 workbooks.
//!
//! calamine reads the values. It gives no styles, and it allocates each sheet's whole rectangle, so a
//! pass over the records (\[MS-XLS\]) first notes the styles and closes the gaps between rows.

use std::collections::HashMap;
use std::io::{Cursor, Read, Seek, Write};
use std::ops::Range;

use calamine::{Data, DataRef, Reader, SheetType, Xls, XlsError, XlsOptions};

use super::error::{LoadError, damaged};
use super::excel_value::{position, push_value};
use super::grid::{CellStyle, Grid, Merge};
use super::limits::{self, check_count};
use super::number_format::ZeroPadding;
use super::sheet_list::SheetList;

const BOF: u16 = 0x0809;
const EOF: u16 = 0x000A;
const FILE_PASS: u16 = 0x002F;
const FONT: u16 = 0x0031;
const FORMAT: u16 = 0x041E;
const XF: u16 = 0x00E0;
const BOUND_SHEET: u16 = 0x0085;
const MUL_RK: u16 = 0x00BD;
/// Formula, RString, LabelSst, Number, Label, BoolErr and RK: each starts with row, column and style.
const CELLS: [u16; 7] = [0x0006, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E];

/// What calamine does not tell of a sheet whose empty rows have been taken out.
#[derive(Default)]
struct PackedSheet {
    /// The true number of each row that calamine sees.
    rows: Vec<u16>,
    /// By true row and column; plain cells are left out.
    styles: HashMap<(u16, u16), CellStyle>,
}

/// Adds each worksheet of an xls file to `sheets`.
pub fn read(bytes: &[u8], sheets: &mut SheetList) -> Result<(), LoadError> {
    let (packed, packed_sheets) = pack(bytes)?;
    let mut options = XlsOptions::default();
    options.max_cells = limits::XLS_CELLS;
    let mut workbook = Xls::new_with_options(packed, options).map_err(|error| match error {
        XlsError::CellLimitExceeded { max, .. } => LoadError::XlsTooLarge { limit: max },
        error => damaged(error),
    })?;
    for (sheet, packed_sheet) in workbook.sheets_metadata().to_vec().iter().zip(&packed_sheets) {
        if sheet.typ == SheetType::WorkSheet {
            sheets.add(&sheet.name, |grid| read_sheet(&mut workbook, &sheet.name, packed_sheet, grid))?;
        }
    }
    Ok(())
}

fn read_sheet(
    workbook: &mut Xls<Cursor<Vec<u8>>>,
    name: &str,
    packed_sheet: &PackedSheet,
    grid: &mut Grid,
) -> Result<(), LoadError> {
    for merge in workbook.merge_cells_by_sheet_name(name).map_err(damaged)? {
        grid.push_merge(Merge { first: position(merge.start), last: position(merge.end) })?;
    }
    let range = workbook.worksheet_range(name).map_err(damaged)?;
    let (top, left) = range.start().unwrap_or_default();
    for (down, across, data) in range.used_cells() {
        let row = *packed_sheet.rows.get(top as usize + down).ok_or_else(|| damaged("a cell has no row"))?;
        let column = left + across as u32;
        let value = match data {
            Data::Empty => DataRef::Empty,
            Data::Int(number) => DataRef::Int(*number),
            Data::Float(number) => DataRef::Float(*number),
            Data::String(text) => DataRef::SharedString(text),
            Data::Bool(truth) => DataRef::Bool(*truth),
            Data::DateTime(date) => DataRef::DateTime(*date),
            Data::DateTimeIso(text) | Data::DurationIso(text) => DataRef::DateTimeIso(text.clone()),
            Data::Error(error) => DataRef::Error(error.clone()),
        };
        let style = packed_sheet.styles.get(&(row, column as u16)).copied().unwrap_or_default();
        push_value(grid, position((row.into(), column)), &value, style)?;
    }
    Ok(())
}

/// A copy of the file with no empty rows, and what is needed to put each sheet's cells back.
fn pack(bytes: &[u8]) -> Result<(Cursor<Vec<u8>>, Vec<PackedSheet>), LoadError> {
    let mut file = cfb::CompoundFile::open(Cursor::new(bytes.to_vec())).map_err(damaged)?;
    if file.exists("EncryptedPackage") {
        return Err(LoadError::Password);
    }
    let mut stream = file
        .open_stream("Workbook")
        .or_else(|_| file.open_stream("Book"))
        .map_err(|_| LoadError::OtherOfficeFile)?;
    let mut data = Vec::new();
    Read::take(&mut stream, bytes.len() as u64).read_to_end(&mut data).map_err(damaged)?;
    let WorkbookGlobals { styles, starts } = globals(&data)?;
    check_count("sheets", starts.len(), limits::SHEETS)?;
    let mut cells = 0;
    let packed_sheets = starts.into_iter().map(|start| pack_sheet(&mut data, start, &styles, &mut cells));
    let packed_sheets = packed_sheets.collect::<Result<_, _>>()?;
    stream.rewind().and_then(|()| stream.write_all(&data)).and_then(|()| stream.flush()).map_err(damaged)?;
    drop(stream);
    let mut packed = file.into_inner();
    packed.set_position(0);
    Ok((packed, packed_sheets))
}

fn word(bytes: &[u8], at: usize) -> u16 {
    bytes.get(at..at + 2).map_or(0, |pair| u16::from_le_bytes([pair[0], pair[1]]))
}

/// The type and the body of the record at `at`, which moves on to the next.
fn next_record(data: &[u8], at: &mut usize) -> Result<(u16, Range<usize>), LoadError> {
    let kind = word(data, *at);
    let body = *at + 4..*at + 4 + usize::from(word(data, *at + 2));
    *at = body.end;
    if body.end > data.len() { Err(damaged("it ends early")) } else { Ok((kind, body)) }
}

/// What the records before the first sheet say of the whole workbook.
struct WorkbookGlobals {
    styles: Vec<CellStyle>,
    /// The offset of each sheet's first record.
    starts: Vec<usize>,
}

fn globals(data: &[u8]) -> Result<WorkbookGlobals, LoadError> {
    const BIFF8: u16 = 0x0600;
    const STRIKE_OUT: u16 = 0x08;
    let mut struck_fonts = vec![];
    let mut formats = HashMap::new();
    let mut styles = vec![];
    let mut starts = vec![];
    let mut at = 0;
    loop {
        let (kind, body) = next_record(data, &mut at)?;
        let body = &data[body];
        match kind {
            EOF => return Ok(WorkbookGlobals { styles, starts }),
            FILE_PASS => return Err(LoadError::Password),
            FONT => struck_fonts.push(word(body, 2) & STRIKE_OUT != 0),
            FORMAT => {
                let code = body.get(if word(data, 4) == BIFF8 { 5.. } else { 3.. }).unwrap_or_default();
                // Only ASCII matters, so dropping the zeros decodes UTF-16 well enough.
                let code: String =
                    code.iter().filter(|&&byte| byte != 0).map(|&byte| char::from(byte)).collect();
                formats.insert(word(body, 0), ZeroPadding::of_format(&code));
            }
            XF => {
                // There is no font number 4.
                let font = usize::from(word(body, 0)) - usize::from(word(body, 0) > 4);
                let padding = formats.get(&word(body, 2)).copied().flatten();
                styles.push(CellStyle { padding, struck: struck_fonts.get(font) == Some(&true) });
            }
            BOUND_SHEET => starts.push(usize::from(word(body, 0)) | usize::from(word(body, 2)) << 16),
            _ => {}
        }
    }
}

/// Renumbers the rows of the sheet that starts `at`, so that they have no gaps. `cells` counts the cells
/// of all sheets.
fn pack_sheet(
    data: &mut [u8],
    mut at: usize,
    styles: &[CellStyle],
    cells: &mut usize,
) -> Result<PackedSheet, LoadError> {
    let mut packed_sheet = PackedSheet::default();
    let mut packed_rows = HashMap::new();
    // A chart is a stream inside its sheet's, with cells of its own.
    let mut depth = 0;
    loop {
        let (kind, body) = next_record(data, &mut at)?;
        let body = &mut data[body];
        match kind {
            BOF => depth += 1,
            EOF if depth <= 1 => return Ok(packed_sheet),
            EOF => depth -= 1,
            _ if depth == 1 && body.len() >= 6 && (kind == MUL_RK || CELLS.contains(&kind)) => {
                let row = word(body, 0);
                let first_column = word(body, 2);
                let count = if kind == MUL_RK { (body.len() - 6) / 6 } else { 1 };
                *cells += count;
                check_count("cells", *cells, limits::XLS_CELLS)?;
                for step in 0..count {
                    let style = styles.get(usize::from(word(body, 4 + 6 * step)));
                    if let Some(style) = style.filter(|style| style.struck || style.padding.is_some()) {
                        packed_sheet.styles.insert((row, first_column.saturating_add(step as u16)), *style);
                    }
                }
                let packed_row = packed_rows.entry(row).or_insert_with(|| {
                    packed_sheet.rows.push(row);
                    (packed_sheet.rows.len() - 1) as u16
                });
                body[..2].copy_from_slice(&packed_row.to_le_bytes());
            }
            _ => {}
        }
    }
}
