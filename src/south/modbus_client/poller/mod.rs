//! The driver's loop: rest, scan, apply. Commands go out while it rests and between two reads.
//!
//! Each read and each command is one turn on the line.

mod commands;
mod resting;
#[cfg(test)]
mod tests;

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::connection::{self, Master, RequestOptions};
use super::error::RequestError;
use super::reads::ReadOutcome;
use super::scan::{NextRead, Scanner};
use super::wire::Wire;
use crate::base::counters::Counter;
use crate::base::time::{LogGate, Tick};
use crate::points::{Cause, LinkState};
use crate::protocol::modbus::blocks::BlockFault;
use crate::protocol::modbus::mbap::Exception;
use crate::protocol::modbus::polling::{PollPlan, PollSettings, Read};
use crate::runtime::live::Command;
use crate::south::Context;
use crate::south::line::{Connection, Member, Turn, Urgency};

/// After a missed reply the next scan starts, and after a lost connection another is made, no later than this
/// after the last scan started, however long the polling period is.
const RECHECK: Duration = Duration::from_secs(1);
/// On a shared line, this many commands may go between two of an RTU's own reads. Other RTUs' reads go between
/// them.
const COMMANDS_IN_A_ROW: usize = 16;
/// The bytes of the longest read and its reply, with ASCII framing.
const LONGEST_EXCHANGE: usize = 530;

const NO_SUCH_ADDRESS: u8 = Exception::IllegalAddress as u8;
/// A gateway's ways of saying that the unit behind it is silent.
const NO_PATH: u8 = Exception::NoSuchUnit as u8;
const UNIT_SILENT: u8 = Exception::TargetSilent as u8;

/// The driver has no plan any more, and must touch no point.
pub struct Replaced;

enum ScanEnd {
    Applied,
    /// The address gave no data. The next scan comes after this pause.
    Unanswered {
        pause: Duration,
    },
    /// What it read cannot be used, so the next scan starts at once.
    Abandoned,
}

/// The running driver of one RTU.
pub struct Poller {
    context: Context<PollPlan>,
    commands: mpsc::Receiver<Command>,
    scanner: Scanner,
    line: Member<Master>,
    /// How many commands have gone since the last read of this scan ended.
    commands_since_read: usize,
    /// Its last read was answered. Time that it then waits for a shared line is not the device's silence.
    was_answered: bool,
    /// How many reads have gone unanswered since the last data, in scans that had none.
    misses: usize,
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
    /// Takes over the RTU's commands. Other RTUs may be on the same line.
    pub fn new(context: Context<PollPlan>, plan: Arc<PollPlan>, line: Member<Master>) -> Poller {
        Poller {
            commands: context.live.take_commands(context.rtu),
            context,
            line,
            scanner: Scanner::new(plan),
            commands_since_read: 0,
            was_answered: false,
            misses: 0,
            must_move_on: false,
            was_slow: false,
            is_up: false,
            has_rested: false,
            silence_ends: Tick::NEVER,
            log: LogGate::default(),
        }
    }

    /// Ends only when the driver has been replaced.
    pub async fn run(mut self) -> Result<Infallible, Replaced> {
        self.show_link_down()?;
        loop {
            self.stay_off_bus_as_standby().await?;
            let started = self.now();
            let due = match self.scan().await? {
                ScanEnd::Applied if !self.line.is_unreachable() => self.scanner.schedule.finish(self.now()),
                ScanEnd::Applied | ScanEnd::Abandoned => self.now(),
                ScanEnd::Unanswered { pause } => self.now() + pause,
            };
            self.rest(due, started + RECHECK).await?;
        }
    }

    /// Reads every block that is due, all from one host, and sets the points together.
    async fn scan(&mut self) -> Result<ScanEnd, Replaced> {
        if std::mem::take(&mut self.has_rested) && self.is_up {
            // A device that was not asked has not been silent. A scan that a reload starts again did ask.
            let timeout = self.settings().timeout;
            let is_frequent = self.scanner.schedule.shortest() < timeout;
            let grace = if is_frequent { self.longest_exchange().min(timeout) } else { timeout };
            self.silence_ends = self.silence_ends.max(self.now() + grace);
        }
        let started = self.now();
        self.scanner.begin(self.line.failed_rounds(), !self.line.is_answering(), started);
        self.commands_since_read = 0;
        self.line.set_can_judge(!self.scanner.plan.blocks().is_empty());
        let address_changes = self.line.address_changes();
        loop {
            let Some(mut turn) = self.turn_to_read().await else {
                self.take_link_down("no read gave data in time")?;
                return Ok(ScanEnd::Abandoned);
            };
            // If another RTU has moved the line on, the scan would mix the data of two hosts.
            if self.line.address_changes() != address_changes || self.must_stay_off_bus() {
                return Ok(ScanEnd::Abandoned);
            }
            if std::mem::take(&mut self.must_move_on) || self.end_silence()? {
                return Ok(self.give_up(turn));
            }
            if !turn.is_connected() && !self.connect(&mut turn).await {
                if self.line.are_all_unreachable() {
                    self.take_link_down(if self.settings().line.serial.is_some() {
                        "its port is not open"
                    } else {
                        "no address takes a connection"
                    })?;
                    return Ok(self.give_up(turn));
                }
                return self.finish_scan(turn, started);
            }
            if self.adopt_plan()? {
                return Ok(ScanEnd::Abandoned);
            }
            // Waiting for another turn just to end the scan would make its values older.
            if !self.read_next(&mut turn).await || self.scanner.next(self.now()).is_none() {
                return self.finish_scan(turn, started);
            }
        }
    }

