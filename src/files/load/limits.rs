//! How much the loader takes. The figures keep a refusal well under 1 GiB of memory.

use super::error::LoadError;

pub const MIB: usize = 1 << 20;

pub const FILE_BYTES: usize = 100 * MIB;
pub const SITE_BYTES: usize = 256 * MIB;
pub const INI_BYTES: usize = 8 * MIB;
pub const UNPACKED_BYTES: usize = 512 * MIB;
/// A part of a workbook that is held whole, such as its shared strings.
pub const HELD_PART_BYTES: usize = 96 * MIB;
pub const STYLE_BYTES: usize = 16 * MIB;
/// One line of a CSV file, or the stretch between two XML tags.
pub const RUN_BYTES: usize = MIB;
pub const TEXT_BYTES: usize = 128 * MIB;
pub const CELL_CHARACTERS: usize = 32_767;
pub const CELLS: usize = 8_000_000;
/// An xls sheet is read as a full rectangle, at 64 bytes a cell.
pub const XLS_CELLS: usize = 4_000_000;
pub const MERGES: usize = 1_000_000;
pub const STYLES: usize = 200_000;
pub const NESTING: usize = 64;
pub const ROWS: u32 = 1_048_576;
pub const COLUMNS: u32 = 16_384;
pub const LIST_COLUMNS: usize = 256;
pub const SHEETS: usize = 1_000;
/// How many rows that are not blank may stand above the header.
pub const TITLE_ROWS: usize = 100;

#[inline]
pub fn check_count(what: &'static str, count: usize, limit: usize) -> Result<(), LoadError> {
    if count > limit { Err(LoadError::TooMany { what, limit }) } else { Ok(()) }
}

#[inline]
pub fn check_size(what: &'static str, bytes: usize, limit: usize) -> Result<(), LoadError> {
    if bytes > limit { Err(LoadError::TooLarge { what, limit_mib: limit / MIB }) } else { Ok(()) }
}
