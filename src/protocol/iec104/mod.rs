//! An IEC 60870-5-104 controlled station, with no socket and no clock.
//!
//! A [`Station`] serves one master. `link` is its transport layer (APCI), `asdu` and `commands` read
//! what the master asks, and `backlog`, `interrogation` and `report` make what we send.

mod asdu;
mod backlog;
mod commands;
mod interrogation;
mod link;
mod report;
mod settings;
mod station;
mod time_tag;

pub use backlog::Backlog;
pub use commands::{CommandValue, PendingDo, Plant};
pub use settings::{AddressBases, MAX_ADDRESS, StationSettings};
pub use station::Station;

/// Why a connection cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("it sent {0}")]
    Malformed(&'static str),
    #[error("it sent frame {got} where {wanted} was due")]
    OutOfSequence { got: u16, wanted: u16 },
    #[error("it acknowledged a frame that was not sent")]
    FalseAcknowledgement,
    #[error("it sent data without STARTDT")]
    NotStarted,
    #[error("it did not acknowledge {0} within t1")]
    Silent(&'static str),
    #[error("it fell too far behind, and its queue overflowed")]
    Overflow,
}
