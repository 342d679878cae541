//! A command goes once, to the host whose data the points show, on a connection that is likely to last.

use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use super::super::connection::{Master, RequestOptions};
use super::super::error::RequestError;
use super::super::pulse::PulseEnd;
use super::{NO_SUCH_ADDRESS, Poller, UNIT_SILENT, wire};
use crate::base::counters::Counter;
use crate::model::mapping::Order;
use crate::points::Expiry;
use crate::protocol::framed::{Outbox, SendError};
use crate::protocol::modbus::polling::Write;
use crate::runtime::live::{Action, Command, Refusal};
use crate::south::Context;
use crate::south::line::{Turn, Urgency};

/// A device that closes after each reply has done so by then.
const CLOSES_WITHIN: Duration = Duration::from_millis(250);

/// The exception for "taken, but not yet finished".
const ACKNOWLEDGE: u8 = 0x05;

const NO_SUCH_VALUE: u8 = 0x03;

/// A sound host may refuse one command's address or value, or take its time over it.
fn is_fault_of_host(fault: &RequestError) -> bool {
    !matches!(fault, RequestError::Exception(NO_SUCH_ADDRESS | NO_SUCH_VALUE | ACKNOWLEDGE))
}

/// The device has said that it has not carried out the write.
fn is_refusal(fault: &RequestError) -> bool {
    matches!(fault, RequestError::Exception(code) if ![UNIT_SILENT, ACKNOWLEDGE].contains(code))
}

/// What a command comes to under the plan in force.
struct Admitted {
    write: Write,
    pulse: Option<Pulse>,
}

struct Pulse {
    number: u32,
    length: Duration,
    end: Write,
}

impl Poller {
    /// Sends a command once, or refuses it.
    pub(super) async fn run_command(&mut self, mut command: Command) {
        let outcome = self.send(&mut command).await;
        command.finish(outcome);
    }

    /// Refuses the commands in the queue, as they were meant for a host that the line has since left.
    pub(super) fn refuse_waiting_commands(&mut self) {
        while let Ok(mut command) = self.commands.try_recv() {
            let refusal = self.admit(&mut command).err().unwrap_or(Refusal::Busy);
            command.finish(Err(refusal));
        }
    }

    async fn send(&mut self, command: &mut Command) -> Result<(), Refusal> {
        self.admit(command)?;
        let mut turn = tokio::select! {
            biased;
            turn = self.line.turn_for(Urgency::Command) => turn,
            () = self.context.live.clock.sleep_until(command.deadline()) => return Err(Refusal::Busy),
        };
        self.renew_connection(&mut turn).await;
        let write = self.admit(command)?.write;
        if self.would_be_undone(turn.shared(), &write) {
            return Err(Refusal::Busy);
        }
        let write = self.ready_write(&mut turn, write).await;
        // Again, as time has passed.
        let Admitted { pulse, .. } = self.admit(command)?;
        let write = write?;
        let pulse_end = pulse.map(|pulse| self.schedule_end(&mut turn, pulse));
        let (connection, master) = turn.in_place().ok_or(Refusal::LinkDown(self.context.rtu))?;
        self.context.state().counters.add(Counter::Commands, 1);
        // It has just been admitted, and a change of role must not leave its outcome unknown.
        let options = RequestOptions { outlasts_role: true, ..RequestOptions::of(self.settings()) };
        let result = master.write(&write, wire(&self.context, connection), self.settings(), options).await;
        self.end_exchange(&mut turn, result.as_ref().copied());
        if let Some(refusal) = pulse_end.filter(|_| result.as_ref().is_err_and(is_refusal)) {
            _ = refusal.send(());
        }
        if turn.shared().closes_after_reply {
            // Or the next read would wait for the device to close.
            turn.disconnect();
        }
        self.must_move_on = self.scanner.plan.blocks().is_empty()
            && self.line.has_choice()
            && result.as_ref().is_err_and(is_fault_of_host);
        result.map_err(|fault| {
            Refusal::Failed(match fault {
                _ if is_refusal(&fault) => format!("the device answered with {fault}"),
                _ => format!("{fault}; the command may have been carried out, and is not sent again"),
            })
        })
    }

