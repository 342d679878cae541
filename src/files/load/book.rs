//! A table: a workbook, a folder of CSV files, or one CSV file.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use super::error::{LoadError, damaged};
use super::files::{Files, PathContent};
use super::package::Package;
use super::sheet::Sheet;
use super::sheet_list::SheetList;
use super::typing::key;
use super::{delimited, ods, xls, xlsx};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};

/// The sheets of one table, whatever its format.
#[derive(Debug)]
pub struct Book {
    place: Place,
    sheets: Vec<Sheet>,
}

impl Book {
    /// `None` if the table cannot be opened. A sheet's own faults wait until the sheet is viewed.
    pub fn load(
        files: &mut Files,
        path: &Path,
        named_at: Option<&Place>,
        faults: &mut Diagnostics,
    ) -> Option<Book> {
        let place = Place::file(path);
        let mut sheets = SheetList::new(place.clone());
        let outcome = match files.find(path) {
            PathContent::Folder(paths) => read_folder(files, &paths, &mut sheets),
            _ => {
                let bytes = files.read(path, named_at).map_err(|fault| faults.push(*fault)).ok()?;
                // calamine can panic on a damaged file. The sheets are then dropped unseen.
                catch_unwind(AssertUnwindSafe(|| read_file(path, &bytes, &mut sheets)))
                    .unwrap_or_else(|_| Err(damaged("its reader gave up")))
            }
        };
        match outcome {
            Ok(()) => Some(Book { place, sheets: sheets.finish() }),
            Err(why) => {
                faults.push(Diagnostic::error(place, format!("cannot read this table: {why}")));
                None
            }
        }
    }

    /// The table's file or folder, for a fault that no one sheet has.
    pub fn place(&self) -> &Place {
        &self.place
    }

    /// Every sheet, empty ones too, in the order of the workbook or of the files' names.
    pub fn sheets(&self) -> impl Iterator<Item = &Sheet> {
        self.sheets.iter()
    }

    /// The sheet that has one of these names. If two have, viewing it reports that.
    pub fn sheet(&self, names: &[&str]) -> Option<&Sheet> {
        let keys: Vec<String> = names.iter().map(|name| key(name)).collect();
        let mut named: Vec<&Sheet> =
            self.sheets().filter(|sheet| keys.contains(&key(sheet.name()))).collect();
        named.sort_by_key(|sheet| sheet.is_empty());
        if let [first, second, ..] = named[..]
            && !second.is_empty()
        {
            first.set_namesake(second);
        }
        named.first().copied()
    }

    /// The sheet of a table that has only one, or only one with anything in it.
    pub fn only_sheet(&self) -> Option<&Sheet> {
        let mut used = self.sheets().filter(|sheet| self.sheets.len() == 1 || !sheet.is_empty());
        used.next().filter(|_| used.next().is_none())
    }
}

fn read_folder(files: &mut Files, paths: &[PathBuf], sheets: &mut SheetList) -> Result<(), LoadError> {
    if paths.is_empty() {
        return Err(LoadError::NoCsvFiles);
    }
    for path in paths {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        sheets.add_at(&name, Place::file(path), |grid| match files.find(path) {
            PathContent::File(bytes) => delimited::read(&bytes, grid),
            PathContent::Unreadable(why) => Err(why),
            PathContent::Folder(_) | PathContent::Nothing => Err(LoadError::NoSuchFile),
        })?;
    }
    Ok(())
}

/// Goes by the content, since files get renamed and saved under the wrong extension.
fn read_file(path: &Path, bytes: &[u8], sheets: &mut SheetList) -> Result<(), LoadError> {
    const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
    const COMPOUND_FILE_SIGNATURE: &[u8] = b"\xD0\xCF\x11\xE0";
    const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if bytes.starts_with(ZIP_SIGNATURE) {
        let package = Package::open(bytes)?;
        if package.has(ods::MANIFEST) {
            ods::read(package, sheets)
        } else if package.has("xl/workbook.bin") {
            Err(LoadError::BinaryWorkbook)
        } else {
            xlsx::read(bytes, package, sheets)
        }
    } else if bytes.starts_with(COMPOUND_FILE_SIGNATURE) {
        xls::read(bytes, sheets)
    } else if bytes.is_empty() {
        Err(LoadError::EmptyFile)
    } else if bytes.strip_prefix(UTF8_MARK).unwrap_or(bytes).trim_ascii_start().starts_with(b"<") {
        Err(LoadError::Markup)
    } else if ["xlsx", "xlsm", "ods"].contains(&extension.as_str()) {
        Err(LoadError::WrongExtension { extension })
    } else {
        sheets.add_at("Points", Place::file(path), |grid| delimited::read(bytes, grid))
    }
}
