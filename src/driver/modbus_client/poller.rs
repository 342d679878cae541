//! The driver's loop: rest, scan, apply. Commands go out while it rests and between two reads.

use std::convert::Infallible;
use std::fmt;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::sync::mpsc;

use super::connection::{Connection, Fault};
use super::peers::Peers;
use super::scan::{Outcome, Scanner, Turn};
use crate::blocks::Trouble;
use crate::counters::Counter;
use crate::driver::Context;
use crate::live::{Command, Refusal};
use crate::mbap::Exception;
use crate::points::{Cause, LinkState, PointId, PointType};
use crate::polling::{PollPlan, PollSettings, Write};
use crate::time::{LogGate, Tick};

/// After a lost connection or a missed reply, the next scan starts no later than this after the
/// last one did, however long the polling period is.
const RECHECK: Duration = Duration::from_secs(1);

const NO_SUCH_ADDRESS: u8 = Exception::IllegalAddress as u8;
/// A gateway's ways of saying that the unit behind it is silent.
const NO_PATH: u8 = Exception::NoSuchUnit as u8;
const UNIT_SILENT: u8 = Exception::TargetSilent as u8;

/// The driver has no plan any more, and must touch no point.
pub struct Replaced;

enum ScanEnd {
    Applied,
    Unanswered,
    NewPlan,
}

pub struct Poller {
    context: Context<PollPlan>,
    commands: mpsc::Receiver<Command>,
    scanner: Scanner,
    peers: Peers,
    connection: Option<Connection>,
    is_up: bool,
    /// When the link goes down unless a read is answered. A confirmed write refreshes no point,
    /// so it does not count.
    silence_ends: Tick,
    log: LogGate,
}

impl Poller {
    pub fn new(context: Context<PollPlan>, plan: Arc<PollPlan>) -> Poller {
        Poller {
            commands: context.live.take_commands(context.rtu),
            context,
            peers: Peers::new(plan.settings.connect.clone()),
            scanner: Scanner::new(plan),
            connection: None,
            is_up: false,
            silence_ends: Tick::NEVER,
            log: LogGate::default(),
        }
    }

    pub async fn run(mut self) -> Result<Infallible, Replaced> {
        self.show_link_down()?;
        let mut due = self.now();
        loop {
            let started = self.now();
            due = match self.scan().await? {
                // Counting from when it was due keeps the period from drifting.
                ScanEnd::Applied if !self.peers.is_unreachable() => {
                    (due.min(started) + self.settings().poll).max(self.now())
                }
                ScanEnd::Applied | ScanEnd::NewPlan => self.now(),
                ScanEnd::Unanswered => {
                    if self.peers.has_choice() {
                        self.connection = None;
                    }
                    self.now() + self.peers.give_up()
                }
            };
            self.rest(due, started + RECHECK).await?;
        }
    }

