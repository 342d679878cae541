//! The folder as the client sees it. No path that it gives ever reaches the file system.

use std::fmt::{self, Debug};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt};
use unftp_core::auth::DefaultUser;
use unftp_core::storage::{Error, ErrorKind, Fileinfo, Metadata, Result, StorageBackend};

use super::commands::WholePath;
use super::store::{FileStore, Rejection};

/// What the session, its data connection and its folder must tell each other, and libunftp does not carry.
#[derive(Default)]
pub struct SessionNotes {
    /// The client ended the upload in good order, and is still there.
    pub is_whole: AtomicBool,
    /// The text for the next error reply.
    pub reason: Mutex<Option<String>>,
}

/// The storage backend that one libunftp session is given. It passes uploads to the [`FileStore`].
#[derive(Clone)]
pub struct VirtualFolder {
    pub store: Arc<FileStore>,
    pub notes: Arc<SessionNotes>,
}

impl Debug for VirtualFolder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the inbox of RTU {}", self.store.context.rtu)
    }
}

enum Target {
    Inbox,
    /// A folder on the way to the inbox, with the next step.
    Above(String),
    File(String),
    Outside,
}

/// What a listing shows of one file or folder.
pub struct FolderEntry {
    /// `None` for a folder.
    size: Option<u64>,
    timestamp: Option<u32>,
}

const FOLDER: FolderEntry = FolderEntry { size: None, timestamp: None };

impl VirtualFolder {
    fn locate(&self, path: &Path) -> Target {
        let Some(plan) = self.store.plan() else { return Target::Outside };
        let inbox = &plan.settings.folder;
        let WholePath(parts) = WholePath::default().join(&path.to_string_lossy());
        match parts.strip_prefix(&inbox[..]) {
            Some([]) => Target::Inbox,
            Some([name]) => Target::File(name.clone()),
            None if inbox.starts_with(&parts) => Target::Above(inbox[parts.len()].clone()),
            _ => Target::Outside,
        }
    }

    async fn in_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&FileStore) -> T + Send + 'static,
    ) -> Result<T> {
        let store = self.store.clone();
        tokio::task::spawn_blocking(move || work(&store))
            .await
            .map_err(|error| Error::new(ErrorKind::LocalError, error))
    }

    async fn files(&self) -> Result<impl Iterator<Item = (String, FolderEntry)>> {
        let files = self.in_store(FileStore::list).await?;
        Ok(files
            .into_iter()
            .map(|(name, size, timestamp)| (name, FolderEntry { size: Some(size), timestamp })))
    }

    /// The name of the file that `path` would make, and why it cannot if it is not in the inbox.
    fn destination(&self, path: &Path) -> (String, std::result::Result<(), Rejection>) {
        match self.locate(path) {
            Target::File(name) => (name, Ok(())),
            _ => {
                let inbox = self.store.plan().map(|plan| plan.settings.folder.join("/")).unwrap_or_default();
                let why = format!("it is not in the folder /{inbox}");
                (path.to_string_lossy().into_owned(), Err((ErrorKind::FileNameNotAllowedError, why)))
            }
        }
    }

    /// Leaves the reason for the session to put in the reply.
    fn explain(&self, (kind, reason): Rejection) -> Error {
        *self.notes.reason.lock() = Some(reason);
        kind.into()
    }
}

fn denied<T>() -> Result<T> {
    Err(ErrorKind::PermissionDenied.into())
}

#[async_trait]
impl StorageBackend<DefaultUser> for VirtualFolder {
    type Metadata = FolderEntry;

    async fn metadata<P: AsRef<Path> + Send + Debug>(&self, _: &DefaultUser, path: P) -> Result<FolderEntry> {
        let entry = match self.locate(path.as_ref()) {
            Target::Inbox | Target::Above(_) => Some(FOLDER),
            Target::File(wanted) => {
                self.files().await?.find(|(name, _)| *name == wanted).map(|(_, entry)| entry)
            }
            Target::Outside => None,
        };
        entry.ok_or_else(|| ErrorKind::PermanentFileNotAvailable.into())
    }

