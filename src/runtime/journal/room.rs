//! Removes old events, to keep the journal within its age, its size and the room on its disk.

use std::path::Path;

use super::JournalSettings;
use super::event::now_ms;
use super::store::{self, JournalStore, StoreError};

/// With less than this free, the disk is low, and the file stops growing. Even removing events takes
/// room, for the log.
pub const DISK_MARGIN: u64 = 16 << 20;
/// On a low disk, this much of the file is kept free for the next events.
const SPARE_BYTES: u64 = 512 << 10;
/// The least that `max_mb` can be. A low disk takes no event from a journal this small.
const LEAST_BYTES: u64 = 1 << 20;
/// More than an event usually takes in the file and the log together.
const EVENT_BYTES: u64 = 4096;
/// How many events one statement removes.
const AT_ONCE: u32 = 1000;
/// So few that the log of a full disk is likely to have room for their removal.
const AT_ONCE_WHEN_FULL: u32 = 20;

/// The room that we may use on the disk where `file` is, or will be. `u64::MAX` if the system does not say.
pub fn free_bytes(file: &Path) -> u64 {
    #[cfg(unix)]
    if let Some(disk) = file.ancestors().find_map(|path| nix::sys::statvfs::statvfs(path).ok())
        && disk.blocks() > 0
    {
        let bytes = u128::from(disk.blocks_available()) * u128::from(disk.fragment_size());
        return bytes.try_into().unwrap_or(u64::MAX);
    }
    u64::MAX
}

impl JournalStore {
    /// Gives how many events may now be written at once. On a low disk, it first removes the oldest.
    pub fn make_room(&mut self) -> Result<usize, StoreError> {
        let free = free_bytes(&self.file);
        let is_low = free < DISK_MARGIN;
        if std::mem::replace(&mut self.is_disk_low, is_low) != is_low {
            // In pages. With a short log, the file needs little new room to take it in.
            self.connection.pragma_update(None, "wal_autocheckpoint", if is_low { 64 } else { 1000 })?;
        }
        while is_low && self.spare_bytes()? < SPARE_BYTES && self.used_bytes()? > LEAST_BYTES {
            if self.remove_oldest(AT_ONCE)? == 0 {
                break;
            }
        }
        let events = (free.saturating_sub(DISK_MARGIN) / EVENT_BYTES).max(AT_ONCE.into());
        Ok(events.try_into().unwrap_or(usize::MAX))
    }

    /// Advances the clock by which events grow old.
    pub fn advance_age(&mut self, settings: &JournalSettings) {
        let running = self.opened.elapsed().as_millis() as i64;
        let elapsed = running - std::mem::replace(&mut self.aged_for, running);
        self.age.advance(elapsed, now_ms(), settings.keep.as_millis() as i64);
    }

    /// Removes some of the oldest events, if any are due. True if it did.
    pub fn trim(&self, settings: &JournalSettings) -> Result<bool, StoreError> {
        self.remove_due(settings, AT_ONCE)
    }

    /// Like [`JournalStore::trim`], after a write has found no room. It empties the log first, because
    /// SQLite then writes the log again from its start, which takes no new room.
    pub fn trim_when_full(&self, settings: &JournalSettings) -> Result<bool, StoreError> {
        _ = self.connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)");
        self.remove_due(settings, AT_ONCE).or_else(|_| self.remove_due(settings, AT_ONCE_WHEN_FULL))
    }

    fn remove_due(&self, settings: &JournalSettings, most: u32) -> Result<bool, StoreError> {
        let oldest_kept = self.age.time.saturating_sub(settings.keep.as_millis() as i64);
        let mut removed = self.connection.execute(
            "DELETE FROM events WHERE id IN (SELECT id FROM events WHERE time < ? LIMIT ?)",
            [oldest_kept, most.into()],
        )?;
        if self.used_bytes()? > settings.max_bytes {
            removed += self.remove_oldest(most)?;
        }
        if removed == 0 {
            return Ok(false);
        }
        // On a low disk, keep some free pages. Another program might take any room that we give back.
        let kept = if self.is_disk_low { 2 * SPARE_BYTES } else { 0 };
        let pages = self.spare_bytes()?.saturating_sub(kept) / self.pragma("page_size")?;
        if pages > 0 {
            // It frees one page for each row that is read.
            self.connection.pragma(None, "incremental_vacuum", pages as i64, |_| Ok(()))?;
        }
        Ok(true)
    }

    /// Removes at most a quarter of the events, so that a few large ones do not empty the journal.
    fn remove_oldest(&self, most: u32) -> Result<usize, StoreError> {
        Ok(self.connection.execute(
            "DELETE FROM events WHERE id IN (SELECT id FROM events ORDER BY id
                LIMIT (SELECT (count(*) + 2) / 4 FROM (SELECT 1 FROM events LIMIT 4 * ?)))",
            [most],
        )?)
    }

    /// The size of the database, without its free pages.
    pub fn used_bytes(&self) -> Result<u64, StoreError> {
        Ok((self.pragma("page_count")? * self.pragma("page_size")?).saturating_sub(self.spare_bytes()?))
    }

    fn spare_bytes(&self) -> Result<u64, StoreError> {
        Ok(self.pragma("freelist_count")? * self.pragma("page_size")?)
    }

    fn pragma(&self, name: &str) -> Result<u64, StoreError> {
        store::pragma(&self.connection, name)
    }
}
