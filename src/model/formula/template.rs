//! Text with formulas in braces, such as `Fire, zone {n}`. A doubled brace stands for itself.

use super::{Formula, FormulaError, GroupId, Inputs, Machine, Records, Scope, functions};

/// Keeps a long name in a long run from filling the memory.
const MAX_LENGTH: usize = 1000;

/// A compiled text with formulas in it. It gives each point of a run its own name.
#[derive(Clone, Debug)]
pub struct Template {
    /// Each formula, with the fixed text that comes before it.
    parts: Vec<(String, Formula)>,
    /// The fixed text after the last formula.
    end: String,
}

impl Template {
    /// Whether the text has no brace, and so needs no compiling.
    pub fn is_plain(text: &str) -> bool {
        memchr::memchr2(b'{', b'}', text.as_bytes()).is_none()
    }

    /// Compiles a cell's text. Each formula in it goes through `tidy` first.
    pub fn compile(
        mut rest: &str,
        scope: &Scope<'_>,
        tidy: impl Fn(&str) -> String,
    ) -> Result<Template, FormulaError> {
        if rest.len() > MAX_LENGTH {
            return Err(FormulaError::new(format!(
                "a text with formulas in braces can have at most {MAX_LENGTH} bytes"
            )));
        }
        let mut template = Template { parts: Vec::new(), end: String::new() };
        while let Some(at) = rest.find(['{', '}']) {
            let (brace, after) = rest[at..].split_at(1);
            template.end.push_str(&rest[..at]);
            if after.starts_with(brace) || brace == "}" {
                template.end.push_str(brace);
                rest = after.strip_prefix(brace).unwrap_or(after);
                continue;
            }
            let unclosed = || {
                FormulaError::with_help("a `{` has no `}`", String::from("write `{{` for the brace itself"))
            };
            let (formula, tail) = after.split_once('}').ok_or_else(unclosed)?;
            let formula = functions::text(scope.compile(&tidy(formula))?);
            template.parts.push((std::mem::take(&mut template.end), formula));
            rest = tail;
        }
        template.end.push_str(rest);
        Ok(template)
    }

    /// The text for each record of a group. A formula that fails shows as `?`.
    pub fn render(&self, machine: &mut Machine, records: &mut Records, group: GroupId) -> Vec<String> {
        let mut texts = vec![String::new(); records.rows(group)];
        for (before, formula) in &self.parts {
            for (text, &value) in texts.iter_mut().zip(machine.run(formula, records, group, Inputs::NONE)) {
                text.push_str(before);
                text.push_str(records.texts.text(value).unwrap_or("?"));
            }
        }
        texts.iter_mut().for_each(|text| text.push_str(&self.end));
        texts
    }
}
