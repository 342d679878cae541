//! The files behind one load: read once, and remembered so that a change can be told.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::{fmt, fs};

use super::error::LoadError;
use super::limits::{self, check_count, check_size};
use crate::base::diagnostic::{Diagnostic, Place, nearest};

/// The path that `relative` means when it is written in `file`.
pub fn beside(file: &Path, relative: &str) -> PathBuf {
    normalise(&file.parent().unwrap_or(file).join(relative.replace('\\', "/")))
}

fn normalise(path: &Path) -> PathBuf {
    let mut clean = PathBuf::new();
    for part in path.components() {
        match (part, clean.components().next_back()) {
            (Component::CurDir, _) | (Component::ParentDir, Some(Component::RootDir)) => {}
            (Component::ParentDir, Some(Component::Normal(_))) => drop(clean.pop()),
            _ => clean.push(part),
        }
    }
    if clean.as_os_str().is_empty() { ".".into() } else { clean }
}

/// What stands at a path.
#[derive(Clone, PartialEq)]
pub(super) enum PathContent {
    File(Arc<Vec<u8>>),
    /// The folder's CSV files, sorted.
    Folder(Vec<PathBuf>),
    Nothing,
    Unreadable(LoadError),
}

/// Every file and folder that a load asked for. The default reads the disk.
#[derive(Clone, Default)]
pub struct Files {
    memory: Option<BTreeMap<PathBuf, Arc<Vec<u8>>>>,
    asked: BTreeMap<PathBuf, PathContent>,
    bytes_read: usize,
}

impl Files {
    /// Files that never touch the disk. Their paths imply the folders.
    pub fn from_memory(files: impl IntoIterator<Item = (PathBuf, Vec<u8>)>) -> Files {
        let memory = files.into_iter().map(|(path, bytes)| (normalise(&path), Arc::new(bytes))).collect();
        Files { memory: Some(memory), ..Files::default() }
    }

    /// Every file that was read, sorted by path.
    pub fn contents(&self) -> impl Iterator<Item = (&Path, &[u8])> {
        self.asked.iter().filter_map(|(path, found)| match found {
            PathContent::File(bytes) => Some((path.as_path(), bytes.as_slice())),
            _ => None,
        })
    }

    /// Every file and folder that was asked for, found or not.
    pub fn touched(&self) -> impl Iterator<Item = &Path> {
        self.asked.keys().map(PathBuf::as_path)
    }

    /// Whether any path that was asked for now holds something else on the disk.
    pub fn changed_on_disk(&self) -> bool {
        self.asked.iter().any(|(path, found)| find_on_disk(path) != *found)
    }

    /// Whether both loads asked for the same paths, and found the same at each.
    pub fn same_as(&self, other: &Files) -> bool {
        self.asked == other.asked
    }

    /// A path asked for twice gets the same answer, so that one load sees one version of a file.
    pub(super) fn find(&mut self, path: &Path) -> PathContent {
        if self.bytes_read <= limits::SITE_BYTES && !self.asked.contains_key(path) {
            let found = match &self.memory {
                Some(memory) => find_in_memory(memory, path),
                None => find_on_disk(path),
            };
            if let PathContent::File(bytes) = &found {
                self.bytes_read += bytes.len();
            }
            self.asked.insert(path.to_owned(), found);
        }
        match check_size("the size of the site's files", self.bytes_read, limits::SITE_BYTES) {
            Ok(()) => self.asked[path].clone(),
            Err(why) => PathContent::Unreadable(why),
        }
    }

    /// A file's bytes. A fault is placed where the path was written, if that is known.
    pub(super) fn read(
        &mut self,
        path: &Path,
        named_at: Option<&Place>,
    ) -> Result<Arc<Vec<u8>>, Box<Diagnostic>> {
        let (why, help) = match self.find(path) {
            PathContent::File(bytes) => return Ok(bytes),
            PathContent::Folder(_) => (LoadError::IsFolder, None),
            PathContent::Nothing => (LoadError::NoSuchFile, self.similar_name(path)),
            PathContent::Unreadable(why) => (why, None),
        };
        let place = named_at.cloned().unwrap_or_else(|| Place::file(path));
        let fault = Diagnostic::error(place, format!("cannot read {}: {why}", path.display()));
        Err(Box::new(Diagnostic { help, ..fault }))
    }

    fn similar_name(&self, path: &Path) -> Option<String> {
        if self.memory.is_some() {
            return None;
        }
        let names = fs::read_dir(beside(path, ".")).ok()?.flatten().take(limits::SHEETS);
        let mut names: Vec<String> = names.filter_map(|entry| entry.file_name().into_string().ok()).collect();
        let typed = path.file_name()?.to_str()?;
        names.retain(|name| name != typed && !is_lock_file(name));
        names.sort();
        nearest(typed, names).map(|name| format!("did you mean {name}?"))
    }
}

impl fmt::Debug for Files {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.touched()).finish()
    }
}

/// Excel and WPS leave `~$name` beside an open file; LibreOffice and macOS leave dot files.
fn is_lock_file(name: &str) -> bool {
    name.starts_with(['~', '.'])
}

fn is_sheet_file(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv"))
        && path.file_name().is_some_and(|name| !is_lock_file(&name.to_string_lossy()))
}

fn folder(paths: impl Iterator<Item = PathBuf>) -> PathContent {
    let mut sheets: Vec<PathBuf> =
        paths.filter(|path| is_sheet_file(path)).take(limits::SHEETS + 1).collect();
    sheets.sort();
    check_count("sheets", sheets.len(), limits::SHEETS)
        .map_or_else(PathContent::Unreadable, |()| PathContent::Folder(sheets))
}

fn find_in_memory(memory: &BTreeMap<PathBuf, Arc<Vec<u8>>>, path: &Path) -> PathContent {
    let clean = normalise(path);
    if let Some(bytes) = memory.get(&clean) {
        return PathContent::File(bytes.clone());
    }
    let mut inside = memory.keys().filter(|file| beside(file, ".") == clean).peekable();
    if inside.peek().is_none() && !memory.keys().any(|file| file.starts_with(&clean)) {
        return PathContent::Nothing;
    }
    folder(inside.filter_map(|file| Some(path.join(file.file_name()?))))
}

fn find_on_disk(path: &Path) -> PathContent {
    read_from_disk(path).unwrap_or_else(|error| match error.kind() {
        io::ErrorKind::NotFound => PathContent::Nothing,
        _ => PathContent::Unreadable(LoadError::Io(error.to_string())),
    })
}

fn read_from_disk(path: &Path) -> io::Result<PathContent> {
    let within_limit = |size| check_size("its size", size, limits::FILE_BYTES);
    let metadata = fs::metadata(path)?;
    if metadata.is_dir() {
        return Ok(folder(fs::read_dir(path)?.flatten().map(|entry| entry.path())));
    }
    // Opening a pipe would wait for ever.
    if !metadata.is_file() {
        return Ok(PathContent::Unreadable(LoadError::SpecialFile));
    }
    let size = usize::try_from(metadata.len()).unwrap_or(usize::MAX);
    if let Err(why) = within_limit(size) {
        return Ok(PathContent::Unreadable(why));
    }
    let mut bytes = Vec::with_capacity(size);
    fs::File::open(path)?.take(limits::FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    // The file may have grown since its size was asked for.
    Ok(match within_limit(bytes.len()) {
        Ok(()) => PathContent::File(Arc::new(bytes)),
        Err(why) => PathContent::Unreadable(why),
    })
}
