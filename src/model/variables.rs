//! The variables that each kind of formula can use.
//!
//! A compiled formula finds a variable by its position. So the names that it is compiled with and the
//! values that it is run with must be in one order. Each type here gives both, and no other code
//! knows that order.

use crate::base::time::Tick;
use crate::model::formula::ValueKind;
use crate::model::frame::Framing;
use crate::points::ValueRange;

/// What the compiler knows of a variable: its name, its kind and the values that it can have.
pub type Variable = (String, ValueKind, ValueRange);

fn numbers(names: &[&str]) -> Vec<Variable> {
    names.iter().map(|name| ((*name).to_owned(), ValueKind::Number, ValueRange::ANY)).collect()
}

fn seconds(since_start: Tick) -> f64 {
    since_start.0 as f64 / 1000.0
}

/// For the formulas of a message that we receive: `k`, and each field of its frame.
///
/// It keeps its buffer, so that one value can serve for every frame with no allocation.
#[derive(Debug, Default)]
pub struct ReceivedVariables(Vec<f64>);

impl ReceivedVariables {
    /// The variables to compile with. A message that has no frame has only `k`.
    pub fn declare(framing: Option<&Framing>) -> Vec<Variable> {
        let k = ("k".to_owned(), ValueKind::Number, ValueRange::whole(1.0, 1e6));
        let fields = framing.into_iter().flat_map(Framing::fields);
        let fields =
            fields.map(|field| (format!("frame.{}", field.name), ValueKind::Number, field.integer().range()));
        [k].into_iter().chain(fields).collect()
    }

    /// Takes the values of a frame's fields, in the order of [`Framing::fields`]. `k` is 1.
    pub fn new(frame: &[f64]) -> ReceivedVariables {
        let mut variables = ReceivedVariables(Vec::with_capacity(1 + frame.len()));
        variables.reset(frame);
        variables
    }

    /// Like [`ReceivedVariables::new`], but in the same buffer.
    pub fn reset(&mut self, frame: &[f64]) {
        self.0.clear();
        self.0.push(1.0);
        self.0.extend_from_slice(frame);
    }

    /// Sets `k`: which of the points of one record is being worked out, from 1.
    pub fn set_k(&mut self, k: usize) {
        if let Some(first) = self.0.first_mut() {
            *first = k as f64;
        }
    }

    /// The values to run with.
    pub fn values(&self) -> &[f64] {
        &self.0
    }
}

/// For the `When` and `Value` formulas of a DO. The message that the DO sends reads them too.
#[derive(Clone, Copy, Debug, Default)]
pub struct CommandVariables {
    /// `value`: what the platform wrote. For the message, it is the result of the DO's `Value`.
    pub value: f64,
    /// `n`: the DO's position in its run, from 1.
    pub position: f64,
}

impl CommandVariables {
    /// For a message that no DO has sent. A formula that uses either variable has no value.
    pub const NONE: CommandVariables = CommandVariables { value: f64::NAN, position: f64::NAN };

    /// The variables to compile with.
    pub fn declare() -> Vec<Variable> {
        numbers(&["value", "n"])
    }

    /// The values to run with.
    pub fn values(self) -> [f64; 2] {
        [self.value, self.position]
    }
}

/// For the formulas of a message that we send.
#[derive(Clone, Copy, Debug, Default)]
pub struct SentVariables {
    /// `command.value` and `command.n`: the DO that sends the message.
    pub command: CommandVariables,
    /// `sent`: how many times the message has gone out on this connection.
    pub times_sent: u64,
    /// `t`: the time since the program started. Formulas see it in seconds.
    pub now: Tick,
}

impl SentVariables {
    /// The names that a table uses for them.
    pub const NAMES: [&str; 4] = ["command.value", "command.n", "sent", "t"];

    /// The variables to compile with.
    pub fn declare() -> Vec<Variable> {
        numbers(&Self::NAMES)
    }

    /// The values to run with.
    pub fn values(self) -> [f64; 4] {
        [self.command.value, self.command.position, self.times_sent as f64, seconds(self.now)]
    }
}

/// For the `Demo` formula of a run of points.
#[derive(Clone, Copy, Debug)]
pub struct DemoPointVariables {
    /// `t`: the time since the simulator started. Formulas see it in seconds.
    pub now: Tick,
}

impl DemoPointVariables {
    /// The variables to compile with.
    pub fn declare() -> Vec<Variable> {
        numbers(&["t"])
    }

    /// The values to run with.
    pub fn values(self) -> [f64; 1] {
        [seconds(self.now)]
    }
}

/// For the `Demo` formula of a column of a file that the simulator uploads.
#[derive(Clone, Copy, Debug)]
pub struct DemoFileVariables {
    /// `row`: the number of the row in the file.
    pub row: usize,
    /// `item`: the number of the repeated group in the row.
    pub item: usize,
    /// `timestamp`: when the file is made, in seconds since 1970.
    pub unix_seconds: i64,
}

impl DemoFileVariables {
    /// The names that a table uses for them.
    pub const NAMES: [&str; 3] = ["row", "item", "timestamp"];

    /// The variables to compile with.
    pub fn declare() -> Vec<Variable> {
        numbers(&Self::NAMES)
    }

    /// The values to run with.
    pub fn values(self) -> [f64; 3] {
        [self.row as f64, self.item as f64, self.unix_seconds as f64]
    }
}
