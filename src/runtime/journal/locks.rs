//! Keeps other users of SQLite from thinking that the open journal is closed.
//!
//! SQLite shows that a file is in use with POSIX locks. A process loses those when any part of it
//! closes that file, and a second copy of SQLite in the process cannot see them. A reader that then
//! leaves believes that it is the last user, and deletes the log that we still write. So we take the
//! same locks again, of the kind that belongs to one file descriptor.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// The bytes of a database that each SQLite connection locks.
const SHARED_BYTES: Range<i32> = 0x4000_0002..0x4000_0002 + 510;
/// The byte of the log's index that each connection locks. Whoever finds it free builds the index again.
const INDEX_IN_USE: Range<i32> = 128..129;

/// The journal's three files, held open and locked. Drop it just before the connection, which cannot
/// tidy up the log while this lives.
pub struct FileLocks {
    database: OpenFile,
    log: OpenFile,
    index: OpenFile,
}

struct OpenFile {
    path: PathBuf,
    file: File,
}

/// The name of one of the files that go with a database.
pub fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

impl FileLocks {
    /// Opens and locks the files. SQLite must have `file` open in WAL mode, and its path must have no
    /// symbolic link.
    pub fn take(file: &Path) -> io::Result<FileLocks> {
        let open = |ending| {
            let path = with_ending(file, ending);
            File::options().read(true).write(true).open(&path).map(|file| OpenFile { path, file })
        };
        let locks = FileLocks { database: open("")?, log: open("-wal")?, index: open("-shm")? };
        lock(&locks.database.file, SHARED_BYTES);
        lock(&locks.index.file, INDEX_IN_USE);
        Ok(locks)
    }

    /// Whether someone has removed the journal's own file.
    pub fn has_lost_database(&self) -> bool {
        self.database.is_gone()
    }

    /// Whether someone has removed the log or its index.
    pub fn has_lost_log(&self) -> bool {
        self.log.is_gone() || self.index.is_gone()
    }

    /// Allocates disk space for a database of this many bytes, so that writing it later cannot fail for
    /// lack of room.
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

    /// Other systems cannot allocate space ahead of time.
    #[cfg(not(target_os = "linux"))]
    pub fn reserve(&self, _: u64) -> io::Result<()> {
        Ok(())
    }

    /// The present size of the log.
    pub fn log_bytes(&self) -> io::Result<u64> {
        Ok(self.log.file.metadata()?.len())
    }
}

impl OpenFile {
    /// Whether its name now leads to another file, or to none.
    fn is_gone(&self) -> bool {
        #[cfg(unix)]
        if self.file.metadata().is_ok_and(|about| std::os::unix::fs::MetadataExt::nlink(&about) == 0) {
            return true;
        }
        matches!(self.path.try_exists(), Ok(false))
    }
}

/// If the lock cannot be taken, the loss of the log is still noticed and mended.
#[cfg(target_os = "linux")]
fn lock(file: &File, bytes: Range<i32>) {
    let range = libc::flock {
        l_type: libc::F_RDLCK as _,
        l_whence: libc::SEEK_SET as _,
        l_start: bytes.start.into(),
        l_len: (bytes.end - bytes.start).into(),
        l_pid: 0,
    };
    if let Err(error) = nix::fcntl::fcntl(file, nix::fcntl::FcntlArg::F_OFD_SETLK(&range)) {
        tracing::debug!("the journal has only SQLite's own locks: {error}");
    }
}

#[cfg(not(target_os = "linux"))]
fn lock(_: &File, _: Range<i32>) {}
