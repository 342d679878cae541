//! The keys by which callers mark a request that must act only once. They belong to the site, so that
//! a repeat is known on every listener, and after a reload.

use std::collections::VecDeque;

use parking_lot::Mutex;
use sha2::{Digest, Sha256};

/// How many keys are kept. One more pushes out the oldest.
const REMEMBERED: usize = 1024;

/// A digest, so that a long key takes no more room than a short one.
#[derive(Clone, Copy, PartialEq)]
pub struct CommandKey([u8; 32]);

impl CommandKey {
    /// Hashes the caller's key, which may have any length.
    pub fn new(key: &[u8]) -> CommandKey {
        CommandKey(Sha256::digest(key).into())
    }
}

/// What became of the first request with a key.
#[derive(Clone, Copy)]
pub enum FirstRequest {
    /// It is under way, or its caller left before the outcome.
    Unanswered,
    Answered {
        status: u16,
    },
}

/// The keys that were seen last, the newest first.
#[derive(Default)]
pub struct CommandKeys(Mutex<VecDeque<(CommandKey, FirstRequest)>>);

impl CommandKeys {
    /// Succeeds for only one caller with this key.
    pub fn claim(&self, key: CommandKey) -> Result<(), FirstRequest> {
        let mut seen = self.0.lock();
        if let Some(&(_, first)) = seen.iter().find(|(other, _)| *other == key) {
            return Err(first);
        }
        seen.truncate(REMEMBERED - 1);
        seen.push_front((key, FirstRequest::Unanswered));
        Ok(())
    }

    /// Notes the HTTP status that the first request with this key got, so that a repeat can be told it.
    pub fn answered(&self, key: CommandKey, status: u16) {
        if let Some((_, first)) = self.0.lock().iter_mut().find(|(other, _)| *other == key) {
            *first = FirstRequest::Answered { status };
        }
    }
}