    /// Sets the points from what the scan has read. The turn keeps the line at that host meanwhile.
    fn finish_scan(&mut self, turn: Turn<Master>, started: Tick) -> Result<ScanEnd, Replaced> {
        // With nothing to read, a connection is all that shows a link.
        if self.scanner.plan.blocks().is_empty() && turn.is_connected() {
            self.silence_ends = self.now() + self.settings().timeout;
        } else if !self.scanner.has_data() {
            // A host that only refuses is faulty or a standby. Its points are in doubt, but no link is shown.
            if self.scanner.has_refusal() && self.line.is_at_active_host() {
                self.apply(false)?;
            }
            return Ok(self.give_up(turn));
        }
        if !self.line.is_at_active_host() {
            self.refuse_waiting_commands();
        }
        if !self.is_up || !self.line.is_answering() {
            self.context.state().set_detail("peer", self.line.address());
        }
        if !self.apply(true)? {
            return Ok(ScanEnd::Abandoned);
        }
        self.context.state().counters.add(Counter::MessagesIn, 1);
        self.line.answered(&turn);
        self.has_rested = true;
        let is_slow = self.now() > started + self.settings().timeout;
        if is_slow && !std::mem::replace(&mut self.was_slow, true) {
            let took = self.now().0 - started.0;
            self.warn(format_args!(
                "a scan took {took} ms, more than timeout_ms, so values may go stale before the next; \
                 raise timeout_ms, or make fewer reads with max_gap and max_read"
            ));
        }
        if !std::mem::replace(&mut self.is_up, true) {
            tracing::info!(rtu = %self.context.rtu, "the link to {} is up", self.line.address());
        }
        Ok(ScanEnd::Applied)
    }

    fn give_up(&mut self, turn: Turn<Master>) -> ScanEnd {
        ScanEnd::Unanswered { pause: self.line.give_up(turn) }
    }

    /// Waits for a turn on the line, and sends the commands that come meanwhile. Gives `None` if other RTUs
    /// keep the line for so long that our values are too old.
    async fn turn_to_read(&mut self) -> Option<Turn<Master>> {
        let is_shared = self.line.is_shared();
        let is_excused = is_shared && self.was_answered;
        let deadline = self.silence_ends + if is_excused { self.settings().timeout } else { Duration::ZERO };
        let most_commands = if is_shared { COMMANDS_IN_A_ROW } else { 1 };
        loop {
            let takes_command = self.commands_since_read < most_commands && !self.must_move_on;
            let urgency = match self.misses {
                // Each command has cost this read its place in the queue.
                0 if self.commands_since_read > 0 => Urgency::Command,
                0 => Urgency::Poll,
                1 => Urgency::SecondTry,
                _ => Urgency::Retry,
            };
            let command = tokio::select! {
                biased;
                Some(command) = self.commands.recv(), if takes_command => command,
                turn = self.line.turn_for(urgency) => {
                    if is_excused {
                        self.silence_ends = self.silence_ends.max(deadline.min(self.now() + self.longest_exchange()));
                    }
                    return Some(turn);
                }
                () = self.context.live.clock.sleep_until(deadline) => return None,
            };
            self.run_command(command).await;
            self.commands_since_read += 1;
        }
    }

