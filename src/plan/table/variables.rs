//! The variables that the formulas of one table's messages can use.

use crate::model::frame::Framing;
use crate::model::variables::{ReceivedVariables, SentVariables, Variable};

/// The variables of each direction, made once for the whole table.
pub struct Variables {
    pub received: Vec<Variable>,
    pub sent: Vec<Variable>,
}

impl Variables {
    /// `framing` is `None` for a table whose messages have no frame.
    pub fn new(framing: Option<&Framing>) -> Variables {
        Variables { received: ReceivedVariables::declare(framing), sent: SentVariables::declare() }
    }
}
