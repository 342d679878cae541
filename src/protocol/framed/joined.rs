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
        &mut self.messages.push_back_mut(JoinedMessage { code, fragments }).fragments
    }

    /// The latest message that has a fragment with this sequence number.
    pub fn with_number(&self, number: u64) -> Option<&JoinedMessage> {
        let has_it = |message: &&JoinedMessage| message.fragments.iter().any(|own| own.number == number);
        self.messages.iter().rfind(has_it)
    }
}
