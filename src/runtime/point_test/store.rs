//! A site's tests in the data folder: the latest in one file, and earlier ones in a folder beside it.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind};
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::TestError;
use super::record::TestRecord;
use crate::base::durable;
use crate::base::time::rfc3339;

/// The version of the stored form. A file with any other is not read.
pub const FORMAT: u32 = 1;

/// Where one site's tests are stored.
#[derive(Clone, Default, PartialEq)]
pub struct TestStore {
    latest: PathBuf,
    earlier: PathBuf,
}

impl TestStore {
    /// The names have the site's name in them, because several sites can share a data folder.
    pub fn new(data: &Path, site: &str) -> TestStore {
        TestStore {
            latest: data.join(format!("test-{site}.json")),
            earlier: data.join(format!("tests-{site}")),
        }
    }

    /// The latest test, or `None` if there has been none.
    pub fn load(&self) -> Result<Option<TestRecord<'static>>, TestError> {
        read(&self.latest)
    }

    /// Replaces the latest test's file in one step.
    pub fn save(&self, record: &TestRecord<'_>) -> Result<(), TestError> {
        replace(&self.latest, |file| {
            let mut writer = BufWriter::new(file);
            serde_json::to_writer(&mut writer, record)?;
            io::Write::flush(&mut writer)
        })
    }

    /// Copies the latest file, whatever it holds, to the earlier ones. `time` names the copy.
    pub fn keep_latest(&self, time: i64) -> Result<(), TestError> {
        let mut latest = match File::open(&self.latest) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            opened => opened.map_err(|error| failure("read", &self.latest, error))?,
        };
        let name = format!("{}.json", rfc3339(time).replace(['-', ':', '.'], ""));
        replace(&self.earlier.join(name), |file| io::copy(&mut latest, file).map(drop))
    }

    /// The names of the earlier tests, the oldest first.
    pub fn earlier_ids(&self) -> Vec<String> {
        let names = fs::read_dir(&self.earlier).into_iter().flatten().flatten().map(|file| file.file_name());
        let mut ids: Vec<_> =
            names.filter_map(|name| Some(name.to_str()?.strip_suffix(".json")?.to_owned())).collect();
        ids.sort();
        ids
    }

    /// Only a listed id is read, so that no id can name a file outside the folder.
    pub fn load_earlier(&self, id: &str) -> Result<TestRecord<'static>, TestError> {
        let listed = self.earlier_ids().into_iter().find(|listed| listed == id);
        let record = listed.map_or(Ok(None), |id| read(&self.earlier.join(format!("{id}.json"))))?;
        record.ok_or_else(|| TestError::Missing(format!("there is no earlier test {id}")))
    }
}

fn failure(verb: &str, path: &Path, error: io::Error) -> TestError {
    TestError::Storage(format!("cannot {verb} {}: {error}", path.display()))
}

fn read(path: &Path) -> Result<Option<TestRecord<'static>>, TestError> {
    #[derive(Deserialize)]
    struct Version {
        format: u32,
    }
    let parse = |bytes: Vec<u8>| match serde_json::from_slice::<Version>(&bytes)?.format {
        FORMAT => Ok(serde_json::from_slice(&bytes)?),
        other => Err(io::Error::other(format!("it has format {other}, and this release reads {FORMAT}"))),
    };
    match fs::read(path).and_then(parse) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
        outcome => outcome.map(Some).map_err(|error| failure("read", path, error)),
    }
}

fn replace(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> Result<(), TestError> {
    durable::replace_strictly(path, fill).map_err(|error| failure("write", path, error))
}
