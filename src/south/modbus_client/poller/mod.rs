//! The driver's loop: rest, scan, apply. Commands go out while it rests and between two reads.

mod commands;

use std::convert::Infallible;
use std::fmt;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::sync::mpsc;

use super::connection::{Connection, Terms};
use super::error::RequestError;
use super::peers::Peers;
use super::reads::Outcome;
use super::scan::{Scanner, Turn};
use super::wire::Transactions;
use crate::base::counters::Counter;
use crate::base::time::{LogGate, Tick};
use crate::points::{Cause, LinkState};
use crate::protocol::modbus::blocks::BlockFault;
use crate::protocol::modbus::mbap::Exception;
use crate::protocol::modbus::polling::{PollPlan, PollSettings, Read};
use crate::runtime::live::Command;
use crate::south::Context;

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
    transactions: Transactions,
    /// The device closed the last connection after its first reply.
    closes_after_reply: bool,
    /// A command has gone since the last read of this scan ended, so the next must wait for one.
    owes_read: bool,
    /// The host has failed a command, and there is no read to try it with.
    must_move_on: bool,
    /// The log has told of a slow scan.
    was_slow: bool,
    is_up: bool,
    /// The last scan was applied, and none has begun since.
    has_rested: bool,
    /// When the link goes down unless a read gives data. A confirmed write refreshes no point,
    /// so it does not count.
    silence_ends: Tick,
    log: LogGate,
}

