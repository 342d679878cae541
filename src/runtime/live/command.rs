//! The way from a DO to its driver. A command goes out once, at once, or is refused.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot};

use super::command_note::CommandNote;
use super::{Live, Refusal};
use crate::base::counters::Counter;
use crate::base::role::Role;
use crate::base::time::Tick;
use crate::model::mapping::{ManualMessage, Order};
use crate::points::{LinkState, PointId, PointType, RtuId, Slot};

/// A driver that is busy for longer than this refuses the command instead of sending it late.
const MAX_WAIT: Duration = Duration::from_secs(2);
/// Commands that may be on their way to one driver. One more is refused as busy.
const IN_FLIGHT: usize = 16;

/// A DO on its way to a driver, which must call [`Live::admit`] just before it sends.
#[derive(Debug)]
pub struct Command {
    pub rtu: RtuId,
    pub number: u32,
    pub value: f64,
    /// In place of a DO, whose number is then 0.
    request: Option<ManualMessage>,
    meaning: (u64, u64),
    /// Which connection the command was meant for.
    connects: u64,
    too_late: Tick,
    was_admitted: AtomicBool,
    /// Until it is finished.
    waiting: Option<Waiting>,
}

/// Those who must hear a command's outcome. The journal does even if the caller has gone.
#[derive(Debug)]
struct Waiting {
    note: CommandNote,
    caller: oneshot::Sender<Result<(), Refusal>>,
}

impl Command {
    pub fn finish(mut self, outcome: Result<(), Refusal>) {
        self.tell(outcome);
    }

    fn tell(&mut self, outcome: Result<(), Refusal>) {
        let is_abandoned = self.is_abandoned();
        let Some(Waiting { note, caller }) = self.waiting.take() else { return };
        if is_abandoned && outcome == Err(Refusal::Busy) {
            note.refuse("its caller left; the command was not sent");
        } else {
            note.close(&outcome);
        }
        _ = caller.send(outcome);
    }

    fn is_abandoned(&self) -> bool {
        self.waiting.as_ref().is_none_or(|waiting| waiting.caller.is_closed())
    }
}

impl Drop for Command {
    fn drop(&mut self) {
        if self.waiting.is_some() {
            self.tell(Err(if self.was_admitted.load(Ordering::SeqCst) {
                Refusal::Failed("the driver stopped before it confirmed the command".into())
            } else {
                Refusal::LinkDown(self.rtu)
            }));
        }
    }
}

impl Live {
    /// Makes the caller the receiver of this RTU's commands.
    pub fn take_commands(&self, rtu: RtuId) -> mpsc::Receiver<Command> {
        let (sender, receiver) = mpsc::channel(IN_FLIGHT);
        *self.rtu(rtu).commands.lock() = Some(sender);
        receiver
    }

    /// Fires a DO, and returns once it has gone out or been refused.
    pub async fn command(&self, rtu: RtuId, number: u32, value: f64) -> Result<(), Refusal> {
        let what = format!("DO {number} = {value}");
        let note = self.note_command(rtu, &what, Some((number, value)));
        let outcome = self.deliver(rtu, number, value, None, note).await;
        self.report(rtu, &what, outcome)
    }

    /// Sends a message with given values, on the same terms as a DO. `keys` name the records that it answers.
    pub async fn request(&self, rtu: RtuId, request: ManualMessage, keys: &[String]) -> Result<(), Refusal> {
        let what =
            format!("message {} for {keys:?} {}", request.message, serde_json::json!(request.given.values));
        let note = self.note_command(rtu, &what, None);
        let outcome = self.deliver(rtu, 0, 0.0, Some(request), note).await;
        self.report(rtu, &what, outcome)
    }

    /// Refuses a DO that was held up on its way here: as busy, unless it could not be fired anyway.
    pub async fn refuse_late(&self, rtu: RtuId, number: u32, value: f64) -> Result<(), Refusal> {
        let what = format!("DO {number} = {value}");
        let outcome = self.ready_do(rtu, number).and(Err(Refusal::Busy));
        self.note_command(rtu, &what, Some((number, value))).close(&outcome);
        self.report(rtu, &what, outcome)
    }

    fn report(&self, rtu: RtuId, what: &str, outcome: Result<(), Refusal>) -> Result<(), Refusal> {
        match &outcome {
            Ok(()) => tracing::info!(%rtu, "{what} done"),
            Err(Refusal::NoSuchRtu(_) | Refusal::NoSuchPoint(..)) => {}
            Err(refusal) => {
                self.rtu(rtu).counters.add(Counter::CommandsRefused, 1);
                let verdict = if matches!(refusal, Refusal::Failed(_)) { "not confirmed" } else { "refused" };
                tracing::warn!(%rtu, "{what} {verdict}: {refusal}");
            }
        }
        outcome
    }

