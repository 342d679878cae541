//! How much the loader takes. The figures keep a refusal well under 1 GiB of memory.

use super::error::LoadError;

/// The bytes in a mebibyte.
pub const MIB: usize = 1 << 20;

/// One file, as it is on the disk.
pub const FILE_BYTES: usize = 100 * MIB;
/// All the files of one load together.
pub const SITE_BYTES: usize = 256 * MIB;
/// One INI file.
pub const INI_BYTES: usize = 8 * MIB;
/// All the XML of one workbook, once unpacked.
pub const UNPACKED_BYTES: usize = 512 * MIB;
/// A part of a workbook that is held whole, such as its shared strings.
pub const HELD_PART_BYTES: usize = 96 * MIB;
/// The part of an xlsx workbook that holds its styles.
pub const STYLE_BYTES: usize = 16 * MIB;
/// One line of a CSV file, or the stretch between two XML tags.
pub const LINE_BYTES: usize = MIB;
/// The text of all cells of one table.
pub const TEXT_BYTES: usize = 128 * MIB;
/// One cell's text. It is Excel's own limit.
pub const CELL_CHARACTERS: usize = 32_767;
/// The cells in use in one table.
pub const CELLS: usize = 8_000_000;
/// An xls sheet is read as a full rectangle, at 64 bytes a cell.
pub const XLS_CELLS: usize = 4_000_000;
/// The merged ranges of one table.
pub const MERGES: usize = 1_000_000;
/// The cell styles of one workbook.
pub const STYLES: usize = 200_000;
/// How deep XML elements may stand inside one another.
pub const NESTING: usize = 64;
/// The highest row number. It is Excel's own limit.
pub const ROWS: u32 = 1_048_576;
/// The highest column number. It is Excel's own limit.
pub const COLUMNS: u32 = 16_384;
/// The columns of a lookup list.
pub const LIST_COLUMNS: usize = 256;
/// The sheets of a workbook, or the CSV files of a folder.
pub const SHEETS: usize = 1_000;
/// How many rows that are not blank may stand above the header.
pub const TITLE_ROWS: usize = 100;

/// Refuses a count above its limit. `what` is a plural, such as "rows".
#[inline]
pub fn check_count(what: &'static str, count: usize, limit: usize) -> Result<(), LoadError> {
    if count > limit { Err(LoadError::TooMany { what, limit }) } else { Ok(()) }
}

/// Refuses a size above its limit. `what` starts the sentence, as "its size" does.
#[inline]
pub fn check_size(what: &'static str, bytes: usize, limit: usize) -> Result<(), LoadError> {
    if bytes > limit { Err(LoadError::TooLarge { what, limit_mib: limit / MIB }) } else { Ok(()) }
}
