//! Writes the files of the data folder. After a crash at any moment, each is whole: old or new.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use tempfile::NamedTempFile;

/// Starts the name of a file that is being written.
pub const DRAFT: &str = ".incoming-";

/// Writes a file in one step. It is on the disk when this returns, and only its owner can read it. Two
/// threads must not write one path at once.
pub fn replace(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    put(path, fill)?;
    // The rename has happened, and not every system can flush a folder.
    _ = flush_folder(path);
    Ok(())
}

/// As [`replace`], but on Unix it also fails if the folder cannot be flushed.
pub fn replace_strictly(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    put(path, fill)?;
    if cfg!(unix) { flush_folder(path) } else { Ok(()) }
}

fn put(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    let prefix = draft_prefix(path);
    for entry in fs::read_dir(folder(path)).into_iter().flatten().flatten() {
        // What a crash left half written.
        if entry.file_name().to_string_lossy().starts_with(&prefix) {
            _ = fs::remove_file(entry.path());
        }
    }
    draft(path, fill)?.persist(path)?;
    Ok(())
}

/// As [`replace`], but of several that try at once one wins. The others get `AlreadyExists`.
pub fn create(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    draft(path, fill)?.persist_noclobber(path)?;
    _ = flush_folder(path);
    Ok(())
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Not the name itself, which may already be as long as a name can be.
fn draft_prefix(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    format!("{DRAFT}{:08x}-", crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(name))
}

fn draft(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<NamedTempFile> {
    fs::create_dir_all(folder(path))?;
    let mut file = tempfile::Builder::new().prefix(&draft_prefix(path)).tempfile_in(folder(path))?;
    fill(file.as_file_mut())?;
    file.as_file().sync_all()?;
    Ok(file)
}

/// Flushes the folder that `path` is in.
pub fn flush_folder(path: &Path) -> io::Result<()> {
    File::open(folder(path))?.sync_all()
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_write_clears_what_a_crash_left_of_that_file_and_no_other() {
        let data = tempfile::tempdir().unwrap();
        let ours = data.path().join("ours");
        let theirs = data.path().join("theirs");
        let kept_draft = |path| draft(path, |_| Ok(())).unwrap().keep().unwrap().1;
        let left = kept_draft(&ours);
        let under_way = kept_draft(&theirs);
        replace(&ours, |file| file.write_all(b"new")).unwrap();
        assert_eq!((left.exists(), under_way.exists()), (false, true));
        assert!(replace(&ours, |_| Err(io::Error::other("the disk is full"))).is_err());
        assert_eq!((fs::read(&ours).unwrap(), fs::read_dir(&data).unwrap().count()), (b"new".into(), 2));
    }
}
