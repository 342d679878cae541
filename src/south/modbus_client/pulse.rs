//! Ends the pulse of a DO. It runs apart from the driver, so that no reload can leave an output on.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use super::connection::{self, Master, RequestOptions};
use super::error::RequestError;
use super::wire::Wire;
use crate::base::role::Role;
use crate::points::RtuId;
use crate::protocol::modbus::polling::{PollSettings, Write};
use crate::runtime::live::Live;
use crate::south::line::{BackOff, Line, Turn, Urgency};

const RETRY: BackOff = BackOff::new(Duration::from_millis(50), Duration::from_secs(1));
/// An end that has not been confirmed by then is reported.
const REPORT_AFTER: Duration = Duration::from_secs(3);
/// It is then tried for this much longer.
const GIVE_UP_AFTER: Duration = Duration::from_secs(60);
const ROLE_CHECK: Duration = Duration::from_millis(50);

/// The output that a pulse has set: its unit, and the write that puts it back.
pub type PulsedOutput = (u8, Write);

/// The end of one pulse, which is still to be written.
pub struct PulseEnd {
    pub live: Arc<Live>,
    pub rtu: RtuId,
    pub number: u32,
    pub line: Arc<Line<Master>>,
    pub settings: PollSettings,
    /// While this lives, the line takes no other write to that output.
    pub output: Arc<PulsedOutput>,
    pub length: Duration,
}

impl PulseEnd {
    /// Call it before the pulse's start is sent. Drop what it gives once that exchange is over, or use it to
    /// say that the device has refused the start.
    pub fn schedule(self) -> oneshot::Sender<()> {
        let (refusal, refused) = oneshot::channel();
        self.live.clone().errands.spawn(async move {
            if refused.await.is_err() {
                self.run().await;
            }
        });
        refusal
    }

    async fn run(self) {
        _ = timeout(self.length, self.must_hurry()).await;
        let mut fault = "the line was busy".to_owned();
        if timeout(REPORT_AFTER, self.keep_trying(Urgency::Command, &mut fault)).await.is_ok() {
            return;
        }
        self.live.note_pulse_end(self.rtu, self.number, Err(fault.clone()));
        tokio::select! {
            biased;
            () = self.must_hurry() => {}
            ended = timeout(GIVE_UP_AFTER, self.keep_trying(Urgency::Retry, &mut fault)) => if ended.is_ok() {
                self.live.note_pulse_end(self.rtu, self.number, Ok(()));
            },
        }
    }

    /// Ends when the site stops, or must leave the bus to the other host.
    async fn must_hurry(&self) {
        while !self.must_leave_bus() && timeout(ROLE_CHECK, self.live.errands.stopping()).await.is_err() {}
    }

    fn must_leave_bus(&self) -> bool {
        self.settings.line.is_bus() && self.live.role() == Role::Standby
    }

    /// Unlike a command it may be sent again, as an output that is at rest stays so.
    async fn keep_trying(&self, urgency: Urgency, fault: &mut String) {
        let mut back_off = RETRY;
        loop {
            let mut turn = self.line.turn(self.rtu, urgency).await;
            let outcome = self.write(&mut turn).await;
            if self.must_leave_bus() {
                turn.disconnect();
            }
            drop(turn);
            let Err(why) = outcome else { return };
            *fault = why;
            sleep(back_off.pause()).await;
            back_off.lengthen();
        }
    }

    async fn write(&self, turn: &mut Turn<Master>) -> Result<(), String> {
        let options = RequestOptions { outlasts_role: true, ..RequestOptions::of(&self.settings) };
        let (master, wire) = self.connect(turn).await?;
        let mut result = master.ready_write(self.output.1.clone(), wire, &self.settings, options).await;
        if let Ok(write) = &result {
            let (master, wire) = self.connect(turn).await?;
            result = master.write(write, wire, &self.settings, options).await.and(result);
        }
        if !turn.shared().survives(result.as_ref().map(drop), false) {
            turn.disconnect();
        }
        result.map(drop).map_err(|fault| fault.to_string())
    }

    /// Gives a connection that the device is not about to close.
    async fn connect<'a>(&'a self, turn: &'a mut Turn<Master>) -> Result<(&'a mut Master, Wire<'a>), String> {
        if !turn.is_connected() || turn.shared().closes_after_reply && turn.shared().replies() > 0 {
            turn.disconnect();
            let connected = connection::connect(turn, self.settings.reply_timeout).await;
            connected.map_err(|error| format!("cannot connect: {error}"))?;
            turn.await_pause().await;
        }
        let (connection, master) = turn.in_place().ok_or(RequestError::Lost.to_string())?;
        Ok((master, Wire { connection, live: &self.live, rtu: self.rtu }))
    }
}
