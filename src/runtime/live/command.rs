//! The way from a command to its driver. A command goes out once and without delay, or is refused.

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
use crate::points::{LinkState, PointId, PointMeaning, PointType, RtuId};

/// A driver that is busy for longer than this refuses the command instead of sending it late.
const MAX_WAIT: Duration = Duration::from_secs(2);
/// Commands that may be on their way to one driver. One more is refused as busy.
const IN_FLIGHT: usize = 16;

/// What a command asks for.
#[derive(Clone, Debug)]
pub enum Action {
    /// Fire a DO.
    Do { number: u32, value: f64 },
    /// Send a message with given values.
    Message(ManualMessage),
}

/// A command on its way to a driver, which must call [`Live::admit`] just before it sends.
#[derive(Debug)]
pub struct Command {
    pub rtu: RtuId,
    pub action: Action,
    /// What the DO meant when the command was given. A message has none.
    meaning: Option<PointMeaning>,
    /// How many connections the RTU had made by then. The command is meant for the last of them.
    connects: u64,
    deadline: Tick,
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
    /// After this time it is refused as busy, and not sent late.
    pub fn deadline(&self) -> Tick {
        self.deadline
    }

    /// Gives the outcome to the caller and to the journal. Once any byte may have left, it must be `Ok` or
    /// [`Refusal::Failed`]: every other refusal tells the caller that it is safe to send again.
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
        self.carry_out(rtu, Action::Do { number, value }, &describe_do(number, value)).await
    }

    /// Sends a message with given values, by the same rules as a DO. `keys` name the records that it answers.
    pub async fn send_manual_message(
        &self,
        rtu: RtuId,
        manual: ManualMessage,
        keys: &[String],
    ) -> Result<(), Refusal> {
        let values = serde_json::json!(manual.given.values);
        let what = format!("message {} for {keys:?} {values}", manual.message);
        self.carry_out(rtu, Action::Message(manual), &what).await
    }

    /// Refuses a DO that was held up on its way here: as busy, unless it could not be fired anyway.
    pub async fn refuse_late(&self, rtu: RtuId, number: u32, value: f64) -> Result<(), Refusal> {
        let what = describe_do(number, value);
        let outcome = self.ready_do(rtu, number).and(Err(Refusal::Busy));
        self.note_command(rtu, &Action::Do { number, value }, &what).close(&outcome);
        self.report(rtu, &what, &outcome);
        outcome
    }

    /// The steps of every command. `what` describes it in the log and the journal.
    async fn carry_out(&self, rtu: RtuId, action: Action, what: &str) -> Result<(), Refusal> {
        let note = self.note_command(rtu, &action, what);
        let outcome = match self.ready(rtu, &action) {
            Ok(meaning) => self.deliver(rtu, action, meaning, note).await,
            Err(refusal) => {
                let outcome = Err(refusal);
                note.close(&outcome);
                outcome
            }
        };
        self.report(rtu, what, &outcome);
        outcome
    }

    /// Logs the outcome, and counts a refusal.
    pub(super) fn report(&self, rtu: RtuId, what: &str, outcome: &Result<(), Refusal>) {
        match outcome {
            Ok(()) => tracing::info!(%rtu, "{what} done"),
            Err(Refusal::NoSuchRtu(_) | Refusal::NoSuchPoint(..)) => {}
            Err(refusal) => {
                self.rtu(rtu).counters.add(Counter::CommandsRefused, 1);
                let verdict = if matches!(refusal, Refusal::Failed(_)) { "not confirmed" } else { "refused" };
                tracing::warn!(%rtu, "{what} {verdict}: {refusal}");
            }
        }
    }

    /// Hands the command to the RTU's driver, and waits for its outcome.
    async fn deliver(
        &self,
        rtu: RtuId,
        action: Action,
        meaning: Option<PointMeaning>,
        note: CommandNote,
    ) -> Result<(), Refusal> {
        let (caller, outcome) = oneshot::channel();
        let command = Command {
            rtu,
            action,
            meaning,
            connects: self.rtu(rtu).counters.get(Counter::Connects),
            deadline: self.clock.tick() + MAX_WAIT,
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
        let meaning = self.ready(command.rtu, &command.action)?;
        if let Action::Do { number, .. } = command.action
            && meaning != command.meaning
        {
            // Not as busy, which asks the caller to send it again: it would then do something else.
            let why = format!("a reload changed what DO {number} means; the command was not sent");
            Err(Refusal::BadValue(why))
        } else if self.rtu(command.rtu).counters.get(Counter::Connects) != command.connects {
            Err(Refusal::LinkDown(command.rtu))
        } else if self.clock.tick() > command.deadline || command.is_abandoned() {
            Err(Refusal::Busy)
        } else {
            command.was_admitted.store(true, Ordering::SeqCst);
            Ok(())
        }
    }

    /// Does [`Live::admit`], and gives what to send, with a DO's number turned into its slot.
    pub fn admit_order<'a>(&self, command: &'a Command) -> Result<Order<'a>, Refusal> {
        self.admit(command)?;
        match &command.action {
            &Action::Do { number, value } => {
                let point = PointId::new(PointType::Do, number);
                let slot = self.points.read(command.rtu).table().and_then(|table| table.slot(point));
                Ok(Order::Do(slot.ok_or(Refusal::NoSuchPoint(command.rtu, point))?, value))
            }
            Action::Message(message) => Ok(Order::ManualMessage(message)),
        }
    }

    /// Lets the command go out on a later connection than the one that it was given for. This is for
    /// a driver whose link outlasts its connections, and which makes sure that the peer is the same.
    pub fn allow_new_connection(&self, command: &mut Command) {
        command.connects = self.rtu(command.rtu).counters.get(Counter::Connects);
    }

    /// What a DO means, if it can be fired now.
    pub fn ready_do(&self, rtu: RtuId, number: u32) -> Result<PointMeaning, Refusal> {
        let points = self.points.read(rtu);
        let table = points.table().ok_or(Refusal::NoSuchRtu(rtu))?;
        let point = PointId::new(PointType::Do, number);
        let slot = table.slot(point).ok_or(Refusal::NoSuchPoint(rtu, point))?;
        self.ready_link(rtu, points.link())?;
        let run = table.run(slot);
        Ok(run.meaning.of(slot - run.slots.start))
    }

    /// Checks that the command could go out now. For a DO, gives what it means.
    fn ready(&self, rtu: RtuId, action: &Action) -> Result<Option<PointMeaning>, Refusal> {
        match *action {
            Action::Do { number, value } => {
                let meaning = self.ready_do(rtu, number)?;
                if !value.is_finite() {
                    return Err(Refusal::BadValue("a command's value must be a finite number".into()));
                }
                Ok(Some(meaning))
            }
            Action::Message(_) => {
                let points = self.points.read(rtu);
                points.table().ok_or(Refusal::NoSuchRtu(rtu))?;
                self.ready_link(rtu, points.link())?;
                Ok(None)
            }
        }
    }

    /// Only the active host sends commands, and only over a link that is up.
    fn ready_link(&self, rtu: RtuId, link: LinkState) -> Result<(), Refusal> {
        if self.role() == Role::Standby {
            Err(Refusal::Standby)
        } else if link != LinkState::Up {
            Err(Refusal::LinkDown(rtu))
        } else {
            Ok(())
        }
    }
}

fn describe_do(number: u32, value: f64) -> String {
    format!("DO {number} = {value}")
}
