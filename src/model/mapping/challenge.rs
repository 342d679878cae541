//! For a message that may be older than what the points show. It sets no point, but each point that it
//! disagrees with becomes stale, because we cannot tell which of the two is true.

use super::Rule;
use crate::model::formula::Texts;
use crate::points::{Expiry, PointType, Quality, RtuPoints};

/// The comparison of one such message with the points.
#[derive(Clone, Copy, Debug)]
pub struct Challenge {
    /// The message is most likely just late, so it must not hide a DI that is on.
    pub spares_alarms: bool,
    /// How many points it has made stale.
    pub doubted: usize,
}

impl Challenge {
    /// `values` are what the message would give the points of the rule.
    pub(super) fn compare(&mut self, rule: &Rule, values: &[f64], texts: &Texts, points: &mut RtuPoints) {
        if let Expiry::Pulse(_) = rule.expiry {
            return;
        }
        // An infinity stands for a point that the message leaves alone.
        for (slot, &value) in rule.slots.clone().zip(values).filter(|(_, value)| !value.is_infinite()) {
            let shown = points.real(slot);
            let may_stay = match rule.kind {
                PointType::Tx => texts.text(value) == Some(points.text(slot)),
                PointType::Di if self.spares_alarms && shown.value != 0.0 => true,
                _ => shown.value == value,
            };
            if !may_stay && shown.quality == Quality::Good {
                points.make_stale(slot..slot + 1);
                self.doubted += 1;
            }
        }
    }
}
