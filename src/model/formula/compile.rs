//! Resolves the names in a formula, checks its types, and works out what is constant.

use std::sync::Arc;

use super::program::Op;
use super::syntax::{Expr, parse};
use super::{
    Binding, ColumnId, Formula, FormulaError, GroupId, Inputs, List, ListColumn, Machine, Records, Shape,
    Spelling, ValueKind, same_name,
};
use crate::base::diagnostic::{nearest, suggestion};
use crate::model::variables::Variable;
use crate::points::ValueRange;

/// Named formulas are copied in where they are used, so a chain of them could double each time.
const MAX_STEPS: usize = 2000;
/// The range of `n` and `nth`.
const POSITIONS: ValueRange = ValueRange::whole(1.0, 1e6);

/// The value of one of a table's parameters.
#[derive(Clone, Debug, PartialEq)]
pub enum Constant {
    Number(f64),
    Text(String),
}

/// The parameters and lists of a table.
pub trait Globals {
    /// The parameter of this name. `None` if there is none, and an error if it is faulty.
    fn constant(&self, name: &str) -> Option<Result<Constant, FormulaError>>;

    /// The list of this name. `None` if there is none, and an error if it is faulty.
    fn list(&self, name: &str) -> Option<Result<Arc<List>, FormulaError>>;

    /// The name of every parameter and list, for "did you mean".
    fn names(&self) -> Vec<String>;

    /// Called when a formula searches a column for keys of this kind. The table can then warn of cells
    /// that no such key would find.
    fn searched(&self, column: &Arc<ListColumn>, kind: ValueKind);
}

/// The names that the formula in one cell may use. It compiles that formula.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub globals: &'a dyn Globals,
    /// The group whose records it is evaluated for.
    pub record: Option<(&'a Shape, GroupId)>,
    /// Values that the caller gives at each evaluation. A name may have a dot in it.
    pub variables: &'a [Variable],
    /// `DI()`, `AI()` and `TX()` are allowed.
    pub reads_points: bool,
    /// `NOW()` is allowed.
    pub reads_clock: bool,
}

