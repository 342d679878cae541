//! A file that only takes up room on the journal's disk, and is removed when the disk is full. SQLite
//! needs some room to open a file or to remove events, and another program may have taken the last byte
//! while the engine was stopped.

use std::fs;
use std::path::{Path, PathBuf};

use super::room::{DISK_MARGIN, free_bytes};

/// Enough for the log's index, and for the log that a low disk is allowed.
const RESERVE_BYTES: u64 = 4 << 20;

fn name(journal: &Path) -> PathBuf {
    journal.with_extension("reserve")
}

/// Takes the room if the disk can spare it. The journal works without it, so a failure is no fault.
pub fn keep(journal: &Path) {
    let path = name(journal);
    let is_kept = fs::metadata(&path).is_ok_and(|about| about.len() == RESERVE_BYTES);
    if !is_kept && free_bytes(journal) >= DISK_MARGIN + RESERVE_BYTES {
        _ = allocate(&path);
    }
}

/// Gives the room up if the disk has less than that, and tells whether it did.
pub fn release(journal: &Path) -> bool {
    free_bytes(journal) < RESERVE_BYTES && fs::remove_file(name(journal)).is_ok()
}

#[cfg(target_os = "linux")]
fn allocate(path: &Path) -> std::io::Result<()> {
    let file = fs::File::create(path)?;
    Ok(nix::fcntl::fallocate(&file, nix::fcntl::FallocateFlags::empty(), 0, RESERVE_BYTES as _)?)
}

/// Elsewhere the system may not say when a disk is full, so the room would never be given up.
#[cfg(not(target_os = "linux"))]
fn allocate(_: &Path) -> std::io::Result<()> {
    Ok(())
}
