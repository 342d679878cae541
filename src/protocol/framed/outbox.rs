//! Decides when each message goes out, and builds it from the points as they are then.

use std::cell::Cell;
use std::time::Duration;

use super::edges::MAX_EDGES;
use super::sent_points::SentPoints;
use super::{Direction, EdgeRound, Environment, SendError};
use crate::base::counters::Counter;
use crate::base::time::{LogGate, Tick};
use crate::model::formula::Inputs;
use crate::model::frame::Sealer;
use crate::model::layout::{Given, LayoutError, Problem, Workspace};
use crate::model::mapping::{Interface, ManualMessage, Message, Order, Schedule, SourcePoints};
use crate::model::variables::{CommandVariables, SentVariables};
use crate::points::Slot;

/// Between two bursts of edges.
const EDGE_PAUSE: Duration = Duration::from_millis(1);

/// What is remembered of one message.
#[derive(Clone, Debug, Default)]
struct LastSend {
    /// `None` until it has gone out.
    body: Option<Vec<u8>>,
    /// When it was last sent, or failed to build.
    at: Tick,
    times: u64,
    /// Which of its points were not valid when it was last built.
    validity: u64,
    pending: Pending,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Pending {
    #[default]
    No,
    IfValidityChanged,
    IfChanged,
    Yes,
}

/// Why a message could not be made from the points.
#[derive(Clone, Copy)]
struct BuildError<'a> {
    message: &'a str,
    fault: LayoutError<'a>,
}

impl From<BuildError<'_>> for SendError {
    fn from(BuildError { message, fault }: BuildError<'_>) -> SendError {
        SendError::BadField {
            message: message.to_owned(),
            problem: fault.to_string(),
            place: fault.item.place.clone(),
        }
    }
}

/// The sending half of a link: the timers of each message, and what it last carried.
#[derive(Debug)]
pub struct Outbox {
    /// In the order of the interface's messages.
    lasts: Vec<LastSend>,
    last_sent: Tick,
    /// One for each host that gets frames of its own, or one for all peers.
    pub(super) sealers: Vec<Sealer>,
    /// The id of the one host that gets commands. `None` sends them to all.
    pub(super) commanded: Option<u64>,
    work: Workspace,
    body: Vec<u8>,
    /// The DI edges that are going out now.
    edges: EdgeRound,
    /// The edges that wait are from before a greeting, which tells the present state.
    are_edges_outdated: bool,
    /// When to go on, if edges may be left from the last call.
    more_edges_due: Option<Tick>,
    log: LogGate,
}

impl Outbox {
    /// Has sent nothing yet. The periods of all messages count from `now`.
    pub fn new(interface: &Interface, now: Tick) -> Outbox {
        let lasts = vec![LastSend { at: now, ..LastSend::default() }; interface.messages.len()];
        Outbox {
            lasts,
            last_sent: now,
            sealers: vec![Sealer::default()],
            commanded: None,
            work: Workspace::default(),
            body: Vec::new(),
            edges: EdgeRound::default(),
            are_edges_outdated: false,
            more_edges_due: None,
            log: LogGate::default(),
        }
    }

    /// Makes the messages that are sent on connecting due: the link has come up, or our role has changed.
    pub fn greet(&mut self, interface: &Interface) {
        self.are_edges_outdated = true;
        self.greet_again(interface);
    }

    /// Another of the peer's hosts has taken over. The edges that wait are still due.
    pub(super) fn greet_again(&mut self, interface: &Interface) {
        self.mark(interface, Pending::Yes, |schedule| schedule.on_connect);
    }

    /// Makes the next `poll` check each message that is sent on a change of value or of validity.
    pub fn points_changed(&mut self, interface: &Interface) {
        self.mark(interface, Pending::IfChanged, |schedule| schedule.on_change);
        self.mark(interface, Pending::IfValidityChanged, |schedule| schedule.on_validity);
    }

    /// Takes the table of a reload. A message that carries a state goes again only if its bytes or code
    /// differ.
    pub fn adopt(&mut self, old: &Interface, new: &Interface, now: Tick) {
        let carried = |message: &Message| {
            let index =
                old.messages.iter().position(|other| other.schedule.is_some() && other.code == message.code);
            index.map_or(LastSend { at: now, ..LastSend::default() }, |index| self.lasts[index].clone())
        };
        self.are_edges_outdated |= old.sources != new.sources;
        self.lasts = new.messages.iter().map(carried).collect();
        self.mark(new, Pending::IfChanged, Schedule::is_state);
    }

    fn mark(&mut self, interface: &Interface, pending: Pending, applies: impl Fn(&Schedule) -> bool) {
        for (message, last) in interface.messages.iter().zip(&mut self.lasts) {
            if message.schedule.as_ref().is_some_and(&applies) {
                last.pending = last.pending.max(pending);
            }
        }
    }

    fn due(&self, schedule: &Schedule, last: &LastSend) -> Tick {
        let periodic = schedule.every.map_or(Tick::NEVER, |period| last.at + period);
        periodic.min(schedule.idle.map_or(Tick::NEVER, |idle| self.last_sent.max(last.at) + idle))
    }

