//! A request and its own reply on a serial bus, which may also bring noise, our echo, and late replies.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, timeout_at};

use super::connection::RequestOptions;
use super::error::RequestError;
use super::wire::Wire;
use crate::base::counters::Counter;
use crate::base::role::Role;
use crate::protocol::line::LineSettings;
use crate::protocol::modbus::bus::{Asked, Before, BusMaster, Heard};
use crate::protocol::modbus::polling::Replies;

/// A unit that owes many replies is brought in step over several turns.
const PROBES_IN_A_TURN: usize = 8;
/// A whole reply's worth of noise, and then this long a silence, is a reply that was damaged.
const END_OF_DAMAGE: Duration = Duration::from_millis(100);
/// We speak after this long even if the bus never falls quiet.
const LONGEST_CHATTER: Duration = Duration::from_secs(1);

const DAMAGED: &str = "its checksum, unit or length is wrong";
const MAY_BE_LATE: &str = "it may answer an earlier request";

/// One RTU's use of a bus, for one turn.
pub struct BusWire<'a, 'w> {
    pub wire: &'a mut Wire<'w>,
    pub bus: &'a mut BusMaster,
    pub line: &'a LineSettings,
}

impl BusWire<'_, '_> {
    /// Waits for the bus to be quiet, and makes sure that no late reply can be taken for that of `asked`.
    pub async fn prepare(&mut self, asked: Asked, options: RequestOptions) -> Result<(), RequestError> {
        for _ in 0..PROBES_IN_A_TURN {
            self.await_quiet().await?;
            let Before::Probe(probe) = self.bus.before(options.unit, asked, options.max_read) else {
                return Ok(());
            };
            self.wire.count(Counter::FramesOut, 1);
            match self.exchange(&probe.read_pdu(), options, true).await {
                Ok(_) => self.wire.count(Counter::FramesIn, 1),
                Err(RequestError::Lost) => return Err(RequestError::Lost),
                // Even silence shows whether the adapter echoes.
                Err(_) if !asked.is_read() && self.bus.is_in_step(options.unit, asked) => {}
                Err(fault) => return Err(fault),
            }
        }
        Err(RequestError::BadReply(MAY_BE_LATE.into()))
    }

    /// Sends a PDU, and gives that of its reply. What it gives for a probe is of no use.
    pub async fn exchange(
        &mut self,
        pdu: &[u8],
        options: RequestOptions,
        is_probe: bool,
    ) -> Result<Vec<u8>, RequestError> {
        if !options.outlasts_role && self.wire.live.role() == Role::Standby {
            return Err(RequestError::Lost);
        }
        let asked = Asked::of(pdu).ok_or(RequestError::Lost)?;
        let frame = self.bus.send(options.unit, pdu, options.replies == Replies::Lenient, is_probe);
        let deadline = Instant::now() + self.line.transfer_time(frame.len()) + options.wait;
        // If this turn is cut short, the next must not speak over the reply.
        self.wire.connection.pace.hold_until(deadline);
        timeout_at(deadline, self.wire.send(frame)).await.map_err(|_| RequestError::Lost)??;
        let reply = self.await_reply(asked, options, is_probe, deadline).await;
        self.bus.stop_waiting();
        self.wire.connection.pace.rest();
        reply
    }

    /// Between requests: drops what comes, and ends only when the connection does.
    pub async fn idle_fault(&mut self) -> RequestError {
        self.bus.stop_waiting();
        loop {
            if let Err(fault) = self.drop_input().await {
                return fault;
            }
        }
    }

    async fn await_reply(
        &mut self,
        asked: Asked,
        options: RequestOptions,
        is_probe: bool,
        first_deadline: Instant,
    ) -> Result<Vec<u8>, RequestError> {
        let reply_size = self.line.framing.frame_size(asked.reply_size());
        // A long reply that has begun in time may take its time on a slow bus.
        let last_deadline = first_deadline + self.line.transfer_time(reply_size);
        let mut deadline = first_deadline;
        let mut noise = 0;
        let mut unsure_replies = 0;
        while let Ok(received) = timeout_at(deadline, self.wire.receive(self.bus.input())).await {
            received?;
            while let Some(heard) = self.next() {
                match heard {
                    (Heard::Noise, size) => noise += size,
                    (Heard::Echo | Heard::Late, _) => {}
                    // An exception that may be an old probe's can make no value wrong.
                    (Heard::Reply { pdu, is_sure }, _) => {
                        let is_harmless = is_probe || asked.is_read() && pdu[0] != asked.function;
                        if is_sure || is_harmless && !self.bus.has_backlog(options.unit) {
                            return Ok(pdu);
                        }
                        unsure_replies += 1;
                        deadline = Instant::now() + options.wait;
                    }
                }
            }
            if unsure_replies == 0 {
                let is_damaged =
                    noise + self.bus.pending().len() >= reply_size && noise > 0 && asked.is_read();
                deadline = match self.bus.pending() {
                    _ if is_damaged => last_deadline.min(Instant::now() + END_OF_DAMAGE),
                    [] if noise == 0 => first_deadline,
                    _ => last_deadline,
                };
            }
            // A bus that never falls quiet always has more to read.
            if Instant::now() >= last_deadline + options.wait {
                break;
            }
        }
        self.wire.show(self.bus.pending(), Some("it is cut off"));
        if unsure_replies == 1 && self.bus.stayed_quiet() && is_probe {
            return Ok(Vec::new());
        }
        Err(match (unsure_replies, noise + self.bus.pending().len()) {
            (1.., _) => RequestError::BadReply(MAY_BE_LATE.into()),
            (_, 1..) => RequestError::BadReply(DAMAGED.into()),
            _ => RequestError::Timeout,
        })
    }

    async fn await_quiet(&mut self) -> Result<(), RequestError> {
        self.bus.stop_waiting();
        let latest = self.wire.connection.pace.pause_ends().unwrap_or_else(Instant::now) + LONGEST_CHATTER;
        let live = self.wire.live;
        while Instant::now() < latest {
            let received = match self.wire.connection.pace.pause_ends() {
                Some(end) => tokio::select! {
                    biased;
                    received = self.drop_input() => Some(received),
                    () = live.network.pause_until(end.min(latest)) => None,
                },
                None => self.drop_input().now_or_never(),
            };
            if received.transpose()?.is_none() {
                break;
            }
        }
        Ok(())
    }

    async fn drop_input(&mut self) -> Result<(), RequestError> {
        self.wire.receive(self.bus.input()).await?;
        self.wire.connection.pace.heard();
        while self.next().is_some() {}
        Ok(())
    }

    /// The next stretch of the input and its size, after it has been counted and shown.
    fn next(&mut self) -> Option<(Heard, usize)> {
        let (heard, bytes) = self.bus.next()?;
        match heard {
            Heard::Echo => self.wire.show(bytes, Some("it is the echo of our request")),
            Heard::Noise => {
                self.wire.count(Counter::NoiseBytes, bytes.len());
                self.wire.show(bytes, Some(DAMAGED));
            }
            Heard::Late => self.wire.drop_late(bytes),
            Heard::Reply { is_sure, .. } => self.wire.show(bytes, Some(MAY_BE_LATE).filter(|_| !is_sure)),
        }
        Some((heard, bytes.len()))
    }
}
