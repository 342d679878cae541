//! Why a link did not send a message.

use crate::base::diagnostic::Place;
use crate::model::frame::TooLong;

/// Why a message was not sent.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SendError {
    /// No row of the table gives the DO a message.
    #[error("this DO sends nothing")]
    DoSendsNothing,
    /// The DO's `When` is not true for this value.
    #[error("this DO does not fire on the value {0}; nothing was sent")]
    DoDoesNotFire(f64),
    /// No message of this name takes given values.
    #[error("there is no command {0}")]
    NoSuchCommand(String),
    #[error("message {message} takes no value called {name}")]
    NoSuchValue { message: String, name: String },
    #[error("message {message} takes no records")]
    TakesNoRecords { message: String },
    /// The field at `place` in the table could not be filled or encoded.
    #[error("message {message} was not sent: {problem} ({place})")]
    BadField { message: String, problem: String, place: Place },
    #[error("message {message} was not sent: {size}")]
    TooLong { message: String, size: TooLong },
    /// This host is the standby, or its restart packets have not gone out.
    #[error("this host is not sending yet")]
    NotSending,
    #[error("it is not known which of the peer's hosts is active; nothing was sent")]
    ActiveHostUnknown,
    /// Our frames name one of the peer's hosts, and another one is active.
    #[error(
        "the active host has the id {active}, but we send only to {addressed}; nothing was sent. \
         List each host's id in peer_ids"
    )]
    ActiveHostNotAddressed { active: u64, addressed: u64 },
}

/// For a caller that only shows the reason.
impl From<SendError> for String {
    fn from(error: SendError) -> String {
        error.to_string()
    }
}
