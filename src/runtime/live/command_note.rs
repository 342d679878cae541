//! A command's entry in the journal.

use std::fmt;

use super::{Action, Live, Refusal};
use crate::base::counters::Counter;
use crate::points::{PointId, PointType, RtuId};
use crate::runtime::journal::{EventKind, Journal, JournalEvent};

/// An entry that is complete but for the outcome.
pub(super) struct CommandNote {
    journal: Journal,
    event: Box<JournalEvent>,
}

impl Live {
    /// Counts and journals a DO that a north server refused by its own rules.
    pub fn note_refused_do(&self, rtu: RtuId, number: u32, why: &str) {
        self.rtu(rtu).counters.add(Counter::CommandsRefused, 1);
        let without_value = Action::Do { number, value: f64::NAN };
        self.note_command(rtu, &without_value, &format!("DO {number}")).refuse(why);
    }

    /// Reports that the end of a DO's pulse has not been confirmed, and why; or that it has been after all.
    pub fn note_pulse_end(&self, rtu: RtuId, number: u32, outcome: Result<(), String>) {
        let what = format!("the end of the pulse of DO {number}");
        let outcome = outcome.map_err(|why| Refusal::Failed(format!("{why}; the output may still be on")));
        self.note_command(rtu, &Action::Do { number, value: 0.0 }, &what).close(&outcome);
        self.report(rtu, &what, &outcome);
    }

    /// Begins a command's entry. A DO's entry names its point.
    pub(super) fn note_command(&self, rtu: RtuId, action: &Action, what: &str) -> CommandNote {
        let mut event = JournalEvent::now(EventKind::Command, what).of_rtu(rtu);
        if let Action::Do { number, value } = *action {
            let point = PointId::new(PointType::Do, number);
            let points = self.points.read(rtu);
            let found = points.table().and_then(|table| Some((table, table.slot(point)?)));
            let name = found.map_or("", |(table, slot)| table.run(slot).name(slot));
            event = JournalEvent {
                value: Some(value).filter(|value| value.is_finite()),
                ..event.of_point(rtu, point, name)
            };
        }
        CommandNote { journal: self.journal.clone(), event: Box::new(event) }
    }
}

impl CommandNote {
    pub(super) fn close(self, outcome: &Result<(), Refusal>) {
        match outcome {
            Ok(()) => self.record("done", None),
            Err(refusal @ Refusal::Failed(_)) => self.record("not confirmed", Some(refusal.to_string())),
            Err(Refusal::NoSuchRtu(_) | Refusal::NoSuchPoint(..)) => {}
            Err(refusal) => self.refuse(&refusal.to_string()),
        }
    }

    pub(super) fn refuse(self, why: &str) {
        self.record("refused", Some(why.into()));
    }

    fn record(self, verdict: &str, error: Option<String>) {
        let mut event = *self.event;
        let why = error.as_ref().map(|error| format!(": {error}")).unwrap_or_default();
        event.text = format!("{} {verdict}{why}", event.text).replace('\n', " ");
        self.journal.record(event.with("outcome", verdict).with("error", error));
    }
}

impl fmt::Debug for CommandNote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.event.text)
    }
}
