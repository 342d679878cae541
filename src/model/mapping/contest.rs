//! For the first messages of a host that may be taking over, or whose packets may only be late. They set
//! the points on which nothing speaks against them. Their other values are withheld until we know.

use std::collections::BTreeMap;

use super::Rule;
use crate::model::formula::Texts;
use crate::points::{Expiry, PointType, Quality, RtuPoints, Slot};

#[derive(Debug)]
enum Withheld {
    Number(f64),
    Text(String),
}

/// The latest values of such a host that differ from what the points held.
#[derive(Debug, Default)]
pub struct Contest {
    withheld: BTreeMap<Slot, Withheld>,
}

impl Contest {
    /// Turns into an error each of the run's new values that differs from its point's. A DI's 1 is spared,
    /// so that no alarm is held back.
    pub(super) fn withhold(&mut self, rule: &Rule, values: &mut [f64], texts: &Texts, points: &RtuPoints) {
        if let Expiry::Pulse(_) = rule.expiry {
            return;
        }
        // An infinity stands for a point that the message leaves alone.
        for (slot, value) in rule.slots.clone().zip(values).filter(|(_, value)| !value.is_infinite()) {
            self.withheld.remove(&slot);
            let held = points.real(slot);
            let differing = match rule.kind {
                _ if value.is_nan() || held.quality == Quality::Unknown => None,
                PointType::Tx => {
                    let text = texts.text(*value).filter(|text| *text != points.text(slot));
                    text.map(|text| Withheld::Text(text.to_owned()))
                }
                PointType::Di if *value != 0.0 => None,
                _ => (*value != held.value).then_some(Withheld::Number(*value)),
            };
            if let Some(differing) = differing {
                self.withheld.insert(slot, differing);
                *value = f64::NAN;
            }
        }
    }

    /// Whether any value is withheld.
    pub fn is_withholding(&self) -> bool {
        !self.withheld.is_empty()
    }

    /// The host has taken over, so its values are true. A point that has since gone stale stays so.
    pub fn concede(self, points: &mut RtuPoints) {
        for (slot, withheld) in self.withheld {
            match withheld {
                _ if points.real(slot).quality != Quality::Invalid => {}
                Withheld::Number(value) => points.set(slot, value),
                Withheld::Text(text) => points.set_text(slot, &text),
            }
        }
    }
}
