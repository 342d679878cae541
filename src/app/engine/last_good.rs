//! The copy of the last files that ran: one zip archive in the data folder, replaced in one step.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf, absolute};

use serde::{Deserialize, Serialize};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use crate::app::kinds;
use crate::base::durable;
use crate::files::load::{Files, beside};
use crate::plan::{Plan, SiteSettings, Source};

const FORMAT: u32 = 1;
const MANIFEST: &str = "manifest.json";

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    files: Vec<StoredFile>,
}

/// One file in the archive. It has two paths, as the site file may have named it by either.
#[derive(Serialize, Deserialize)]
struct StoredFile {
    entry: String,
    absolute: String,
    /// From the site file's folder, so that the site can be moved.
    relative: String,
}

/// The path of the archive. It is named after the site, as several sites can share a data folder.
fn archive(source: &Source, data: &Path) -> PathBuf {
    data.join(format!("last-good-{}.zip", source.name()))
}

/// Replaces the copy in the folder `data` with `files`. An error names the archive.
pub fn save(source: &Source, data: &Path, files: &Files) -> io::Result<()> {
    let path = archive(source, data);
    durable::replace(&path, |file| write(source, files, file))
        .map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
}

fn write(source: &Source, files: &Files, archive: &mut File) -> io::Result<()> {
    let folder = beside(&absolute(&source.config)?, ".");
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    let mut zip = ZipWriter::new(archive);
    let mut manifest = Manifest { format: FORMAT, files: Vec::new() };
    for (index, (file, bytes)) in files.contents().enumerate() {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let entry = format!("{}/{name}", index + 1);
        let full = beside(&absolute(file)?, &name);
        zip.start_file(&entry, options)?;
        zip.write_all(bytes)?;
        manifest.files.push(StoredFile {
            entry,
            absolute: full.to_string_lossy().into_owned(),
            relative: relative(&folder, &full).to_string_lossy().into_owned(),
        });
    }
    zip.start_file(MANIFEST, options)?;
    serde_json::to_writer_pretty(&mut zip, &manifest)?;
    zip.finish()?;
    Ok(())
}

fn relative(folder: &Path, file: &Path) -> PathBuf {
    let shared = folder.components().zip(file.components()).take_while(|(one, other)| one == other).count();
    let up = folder.components().skip(shared).map(|_| std::path::Component::ParentDir);
    up.chain(file.components().skip(shared)).collect()
}

/// A site file that cannot be read, or has lost its `data` line, no longer says where the copy is.
/// So the place that the samples use is tried too, and then the default.
fn find(source: &Source, data: Option<PathBuf>) -> Option<PathBuf> {
    let usual = ["../data", "data"].map(|folder| beside(&source.config, folder));
    (data.into_iter().chain(usual)).map(|data| archive(source, &data)).find(|path| path.exists())
}

/// The copy's settings, on which a site runs while the files on disk are faulty.
pub fn settings(source: &Source, data: Option<PathBuf>) -> Option<SiteSettings> {
    kinds::settings(source, &mut read(source, &find(source, data)?).ok()?).0
}

/// Compiles the copy, if there is one. If that fails, the log says why.
pub fn load(source: &Source, data: Option<PathBuf>) -> Option<Plan> {
    let path = find(source, data)?;
    let compiled = read(source, &path).map(|mut files| kinds::compile(source, &mut files));
    match &compiled {
        Ok(compiled) if compiled.plan.is_some() => {}
        Ok(compiled) => tracing::warn!(
            "the last good configuration, {}, does not load either: {}",
            path.display(),
            compiled.faults.count()
        ),
        Err(error) => tracing::warn!("cannot read the last good configuration, {}: {error}", path.display()),
    }
    compiled.ok()?.plan
}

fn read(source: &Source, path: &Path) -> io::Result<Files> {
    let file = File::open(path)?;
    // Nothing in it is compressed, so nothing is longer than the whole.
    let size = file.metadata()?.len();
    let mut zip = ZipArchive::new(file)?;
    let manifest: Manifest = serde_json::from_reader(zip.by_name(MANIFEST)?.take(size))?;
    if manifest.format != FORMAT {
        return Err(io::Error::other(format!("it has format {}, from a later release", manifest.format)));
    }
    let mut files = Vec::new();
    for stored in manifest.files {
        let mut bytes = Vec::new();
        zip.by_name(&stored.entry)?.take(size).read_to_end(&mut bytes)?;
        files.push((stored.absolute.into(), bytes.clone()));
        files.push((beside(&source.config, &stored.relative), bytes));
    }
    Ok(Files::from_memory(files))
}
