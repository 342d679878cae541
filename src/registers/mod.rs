//! Points that live in a Modbus device: where each is, how it is encoded, and which reads fetch it.

mod block;
mod format;
mod plan;
mod run;
mod scaling;
mod source;
#[cfg(test)]
mod tests;

pub use block::{Block, Read, Stretch};
pub use format::Format;
pub use plan::{PollPlan, PollSettings, Write};
pub use run::RegisterRun;
pub use scaling::Scaling;
pub use source::{Area, Source};
