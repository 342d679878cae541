//! One table being compiled, and the ways to read its cells. Each reports its own faults.

mod lists;
mod origins;

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

pub use self::lists::lost_zero;
pub use self::origins::{ParamOrigin, ParamOrigins};
use super::sheets::SheetSpec;
use crate::base::diagnostic::{Diagnostic, Diagnostics, nearest};
use crate::files::load::{Book, Cell, Row, View, typing};
use crate::model::formula::{
    Constant, Formula, FormulaError, Inputs, List, Machine, ROOT, Records, Scope, Shape, Template, ValueKind,
    is_name,
};
use crate::plan::Side;

/// A fault that is already in the list.
#[derive(Clone, Copy, Debug)]
pub struct Reported;

/// The result of reading something. Its faults are already reported, so a caller may read on to find
/// more, and apply `?` afterwards.
pub type Checked<T> = Result<T, Reported>;

/// A table while it is compiled: its sheets, its parameters and lists, and the faults found so far.
pub struct Table<'a> {
    pub book: &'a Book,
    pub side: Side,
    pub faults: RefCell<Diagnostics>,
    /// By name in lower case, as are the lists.
    pub constants: HashMap<String, Checked<Constant>>,
    pub lists: RefCell<HashMap<String, Checked<Arc<List>>>>,
    /// The list columns whose keys have been checked for repeats, each known by its address in memory.
    pub searched: RefCell<Vec<(usize, ValueKind)>>,
    pub origins: ParamOrigins,
}

impl<'a> Table<'a> {
    /// A table with no parameters yet. Its faults are added to `faults`.
    pub fn new(book: &'a Book, side: Side, faults: Diagnostics) -> Table<'a> {
        Table {
            book,
            side,
            faults: RefCell::new(faults),
            constants: HashMap::new(),
            lists: RefCell::default(),
            searched: RefCell::default(),
            origins: ParamOrigins::default(),
        }
    }

    /// Adds an error or a warning to the list.
    pub fn report(&self, fault: Diagnostic) -> Reported {
        self.faults.borrow_mut().push(fault);
        Reported
    }

    /// Reports an error at a cell, unless the loader has already reported that cell.
    pub fn error(&self, cell: Cell<'_>, message: impl Into<String>) -> Reported {
        self.fault(cell, FormulaError::new(message))
    }

    /// As [`Table::error`], and says how to mend it.
    pub fn error_with_help(
        &self,
        cell: Cell<'_>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Reported {
        self.fault(cell, FormulaError::with_help(message, help.into()))
    }

    /// As [`Table::error`], for what the formula compiler found in the cell.
    pub fn fault(&self, cell: Cell<'_>, fault: FormulaError) -> Reported {
        match fault {
            FormulaError::New { message, help } if !cell.is_faulty() => {
                self.report(Diagnostic { help, ..Diagnostic::error(cell.place(), message) })
            }
            _ => Reported,
        }
    }

    /// The rows of a sheet. `None` if the table has no such sheet, if it is empty, or if it is the only one.
    pub fn optional_sheet(&self, spec: &SheetSpec) -> Checked<Option<View<'a>>> {
        match self.book.sheet(spec.names) {
            Some(sheet) if !sheet.is_empty() && self.book.only_sheet().is_none() => {
                sheet.view(spec.columns, &mut self.faults.borrow_mut()).map(Some).ok_or(Reported)
            }
            _ => Ok(None),
        }
    }

