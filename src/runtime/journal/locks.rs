//! Keeps other users of SQLite from taking the open journal for a closed one.
//!
//! SQLite shows that a file is in use with POSIX locks. A process loses those when any part of it
//! closes that file, and they are hidden from a second copy of SQLite in it. A reader that then leaves
//! believes that it is the last, and deletes the log that we still write. So we take the same locks
//! again, of the kind that belongs to a descriptor.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

/// Start and length of the lock that each connection to a database has.
const SHARED_BYTES: (i32, i32) = (0x4000_0002, 510);
/// The same in the log's index. Whoever finds it free builds the index anew.
const INDEX_IN_USE: (i32, i32) = (128, 1);

/// Drop it just before the connection, which could not tidy up the log while this lives.
pub struct Hold {
    database: Held,
    log: Held,
    index: Held,
}

struct Held {
    path: PathBuf,
    file: File,
}

/// The name of one of the files that go with a database.
pub fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

impl Hold {
    /// `file` is open in WAL mode, and its name has no symbolic link.
    pub fn take(file: &Path) -> io::Result<Hold> {
        let open = |ending| {
            let path = with_ending(file, ending);
            File::options().read(true).write(true).open(&path).map(|file| Held { path, file })
        };
        let hold = Hold { database: open("")?, log: open("-wal")?, index: open("-shm")? };
        lock(&hold.database.file, SHARED_BYTES);
        lock(&hold.index.file, INDEX_IN_USE);
        Ok(hold)
    }

    pub fn has_lost_database(&self) -> bool {
        self.database.is_gone()
    }

    pub fn has_lost_log(&self) -> bool {
        self.log.is_gone() || self.index.is_gone()
    }

    /// Takes the room on the disk for a database of `bytes`, where the system can do that ahead of time.
    #[cfg(target_os = "linux")]
    pub fn reserve(&self, bytes: u64) -> io::Result<()> {
        use nix::errno::Errno::{EDQUOT, ENOSPC};
        use nix::fcntl::{FallocateFlags, fallocate};
        let file = &self.database.file;
        let size = file.metadata()?.len();
        if bytes <= size {
            return Ok(());
        }
        match fallocate(file, FallocateFlags::FALLOC_FL_KEEP_SIZE, size as _, (bytes - size) as _) {
            Err(error @ (ENOSPC | EDQUOT)) => Err(error.into()),
            _ => Ok(()),
        }
    }

    #[cfg(not(target_os = "linux"))]
    pub fn reserve(&self, _: u64) -> io::Result<()> {
        Ok(())
    }

    pub fn log_bytes(&self) -> io::Result<u64> {
        Ok(self.log.file.metadata()?.len())
    }
}

impl Held {
    /// Whether its name now leads to another file, or to none.
    fn is_gone(&self) -> bool {
        #[cfg(unix)]
        if self.file.metadata().is_ok_and(|about| std::os::unix::fs::MetadataExt::nlink(&about) == 0) {
            return true;
        }
        matches!(self.path.try_exists(), Ok(false))
    }
}

/// Where this cannot be had, the loss of the log is still noticed and mended.
#[cfg(target_os = "linux")]
fn lock(file: &File, (start, length): (i32, i32)) {
    let range = libc::flock {
        l_type: libc::F_RDLCK as _,
        l_whence: libc::SEEK_SET as _,
        l_start: start.into(),
        l_len: length.into(),
        l_pid: 0,
    };
    if let Err(error) = nix::fcntl::fcntl(file, nix::fcntl::FcntlArg::F_OFD_SETLK(&range)) {
        tracing::debug!("the journal has only SQLite's own locks: {error}");
    }
}

#[cfg(not(target_os = "linux"))]
fn lock(_: &File, _: (i32, i32)) {}
