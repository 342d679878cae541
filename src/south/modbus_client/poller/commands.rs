//! A command goes once, to the host whose data the points show, on a connection that is likely to last.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, timeout_at};

use super::super::connection::Master;
use super::super::error::RequestError;
use super::{NO_SUCH_ADDRESS, Poller, UNIT_SILENT, wire};
use crate::base::counters::Counter;
use crate::points::{PointId, PointType};
use crate::protocol::framed::SendError;
use crate::protocol::modbus::polling::Write;
use crate::runtime::live::{Action, Command, Refusal};
use crate::south::line::Turn;

/// A device that closes after each reply has done so by then.
const CLOSES_WITHIN: Duration = Duration::from_millis(250);

/// The exception for "taken, but not yet finished".
const ACKNOWLEDGE: u8 = 0x05;

const NO_SUCH_VALUE: u8 = 0x03;

/// A sound host may refuse one command's address or value, or take its time over it.
fn is_fault_of_host(fault: &RequestError) -> bool {
    !matches!(fault, RequestError::Exception(NO_SUCH_ADDRESS | NO_SUCH_VALUE | ACKNOWLEDGE))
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
        let mut turn = self.turn_before(command.deadline()).await.ok_or(Refusal::Busy)?;
        self.drop_spent_connection(&mut turn).await;
        if !turn.is_connected() {
            self.connect(&mut turn).await;
        }
        // Again, as time may have passed.
        let write = self.admit(command)?;
        let options = self.request_options(self.settings().reply_timeout);
        let mut connection = turn.take_connection().ok_or(Refusal::LinkDown(self.context.rtu))?;
        let counters = &self.context.state().counters;
        counters.add(Counter::FramesOut, 1);
        counters.add(Counter::Commands, 1);
        let result = turn.shared().write(write, wire(&self.context, &mut connection), options).await;
        self.end_exchange(&mut turn, connection, result.as_ref().copied());
        if turn.shared().closes_after_reply {
            // Or the next read would wait for the device to close.
            turn.disconnect();
        }
        self.must_move_on = self.scanner.plan.blocks().is_empty()
            && self.line.has_choice()
            && result.as_ref().is_err_and(is_fault_of_host);
        result.map_err(|fault| {
            Refusal::Failed(match fault {
                RequestError::Exception(code) if code != UNIT_SILENT && code != ACKNOWLEDGE => {
                    format!("the device answered with {fault}")
                }
                _ => format!("{fault}; the command may have been carried out, and is not sent again"),
            })
        })
    }

    /// Drops a connection that the device may be closing. A read that is lost there can be sent again, but a
    /// command cannot.
    async fn drop_spent_connection(&self, turn: &mut Turn<Master>) {
        let Some(mut connection) = turn.take_connection() else { return };
        let master = turn.shared();
        let deadline = match master.only_reply() {
            Some(_) if master.closes_after_reply => return,
            Some(replied) => replied + CLOSES_WITHIN,
            None => Instant::now(),
        };
        let idle_fault = master.idle_fault(wire(&self.context, &mut connection));
        let fault = if deadline > Instant::now() {
            timeout_at(deadline, idle_fault).await.ok()
        } else {
            idle_fault.now_or_never()
        };
        match fault {
            Some(fault) => self.count_result(master, Err(&fault)),
            None => turn.keep(connection),
        }
    }

    fn admit(&self, command: &mut Command) -> Result<Write, Refusal> {
        let live = &self.context.live;
        let rtu = self.context.rtu;
        let held = self.context.hold().ok_or(Refusal::LinkDown(rtu))?;
        live.allow_new_connection(command);
        live.admit(command)?;
        if !self.line.is_at_active_host() {
            return Err(Refusal::Busy);
        }
        let (point, value) = match &command.action {
            &Action::Do { number, value } => (PointId::new(PointType::Do, number), value),
            Action::Message(manual) => return Err(SendError::NoSuchCommand(manual.message.clone()).into()),
        };
        let slot = live.points.read(rtu).table().and_then(|table| table.slot(point));
        let write = held.plan.write(slot.ok_or(Refusal::NoSuchPoint(rtu, point))?, value);
        write.map_err(|takes| Refusal::BadValue(format!("{point} {takes}")))
    }
}