    /// The rows of a sheet that the table must have.
    pub fn sheet(&self, spec: &SheetSpec) -> Checked<View<'a>> {
        self.optional_sheet(spec)?.ok_or_else(|| {
            let name = spec.names[0];
            let fault = Diagnostic::error(
                self.book.place().clone(),
                format!("this table needs a sheet called {name}"),
            );
            let near =
                nearest(name, self.book.sheets().map(|sheet| sheet.name())).filter(|near| *near != name);
            self.report(Diagnostic {
                help: near.map(|near| format!("if the sheet {near} is meant, rename it")),
                ..fault
            })
        })
    }

    /// What every formula may name: the table's parameters and lists.
    pub fn scope(&self) -> Scope<'_> {
        Scope::new(self)
    }

    /// Makes an error of an empty cell. `what` is the column's name.
    pub fn required<T>(&self, cell: Cell<'_>, what: &str, value: Checked<Option<T>>) -> Checked<T> {
        value?.ok_or_else(|| self.error(cell, format!("this row needs a {what}")))
    }

    /// [`Table::text`] of a cell that must be filled in.
    pub fn required_text<'c>(&self, cell: Cell<'c>, what: &str) -> Checked<Cow<'c, str>> {
        self.required(cell, what, self.text(cell))
    }

    /// [`Table::choice`] of a cell that must be filled in.
    pub fn required_choice<T: Copy>(&self, cell: Cell<'_>, what: &str, choices: &[(&str, T)]) -> Checked<T> {
        self.required(cell, what, self.choice(cell, what, choices))
    }

    /// Refuses a name that no formula could refer to.
    pub fn check_name(&self, cell: Cell<'_>, name: &str) -> Checked<()> {
        if is_name(name) {
            return Ok(());
        }
        Err(self.error(cell, format!("`{name}` cannot be a name; use letters, digits and _")))
    }

    /// Reports each of these cells that is filled in, though it would do nothing.
    pub fn unused(&self, row: Row<'_>, spec: &SheetSpec, columns: &[usize], why: &str) -> Checked<()> {
        let filled = columns.iter().filter(|&&column| !row.cell(column).is_empty());
        let refuse = |&column: &usize| {
            self.error(row.cell(column), format!("{} has no use {why}", spec.columns[column].name))
        };
        filled.map(refuse).reduce(|first, _| first).map_or(Ok(()), Err)
    }

    /// Compiles a cell's formula. `None` for an empty cell, as with each reader below. Without `kind`, it
    /// may give any kind of value.
    pub fn formula(
        &self,
        cell: Cell<'_>,
        scope: &Scope<'_>,
        kind: Option<ValueKind>,
    ) -> Checked<Option<Formula>> {
        if cell.is_faulty() {
            return Err(Reported);
        }
        if cell.is_empty() {
            return Ok(None);
        }
        let text = typing::tidy(cell.text());
        let compiled = match (cell.number(), kind) {
            (Some(number), None | Some(ValueKind::Number)) => Ok(Formula::number(number)),
            (Some(_), Some(ValueKind::Text)) => Ok(Formula::text(&text)),
            (None, _) if is_unclear_number(&text) => Err(unclear_number(&text)),
            (_, Some(kind)) => scope.compile_as(&text, kind),
            (_, None) => scope.compile(&text),
        };
        compiled.map(Some).map_err(|fault| self.fault(cell, fault))
    }

    /// [`Table::formula`] for a cell that must give a number or a condition.
    pub fn number_formula(&self, cell: Cell<'_>, scope: &Scope<'_>) -> Checked<Option<Formula>> {
        self.formula(cell, scope, Some(ValueKind::Number))
    }

    /// A number, or a formula over parameters and lists. Also gives the names that it used.
    pub fn number_with_uses(&self, cell: Cell<'_>) -> Checked<Option<(f64, Vec<String>)>> {
        if cell.is_empty() {
            return Ok(None);
        }
        if let Some(number) = cell.number().filter(|_| !cell.is_faulty()) {
            return Ok(Some((number, Vec::new())));
        }
        let Some(formula) = self.number_formula(cell, &self.scope())? else {
            return Ok(None);
        };
        let mut machine = Machine::default();
        let mut records = Records::default();
        let value = machine.run_alone(&formula, &mut records, Inputs::NONE);
        if value.is_nan() {
            let why =
                machine.miss(&formula, 0, &records.texts).map(|miss| format!(": {miss}")).unwrap_or_default();
            let fault = Diagnostic::error(cell.place(), format!("`{}` has no value{why}", cell.text()));
            return Err(self.report(self.origins.explain(fault, &formula.uses)));
        }
        Ok(Some((value, formula.uses)))
    }

    /// A number, or the value of a formula over parameters and lists.
    pub fn number(&self, cell: Cell<'_>) -> Checked<Option<f64>> {
        Ok(self.number_with_uses(cell)?.map(|(number, _)| number))
    }

    /// As [`Table::number`], but it must be whole and in `range`. `what` names it in the error.
    pub fn integer(&self, cell: Cell<'_>, what: &str, range: RangeInclusive<i64>) -> Checked<Option<i64>> {
        let Some((number, uses)) = self.number_with_uses(cell)? else { return Ok(None) };
        if number.fract() == 0.0 && range.contains(&(number as i64)) {
            return Ok(Some(number as i64));
        }
        let message = format!(
            "{what} is {number}, but must be a whole number from {} to {}",
            range.start(),
            range.end()
        );
        Err(self.report(self.origins.explain(Diagnostic::error(cell.place(), message), &uses)))
    }

    /// Whole numbers with commas between them.
    pub fn whole_numbers(&self, cell: Cell<'_>) -> Checked<Vec<u64>> {
        let text = self.text(cell)?.unwrap_or_default();
        let whole = |item: &str| {
            let number = self.scope().compile(item).ok().and_then(|formula| formula.as_number());
            let number =
                number.filter(|number| *number >= 0.0 && number.fract() == 0.0).map(|number| number as u64);
            number.ok_or_else(|| {
                self.error_with_help(
                    cell,
                    format!("`{item}` is not a whole number"),
                    "write hexadecimal as 0x1A",
                )
            })
        };
        text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(whole).collect()
    }

    /// Compiles text with `{formula}` parts, to be worked out for each record.
    pub fn template(&self, cell: Cell<'_>, scope: &Scope<'_>) -> Checked<Template> {
        Template::compile(cell.text(), scope, |formula| typing::tidy(formula).into_owned())
            .map_err(|fault| self.fault(cell, fault))
    }

    /// Tidied text, with each `{formula}` worked out.
    pub fn text<'c>(&self, cell: Cell<'c>) -> Checked<Option<Cow<'c, str>>> {
        if cell.is_faulty() {
            return Err(Reported);
        }
        if cell.is_empty() {
            return Ok(None);
        }
        let text = typing::tidy(cell.text());
        if Template::is_plain(&text) {
            return Ok(Some(text));
        }
        let template = Template::compile(&text, &self.scope(), str::to_owned)
            .map_err(|fault| self.fault(cell, fault))?;
        let mut records = Records::default();
        records.reset(&Shape::new(""));
        Ok(template.render(&mut Machine::default(), &mut records, ROOT).pop().map(Into::into))
    }

    /// The value of the word in the cell, however it is typed. `what` names the column in the error.
    pub fn choice<T: Copy>(&self, cell: Cell<'_>, what: &str, choices: &[(&str, T)]) -> Checked<Option<T>> {
        let Some(text) = self.text(cell)? else { return Ok(None) };
        let key = typing::key(&text);
        let chosen = choices.iter().find(|(word, _)| typing::key(word) == key).map(|(_, value)| *value);
        chosen.map(Some).ok_or_else(|| {
            let words = choices.iter().map(|(word, _)| word).filter(|word| word.is_ascii());
            self.report(
                Diagnostic::error(cell.place(), format!("{what} cannot be `{text}`")).suggest(&text, words),
            )
        })
    }

    /// A length of time with its unit. `off` and any zero give [`Duration::ZERO`].
    pub fn duration(&self, cell: Cell<'_>) -> Checked<Option<Duration>> {
        let Some(text) = self.text(cell)? else { return Ok(None) };
        if ["off", "0"].contains(&typing::key(&text).as_str()) {
            return Ok(Some(Duration::ZERO));
        }
        self.duration_in(cell, &text).map(Some)
    }

    /// A length of time that is only a part of the cell's text.
    pub fn duration_in(&self, cell: Cell<'_>, text: &str) -> Checked<Duration> {
        typing::duration(text).ok_or_else(|| {
            self.error_with_help(
                cell,
                format!("`{text}` is not a length of time"),
                "give its unit, as in 500 ms, 10 s or 2 min",
            )
        })
    }
}

/// Whether text that is not one number has only digits and marks, as `1,000` or `1.000,5` has.
fn is_unclear_number(text: &str) -> bool {
    text.chars().all(|letter| letter.is_ascii_digit() || ",.-".contains(letter)) && text.contains([',', '.'])
}

fn unclear_number(text: &str) -> FormulaError {
    let help = "write it with no mark between thousands, \
                and with the decimal mark that the rest of the file uses";
    FormulaError::with_help(format!("`{text}` is not clearly one number"), help.to_owned())
}
