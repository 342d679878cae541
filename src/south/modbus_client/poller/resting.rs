//! Between two scans: commands go out, the connection is watched, and a standby leaves a serial bus alone.

use std::pin::pin;

use super::super::connection::Master;
use super::super::error::RequestError;
use super::{Poller, Replaced, wire};
use crate::base::role::Role;
use crate::base::time::Tick;
use crate::south::line::{Turn, Urgency};

impl Poller {
    /// Waits until the next scan is `due`, or only until `recheck` if a reply was lost. A connection that has
    /// ended is made again at `recheck`, once, to see whether the device is still there.
    pub(super) async fn rest(&mut self, due: Tick, recheck: Tick) -> Result<(), Replaced> {
        let mut has_reconnected = false;
        while !self.adopt_plan()? && !self.must_stay_off_bus() {
            let is_disconnected = self.line.is_disconnected();
            let must_reconnect = is_disconnected && !has_reconnected && self.line.is_answering();
            let (due, alarm) = if !self.line.is_answering() {
                self.end_silence()?;
                (due, self.silence_ends)
            } else if self.scanner.has_missed() {
                (due.min(recheck), Tick::NEVER)
            } else {
                (due, if must_reconnect { recheck } else { Tick::NEVER })
            };
            if self.now() >= due || self.must_move_on {
                break;
            }
            if must_reconnect && self.now() >= recheck {
                has_reconnected = true;
                if self.reconnect().await {
                    continue;
                }
                break;
            }
            let context = &self.context;
            let idle_fault = self.line.watch(|task, connection, master| {
                pin!(master.idle_fault(wire(context, connection))).poll(task)
            });
            tokio::select! {
                biased;
                idle_fault = idle_fault, if !is_disconnected => {
                    if let Some((turn, fault)) = idle_fault {
                        self.close_after_idle_fault(turn, &fault);
                    }
                }
                Some(command) = self.commands.recv() => self.run_command(command).await,
                () = self.context.state().wake.notified() => {}
                () = self.context.live.clock.sleep_until(due.min(alarm)) => {}
            }
        }
        Ok(())
    }

    async fn reconnect(&mut self) -> bool {
        let mut turn = self.line.turn_for(Urgency::Command).await;
        // A device that is not asked has not been silent.
        self.silence_ends = self.silence_ends.max(self.now() + self.settings().reply_timeout);
        turn.is_connected() || self.must_stay_off_bus() || self.connect(&mut turn).await
    }

    /// Between requests, the device has closed the connection or sent what nobody asked for.
    fn close_after_idle_fault(&mut self, mut turn: Turn<Master>, fault: &RequestError) {
        self.count_result(turn.shared(), Err(fault));
        turn.disconnect();
        // Many devices close a connection that is idle. If this one has gone, connecting again will tell.
        if !matches!(fault, RequestError::Lost) {
            self.warn(format_args!("{fault}"));
        }
    }

    /// Two masters on one bus would speak over each other, and take each other's replies.
    pub(super) fn must_stay_off_bus(&self) -> bool {
        self.settings().line.is_bus() && self.context.live.role() == Role::Standby
    }

    /// Closes the line, and waits until this host is active.
    pub(super) async fn stay_off_bus_as_standby(&mut self) -> Result<(), Replaced> {
        while self.must_stay_off_bus() {
            self.take_link_down("a standby stays off a serial bus")?;
            let mut turn = self.line.turn_for(Urgency::Command).await;
            turn.disconnect();
            drop(turn);
            self.adopt_plan()?;
            tokio::select! {
                Some(command) = self.commands.recv() => self.run_command(command).await,
                () = self.context.state().wake.notified() => {}
            }
        }
        Ok(())
    }
}
