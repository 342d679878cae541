//! A site's files, the edits that a reload makes to them, and the plan of each version.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use atsrtu::load::Files;
use atsrtu::plan::{self, Plan, Source};

use crate::model::Point;

/// Nothing is there, and nothing is written there.
const ROOT: &str = "/nonexistent/simulation";

pub struct Site {
    /// The name of a shipped sample.
    pub sample: &'static str,
    /// What makes the sample this site, such as its peers' addresses.
    pub setup: &'static [Edit],
    pub versions: &'static [Version],
    /// The points that the platform writes.
    pub forwarded: &'static [Point],
    pub takes_commands: bool,
}

/// The site after an engineer's edit.
pub struct Version {
    pub name: &'static str,
    pub edits: &'static [Edit],
    /// The forwarded points that mean something else than without the edits.
    pub redefines: &'static [Point],
}

/// A sheet is named as `table/Sheet`, and a row by how its line starts.
pub enum Edit {
    /// Section, key and value in the site file.
    Key(&'static str, &'static str, &'static str),
    DeleteSection(&'static str),
    /// The path and text of a new file.
    File(&'static str, &'static str),
    /// Sheet, row, column and value.
    Cell(&'static str, &'static str, &'static str, &'static str),
    /// Two rows of a sheet swap their point numbers.
    Swap(&'static str, &'static str, &'static str),
    DeleteRow(&'static str, &'static str),
}

impl Site {
    /// The plan with no edit, and then that of each version.
    pub fn compile(&self) -> Vec<Arc<Plan>> {
        let mut folder = Folder::of_sample(self.sample);
        let north = ["http", "modbus", "iec104"].map(Edit::DeleteSection);
        north.iter().chain(self.setup).for_each(|edit| folder.edit(edit));
        let edited = self.versions.iter().map(|version| {
            let mut folder = folder.clone();
            version.edits.iter().for_each(|edit| folder.edit(edit));
            folder.compile()
        });
        [folder.compile()].into_iter().chain(edited).collect()
    }

    pub fn version(&self, index: usize) -> &'static Version {
        const UNEDITED: Version = Version { name: "no edit", edits: &[], redefines: &[] };
        index.checked_sub(1).map_or(&UNEDITED, |index| &self.versions[index])
    }
}

#[derive(Clone)]
struct Folder {
    site_file: PathBuf,
    files: BTreeMap<PathBuf, String>,
}

impl Folder {
    /// Takes each table from the CSV files that its workbook is made from.
    fn of_sample(name: &str) -> Folder {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let inside = |folder: PathBuf| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let sheets = inside(root.join("pointmaps")).filter(|path| path.is_dir()).flat_map(inside);
        let read = |path: PathBuf| {
            let text = fs::read_to_string(&path).unwrap();
            (path.strip_prefix(root).unwrap().to_owned(), text.trim_start_matches('\u{feff}').to_owned())
        };
        let mut files: BTreeMap<_, _> = inside(root.join("cfg")).chain(sheets).map(read).collect();
        let site_file = PathBuf::from(format!("cfg/{name}.ini"));
        files.insert(site_file.clone(), files[&site_file].replace(".xlsx", ""));
        Folder { site_file, files }
    }

    fn compile(&self) -> Arc<Plan> {
        let root = Path::new(ROOT);
        let files = self.files.iter().map(|(path, text)| (root.join(path), text.clone().into_bytes()));
        let compiled =
            plan::compile(&Source::new(root.join(&self.site_file)), &mut Files::from_memory(files));
        Arc::new(compiled.plan.unwrap_or_else(|| panic!("{}", compiled.faults)))
    }

    fn edit(&mut self, edit: &Edit) {
        match *edit {
            Edit::Key(section, key, value) => self.edit_section(section, |lines| {
                lines.retain(|line| line.split('=').next().unwrap().trim() != key);
                lines.push(format!("{key} = {value}"));
            }),
            Edit::DeleteSection(section) => self.edit_section(section, Vec::clear),
            Edit::File(path, text) => drop(self.files.insert(path.into(), text.into())),
            Edit::Cell(sheet, row, column, value) => self.edit_sheet(sheet, |rows| {
                let row = find_row(rows, row);
                let column = find_or_add_column(rows, column);
                rows[row][column] = value.into();
            }),
            Edit::Swap(sheet, one, other) => self.edit_sheet(sheet, |rows| {
                let column = find_or_add_column(rows, "Point");
                let places = [one, other].map(|row| find_row(rows, row));
                let [one, other] = rows.get_disjoint_mut(places).unwrap();
                std::mem::swap(&mut one[column], &mut other[column]);
            }),
            Edit::DeleteRow(sheet, row) => {
                self.edit_sheet(sheet, |rows| drop(rows.remove(find_row(rows, row))))
            }
        }
    }

    /// The lines start with the section's heading.
    fn edit_section(&mut self, section: &str, change: impl FnOnce(&mut Vec<String>)) {
        let text = self.files.get_mut(&self.site_file).unwrap();
        let heading = format!("[{section}]");
        let mut lines: Vec<String> = text.lines().map(String::from).collect();
        if !lines.contains(&heading) {
            lines.push(heading.clone());
        }
        let start = lines.iter().position(|line| *line == heading).unwrap();
        let end = (start + 1..lines.len()).find(|&at| lines[at].starts_with('[')).unwrap_or(lines.len());
        let mut own = lines[start..end].to_vec();
        change(&mut own);
        lines.splice(start..end, own);
        *text = lines.join("\n");
    }

    fn edit_sheet(&mut self, sheet: &str, change: impl FnOnce(&mut Vec<Vec<String>>)) {
        let text = self.files.get_mut(Path::new(&format!("pointmaps/{sheet}.csv"))).expect(sheet);
        let reader = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
        let mut rows = reader.into_deserialize().map(Result::unwrap).collect();
        change(&mut rows);
        let mut writer = csv::Writer::from_writer(Vec::new());
        rows.iter().for_each(|row| writer.write_record(row).unwrap());
        *text = String::from_utf8(writer.into_inner().unwrap()).unwrap();
    }
}

fn find_row(rows: &[Vec<String>], start: &str) -> usize {
    rows.iter().position(|row| row.join(",").starts_with(start)).expect(start)
}

fn find_or_add_column(rows: &mut [Vec<String>], name: &str) -> usize {
    rows[0].iter().position(|header| header == name).unwrap_or_else(|| {
        rows[0].push(name.into());
        rows[1..].iter_mut().for_each(|row| row.push(String::new()));
        rows[0].len() - 1
    })
}
