//! Formulas in the style of Excel's. Each is compiled once, and then evaluated for a whole column of
//! records at a time.
//!
//! `syntax` parses the text, `compile` and `functions` turn it into the steps of `program`, and `eval`
//! runs those on the values in `records`. Every value is an `f64`. NaN means an error or "no data", and
//! a text is a handle into [`Texts`].

mod compile;
mod eval;
mod functions;
mod list;
mod operator;
mod program;
mod records;
mod shape;
mod spelling;
mod syntax;
mod template;
#[cfg(test)]
mod tests;
mod texts;
mod whole;

pub use compile::{Constant, Globals, Scope};
pub use eval::{Inputs, Machine, NoPoints, PointSource};
pub use functions::FUNCTIONS;
pub use list::{List, ListColumn};
pub use program::{Formula, ValueKind};
pub use records::Records;
pub use shape::{Binding, ColumnId, GroupId, ROOT, Shape};
pub use spelling::Spelling;
pub use template::Template;
pub use texts::Texts;

/// Why a formula does not compile.
#[derive(Clone, Debug, PartialEq)]
pub enum FormulaError {
    /// A fault that the user has not been told of yet.
    New { message: String, help: Option<String> },
    /// It uses something whose own fault has been reported.
    Reported,
}

impl FormulaError {
    /// A fault with no advice on how to mend it.
    pub fn new(message: impl Into<String>) -> FormulaError {
        FormulaError::New { message: message.into(), help: None }
    }

    /// A fault whose `help`, if there is one, says how to mend it.
    pub fn with_help(message: impl Into<String>, help: impl Into<Option<String>>) -> FormulaError {
        FormulaError::New { message: message.into(), help: help.into() }
    }
}

/// Whether a formula can refer to something by this name.
pub fn is_name(text: &str) -> bool {
    text.starts_with(|first: char| syntax::is_name_char(first) && !first.is_ascii_digit())
        && text.chars().all(syntax::is_name_char)
        && !["and", "or", "not", "true", "false"].iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// Compares two names as a table does: without regard to ASCII case.
pub fn same_name(one: &str, other: &str) -> bool {
    one.eq_ignore_ascii_case(other)
}