    async fn rest(&mut self, due: Tick, recheck: Tick) -> Result<(), Replaced> {
        while !self.adopt_plan()? {
            let (due, alarm) = if !self.peers.is_answering() {
                self.end_silence()?;
                (due, self.silence_ends)
            } else if self.connection.is_none() || self.scanner.has_missed() {
                (due.min(recheck), Tick::NEVER)
            } else {
                (due, Tick::NEVER)
            };
            if self.now() >= due {
                break;
            }
            let spoiled = async {
                match &mut self.connection {
                    Some(connection) => connection.spoiled().await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                fault = spoiled => {
                    self.account(Err(&fault));
                    self.warn(format_args!("{fault}"));
                }
                Some(command) = self.commands.recv() => self.obey(command).await,
                () = self.context.state().wake.notified() => {}
                () = self.context.live.clock.sleep_until(due.min(alarm)) => {}
            }
        }
        Ok(())
    }

    async fn scan(&mut self) -> Result<ScanEnd, Replaced> {
        if self.is_up && self.peers.is_answering() {
            // A device that was not asked has not been silent.
            let &PollSettings { poll, timeout, reply_timeout, .. } = self.settings();
            let grace = if poll < timeout { reply_timeout.min(timeout) } else { timeout };
            self.silence_ends = self.silence_ends.max(self.now() + grace);
        }
        self.scanner.begin(self.peers.rounds());
        loop {
            if self.connection.is_some()
                && let Ok(command) = self.commands.try_recv()
            {
                self.obey(command).await;
            }
            if self.end_silence()? {
                return Ok(ScanEnd::Unanswered);
            }
            // Only to the same address: a scan never mixes the data of two hosts.
            if self.connection.is_none() && !self.connect().await {
                if self.peers.are_all_unreachable() {
                    self.take_link_down("no address takes a connection")?;
                    return Ok(ScanEnd::Unanswered);
                }
                break;
            }
            if self.adopt_plan()? {
                return Ok(ScanEnd::NewPlan);
            }
            if !self.read_next().await {
                break;
            }
        }
        // With nothing to read, a connection is all that shows a link.
        if self.scanner.plan.blocks().is_empty() && self.connection.is_some() {
            self.silence_ends = self.now() + self.settings().timeout;
        } else if !self.scanner.is_answered() {
            return Ok(ScanEnd::Unanswered);
        }
        self.apply()
    }

    /// Gives false if the scan has nothing left to read.
    async fn read_next(&mut self) -> bool {
        let (now, wait) = self.patience();
        let (Some(connection), Some(Turn { read, words, expects_silence })) =
            (&mut self.connection, self.scanner.next(now))
        else {
            return false;
        };
        let was_used = connection.has_replied();
        let result = connection.read(read, words, wait).await;
        self.context.state().counters.add(Counter::FramesOut, 1);
        self.account(result.as_ref().copied());
        let outcome = match result {
            Ok(()) => Outcome::Data,
            Err(Fault::Exception(NO_SUCH_ADDRESS)) => Outcome::NoSuchAddress,
            Err(Fault::Exception(NO_PATH | UNIT_SILENT)) => Outcome::Unanswered,
            Err(Fault::Exception(_)) => Outcome::Refused,
            // Some devices close a connection after a time. A read is safe to ask again.
            Err(Fault::Lost) if was_used => return true,
            Err(_) => Outcome::Unanswered,
        };
        let now = self.now();
        if outcome != Outcome::Unanswered || expects_silence {
            self.silence_ends = now + self.settings().timeout;
        }
        if let (true, Err(fault)) = (self.scanner.record(outcome, now), result) {
            self.warn(format_args!("reading {read}: {fault}"));
        }
        true
    }

    fn apply(&mut self) -> Result<ScanEnd, Replaced> {
        let (live, rtu) = (&self.context.live, self.context.rtu);
        let held = self.context.hold().ok_or(Replaced)?;
        if !Arc::ptr_eq(&held.plan, &self.scanner.plan) && held.plan != self.scanner.plan {
            return Ok(ScanEnd::NewPlan);
        }
        if !self.is_up || !self.peers.is_answering() {
            self.context.state().set_detail("peer", self.peers.address());
        }
        let mut points = live.points.write(rtu, Cause::Data, live.clock.now());
        points.set_link(LinkState::Up);
        // Logged after the lock is given up, so that a slow log never holds up a reader.
        let mut lines = Vec::new();
        self.scanner.apply(&mut points, &mut |trouble, line| {
            match trouble {
                Trouble::BadBlock => live.rtu(rtu).counters.add(Counter::BadFrames, 1),
                Trouble::Unmapped { is_new } => live.rtu(rtu).counters.add(Counter::Unmapped, is_new.into()),
            }
            if self.log.allows(live.clock.tick()) {
                lines.push(line.to_string());
            }
        });
        drop((points, held));
        lines.iter().for_each(|line| tracing::warn!(%rtu, "{line}"));
        self.context.state().counters.add(Counter::MessagesIn, 1);
        self.peers.answered();
        if !std::mem::replace(&mut self.is_up, true) {
            tracing::info!(%rtu, "the link to {} is up", self.peers.address());
        }
        Ok(ScanEnd::Applied)
    }

    /// Gives whether the plan in force differs from the last one, whose scan is then forgotten.
    fn adopt_plan(&mut self) -> Result<bool, Replaced> {
        let plan = self.context.hold().ok_or(Replaced)?.plan;
        let differs = !Arc::ptr_eq(&plan, &self.scanner.plan) && plan != self.scanner.plan;
        if differs {
            self.scanner = Scanner::new(plan);
        } else {
            self.scanner.plan = plan;
        }
        Ok(differs)
    }

    async fn connect(&mut self) -> bool {
        let opened = Connection::open(
            self.peers.address(),
            self.settings().unit,
            self.patience().1,
            self.context.live.clone(),
            self.context.rtu,
        )
        .await;
        self.peers.tried_to_connect(opened.is_ok());
        match opened {
            Ok(connection) => {
                self.connection = Some(connection);
                self.context.state().counters.add(Counter::Connects, 1);
            }
            // A long outage would otherwise fill the log with one line.
            Err(error) if self.peers.rounds() < 2 => self.warn(format_args!("cannot connect: {error}")),
            Err(_) => {}
        }
        self.connection.is_some()
    }

    /// Sends a command once, or refuses it.
    async fn obey(&mut self, command: Command) {
        let wait = self.settings().reply_timeout;
        let (write, connection) = match (self.admit(&command), &mut self.connection) {
            (Ok(write), Some(connection)) => (write, connection),
            (Ok(_), None) => return command.finish(Err(Refusal::LinkDown(self.context.rtu))),
            (Err(refusal), _) => return command.finish(Err(refusal)),
        };
        let counters = &self.context.state().counters;
        counters.add(Counter::FramesOut, 1);
        counters.add(Counter::Commands, 1);
        let result = connection.write(write, wait).await;
        self.account(result.as_ref().copied());
        command.finish(result.map_err(|fault| {
            Refusal::Failed(match fault {
                Fault::Exception(code) if code != UNIT_SILENT => format!("the device answered with {fault}"),
                _ => format!("{fault}; the command may have been carried out, and is not sent again"),
            })
        }));
    }

    fn admit(&self, command: &Command) -> Result<Write, Refusal> {
        let (live, rtu) = (&self.context.live, self.context.rtu);
        let held = self.context.hold().ok_or(Refusal::LinkDown(rtu))?;
        live.admit(command)?;
        let point = PointId::new(PointType::Do, command.number);
        let slot = live.points.read(rtu).table().and_then(|table| table.slot(point));
        let write = held.plan.write(slot.ok_or(Refusal::NoSuchPoint(rtu, point))?, command.value);
        write.map_err(|takes| Refusal::BadValue(format!("{point} {takes}")))
    }

    /// Counts what came from the device, and drops a connection that can no longer be trusted.
    fn account(&mut self, result: Result<(), &Fault>) {
        let (counted, is_sound): (&[Counter], bool) = match result {
            Ok(()) => (&[Counter::FramesIn], true),
            Err(Fault::Exception(_)) => (&[Counter::FramesIn, Counter::Exceptions], true),
            Err(Fault::Timeout) => (&[Counter::Timeouts], false),
            Err(Fault::BadReply(_)) => (&[Counter::BadFrames], false),
            Err(Fault::Lost) => (&[], false),
        };
        counted.iter().for_each(|&counter| self.context.state().counters.add(counter, 1));
        if !is_sound {
            self.connection = None;
        }
    }

    /// Takes the link down if the silence has lasted too long, and gives whether it had.
    fn end_silence(&mut self) -> Result<bool, Replaced> {
        let is_over = self.now() >= self.silence_ends;
        if is_over {
            self.take_link_down("no read was answered in time")?;
        }
        Ok(is_over)
    }

    fn take_link_down(&mut self, reason: &str) -> Result<(), Replaced> {
        self.silence_ends = Tick::NEVER;
        if std::mem::take(&mut self.is_up) {
            self.show_link_down()?;
            tracing::warn!(rtu = %self.context.rtu, "the link is down: {reason}");
        }
        Ok(())
    }

    fn show_link_down(&self) -> Result<(), Replaced> {
        let (live, _held) = (&self.context.live, self.context.hold().ok_or(Replaced)?);
        self.context.state().set_detail("peer", Value::Null);
        live.points.write(self.context.rtu, Cause::Link, live.clock.now()).set_link(LinkState::Down);
        Ok(())
    }

    /// The time, and how long to wait for the device from then: never past the end of the silence.
    fn patience(&self) -> (Tick, Duration) {
        let now = self.now();
        let left = Duration::from_millis(self.silence_ends.0.saturating_sub(now.0));
        (now, self.settings().reply_timeout.min(left))
    }

    fn settings(&self) -> &PollSettings {
        &self.scanner.plan.settings
    }

    fn now(&self) -> Tick {
        self.context.live.clock.tick()
    }

    fn warn(&mut self, line: fmt::Arguments<'_>) {
        if self.log.allows(self.now()) {
            tracing::warn!(rtu = %self.context.rtu, "{}: {line}", self.peers.address());
        }
    }
}
