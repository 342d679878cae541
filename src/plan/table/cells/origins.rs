//! Where each parameter's value came from, so that a fault in a cell can point to the INI line.

use crate::base::diagnostic::{Diagnostic, Place};
use crate::model::formula::same_name;

/// One parameter's value, and the INI line or the cell that gave it.
#[derive(Debug)]
pub struct ParamOrigin {
    pub name: String,
    pub place: Place,
    /// False for a default.
    pub is_set: bool,
    /// `None` for a list.
    pub value: Option<String>,
}

impl ParamOrigin {
    fn note(&self) -> String {
        let ParamOrigin { name, place, is_set, value } = self;
        match value {
            Some(value) if *is_set => format!("{name} is {value} ({place})"),
            Some(value) => format!("{name} is {value} by default ({place})"),
            None => format!("the list {name} comes from {place}"),
        }
    }
}

/// The origin of each parameter of one table.
#[derive(Debug, Default)]
pub struct ParamOrigins(Vec<ParamOrigin>);

impl ParamOrigins {
    /// Notes a parameter once its value is known.
    pub fn push(&mut self, origin: ParamOrigin) {
        self.0.push(origin);
    }

    /// The parameters' names, as the `Params` sheet writes them.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|origin| origin.name.as_str())
    }

    fn used<'a>(&'a self, uses: &'a [String]) -> impl Iterator<Item = &'a ParamOrigin> {
        self.0.iter().filter(|origin| uses.iter().any(|used| same_name(used, &origin.name)))
    }

    /// Adds a note for each parameter in `uses`.
    pub fn explain(&self, fault: Diagnostic, uses: &[String]) -> Diagnostic {
        self.used(uses).map(ParamOrigin::note).fold(fault, Diagnostic::note)
    }

    /// Moves the fault to the first INI line that it depends on, as that is what people edit.
    pub fn blame(&self, fault: Diagnostic, uses: &[String]) -> Diagnostic {
        let mut fault = self.explain(fault, uses);
        let is_set =
            |used: &String| self.0.iter().find(|origin| origin.is_set && same_name(used, &origin.name));
        if let Some(origin) = uses.iter().find_map(is_set) {
            let cell = std::mem::replace(&mut fault.place, origin.place.clone());
            fault = fault.note(format!("the rule is at {cell}"));
        }
        fault
    }

    /// Moves the fault to the parameter that has this value, if there is one.
    pub fn blame_value(&self, fault: Diagnostic, uses: &[String], value: f64) -> Diagnostic {
        let value = value.to_string();
        match self.used(uses).find(|origin| origin.value.as_ref() == Some(&value)) {
            Some(ParamOrigin { name, place, .. }) => {
                Diagnostic { place: place.clone(), ..fault }.note(format!("{name} is {value}"))
            }
            None => fault,
        }
    }
}