    async fn deliver(
        &self,
        rtu: RtuId,
        number: u32,
        value: f64,
        request: Option<ManualMessage>,
        note: CommandNote,
    ) -> Result<(), Refusal> {
        let ready = self.ready(rtu, request.is_none().then_some(number)).and_then(|meaning| {
            let why = || Refusal::BadValue("a command's value must be a finite number".into());
            value.is_finite().then_some(meaning).ok_or_else(why)
        });
        let meaning = match ready {
            Ok(meaning) => meaning,
            Err(refusal) => {
                let outcome = Err(refusal);
                note.close(&outcome);
                return outcome;
            }
        };
        let (caller, outcome) = oneshot::channel();
        let command = Command {
            rtu,
            number,
            value,
            request,
            meaning,
            connects: self.rtu(rtu).counters.get(Counter::Connects),
            too_late: self.clock.tick() + MAX_WAIT,
            was_admitted: AtomicBool::new(false),
            waiting: Some(Waiting { note, caller }),
        };
        let sender = self.rtu(rtu).commands.lock().clone();
        match sender {
            Some(sender) => match sender.try_send(command) {
                Ok(()) => {}
                Err(TrySendError::Full(command)) => command.finish(Err(Refusal::Busy)),
                Err(TrySendError::Closed(command)) => command.finish(Err(Refusal::LinkDown(rtu))),
            },
            None => command.finish(Err(Refusal::LinkDown(rtu))),
        }
        // A command tells its outcome at the latest when it is dropped.
        let outcome = outcome.await.unwrap_or_else(|_| Err(Refusal::Failed("its outcome was lost".into())));
        if matches!(outcome, Ok(()) | Err(Refusal::Failed(_))) {
            // It may have gone out, so it must be on disk before its reply.
            self.journal.committed().await;
        }
        outcome
    }

    /// Checks that nothing has changed since the command was given: the role, the connection, or
    /// what the DO means.
    pub fn admit(&self, command: &Command) -> Result<(), Refusal> {
        let meaning = self.ready(command.rtu, command.request.is_none().then_some(command.number))?;
        if meaning != command.meaning {
            // Not as busy, which asks the caller to send it again: it would then do something else.
            let why = format!("a reload changed what DO {} means; the command was not sent", command.number);
            Err(Refusal::BadValue(why))
        } else if self.rtu(command.rtu).counters.get(Counter::Connects) != command.connects {
            Err(Refusal::LinkDown(command.rtu))
        } else if self.clock.tick() > command.too_late || command.is_abandoned() {
            Err(Refusal::Busy)
        } else {
            command.was_admitted.store(true, Ordering::SeqCst);
            Ok(())
        }
    }

    /// For a driver whose link outlasts its connections, and which sees to it that the peer is the same.
    pub fn allow_new_connection(&self, command: &mut Command) {
        command.connects = self.rtu(command.rtu).counters.get(Counter::Connects);
    }

    /// [`Live::admit`], giving the DO's slot.
    fn admit_slot(&self, command: &Command) -> Result<Slot, Refusal> {
        self.admit(command)?;
        let point = PointId::new(PointType::Do, command.number);
        let slot = self.points.read(command.rtu).table().and_then(|table| table.slot(point));
        slot.ok_or(Refusal::NoSuchPoint(command.rtu, point))
    }

    /// What a DO means, if it can be fired now.
    pub fn ready_do(&self, rtu: RtuId, number: u32) -> Result<(u64, u64), Refusal> {
        self.ready(rtu, Some(number))
    }

    /// [`Live::admit`], for a driver that sends messages.
    pub fn admit_order<'a>(&self, command: &'a Command) -> Result<Order<'a>, Refusal> {
        match &command.request {
            Some(request) => self.admit(command).map(|()| Order::ManualMessage(request)),
            None => self.admit_slot(command).map(|slot| Order::Do(slot, command.value)),
        }
    }

    /// Gives what the DO means. A request names its own message, so it has no number.
    fn ready(&self, rtu: RtuId, number: Option<u32>) -> Result<(u64, u64), Refusal> {
        let points = self.points.read(rtu);
        let table = points.table().ok_or(Refusal::NoSuchRtu(rtu))?;
        let point = number.map(|number| PointId::new(PointType::Do, number));
        let slot =
            point.map(|point| table.slot(point).ok_or(Refusal::NoSuchPoint(rtu, point))).transpose()?;
        if self.role() == Role::Standby {
            return Err(Refusal::Standby);
        }
        if points.link() != LinkState::Up {
            return Err(Refusal::LinkDown(rtu));
        }
        Ok(slot.map_or((0, 0), |slot| table.run(slot).meaning.of(slot - table.run(slot).slots.start)))
    }
}
