//! A command's entry in the journal.

use super::{Live, Refusal};
use crate::counters::Counter;
use crate::journal::{Event, Journal, Kind};
use crate::points::{PointId, PointType, RtuId};

/// It is journalled when dropped, so a command whose caller leaves before the outcome is too.
pub(super) struct CommandNote {
    journal: Journal,
    event: Option<Event>,
    outcome: (&'static str, Option<String>),
}

impl Live {
    /// Counts and journals a DO that a north server refused by its own rules.
    pub fn note_refused_do(&self, rtu: RtuId, number: u32, why: &str) {
        self.rtu(rtu).counters.add(Counter::CommandsRefused, 1);
        let mut note = self.note_command(rtu, &format!("DO {number}"), Some((number, f64::NAN)));
        note.outcome = ("refused", Some(why.into()));
    }

    /// `fired` is the DO's number and value, if the command is one.
    pub(super) fn note_command(&self, rtu: RtuId, what: &str, fired: Option<(u32, f64)>) -> CommandNote {
        let mut event = Event::now(Kind::Command, what).of_rtu(rtu);
        if let Some((number, value)) = fired {
            let (point, points) = (PointId::new(PointType::Do, number), self.points.read(rtu));
            let found = points.table().and_then(|table| Some((table, table.slot(point)?)));
            let name = found.map_or("", |(table, slot)| table.run(slot).name(slot));
            event = Event {
                value: Some(value).filter(|value| value.is_finite()),
                ..event.of_point(rtu, point, name)
            };
        }
        let outcome = ("not confirmed", Some("its caller left before the outcome".into()));
        CommandNote { journal: self.journal.clone(), event: Some(event), outcome }
    }
}

impl CommandNote {
    /// A command that may have gone out is on disk when this returns.
    pub(super) async fn close(mut self, outcome: &Result<(), Refusal>) {
        let verdict = match outcome {
            Ok(()) => "done",
            Err(Refusal::Failed(_)) => "not confirmed",
            Err(Refusal::NoSuchRtu(_) | Refusal::NoSuchPoint(..)) => {
                self.event = None;
                return;
            }
            Err(_) => "refused",
        };
        self.outcome = (verdict, outcome.as_ref().err().map(Refusal::to_string));
        let journal = self.journal.clone();
        drop(self);
        if verdict != "refused" {
            journal.committed().await;
        }
    }
}

impl Drop for CommandNote {
    fn drop(&mut self) {
        let Some(mut event) = self.event.take() else { return };
        let (verdict, error) = (self.outcome.0, self.outcome.1.take());
        let why = error.as_ref().map(|error| format!(": {error}")).unwrap_or_default();
        event.text = format!("{} {verdict}{why}", event.text).replace('\n', " ");
        self.journal.record(event.with("outcome", verdict).with("error", error));
    }
}
