//! Where each parameter's value came from, so that a fault in a cell can point to the INI line.

use crate::base::diagnostic::{Diagnostic, Place};
use crate::model::formula::same_name;

#[derive(Debug)]
pub struct ParamOrigin {
    pub name: String,
    pub place: Place,
    /// False for a default.
    pub is_set: bool,
    /// `None` for a list.
    pub value: Option<String>,
}

#[derive(Debug, Default)]
pub struct ParamOrigins(pub Vec<ParamOrigin>);

impl ParamOrigins {
    fn used<'a>(&'a self, uses: &'a [String]) -> impl Iterator<Item = &'a ParamOrigin> {
        self.0.iter().filter(|origin| uses.iter().any(|used| same_name(used, &origin.name)))
    }

    /// Adds a note for each parameter in `uses`.
    pub fn explain(&self, fault: Diagnostic, uses: &[String]) -> Diagnostic {
        self.used(uses).fold(fault, |fault, ParamOrigin { name, place, is_set, value }| {
            match (value, is_set) {
                (Some(value), true) => fault.note(format!("{name} is {value} ({place})")),
                (Some(value), false) => fault.note(format!("{name} is {value} by default ({place})")),
                (None, _) => fault.note(format!("the list {name} comes from {place}")),
            }
        })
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