impl Poller {
    pub fn new(context: Context<PollPlan>, plan: Arc<PollPlan>) -> Poller {
        Poller {
            commands: context.live.take_commands(context.rtu),
            transactions: Transactions::starting_at(context.live.network.first_transaction()),
            context,
            peers: Peers::new(plan.settings.connect.clone()),
            scanner: Scanner::new(plan),
            connection: None,
            closes_after_reply: false,
            owes_read: false,
            must_move_on: false,
            was_slow: false,
            is_up: false,
            has_rested: false,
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
            if self.now() >= due || self.must_move_on {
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
                    if !self.closes_after_reply {
                        self.warn(format_args!("{fault}"));
                    }
                }
                Some(command) = self.commands.recv() => self.obey(command).await,
                () = self.context.state().wake.notified() => {}
                () = self.context.live.clock.sleep_until(due.min(alarm)) => {}
            }
        }
        Ok(())
    }

    async fn scan(&mut self) -> Result<ScanEnd, Replaced> {
        if std::mem::take(&mut self.has_rested) && self.is_up {
            // A device that was not asked has not been silent. A scan that a reload starts again did ask.
            let &PollSettings { poll, timeout, reply_timeout, .. } = self.settings();
            let grace = if poll < timeout { reply_timeout.min(timeout) } else { timeout };
            self.silence_ends = self.silence_ends.max(self.now() + grace);
        }
        let started = self.now();
        self.scanner.begin(self.peers.rounds(), !self.peers.is_answering(), started);
        self.owes_read = false;
        loop {
            if !self.owes_read
                && !self.must_move_on
                && let Ok(command) = self.commands.try_recv()
            {
                self.obey(command).await;
                self.owes_read = true;
            }
            if std::mem::take(&mut self.must_move_on) {
                return Ok(ScanEnd::Unanswered);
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
        } else if !self.scanner.has_data() {
            // A host that only refuses is faulty or a standby. Its points are in doubt, but no link is shown.
            if self.scanner.has_refusal() && self.peers.is_active() {
                self.apply(false)?;
            }
            return Ok(ScanEnd::Unanswered);
        }
        if !self.peers.is_active() {
            self.refuse_waiting_commands();
        }
        if !self.is_up || !self.peers.is_answering() {
            self.context.state().set_detail("peer", self.peers.address());
        }
        if !self.apply(true)? {
            return Ok(ScanEnd::NewPlan);
        }
        self.context.state().counters.add(Counter::MessagesIn, 1);
        self.peers.answered();
        self.has_rested = true;
        let is_slow = self.now() > started + self.settings().timeout;
        if is_slow && !std::mem::replace(&mut self.was_slow, true) {
            let took = self.now().0 - started.0;
            self.warn(format_args!(
                "a scan took {took} ms, more than timeout_ms, so a good value may be twice that old; \
                 give the rows a `Stale after`, or make fewer reads with max_gap and max_read"
            ));
        }
        if !std::mem::replace(&mut self.is_up, true) {
            tracing::info!(rtu = %self.context.rtu, "the link to {} is up", self.peers.address());
        }
        Ok(ScanEnd::Applied)
    }

    /// Gives false if the scan has nothing left to read.
    async fn read_next(&mut self) -> bool {
        let (now, wait) = self.patience();
        let replies = self.settings().replies;
        let (Some(connection), Some(Turn { read, words, expects_silence })) =
            (&mut self.connection, self.scanner.next(now))
        else {
            return false;
        };
        let was_used = connection.replies() > 0;
        let terms = Terms { wait, replies, transactions: &mut self.transactions };
        let result = connection.read(read, words, terms).await;
        self.context.state().counters.add(Counter::FramesOut, 1);
        self.account(result.as_ref().copied());
        let outcome = match result {
            Ok(()) => Outcome::Data,
            Err(RequestError::Exception(NO_SUCH_ADDRESS)) => Outcome::NoSuchAddress,
            Err(RequestError::Exception(NO_PATH | UNIT_SILENT)) => Outcome::Unanswered,
            Err(RequestError::Exception(_)) => Outcome::Refused,
            // Some devices close a connection after a time. A read is safe to ask again.
            Err(RequestError::Lost) if was_used => return true,
            Err(_) => Outcome::Unanswered,
        };
        let now = self.now();
        self.owes_read = false;
        let is_news = self.scanner.record(outcome, now);
        let &PollSettings { timeout, reply_timeout, .. } = self.settings();
        if self.scanner.has_data() && outcome != Outcome::Unanswered {
            self.silence_ends = now + timeout;
        } else if self.scanner.has_data() && expects_silence {
            // Waiting for it must not end the link, but it has made no point younger either.
            self.silence_ends = self.silence_ends.max(now + reply_timeout.min(timeout));
        }
        if let (true, Err(fault)) = (is_news, result) {
            let advice = (outcome == Outcome::NoSuchAddress).then(|| self.advice_on_join(read)).flatten();
            self.warn(format_args!("reading {read}: {fault}{}", advice.unwrap_or_default()));
        }
        true
    }

    /// For a refused read that cannot be split because a row joins its fields.
    fn advice_on_join(&self, Read { area, first, count }: Read) -> Option<String> {
        let addresses = usize::from(first)..usize::from(first) + usize::from(count);
        let rule = self.scanner.plan.records.rule_that_joins(area, addresses)?;
        Some(format!(
            "; the read is not split, as a row joins its fields ({}). If the device lacks a register between \
             them, give each field a point of its own, or set max_read below {count} to have them read apart",
            rule.place
        ))
    }

    /// Gives false if the scan was made under another plan than the one in force.
    fn apply(&mut self, shows_link: bool) -> Result<bool, Replaced> {
        let live = &self.context.live;
        let rtu = self.context.rtu;
        let held = self.context.hold().ok_or(Replaced)?;
        if !Arc::ptr_eq(&held.plan, &self.scanner.plan) && held.plan != self.scanner.plan {
            return Ok(false);
        }
        let mut points = live.points.write(rtu, Cause::Data, live.clock.now());
        if shows_link {
            points.set_link(LinkState::Up);
        }
        // Logged after the lock is given up, so that a slow log never holds up a reader.
        let mut lines = Vec::new();
        self.scanner.apply(&mut points, &mut |trouble, line| {
            match trouble {
                BlockFault::BadBlock => live.rtu(rtu).counters.add(Counter::BadFrames, 1),
                BlockFault::Unmapped { is_new } => {
                    live.rtu(rtu).counters.add(Counter::Unmapped, is_new.into())
                }
                BlockFault::Torn => {}
            }
            if self.log.allows(live.clock.tick()) {
                lines.push(line.to_string());
            }
        });
        drop((points, held));
        lines.iter().for_each(|line| tracing::warn!(%rtu, "{line}"));
        Ok(true)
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

    /// Counts what came from the device, and drops a connection that can no longer be trusted.
    fn account(&mut self, result: Result<(), &RequestError>) {
        let (counted, is_sound): (&[Counter], bool) = match result {
            Ok(()) => (&[Counter::FramesIn], true),
            Err(RequestError::Exception(_)) => (&[Counter::FramesIn, Counter::Exceptions], true),
            Err(RequestError::Timeout) => (&[Counter::Timeouts], false),
            Err(RequestError::BadReply(_)) => (&[Counter::BadFrames], false),
            Err(RequestError::Lost) => (&[], false),
        };
        counted.iter().for_each(|&counter| self.context.state().counters.add(counter, 1));
        match (self.connection.as_ref().map_or(0, Connection::replies), result) {
            (1, Err(RequestError::Lost)) => self.closes_after_reply = true,
            (2.., _) => self.closes_after_reply = false,
            _ => {}
        }
        if !is_sound {
            self.connection = None;
        }
    }

    /// Takes the link down if the silence has lasted too long, and gives whether it had.
    fn end_silence(&mut self) -> Result<bool, Replaced> {
        let is_over = self.now() >= self.silence_ends;
        if is_over {
            self.take_link_down("no read gave data in time")?;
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
        let live = &self.context.live;
        let _held = self.context.hold().ok_or(Replaced)?;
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
