//! Which reads fetch a device's points and blocks, and what each DO writes.

mod block;
mod plan;
mod readings;
#[cfg(test)]
mod tests;

pub use crate::protocol::line::{LineSettings, SerialSettings};
pub use block::{PlannedRead, Read};
pub use plan::{PollPlan, PollSettings, Replies, Write};
pub use readings::{FailedRead, KeptRead, ReadFailure, Readings};
