//! The keys by which callers mark a request that must act only once. They belong to the site, so that
//! a repeat is known on every listener, after a reload, and after a restart.

use std::collections::{HashMap, VecDeque};
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::PathBuf;

use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use crate::base::durable;

/// How many keys are kept. One more pushes out the oldest.
const REMEMBERED: usize = 20_000;
const KEY_SIZE: usize = 32;

/// A digest, so that a long key takes no more room than a short one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct CommandKey([u8; KEY_SIZE]);

impl CommandKey {
    /// Hashes the caller's key, which may have any length.
    pub fn new(key: &[u8]) -> CommandKey {
        CommandKey(Sha256::digest(key).into())
    }
}

/// What became of the first request with a key.
#[derive(Clone, Copy)]
pub enum FirstRequest {
    /// It is under way, or its caller left before the outcome, or it came before a restart.
    Unanswered,
    Answered {
        status: u16,
    },
}

/// The keys that were seen last.
#[derive(Default)]
pub struct CommandKeys {
    seen: Mutex<Seen>,
    /// The file of their digests, the oldest first. Locked only on blocking threads.
    file: Mutex<Option<PathBuf>>,
}

#[derive(Default)]
struct Seen {
    first_requests: HashMap<CommandKey, FirstRequest>,
    /// The oldest first.
    order: VecDeque<CommandKey>,
}

impl CommandKeys {
    /// Takes the keys that an earlier run left in `path`, and stores later ones there. It blocks.
    pub fn open(&self, path: PathBuf) -> io::Result<()> {
        let mut file = self.file.lock();
        match fs::read(file.insert(path)) {
            Ok(bytes) => bytes.as_chunks().0.iter().for_each(|key| _ = self.claim(CommandKey(*key))),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Succeeds for only one caller with this key.
    pub fn claim(&self, key: CommandKey) -> Result<(), FirstRequest> {
        let Seen { first_requests, order } = &mut *self.seen.lock();
        if let Some(&first) = first_requests.get(&key) {
            return Err(first);
        }
        let is_full = order.len() >= REMEMBERED;
        order.pop_front_if(|_| is_full).map(|oldest| first_requests.remove(&oldest));
        order.push_back(key);
        first_requests.insert(key, FirstRequest::Unanswered);
        Ok(())
    }

    /// Adds a key that has been claimed to the file. It blocks.
    pub fn store(&self, key: CommandKey) -> io::Result<()> {
        let file = self.file.lock();
        let Some(path) = &*file else { return Ok(()) };
        let has_room = |size: usize| size.is_multiple_of(KEY_SIZE) && size < 2 * REMEMBERED * KEY_SIZE;
        if fs::metadata(path).is_ok_and(|found| has_room(found.len() as usize)) {
            return OpenOptions::new().append(true).open(path)?.write_all(&key.0);
        }
        let all: Vec<u8> = self.seen.lock().order.iter().flat_map(|key| key.0).collect();
        durable::replace(path, |file| file.write_all(&all))
    }

    /// Notes the HTTP status that the first request with this key got, so that a repeat can be told it.
    pub fn answered(&self, key: CommandKey, status: u16) {
        if let Some(first) = self.seen.lock().first_requests.get_mut(&key) {
            *first = FirstRequest::Answered { status };
        }
    }
}
