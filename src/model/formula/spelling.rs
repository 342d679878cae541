//! A formula as it was written, and the parts of it whose values explain its result.

use super::syntax::Expr;
use super::{FUNCTIONS, Formula, Scope, is_name, same_name};

/// What "why this value?" shows of a formula.
#[derive(Debug)]
pub struct Spelling {
    pub text: String,
    /// Each name and each lookup in it, once.
    pub inputs: Vec<(String, Formula)>,
}

impl Spelling {
    pub(super) fn new(text: &str, expr: &Expr<'_>, scope: &Scope<'_>) -> Spelling {
        let mut spelling = Spelling { text: text.to_owned(), inputs: Vec::new() };
        spelling.collect(expr, scope);
        spelling
    }

    fn collect(&mut self, expr: &Expr<'_>, scope: &Scope<'_>) {
        let called = if let Expr::Member(owner, _) = expr { owner } else { expr };
        match called {
            Expr::Number(_) | Expr::Text(_) => return,
            Expr::Call(_, arguments) => arguments.iter().for_each(|argument| self.collect(argument, scope)),
            Expr::Name(_) | Expr::Member(..) => {}
        }
        // The name of a list or of a group has no value of its own, and does not compile.
        if let Some(name) = plain(expr)
            && !self.inputs.iter().any(|(known, _)| same_name(known, &name))
            && let Ok(formula) = scope.expr(expr)
        {
            self.inputs.push((name, formula));
        }
    }
}

/// The text of a name, a constant or a lookup. `None` if `expr` has an operator or a function in it.
fn plain(expr: &Expr<'_>) -> Option<String> {
    let is_list = |name| is_name(name) && !FUNCTIONS.iter().any(|function| same_name(function.name, name));
    match expr {
        Expr::Number(number) => Some(number.to_string()),
        Expr::Text(text) => Some(format!("\"{text}\"")),
        Expr::Name(name) => Some((*name).to_owned()),
        Expr::Member(owner, name) => Some(format!("{}.{name}", plain(owner)?)),
        Expr::Call(name, keys) if is_list(name) => Some(format!("{name}({})", plain(keys.first()?)?)),
        Expr::Call(..) => None,
    }
}