    /// Makes the reads that must come before a write. If one fails, the write is not sent.
    async fn ready_write(&mut self, turn: &mut Turn<Master>, write: Write) -> Result<Write, Refusal> {
        let (connection, master) = turn.in_place().ok_or(Refusal::LinkDown(self.context.rtu))?;
        let replies = master.replies();
        let options = RequestOptions::of(self.settings());
        let result =
            master.ready_write(write, wire(&self.context, connection), self.settings(), options).await;
        let has_read = master.replies() > replies;
        let write = result.map_err(|fault| {
            self.end_exchange(turn, Err(&fault));
            match fault {
                _ if !is_refusal(&fault) => Refusal::Busy,
                _ => {
                    Refusal::BadValue(format!("reading its register gave {fault}; the command was not sent"))
                }
            }
        })?;
        if has_read {
            self.renew_connection(turn).await;
            turn.await_pause().await;
        }
        Ok(write)
    }

    /// Whether the end of a pulse that still runs would undo this write.
    fn would_be_undone(&self, master: &mut Master, write: &Write) -> bool {
        master.pulsed.retain(|output| output.strong_count() > 0);
        master.pulsed.iter().filter_map(Weak::upgrade).any(|output| {
            let (unit, end) = &*output;
            *unit == self.settings().unit && end.overlaps(write) && end != write
        })
    }

    fn schedule_end(&self, turn: &mut Turn<Master>, pulse: Pulse) -> oneshot::Sender<()> {
        let Pulse { number, length, end } = pulse;
        let settings = self.settings().clone();
        let output = Arc::new((settings.unit, end));
        turn.shared().pulsed.push(Arc::downgrade(&output));
        let Context { live, rtu, .. } = self.context.clone();
        PulseEnd { live, rtu, number, line: self.line.line().clone(), settings, output, length }.schedule()
    }

    /// Leaves the line with a connection that is likely to last, if one can be made.
    async fn renew_connection(&mut self, turn: &mut Turn<Master>) {
        self.drop_spent_connection(turn).await;
        if !turn.is_connected() && !self.must_stay_off_bus() {
            self.connect(turn).await;
        }
    }

    /// Drops a connection that the device may be closing. A read that is lost there can be sent again, but a
    /// command cannot.
    async fn drop_spent_connection(&self, turn: &mut Turn<Master>) {
        let Some((connection, master)) = turn.in_place() else { return };
        let deadline = match master.only_reply() {
            Some(_) if master.closes_after_reply => return turn.disconnect(),
            Some(replied) => replied + CLOSES_WITHIN,
            None => Instant::now(),
        };
        let idle_fault = master.idle_fault(wire(&self.context, connection));
        let fault = if deadline > Instant::now() {
            timeout_at(deadline, idle_fault).await.ok()
        } else {
            idle_fault.now_or_never()
        };
        if let Some(fault) = fault {
            self.count_result(master, Err(&fault));
            turn.disconnect();
        }
    }

    fn admit(&self, command: &mut Command) -> Result<Admitted, Refusal> {
        let live = &self.context.live;
        let rtu = self.context.rtu;
        let held = self.context.hold().ok_or(Refusal::LinkDown(rtu))?;
        live.allow_new_connection(command);
        let order = live.admit_order(command)?;
        if !self.line.is_at_active_host() {
            return Err(Refusal::Busy);
        }
        let plan = &held.plan;
        if let (Order::Do(slot, value), &Action::Do { number, .. }) = (order, &command.action)
            && let Some(expiry) = plan.output(slot).map(|run| run.expiry)
        {
            let write = |value| {
                plan.write(slot, value).map_err(|takes| Refusal::BadValue(format!("DO {number} {takes}")))
            };
            let pulse = match expiry {
                Expiry::Pulse(length) if value != 0.0 => Some(Pulse { number, length, end: write(0.0)? }),
                _ => None,
            };
            return Ok(Admitted { write: write(value)?, pulse });
        }
        let interface = &plan.records.interface;
        let env = live.environment(rtu);
        let mut outbox = Outbox::new(interface, env.now.tick);
        let (message, bytes) = outbox.body_of(interface, order, env)?;
        let (first, words) =
            plan.records.registers_to_write(message, bytes).ok_or(SendError::DoSendsNothing)?;
        Ok(Admitted { write: Write::Words(first, words), pulse: None })
    }
}
