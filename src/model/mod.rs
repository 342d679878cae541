//! What a table means: its formulas, frames and message layouts, and how messages become points and
//! records. Nothing here uses a socket or a clock.

pub mod formula;
pub mod frame;
pub mod layout;
pub mod mapping;
pub mod records;
pub(crate) mod variables;
