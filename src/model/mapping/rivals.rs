//! Senders that are all heard may speak of the same point. While they disagree, it is not valid.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use super::Rule;
use crate::base::time::Tick;
use crate::model::formula::Texts;
use crate::points::{Expiry, PointType};

/// One of several senders that set the points of one RTU.
#[derive(Clone, Copy, Debug)]
pub struct CurrentSender {
    pub id: u64,
    /// How long its word stands on a point that never goes stale by age.
    pub timeout: Duration,
}

/// What one sender last said of a point.
#[derive(Clone, Copy, Debug, Default)]
struct Word {
    speaker: u64,
    /// The bits of a number, or the hash of a text.
    value: u64,
    until: Tick,
}

#[derive(Debug, Default)]
pub struct SenderConflicts {
    /// Whose message is at hand. `None` where only one peer speaks at a time.
    pub sender: Option<CurrentSender>,
    /// How many points the message at hand has made invalid.
    pub disputed: usize,
    /// By slot: the latest word, and the latest of another sender.
    words: Vec<[Word; 2]>,
}

impl SenderConflicts {
    /// Turns into an error each of the run's new values that another sender contradicts.
    pub(super) fn weigh(&mut self, rule: &Rule, values: &mut [f64], texts: &Texts, now: Tick) {
        let Some(speaker) = self.sender else { return };
        let until = match rule.expiry {
            Expiry::Pulse(_) => return,
            Expiry::Stale(age) => now + age,
            Expiry::Never => now + speaker.timeout,
        };
        self.words.resize(self.words.len().max(rule.slots.end), Default::default());
        let pairs = self.words[rule.slots.clone()].iter_mut().zip(values);
        // An infinity stands for a point that the message leaves alone.
        for ([latest, other], value) in pairs.filter(|(_, value)| !value.is_infinite()) {
            let said = match rule.kind {
                PointType::Tx => BuildHasherDefault::<DefaultHasher>::new().hash_one(texts.text(*value)),
                _ => (*value + 0.0).to_bits(),
            };
            let word = Word { speaker: speaker.id, value: said, until };
            // Of two that agree, the one that is forgotten must not be the one who disagrees.
            let is_third = ![latest.speaker, other.speaker].contains(&speaker.id);
            let keeps_other = is_third && latest.value == said && now < other.until;
            if latest.speaker != speaker.id && !keeps_other {
                *other = *latest;
            }
            *latest = word;
            if now < other.until && other.value != said && !value.is_nan() {
                *value = f64::NAN;
                self.disputed += 1;
            }
        }
    }
}
