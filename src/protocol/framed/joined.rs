//! The latest messages that came in fragments. The other network's copy of a fragment may differ, and only
//! the whole message shows whether that copy is damaged or could be the right one.

use std::collections::VecDeque;

use super::fragments::Fragment;
use crate::model::frame::Code;

/// Past this many fragments, the oldest messages are dropped. The latest is always kept.
const MAX_KEPT: usize = 64;

#[derive(Clone, Debug)]
pub(super) struct JoinedMessage {
    pub code: Code,
    pub fragments: Vec<Fragment>,
    /// The latest copy that differs, for each of `fragments` that has had one.
    pub rivals: Vec<Fragment>,
}

impl JoinedMessage {
    /// Keeps a copy that differs. False if it has no place in this message.
    pub fn add_rival(&mut self, rival: &Fragment) -> bool {
        let has_place = self.fragments.iter().any(|own| own.has_place_of(rival));
        if has_place {
            self.rivals.retain(|other| !other.has_place_of(rival));
            self.rivals.push(rival.clone());
        }
        has_place
    }

    /// Its fragments, with each of `rivals` in the place of the one that was used.
    pub fn with<'a>(&'a self, rivals: &'a [Fragment]) -> impl Iterator<Item = &'a Fragment> {
        self.fragments.iter().map(|own| rivals.iter().find(|rival| own.has_place_of(rival)).unwrap_or(own))
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct JoinedMessages {
    /// The oldest first.
    messages: VecDeque<JoinedMessage>,
}

impl JoinedMessages {
    /// Starts to keep a message of `count` fragments, and gives the list for them. `spare` gets the
    /// buffers of the messages that make room for it.
    pub fn begin(&mut self, code: Code, count: usize, mut spare: impl FnMut(Vec<u8>)) -> &mut Vec<Fragment> {
        let mut kept: usize = self.messages.iter().map(|message| message.fragments.len()).sum();
        let mut fragments = Vec::new();
        while let Some(oldest) = self.messages.pop_front_if(|_| kept + count > MAX_KEPT) {
            fragments = oldest.fragments;
            kept -= fragments.len();
            fragments.drain(..).for_each(|fragment| spare(fragment.frame));
        }
        &mut self.messages.push_back_mut(JoinedMessage { code, fragments, rivals: Vec::new() }).fragments
    }

    /// The latest message that has a fragment with this sequence number.
    pub fn with_number(&mut self, number: u64) -> Option<&mut JoinedMessage> {
        self.messages.iter_mut().rfind(|message| message.fragments.iter().any(|own| own.number == number))
    }
}
