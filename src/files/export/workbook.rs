//! Workbooks that are pleasant to edit.

use rust_xlsxwriter::{
    DataValidation, DocProperties, ExcelDateTime, Format, FormatAlign, FormatBorder, Workbook, Worksheet,
    XlsxError,
};

use super::Value;

/// One sheet of a workbook that is to be written.
#[derive(Clone, Debug, Default)]
pub struct SheetData {
    pub name: String,
    /// The first row is the header.
    pub rows: Vec<Vec<Value>>,
    /// A drop-down list for each of these columns. Other values can still be typed.
    pub choices: Vec<(usize, Vec<String>)>,
    /// Columns formatted as text all the way down, so that Excel leaves IDs alone.
    pub text_columns: Vec<usize>,
}

const LAST_ROW: u32 = 1_048_575;
/// Excel's built-in number format "Text".
const TEXT_FORMAT: u8 = 49;
/// Wider text is wrapped.
const WIDEST_COLUMN: usize = 60;
/// About as many as a screen shows.
const MOST_COLUMNS_IN_VIEW: usize = 8;
/// Excel's limit on a drop-down list, commas included.
const LONGEST_LIST: usize = 255;

/// The bytes of an xlsx file. The same sheets always give the same bytes.
pub fn workbook(sheets: &[SheetData]) -> Result<Vec<u8>, String> {
    build(|workbook| sheets.iter().try_for_each(|sheet| write_sheet(workbook.add_worksheet(), sheet)))
}

pub(super) fn build(fill: impl FnOnce(&mut Workbook) -> Result<(), XlsxError>) -> Result<Vec<u8>, String> {
    let write = || {
        let mut workbook = Workbook::new();
        // The default is the present time, which would make every copy differ.
        let created = ExcelDateTime::from_ymd(2000, 1, 1)?;
        workbook.set_properties(&DocProperties::new().set_creation_datetime(&created));
        fill(&mut workbook)?;
        workbook.save_to_buffer()
    };
    write().map_err(|error| format!("cannot write the workbook: {error}"))
}

/// The width of the longest line, with Chinese characters counted double.
pub(super) fn text_width(text: &str) -> usize {
    let width = |line: &str| line.chars().map(|c| if c >= '\u{2E80}' { 2 } else { 1 }).sum();
    text.lines().map(width).max().unwrap_or(0)
}

/// The width of a column for text of this width, with room for a filter's button.
pub(super) fn fitted(text_width: usize) -> f64 {
    (text_width.clamp(5, WIDEST_COLUMN) + 3) as f64
}

fn column_number(index: usize) -> Result<u16, XlsxError> {
    index.try_into().map_err(|_| XlsxError::RowColumnLimitError)
}

pub(super) fn write_sheet(sheet: &mut Worksheet, data: &SheetData) -> Result<(), XlsxError> {
    sheet.set_name(&data.name)?;
    let columns = data.rows.iter().map(Vec::len).max().unwrap_or(0);
    let styled = (0..columns).map(|column| style_column(sheet, data, column));
    let (formats, widths): (Vec<_>, Vec<_>) = styled.collect::<Result<_, _>>()?;
    let heading =
        Format::new().set_bold().set_background_color(0xDDEBF7).set_border_bottom(FormatBorder::Thin);
    for (values, row) in data.rows.iter().zip(0..) {
        for ((value, format), column) in values.iter().zip(&formats).zip(0..) {
            let format = if row == 0 { &heading } else { format };
            match value {
                Value::Empty => continue,
                Value::Number(number)
                    if number.is_finite() && !data.text_columns.contains(&column.into()) =>
                {
                    sheet.write_number_with_format(row, column, *number, format)?
                }
                text => sheet.write_string_with_format(row, column, text.to_string(), format)?,
            };
        }
    }
    if columns > 0 {
        sheet.set_freeze_panes(1, frozen_columns(&widths))?;
        sheet.autofilter(0, 0, data.rows.len() as u32 - 1, column_number(columns - 1)?)?;
    }
    data.choices.iter().try_for_each(|(column, choices)| offer(sheet, column_number(*column)?, choices))
}

/// In a wide sheet the first two columns name the row, so they stay in view unless they would fill it.
fn frozen_columns(widths: &[usize]) -> u16 {
    if widths.len() > MOST_COLUMNS_IN_VIEW && widths[0] + widths[1] <= WIDEST_COLUMN { 2 } else { 0 }
}

/// Sets a column's width and format, and returns the format for its cells and the width of its widest text.
fn style_column(
    sheet: &mut Worksheet,
    data: &SheetData,
    column: usize,
) -> Result<(Format, usize), XlsxError> {
    let mut width = 0;
    let mut has_lines = false;
    for text in data.rows.iter().filter_map(|row| row.get(column)).map(Value::to_string) {
        width = width.max(text_width(&text));
        has_lines |= text.contains('\n');
    }
    let mut format = Format::new().set_align(FormatAlign::Top);
    if width > WIDEST_COLUMN || has_lines {
        format = format.set_text_wrap();
    }
    if data.text_columns.contains(&column) {
        format = format.set_num_format_index(TEXT_FORMAT);
    }
    let column = column_number(column)?;
    sheet.set_column_width(column, fitted(width))?.set_column_format(column, &format)?;
    Ok((format, width))
}

/// Offers as many of the choices as Excel allows. It has no way to offer one with a comma in it.
fn offer(sheet: &mut Worksheet, column: u16, choices: &[String]) -> Result<(), XlsxError> {
    let mut length = 0;
    let fits = |choice: &&String| {
        length += choice.chars().count() + choice.matches('"').count() + 1;
        length <= LONGEST_LIST
    };
    let offered: Vec<&String> =
        choices.iter().filter(|choice| !choice.contains(',')).take_while(fits).collect();
    if !offered.is_empty() {
        let list = DataValidation::new().allow_list_strings(&offered)?.show_error_message(false);
        sheet.add_data_validation(1, column, LAST_ROW, column, &list)?;
    }
    Ok(())
}
