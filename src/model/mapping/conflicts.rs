//! Several senders may give values for the same point. While they disagree, the point is not valid.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use super::Rule;
use crate::base::time::Tick;
use crate::model::formula::Texts;
use crate::points::{Expiry, PointType};

/// The sender of the message that is being applied, where several set the points of one RTU.
#[derive(Clone, Copy, Debug)]
pub struct CurrentSender {
    pub id: u64,
    /// How long its value counts against other senders, for a point that never goes stale by age.
    pub timeout: Duration,
}

/// The last value that one sender gave a point.
#[derive(Clone, Copy, Debug, Default)]
struct SentValue {
    sender: u64,
    /// The bits of a number, or the hash of a text.
    value: u64,
    /// After this time it conflicts with nothing.
    until: Tick,
}

/// What is remembered of one point.
#[derive(Clone, Copy, Debug, Default)]
struct LastValues {
    latest: SentValue,
    /// From a different sender than `latest`.
    other: SentValue,
}

/// Remembers what each sender gave each point, to find where they disagree.
#[derive(Debug, Default)]
pub struct SenderConflicts {
    /// `None` where only one peer sets points at a time.
    pub sender: Option<CurrentSender>,
    /// How many points it has made invalid. The caller takes this count after each message.
    pub disputed: usize,
    /// By slot.
    sent: Vec<LastValues>,
}

impl SenderConflicts {
    /// Turns into an error each of the run's new values that another sender contradicts.
    pub(super) fn check(&mut self, rule: &Rule, values: &mut [f64], texts: &Texts, now: Tick) {
        let Some(sender) = self.sender else { return };
        let until = match rule.expiry {
            Expiry::Pulse(_) => return,
            Expiry::Stale(age) => now + age,
            Expiry::Never => now + sender.timeout,
        };
        self.sent.resize(self.sent.len().max(rule.slots.end), Default::default());
        let pairs = self.sent[rule.slots.clone()].iter_mut().zip(values);
        // An infinity stands for a point that the message leaves alone.
        for (LastValues { latest, other }, value) in pairs.filter(|(_, value)| !value.is_infinite()) {
            let said = match rule.kind {
                PointType::Tx => BuildHasherDefault::<DefaultHasher>::new().hash_one(texts.text(*value)),
                _ => (*value + 0.0).to_bits(),
            };
            let new = SentValue { sender: sender.id, value: said, until };
            // Only two senders are remembered. A third must not push out the one that disagrees with it.
            let is_third = ![latest.sender, other.sender].contains(&sender.id);
            let keeps_other = is_third && latest.value == said && now < other.until;
            if latest.sender != sender.id && !keeps_other {
                *other = *latest;
            }
            *latest = new;
            if now < other.until && other.value != said && !value.is_nan() {
                *value = f64::NAN;
                self.disputed += 1;
            }
        }
    }
}
