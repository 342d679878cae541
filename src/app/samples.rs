//! The sample sites, built into the binary.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use include_dir::{Dir, include_dir};

use crate::app::kinds;
use crate::files::load::Files;
use crate::plan::Source;

static CFG: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/cfg");
static POINTMAPS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/pointmaps");
const LIST: &str = include_str!("../../cfg/samples.txt");

/// One sample: a line of `cfg/samples.txt`.
#[derive(Clone, Copy, Debug)]
pub struct SampleSite {
    pub name: &'static str,
    /// One line that says what it shows.
    pub about: &'static str,
}

/// Every sample. The first is the default.
pub fn all() -> impl Iterator<Item = SampleSite> {
    LIST.lines()
        .filter_map(|line| line.split_once(' '))
        .map(|(name, about)| SampleSite { name, about: about.trim() })
}

/// The sample of exactly this name.
pub fn named(name: &str) -> Option<SampleSite> {
    all().find(|sample| sample.name == name)
}

impl SampleSite {
    /// The path of its site file, within the folder that it is written to.
    pub fn config(self) -> PathBuf {
        Path::new("cfg").join(format!("{}.ini", self.name))
    }

    /// The site file and every file that it names.
    pub fn files(self) -> Vec<(PathBuf, Vec<u8>)> {
        let folders = [("cfg", &CFG), ("pointmaps", &POINTMAPS)].into_iter();
        let embedded = folders.flat_map(|(name, folder)| {
            folder.files().map(move |file| (Path::new(name).join(file.path()), file.contents().to_vec()))
        });
        let mut files = Files::from_memory(embedded);
        kinds::compile(&Source::new(self.config()), &mut files);
        files.contents().map(|(path, bytes)| (path.to_owned(), bytes.to_vec())).collect()
    }

    /// Writes its files into `folder`, and gives their paths. It writes nothing if any of them is there
    /// already.
    pub fn write(self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        let files: Vec<(PathBuf, Vec<u8>)> =
            self.files().into_iter().map(|(path, bytes)| (folder.join(path), bytes)).collect();
        if let Some((path, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
            return Err(io::Error::new(
                io::ErrorKind::AlreadyExists,
                format!("{} already exists, so nothing was written", path.display()),
            ));
        }
        for (path, bytes) in &files {
            let written = fs::create_dir_all(path.parent().unwrap_or(folder))
                .and_then(|()| File::create_new(path)?.write_all(bytes));
            written.map_err(|error| {
                io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
            })?;
        }
        Ok(files.into_iter().map(|(path, _)| path).collect())
    }
}
