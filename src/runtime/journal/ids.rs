//! A small file beside the journal, which stays even if the journal is removed or damaged. It holds a
//! number above every event id given out, so that no id is used twice. Its lock keeps a second engine
//! away.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::Path;

use super::event::now_ms;

/// Ids are claimed this far ahead, so that few commits write here.
const CLAIMED_AHEAD: i64 = 100_000;

/// The open and locked file of ids.
pub struct IdClaim {
    file: File,
    /// The number in the file. `None` if it has none, or a senseless one.
    ceiling: Option<i64>,
}

impl IdClaim {
    /// Opens the file, or makes it. It fails if another engine has it.
    pub fn take(journal: &Path) -> io::Result<IdClaim> {
        let path = journal.with_extension("ids");
        let mut file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::other("another engine is writing it"),
            TryLockError::Error(error) => error,
        })?;
        let mut bytes = Vec::new();
        (&mut file).take(32).read_to_end(&mut bytes)?;
        let ceiling = String::from_utf8_lossy(&bytes).trim().parse().ok();
        Ok(IdClaim { file, ceiling: ceiling.filter(|ceiling| (1..1 << 53).contains(ceiling)) })
    }

    /// The id for the next event. `stored` is what the journal itself says, if anything.
    pub fn next_id(&self, stored: Option<i64>, follows_damage: bool) -> i64 {
        match (stored, self.ceiling) {
            // Someone has put an older copy of the journal back.
            (Some(stored), Some(ceiling)) if stored + CLAIMED_AHEAD < ceiling => ceiling,
            (Some(next), _) | (None, Some(next)) => next,
            // We do not know which ids were used, but there were fewer than one for each microsecond.
            (None, None) if follows_damage => now_ms() * 1000,
            (None, None) => 1,
        }
    }

    /// Raises the stored number if it is below `end`. Call it before any id below `end` is committed.
    pub fn claim_up_to(&mut self, end: i64) -> io::Result<()> {
        if self.ceiling.is_none_or(|ceiling| ceiling < end) {
            self.file.rewind()?;
            self.file.write_all(format!("{:<31}\n", end + CLAIMED_AHEAD).as_bytes())?;
            self.file.sync_all()?;
            self.ceiling = Some(end + CLAIMED_AHEAD);
        }
        Ok(())
    }
}
