//! Carries on in a copy of the journal when its log cannot be used: it was deleted, or cannot be emptied.
//!
//! SQLite cannot empty the log while a reader has paused, and nothing can make that reader leave. So
//! the reader is left with the old file, which grows no more.

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::time::Duration;

use super::locks::with_ending;
use super::room::{DISK_MARGIN, free_bytes};
use super::store::{BUSY_WAIT, JournalStore, StoreError};
use crate::base::durable;

/// The log may take this much, or a quarter of the file's size, so that a large file is seldom copied.
const LONG_LOG: u64 = 16 << 20;
const READER_WAIT: Duration = Duration::from_secs(2);
/// The ending of a copy that is still being written.
const DRAFT: &str = ".copying";
/// The ending of a complete copy, which has all that the file and its log have.
const COMPLETE: &str = ".copy";

impl JournalStore {
    /// Whether the log has grown so long that it must be emptied.
    pub fn has_long_log(&self) -> Result<bool, StoreError> {
        let bytes = self.locks.log_bytes()?;
        Ok(bytes > LONG_LOG && bytes > self.used_bytes()? / 4)
    }

    /// Moves the log's contents into the file. False if a reader is in the way.
    pub fn empty_log(&self) -> Result<bool, StoreError> {
        self.connection.busy_timeout(READER_WAIT)?;
        let is_blocked =
            self.connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0));
        self.connection.busy_timeout(BUSY_WAIT)?;
        Ok(!is_blocked?)
    }

    /// Writes a complete copy beside the file. After this, close the store and write no more to it. The
    /// next [`JournalStore::open`] gets the copy.
    pub fn copy(&self) -> Result<(), StoreError> {
        let draft = with_ending(&self.file, DRAFT);
        let write = || {
            if free_bytes(&self.file) < self.used_bytes()? + DISK_MARGIN {
                return Err(StoreError::Other("the disk has no room for a copy".into()));
            }
            // SQLite takes an empty file, which can be given its permissions first.
            let copy = File::create(&draft)?;
            copy.set_permissions(fs::metadata(&self.file)?.permissions())?;
            self.connection.execute("VACUUM INTO CAST(? AS TEXT)", [draft.as_os_str().as_encoded_bytes()])?;
            copy.sync_all()?;
            Ok(fs::rename(&draft, with_ending(&self.file, COMPLETE))?)
        };
        write().inspect_err(|_| _ = fs::remove_file(&draft))
    }
}

/// Puts a whole copy in the file's place, if there is one. After a crash it can be done again.
pub fn replace_with_copy(file: &Path) -> io::Result<()> {
    _ = fs::remove_file(with_ending(file, DRAFT));
    let copy = with_ending(file, COMPLETE);
    if !copy.exists() {
        return Ok(());
    }
    // Each step is on the disk before the next: the old log must never meet the new file.
    _ = durable::flush_folder(file);
    for ending in ["-wal", "-shm"] {
        match fs::remove_file(with_ending(file, ending)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    _ = durable::flush_folder(file);
    fs::rename(copy, file)?;
    _ = durable::flush_folder(file);
    Ok(())
}
