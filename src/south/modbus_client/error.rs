//! Why a request did not succeed.

use crate::protocol::modbus::polling::ReadFailure;

/// What came in place of the reply that was wanted.
#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("exception {0:02X} ({meaning})", meaning = exception_meaning(*.0))]
    Exception(u8),
    #[error("no reply in time")]
    Timeout,
    #[error("a bad reply: {0}")]
    BadReply(String),
    #[error("the connection was lost")]
    Lost,
}

impl RequestError {
    /// As "Why this value?" keeps it.
    pub fn as_read_failure(&self) -> ReadFailure {
        match self {
            RequestError::Exception(code) => ReadFailure::Exception(*code),
            RequestError::Timeout => ReadFailure::NoReply,
            RequestError::BadReply(_) => ReadFailure::BadReply,
            RequestError::Lost => ReadFailure::Lost,
        }
    }
}

/// The reason in a [`RequestError::BadReply`] whose header does not match the request.
pub const WRONG_HEADER: &str = "its transaction, unit or function is not the request's";
/// The reason in a [`RequestError::BadReply`] that is too long or too short.
pub const WRONG_LENGTH: &str = "its length is not what was asked for";

fn exception_meaning(code: u8) -> String {
    tokio_modbus::ExceptionCode::new(code).to_string().to_lowercase()
}
