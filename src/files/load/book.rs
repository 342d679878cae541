//! A table: a workbook, a folder of CSV files, or one CSV file.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use super::files::{Files, Found};
use super::grid::{Grid, Usage};
use super::limits::{self, check_count};
use super::package::{Package, damaged};
use super::sheet::Sheet;
use super::typing::key;
use super::{delimited, ods, xls, xlsx};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};

#[derive(Debug)]
pub struct Book {
    place: Place,
    sheets: Vec<Sheet>,
    usage: Usage,
}

impl Book {
    /// `None` if the table cannot be opened. A sheet's own faults wait until the sheet is viewed.
    pub fn load(
        files: &mut Files,
        path: &Path,
        named_at: Option<&Place>,
        faults: &mut Diagnostics,
    ) -> Option<Book> {
        let mut book = Book { place: Place::file(path), sheets: Vec::new(), usage: Usage::default() };
        let outcome = match files.find(path) {
            Found::Folder(sheets) => book.read_folder(files, &sheets),
            _ => {
                let bytes = files.read(path, named_at).map_err(|fault| faults.push(*fault)).ok()?;
                // calamine can panic on a damaged file. The book is then dropped unseen.
                catch_unwind(AssertUnwindSafe(|| book.read_file(path, &bytes)))
                    .unwrap_or_else(|_| Err(damaged("its reader gave up")))
            }
        };
        match outcome {
            Ok(()) => Some(book),
            Err(why) => {
                faults.push(Diagnostic::error(book.place, format!("cannot read this table: {why}")));
                None
            }
        }
    }

    pub fn place(&self) -> &Place {
        &self.place
    }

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
            first.set_rival(second);
        }
        named.first().copied()
    }

    /// The sheet of a table that has only one, or only one with anything in it.
    pub fn only_sheet(&self) -> Option<&Sheet> {
        let mut used = self.sheets().filter(|sheet| self.sheets.len() == 1 || !sheet.is_empty());
        used.next().filter(|_| used.next().is_none())
    }

    fn read_folder(&mut self, files: &mut Files, paths: &[PathBuf]) -> Result<(), String> {
        if paths.is_empty() {
            return Err("the folder has no CSV files".into());
        }
        for path in paths {
            let name = path.file_stem().unwrap_or_default().to_string_lossy();
            self.add(&name, Place::file(path), |grid| match files.find(path) {
                Found::File(bytes) => delimited::read(&bytes, grid),
                Found::Unreadable(why) => Err(why),
                Found::Folder(_) | Found::Nothing => Err("there is no such file".into()),
            })?;
        }
        Ok(())
    }

    /// Goes by the content, since files get renamed and saved under the wrong extension.
    fn read_file(&mut self, path: &Path, bytes: &[u8]) -> Result<(), String> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if bytes.starts_with(b"PK\x03\x04") {
            let package = Package::open(bytes)?;
            if package.has(ods::MANIFEST) {
                ods::read(package, self)
            } else if package.has("xl/workbook.bin") {
                Err("it is a binary workbook (xlsb); save it as xlsx".into())
            } else {
                xlsx::read(bytes, package, self)
            }
        } else if bytes.starts_with(b"\xD0\xCF\x11\xE0") {
            xls::read(bytes, self)
        } else if bytes.is_empty() {
            Err("the file is empty".into())
        } else if bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes).trim_ascii_start().starts_with(b"<") {
            Err("it is a web page or XML, not a workbook; open it in Excel and save it as xlsx".into())
        } else if ["xlsx", "xlsm", "ods"].contains(&extension.as_str()) {
            Err(format!("it is not an {extension} workbook; it may be encrypted, or only renamed"))
        } else {
            self.add("Points", self.place.clone(), |grid| delimited::read(bytes, grid))
        }
    }

    /// An empty grid that knows how much of the limits is left.
    pub(super) fn next_grid(&self) -> Grid {
        Grid::after(self.usage)
    }

    /// Adds a workbook's sheet. An error from `fill` stays with the sheet.
    pub(super) fn add_sheet(
        &mut self,
        name: &str,
        fill: impl FnOnce(&mut Grid) -> Result<(), String>,
    ) -> Result<(), String> {
        self.add(name, Place { sheet: Some(name.into()), ..self.place.clone() }, fill)
    }

    fn add(
        &mut self,
        name: &str,
        place: Place,
        fill: impl FnOnce(&mut Grid) -> Result<(), String>,
    ) -> Result<(), String> {
        check_count("sheets", self.sheets.len() + 1, limits::SHEETS)?;
        let mut grid = self.next_grid();
        let grid = fill(&mut grid).map(|()| {
            grid.finish();
            self.usage = grid.usage();
            grid
        });
        self.sheets.push(Sheet::new(name, place, grid));
        Ok(())
    }
}
