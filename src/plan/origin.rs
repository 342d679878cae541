//! What a plan was made from, in a form that is the same in every run and on every host.

use std::path::Path;

use sha2::{Digest, Sha256};

use super::Source;
use crate::files::load::Files;

/// Identifies the files of a plan, so that a test report can say which configuration was tested.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    /// The site file's name, without its ending.
    pub site: String,
    /// The hash of the sorted lines that `sha256sum` prints for the files, each named without its folder.
    pub sha256: String,
}

impl Origin {
    pub(super) fn of(source: &Source, files: &Files) -> Origin {
        let line = |(path, bytes): (&Path, &[u8])| {
            format!("{}  {}\n", sha256(bytes), path.file_name().unwrap_or_default().display())
        };
        let mut lines: Vec<String> = files.contents().map(line).collect();
        lines.sort();
        Origin { site: source.name().into_owned(), sha256: sha256(lines.concat().as_bytes()) }
    }
}

fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}
