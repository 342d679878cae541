//! The variables that each kind of formula can use, in the order that their values are given.

use crate::model::formula::Kind;
use crate::model::frame::Framing;
use crate::model::mapping::SENT_VARIABLES;
use crate::points::ValueRange;

pub type Variable = (String, Kind, ValueRange);

pub struct Variables {
    pub received: Vec<Variable>,
    pub sent: Vec<Variable>,
}

pub fn numbers(names: &[&str]) -> Vec<Variable> {
    names.iter().map(|name| ((*name).to_owned(), Kind::Number, ValueRange::ANY)).collect()
}

impl Variables {
    pub fn new(framing: Option<&Framing>) -> Variables {
        let step = ("k".to_owned(), Kind::Number, ValueRange::whole(1.0, 1e6));
        let fields = framing.into_iter().flat_map(Framing::fields);
        let fields =
            fields.map(|field| (format!("frame.{}", field.name), Kind::Number, field.integer().range()));
        Variables { received: [step].into_iter().chain(fields).collect(), sent: numbers(&SENT_VARIABLES) }
    }
}