    async fn list<P: AsRef<Path> + Send + Debug>(
        &self,
        _: &DefaultUser,
        path: P,
    ) -> Result<Vec<Fileinfo<PathBuf, FolderEntry>>> {
        let entries = match self.locate(path.as_ref()) {
            Target::Inbox => self.files().await?.collect(),
            Target::Above(next) => vec![(next, FOLDER)],
            Target::File(wanted) => self.files().await?.filter(|(name, _)| *name == wanted).collect(),
            Target::Outside => return denied(),
        };
        Ok(entries.into_iter().map(|(name, metadata)| Fileinfo { path: name.into(), metadata }).collect())
    }

    async fn get<P: AsRef<Path> + Send + Debug>(
        &self,
        _: &DefaultUser,
        _: P,
        _: u64,
    ) -> Result<Box<dyn AsyncRead + Send + Sync + Unpin>> {
        denied()
    }

    async fn put<P: AsRef<Path> + Send + Debug, R: AsyncRead + Send + Sync + Unpin + 'static>(
        &self,
        _: &DefaultUser,
        input: R,
        path: P,
        _: u64,
    ) -> Result<u64> {
        let limit = self.store.plan().map_or(0, |plan| plan.settings.max_file_bytes);
        let mut bytes = Vec::new();
        let read = input.take(limit as u64 + 1).read_to_end(&mut bytes).await;
        let size = bytes.len();
        let upload = if size > limit {
            Err((ErrorKind::ExceededStorageAllocationError, format!("it is larger than {limit} bytes")))
        } else if read.is_err() || !self.notes.is_whole.swap(false, Ordering::SeqCst) {
            Err((ErrorKind::ConnectionClosed, format!("the upload was cut off after {size} bytes")))
        } else {
            Ok(bytes)
        };
        let (name, allowed) = self.destination(path.as_ref());
        let outcome = self.in_store(move |store| store.receive(&name, allowed.and(upload))).await?;
        outcome.map(|()| size as u64).map_err(|rejection| self.explain(rejection))
    }

    async fn del<P: AsRef<Path> + Send + Debug>(&self, _: &DefaultUser, path: P) -> Result<()> {
        let Target::File(name) = self.locate(path.as_ref()) else { return denied() };
        if self.in_store(move |store| store.discard(&name)).await? { Ok(()) } else { denied() }
    }

    async fn mkd<P: AsRef<Path> + Send + Debug>(&self, _: &DefaultUser, _: P) -> Result<()> {
        denied()
    }

    async fn rename<P: AsRef<Path> + Send + Debug>(&self, _: &DefaultUser, from: P, to: P) -> Result<()> {
        let Target::File(from) = self.locate(from.as_ref()) else { return denied() };
        let (to, allowed) = self.destination(to.as_ref());
        let outcome = self.in_store(move |store| store.rename(&from, &to, allowed)).await?;
        outcome.map_err(|rejection| self.explain(rejection))
    }

    async fn rmd<P: AsRef<Path> + Send + Debug>(&self, _: &DefaultUser, _: P) -> Result<()> {
        denied()
    }

    /// The session keeps the current folder itself.
    async fn cwd<P: AsRef<Path> + Send + Debug>(&self, _: &DefaultUser, _: P) -> Result<()> {
        denied()
    }
}

impl Metadata for FolderEntry {
    fn len(&self) -> u64 {
        self.size.unwrap_or(0)
    }

    fn is_dir(&self) -> bool {
        self.size.is_none()
    }

    fn is_file(&self) -> bool {
        self.size.is_some()
    }

    fn is_symlink(&self) -> bool {
        false
    }

    fn modified(&self) -> Result<SystemTime> {
        let since_1970 = |seconds: u32| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.into());
        Ok(self.timestamp.map_or_else(SystemTime::now, since_1970))
    }

    fn gid(&self) -> u32 {
        0
    }

    fn uid(&self) -> u32 {
        0
    }
}