impl<'a> Scope<'a> {
    /// A scope that has only the table's parameters and lists.
    pub fn new(globals: &'a dyn Globals) -> Scope<'a> {
        Scope { globals, record: None, variables: &[], reads_points: false, reads_clock: false }
    }

    /// Adds the fields of `group`, and of each group around it.
    pub fn within(self, shape: &'a Shape, group: GroupId) -> Scope<'a> {
        Scope { record: Some((shape, group)), ..self }
    }

    /// Compiles a formula that may give any kind of value.
    pub fn compile(&self, text: &str) -> Result<Formula, FormulaError> {
        let expr = parse(text)?;
        let formula = self.expr(&expr)?;
        Ok(Formula { spelling: Some(Arc::new(Spelling::new(text, &expr, self))), ..formula })
    }

    /// Compiles a formula that must give this kind of value.
    pub fn compile_as(&self, text: &str, kind: ValueKind) -> Result<Formula, FormulaError> {
        let formula = self.compile(text)?;
        // Text can fill a field of bytes.
        if formula.kind == kind || (formula.kind, kind) == (ValueKind::Text, ValueKind::Bytes) {
            return Ok(formula);
        }
        let help = match (formula.kind, kind) {
            (ValueKind::Text, ValueKind::Number) => {
                Some("VALUE(x) reads a number from text, and x = \"A\" compares it")
            }
            (ValueKind::Bytes, ValueKind::Number) => {
                Some("BYTE(x, 1) and BIT(x, 0) take a number from bytes")
            }
            (_, ValueKind::Text) => Some("TEXT(x) makes text of it"),
            _ => None,
        };
        let message = format!("`{text}` gives {}, but this cell needs {}", formula.kind.name(), kind.name());
        Err(FormulaError::with_help(message, help.map(String::from)))
    }

    pub(super) fn expr(&self, expr: &Expr<'_>) -> Result<Formula, FormulaError> {
        let formula = match expr {
            Expr::Number(number) => Formula::number(*number),
            Expr::Text(text) => Formula::text(text),
            Expr::Name(name) => self.name(name)?,
            Expr::Member(owner, name) => self.member(owner, name)?,
            Expr::Call(name, arguments) => self.call(name, arguments)?,
        };
        if formula.ops.len() > MAX_STEPS {
            return Err(FormulaError::new(format!(
                "this formula, with those it names, has more than {MAX_STEPS} steps"
            )));
        }
        Ok(fold_constant(formula))
    }

    /// Looks for a plain name: first among the fields, then the variables, then the parameters.
    fn name(&self, name: &str) -> Result<Formula, FormulaError> {
        if let Some((shape, group)) = self.record {
            if let Some((owner, binding)) = shape.find(group, name) {
                return bound_to(name, owner, binding);
            }
            // `n` counts in the nearest group that repeats, not in one that only carries a `When`.
            let counted = shape.outwards(group).find(|&outer| shape.repeats(outer));
            if let Some(position) = position(name, counted.unwrap_or(group)) {
                return Ok(position);
            }
        }
        if let Some(variable) = self.variable(name) {
            return Ok(variable);
        }
        if let Some(constant) = self.globals.constant(name) {
            let formula = match constant? {
                Constant::Number(number) => Formula::number(number),
                Constant::Text(text) => Formula::text(&text),
            };
            return Ok(Formula { uses: vec![name.to_owned()], ..formula });
        }
        match ["false", "true"].iter().position(|word| same_name(word, name)) {
            Some(truth) => Ok(Formula::number(truth as f64)),
            None if self.globals.list(name).is_some() => Err(FormulaError::with_help(
                format!("{name} is a list"),
                format!("write {name}(key) to look in it"),
            )),
            None => Err(self.unknown(name)),
        }
    }

    fn variable(&self, name: &str) -> Option<Formula> {
        let index = self.variables.iter().position(|(variable, ..)| same_name(variable, name))?;
        let (_, kind, range) = self.variables[index];
        Some(Formula::of(Op::Variable(index), kind, range))
    }

    /// The fault for a name that was not found, with the best advice that we have.
    fn unknown(&self, name: &str) -> FormulaError {
        let mut known = self.globals.names();
        known.extend(self.variables.iter().map(|(name, ..)| name.clone()));
        if let Some((shape, group)) = self.record {
            let members = shape.outwards(group).flat_map(|outer| shape.members(outer));
            known.extend(members.map(|(name, _)| name.to_owned()));
            if let Some(owner) = (0..shape.groups()).find(|&other| shape.member(other, name).is_some()) {
                let inner = shape.path(owner);
                let here = shape.path(group);
                return FormulaError::new(format!(
                    "{name} is a field of {inner}, and this row is about {here}"
                ));
            }
        }
        let help = nearest(name, &known).map(|near| format!("did you mean {near}?"));
        FormulaError::with_help(format!("nothing here is called {name}"), help)
    }

    /// Compiles `owner.name`.
    fn member(&self, owner: &Expr<'_>, name: &str) -> Result<Formula, FormulaError> {
        let owner = match owner {
            Expr::Call(list, arguments) => return self.lookup(list, arguments, Some(name)),
            Expr::Name(owner) => owner,
            _ => return Err(FormulaError::new(format!("only one name can stand before .{name}"))),
        };
        let dotted = format!("{owner}.{name}");
        if let Some(variable) = self.variable(&dotted) {
            return Ok(variable);
        }
        if let Some((shape, group)) = self.record
            && let Some(outer) = shape.outwards(group).find(|&outer| same_name(shape.name(outer), owner))
        {
            return match shape.member(outer, name) {
                Some(binding) => bound_to(name, outer, binding),
                None => position(name, outer).ok_or_else(|| self.unknown(name)),
            };
        }
        match self.inner_group(owner) {
            Some((shape, inner)) if shape.repeats(inner) => Err(FormulaError::with_help(
                format!("{owner} has many records"),
                format!("write INDEX({dotted}, 1) for the first"),
            )),
            Some((shape, inner)) => inner_field(shape, inner, name, Formula::number(1.0)),
            None => Err(self.unknown(&dotted)),
        }
    }

    /// A group inside the current record, or inside one around it.
    pub(super) fn inner_group(&self, name: &str) -> Option<(&'a Shape, GroupId)> {
        let (shape, group) = self.record?;
        match shape.find(group, name)? {
            // While a group is being read, its size is not known yet.
            (_, &Binding::Group(inner)) if !shape.outwards(group).any(|outer| outer == inner) => {
                Some((shape, inner))
            }
            _ => None,
        }
    }

    /// `list(key)`, `list(key).column` or `list(key).row`.
    pub(super) fn lookup(
        &self,
        name: &str,
        arguments: &[Expr<'_>],
        column: Option<&str>,
    ) -> Result<Formula, FormulaError> {
        let list = self.list(name)?;
        let [key] = arguments else {
            return Err(FormulaError::new(format!("the list {name} takes one key, as in {name}(1)")));
        };
        let row = self.find(self.expr(key)?, list.keys())?;
        match column {
            None => Ok(pick(row, list.values())),
            Some(column) if same_name(column, "row") && list.column(column).is_none() => Ok(row),
            Some(column) => Ok(pick(row, list_column(&list, column)?)),
        }
    }

    pub(super) fn list(&self, name: &str) -> Result<Arc<List>, FormulaError> {
        self.globals.list(name).unwrap_or_else(|| {
            let functions = super::FUNCTIONS.iter().map(|function| function.name.to_owned());
            let near = nearest(name, self.globals.names().into_iter().chain(functions));
            let help =
                near.map_or(format!("add a sheet called {name}"), |near| format!("did you mean {near}?"));
            Err(FormulaError::with_help(format!("there is no function, sheet or list called {name}"), help))
        })
    }

    /// `list` or `list.column` as an argument.
    pub(super) fn column_argument(&self, expr: &Expr<'_>) -> Result<Arc<ListColumn>, FormulaError> {
        match expr {
            Expr::Name(name) => {
                let list = self.list(name)?;
                return list.only_column().cloned().ok_or_else(|| {
                    let help = format!("name one, as in {name}.{}", list.keys().name.replace(' ', "_"));
                    FormulaError::with_help(format!("the list {name} has several columns"), help)
                });
            }
            Expr::Member(owner, column) => {
                if let Expr::Name(list) = **owner {
                    return list_column(&*self.list(list)?, column).cloned();
                }
            }
            _ => {}
        }
        Err(FormulaError::new("this argument must name a list, or a column as in list.column"))
    }

    /// The row of `column` that holds `key`.
    pub(super) fn find(&self, key: Formula, column: &Arc<ListColumn>) -> Result<Formula, FormulaError> {
        let kind = key.kind;
        if let (ValueKind::Number, Some(row)) = (kind, column.first_word()) {
            return Err(FormulaError::with_help(
                format!(
                    "this looks for a number in {}, which holds the text \"{}\"",
                    column.list, column.texts[row]
                ),
                format!("correct {}, or look for TEXT(key)", column.places[row]),
            ));
        }
        self.globals.searched(column, kind);
        let rows = ValueRange::whole(1.0, column.texts.len().max(1) as f64);
        let mut row = Formula::after([key], Op::Find(column.clone(), kind), ValueKind::Number, rows);
        row.uses.push(column.list.clone());
        Ok(row)
    }
}

impl Formula {
    /// A formula that runs the steps of each argument, and then `op` on their results.
    pub(super) fn after(
        arguments: impl IntoIterator<Item = Formula>,
        op: Op,
        kind: ValueKind,
        range: ValueRange,
    ) -> Formula {
        let mut formula = Formula { ops: Vec::new(), kind, range, uses: Vec::new(), spelling: None };
        for argument in arguments {
            formula.ops.extend(argument.ops);
            for used in argument.uses {
                if !formula.uses.contains(&used) {
                    formula.uses.push(used);
                }
            }
        }
        formula.ops.push(op);
        formula
    }
}

/// The formula for a name that was found in the group `owner`.
fn bound_to(name: &str, owner: GroupId, binding: &Binding) -> Result<Formula, FormulaError> {
    match binding {
        &Binding::Column { column, kind, range } => Ok(Formula::of(Op::Field(owner, column), kind, range)),
        Binding::Formula(formula) => Ok(formula.clone()),
        Binding::Group(_) => Err(FormulaError::with_help(
            format!("{name} is a group"),
            format!("COUNT({name}) gives its number of records"),
        )),
        Binding::Faulty => Err(FormulaError::Reported),
    }
}

/// The formula for `n` or `nth`, if `name` is one of them.
fn position(name: &str, group: GroupId) -> Option<Formula> {
    let ops = [("n", Op::Position(group)), ("nth", Op::Serial(group))];
    let (_, op) = ops.into_iter().find(|(word, _)| same_name(word, name))?;
    Some(Formula::of(op, ValueKind::Number, POSITIONS))
}

/// A field of the record at `position` in an inner group.
pub(super) fn inner_field(
    shape: &Shape,
    inner: GroupId,
    name: &str,
    position: Formula,
) -> Result<Formula, FormulaError> {
    let (column, kind, range) = inner_column(shape, inner, name)?;
    Ok(Formula::after([position], Op::Inner(inner, column), kind, range))
}

pub(super) fn inner_column(
    shape: &Shape,
    inner: GroupId,
    name: &str,
) -> Result<(ColumnId, ValueKind, ValueRange), FormulaError> {
    match shape.member(inner, name) {
        Some(&Binding::Column { column, kind, range }) => Ok((column, kind, range)),
        Some(Binding::Faulty) => Err(FormulaError::Reported),
        _ => {
            let on_wire =
                shape.members(inner).filter(|(_, binding)| matches!(binding, Binding::Column { .. }));
            Err(FormulaError::with_help(
                format!("{} has no field {name} on the wire", shape.path(inner)),
                suggestion(name, on_wire.map(|(name, _)| name)),
            ))
        }
    }
}

/// The cell of `column` in the row that `row` gives.
pub(super) fn pick(row: Formula, column: &Arc<ListColumn>) -> Formula {
    Formula::after([row], Op::Pick(column.clone()), column.kind, column.range())
}

fn list_column<'a>(list: &'a List, name: &str) -> Result<&'a Arc<ListColumn>, FormulaError> {
    list.column(name).ok_or_else(|| {
        let names = list.columns.iter().map(|column| column.name.replace(' ', "_"));
        let help = suggestion(name, names.chain(["row".to_owned()]));
        FormulaError::with_help(format!("the list {} has no column {name}", list.name), help)
    })
}

/// Replaces a constant formula by its value. One that fails is kept, so that the failed lookup can be
/// named when it runs.
fn fold_constant(formula: Formula) -> Formula {
    if formula.ops.len() == 1 || formula.kind != ValueKind::Number || !formula.is_constant() {
        return formula;
    }
    match Machine::default().run_alone(&formula, &mut Records::default(), Inputs::NONE) {
        value if value.is_nan() => formula,
        value => Formula { uses: formula.uses, ..Formula::number(value) },
    }
}