    /// Gives false if the scan has nothing left to read.
    async fn read_next(&mut self, turn: &mut Turn<Master>) -> bool {
        let now = self.now();
        let until = Some(self.silence_ends)
            .filter(|ends| *ends != Tick::NEVER)
            .map(|ends| Instant::now() + ends.since(now));
        let options = RequestOptions { until, ..RequestOptions::of(self.settings()) };
        let Some(NextRead { read, words, expects_silence }) = self.scanner.next(now) else { return false };
        let Some((connection, master)) = turn.in_place() else { return false };
        let was_used = master.replies() > 0;
        let result = master.read(read, words, wire(&self.context, connection), options).await;
        self.end_exchange(turn, result.as_ref().copied());
        let outcome = match result {
            Ok(()) => ReadOutcome::Data,
            Err(RequestError::Exception(NO_SUCH_ADDRESS)) => ReadOutcome::NoSuchAddress,
            Err(RequestError::Exception(NO_PATH | UNIT_SILENT)) => ReadOutcome::Unanswered,
            Err(RequestError::Exception(_)) => ReadOutcome::Refused,
            // Some devices close a connection after a time. A read is safe to ask again.
            Err(RequestError::Lost) if was_used => return true,
            Err(_) => ReadOutcome::Unanswered,
        };
        let now = self.now();
        self.commands_since_read = 0;
        let is_news = self.scanner.record(outcome, now);
        if let Err(fault) = &result {
            let unix_ms = self.context.live.clock.now().unix_ms;
            let readings = &self.context.state().readings;
            readings.lock().note_failure(&self.scanner.plan, read, fault.as_read_failure(), unix_ms);
        }
        let &PollSettings { timeout, reply_timeout, .. } = self.settings();
        self.was_answered = self.scanner.has_data() && outcome != ReadOutcome::Unanswered;
        if self.scanner.has_data() {
            self.misses = 0;
        } else if outcome == ReadOutcome::Unanswered {
            self.misses += 1;
            self.line.missed();
        }
        if self.was_answered {
            self.silence_ends = now + timeout;
        } else if self.scanner.has_data() && expects_silence {
            // Waiting for it must not end the link, but it has made no point younger either.
            self.silence_ends = self.silence_ends.max(now + reply_timeout.min(timeout));
        }
        if let (true, Err(fault)) = (is_news, result) {
            let advice = (outcome == ReadOutcome::NoSuchAddress).then(|| self.advice_on_join(read)).flatten();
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
        // Held until the points are set, so that nobody sees them beside the registers of another scan.
        let mut readings = live.rtu(rtu).readings.lock();
        readings.begin(&held.plan);
        self.scanner.keep(&mut readings, live.clock.now());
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
        drop((points, readings, held));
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
            self.scanner.keep_for(plan);
        }
        Ok(differs)
    }

    /// Connects to the line's current address, and gives whether it could.
    async fn connect(&mut self, turn: &mut Turn<Master>) -> bool {
        match connection::connect(turn, self.longest_wait(self.now())).await {
            Ok(()) => self.context.state().counters.add(Counter::Connects, 1),
            Err(error) => {
                self.was_answered = false;
                if self.line.is_failure_news() {
                    let verb =
                        if self.settings().line.serial.is_some() { "open the port" } else { "connect" };
                    tracing::warn!(rtu = %self.context.rtu, "{}: cannot {verb}: {error}", self.line.address());
                }
            }
        }
        turn.is_connected()
    }

    /// Closes the connection if it is of no more use.
    fn end_exchange(&self, turn: &mut Turn<Master>, result: Result<(), &RequestError>) {
        self.count_result(turn.shared(), result);
        if !turn.shared().survives(result, result.is_err() && self.line.has_answering_neighbour()) {
            turn.disconnect();
        }
    }

    /// Counts what came from the device, and notes whether it closes a connection after one reply.
    fn count_result(&self, master: &mut Master, result: Result<(), &RequestError>) {
        let counted: &[Counter] = match result {
            Ok(()) => &[Counter::FramesIn],
            Err(RequestError::Exception(_)) => &[Counter::FramesIn, Counter::Exceptions],
            Err(RequestError::Timeout) => &[Counter::Timeouts],
            Err(RequestError::BadReply(_)) => &[Counter::BadFrames],
            Err(RequestError::Lost) => &[],
        };
        counted.iter().for_each(|&counter| self.context.state().counters.add(counter, 1));
        match (master.replies(), result) {
            (1, Err(RequestError::Lost)) if self.settings().line.serial.is_none() => {
                master.closes_after_reply = true
            }
            (2.., _) => master.closes_after_reply = false,
            _ => {}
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
        self.scanner.schedule.make_all_due();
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

    /// How long to wait for the device from `now`: never past the end of the silence.
    fn longest_wait(&self, now: Tick) -> Duration {
        let left = self.silence_ends.since(now);
        self.settings().reply_timeout.min(left)
    }

    /// How long one read may take, with the time that its bytes need on a slow line.
    fn longest_exchange(&self) -> Duration {
        let PollSettings { line, reply_timeout, .. } = self.settings();
        *reply_timeout + line.transfer_time(LONGEST_EXCHANGE) + line.least_gap() + line.connect_wait
    }

    fn settings(&self) -> &PollSettings {
        &self.scanner.plan.settings
    }

    fn now(&self) -> Tick {
        self.context.live.clock.tick()
    }

    fn warn(&mut self, text: fmt::Arguments<'_>) {
        if self.log.allows(self.now()) {
            tracing::warn!(rtu = %self.context.rtu, "{}: {text}", self.line.address());
        }
    }
}

fn wire<'a>(context: &'a Context<PollPlan>, connection: &'a mut Connection) -> Wire<'a> {
    Wire { connection, live: &context.live, rtu: context.rtu }
}