    /// When a timer next asks for a message that `allowed` lets out.
    pub fn deadline(&self, interface: &Interface, allowed: impl Fn(&Schedule) -> bool) -> Tick {
        let scheduled = interface.messages.iter().zip(&self.lasts);
        let due =
            scheduled.filter_map(|(message, last)| Some(self.due(&message.schedule.filter(&allowed)?, last)));
        due.chain(self.more_edges_due).min().unwrap_or(Tick::NEVER)
    }

    /// Gives `send` each frame that is due. A message that is sent on a change goes once for each
    /// edge of a DI that has come since the last call.
    pub fn poll(
        &mut self,
        interface: &Interface,
        env: Environment<'_>,
        allowed: impl Fn(&Schedule) -> bool,
        mut send: impl FnMut(&[u8]),
    ) {
        if std::mem::take(&mut self.are_edges_outdated) {
            env.edges.forget(env.rtu);
        }
        self.take_edges(interface, env);
        self.send_round(interface, env, &allowed, &mut send);
        // Bounded, as the platform may write as fast as we send.
        for _ in 1..MAX_EDGES {
            if self.edges.is_empty() || !self.take_edges(interface, env) {
                break;
            }
            self.send_round(interface, env, &allowed, &mut send);
        }
        self.more_edges_due = (!self.edges.is_empty()).then(|| env.now.tick + EDGE_PAUSE);
        self.edges.clear();
    }

    /// Takes the next round of DI edges, and tells whether there were any.
    fn take_edges(&mut self, interface: &Interface, env: Environment<'_>) -> bool {
        let dropped = env.edges.take(env.rtu, &interface.sources, env.now.tick, &mut self.edges);
        env.counters.add(Counter::EdgesDropped, dropped);
        if !self.edges.is_empty() {
            self.points_changed(interface);
        }
        !self.edges.is_empty()
    }

    /// In the order of the `Messages` sheet. Heartbeats come last, as any other message makes them needless.
    fn send_round(
        &mut self,
        interface: &Interface,
        env: Environment<'_>,
        allowed: &impl Fn(&Schedule) -> bool,
        send: &mut impl FnMut(&[u8]),
    ) {
        let heartbeats = |wanted: bool| {
            let is_heartbeat =
                |message: &Message| message.schedule.is_some_and(|schedule| schedule.idle.is_some());
            interface.messages.iter().enumerate().filter(move |(_, message)| is_heartbeat(message) == wanted)
        };
        for (index, message) in heartbeats(false).chain(heartbeats(true)) {
            let Some(schedule) = message.schedule.filter(allowed) else { continue };
            let is_due = env.now.tick >= self.due(&schedule, &self.lasts[index]);
            let pending = std::mem::take(&mut self.lasts[index].pending);
            if !is_due && pending == Pending::No {
                continue;
            }
            let validity = self.lasts[index].validity;
            let built = self.build(interface, index, CommandVariables::NONE, None, env);
            let last = &mut self.lasts[index];
            let is_news = built.is_err() || last.body.as_ref() != Some(&self.body);
            let is_wanted = match pending {
                Pending::No => false,
                Pending::IfValidityChanged => is_news && last.validity != validity,
                Pending::IfChanged => is_news,
                Pending::Yes => true,
            };
            if !is_due && !is_wanted {
                continue;
            }
            last.at = env.now.tick;
            if built.is_err_and(|error| error.fault.problem == Problem::Withheld) {
                last.body = None;
            } else if let Err(why) =
                built.map_err(SendError::from).and_then(|()| self.send(interface, index, None, env, send))
            {
                self.lasts[index].body = None;
                env.counters.add(Counter::SendFailures, 1);
                if self.log.allows(env.now.tick) {
                    tracing::warn!(rtu = %env.rtu, "{why}");
                }
            }
        }
    }

    /// Sends the heartbeat `times` times with the number 0, and then numbers from the start.
    pub fn announce_restart(
        &mut self,
        interface: &Interface,
        times: usize,
        env: Environment<'_>,
        mut send: impl FnMut(&[u8]),
    ) {
        for index in std::iter::repeat_n(interface.heartbeat(), times).flatten() {
            self.sealers.iter_mut().for_each(|sealer| sealer.renumber(0));
            let built = self.build(interface, index, CommandVariables::NONE, None, env);
            if let Err(why) = built
                .map_err(SendError::from)
                .and_then(|()| self.send(interface, index, None, env, &mut send))
            {
                env.counters.add(Counter::SendFailures, 1);
                tracing::warn!(rtu = %env.rtu, "{why}");
            }
        }
        self.sealers.iter_mut().for_each(Sealer::restart);
    }

    /// Sends the message of the DO in `slot`, or says why not.
    pub fn command(
        &mut self,
        interface: &Interface,
        slot: Slot,
        value: f64,
        env: Environment<'_>,
        mut send: impl FnMut(&[u8]),
    ) -> Result<(), SendError> {
        let index = self.build_do(interface, slot, value, env)?;
        self.send(interface, index, self.commanded, env, &mut send)?;
        env.counters.add(Counter::Commands, 1);
        Ok(())
    }

