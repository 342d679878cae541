//! Opens a copy of a message without acting on it, to learn whether it is sound.

use crate::model::frame::{Code, Opener};
use crate::model::layout::Workspace;
use crate::model::mapping::{Interface, Message};

#[derive(Default)]
pub(super) struct Trial {
    pub opener: Opener,
    pub work: Workspace,
}

/// The message with this code, unless the table would refuse the body. `work` then holds it, decoded.
pub(super) fn accepted<'a>(
    interface: &'a Interface,
    code: &Code,
    body: &[u8],
    work: &mut Workspace,
) -> Option<&'a Message> {
    let message = interface.received(code)?;
    let extra = message.layout.decode(body, work).ok()?;
    (extra == 0 || !interface.exact_length).then_some(message)
}