    /// Sends a message with given values, or says why not.
    pub fn send_manual_message(
        &mut self,
        interface: &Interface,
        manual: &ManualMessage,
        env: Environment<'_>,
        mut send: impl FnMut(&[u8]),
    ) -> Result<(), SendError> {
        let index = self.build_manual(interface, manual, env)?;
        self.send(interface, index, self.commanded, env, &mut send)?;
        env.counters.add(Counter::Commands, 1);
        Ok(())
    }

    /// Builds the message of a command with no frame around it. Gives its index and its bytes.
    pub fn body_of(
        &mut self,
        interface: &Interface,
        order: Order<'_>,
        env: Environment<'_>,
    ) -> Result<(usize, &[u8]), SendError> {
        let index = match order {
            Order::Do(slot, value) => self.build_do(interface, slot, value, env)?,
            Order::ManualMessage(manual) => self.build_manual(interface, manual, env)?,
        };
        Ok((index, &self.body))
    }

    fn build_do(
        &mut self,
        interface: &Interface,
        slot: Slot,
        value: f64,
        env: Environment<'_>,
    ) -> Result<usize, SendError> {
        let rule = interface
            .commands
            .iter()
            .find(|rule| rule.slots.contains(&slot))
            .ok_or(SendError::DoSendsNothing)?;
        let position = (slot - rule.slots.start + 1) as f64;
        let written = CommandVariables { value, position };
        let inputs = Inputs { variables: &written.values(), ..Inputs::NONE };
        let Workspace { records, machine, .. } = &mut self.work;
        let fires = machine.run_alone(&rule.when, records, inputs);
        let sent = machine.run_alone(&rule.value, records, inputs);
        if fires == 0.0 || fires.is_nan() {
            return Err(SendError::DoDoesNotFire(value));
        }
        self.build(interface, rule.message, CommandVariables { value: sent, position }, None, env)?;
        Ok(rule.message)
    }

    fn build_manual(
        &mut self,
        interface: &Interface,
        ManualMessage { message, given }: &ManualMessage,
        env: Environment<'_>,
    ) -> Result<usize, SendError> {
        let index =
            interface.manual_message(message).ok_or_else(|| SendError::NoSuchCommand(message.clone()))?;
        let layout = &interface.messages[index].layout;
        let takes = |name: &String| layout.given().any(|item| item.column().is_some() && item.name == *name);
        if let Some(name) = given.values.keys().find(|name| !takes(name)) {
            return Err(SendError::NoSuchValue { message: message.clone(), name: name.clone() });
        }
        if !given.records.is_empty() && layout.given().all(|item| item.column().is_some()) {
            return Err(SendError::TakesNoRecords { message: message.clone() });
        }
        self.build(interface, index, CommandVariables::NONE, Some(given), env)?;
        Ok(index)
    }

    fn build<'a>(
        &mut self,
        interface: &'a Interface,
        index: usize,
        command: CommandVariables,
        given: Option<&Given>,
        env: Environment<'_>,
    ) -> Result<(), BuildError<'a>> {
        let Message { name, layout, schedule, .. } = &interface.messages[index];
        let variables =
            &SentVariables { command, times_sent: self.lasts[index].times, now: env.now.tick }.values();
        let present = SourcePoints::hold(env.points, &interface.sources);
        let sends_edges = schedule.is_some_and(|schedule| schedule.on_change);
        if sends_edges {
            env.edges.hold_back(env.rtu, &interface.sources, &mut self.edges);
        }
        let points =
            &SentPoints { present, edges: sends_edges.then_some(&self.edges), validity: Cell::new(0) };
        let filled =
            layout.fill_given(Inputs { variables, points, unix_ms: env.now.unix_ms }, given, &mut self.work);
        self.lasts[index].validity = points.validity.get();
        filled
            .and_then(|()| layout.encode(&mut self.work, &mut self.body))
            .map_err(|fault| BuildError { message: name, fault })
    }

    /// `to` is the id of the one host that gets it.
    fn send(
        &mut self,
        interface: &Interface,
        index: usize,
        to: Option<u64>,
        env: Environment<'_>,
        send: &mut impl FnMut(&[u8]),
    ) -> Result<(), SendError> {
        let message = &interface.messages[index];
        let mut counted = |frame: &[u8]| {
            env.counters.add(Counter::FramesOut, 1);
            env.monitor.note(Direction::Out, frame, None, env.now);
            send(frame);
        };
        for sealer in self.sealers.iter_mut().filter(|sealer| to.is_none_or(|id| sealer.is_for(id))) {
            (sealer.seal(&interface.framing, &message.code, &self.body, env.role, &mut counted))
                .map_err(|size| SendError::TooLong { message: message.name.to_string(), size })?;
        }
        let last = &mut self.lasts[index];
        self.body.clone_into(last.body.get_or_insert_default());
        last.times += 1;
        self.last_sent = env.now.tick;
        Ok(())
    }
}
