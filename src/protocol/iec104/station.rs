//! The station as one master sees it. It takes bytes and the time, and gives bytes and a deadline.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::asdu::{MasterAsdu, Object, Service, cause};
use super::commands::{CommandStep, MasterCommand, Selections};
use super::interrogation::Interrogation;
use super::link::{self, Apci};
use super::{Backlog, PendingDo, Plant, ProtocolError, StationSettings};
use crate::base::time::{Now, Tick};
use crate::points::{PointId, PointType, RtuId};

const GENERAL_INTERROGATION: u8 = 20;
/// DOs that may wait behind the one being fired, and for how long. Any other is refused.
const MAX_PENDING: usize = 64;
const MAX_PENDING_WAIT: Duration = Duration::from_secs(1);
const HELD_UP: &str = "earlier commands held it up";
/// With this much unwritten, no more data is added.
const FULL_OUTPUT: usize = 32 << 10;
/// Only a master that sends on and never reads can bring the output to this.
const MAX_OUTPUT: usize = 4 * FULL_OUTPUT;

/// The state of one master's connection. Call [`Station::receive`] with what arrives, then
/// [`Station::poll`], and write [`Station::output`].
pub struct Station<P> {
    plant: P,
    settings: StationSettings,
    link: Apci,
    /// The start of a frame that is not yet whole.
    partial: Vec<u8>,
    backlog: Arc<Mutex<Backlog>>,
    has_started: bool,
    /// At most one for each RTU.
    interrogations: VecDeque<Interrogation>,
    /// An interrogation takes turns with AI changes, so that neither starves the other.
    interrogation_is_next: bool,
    selections: Selections,
    pending: VecDeque<PendingDo>,
    asdu: Vec<u8>,
}

impl<P: Plant> Station<P> {
    /// The caller passes each commit of the plant's points to `backlog`.
    pub fn new(plant: P, backlog: Arc<Mutex<Backlog>>, settings: StationSettings, now: Tick) -> Station<P> {
        Station {
            plant,
            settings,
            link: Apci::new(now),
            partial: Vec::new(),
            backlog,
            has_started: false,
            interrogations: VecDeque::new(),
            interrogation_is_next: false,
            selections: Selections::default(),
            pending: VecDeque::new(),
            asdu: Vec::new(),
        }
    }

    /// Takes new settings. False if the address bases have changed, which makes all that the master
    /// holds wrong.
    pub fn retune(&mut self, settings: StationSettings) -> bool {
        self.backlog.lock().set_deadband(settings.deadband);
        std::mem::replace(&mut self.settings, settings).bases == self.settings.bases
    }

    /// The bytes for the master. The caller removes those that it has written.
    pub fn output(&mut self) -> &mut Vec<u8> {
        &mut self.link.output
    }

    /// Takes the next bytes from the master. After an error the connection must be closed.
    pub fn receive(&mut self, bytes: &[u8], now: Now) -> Result<(), ProtocolError> {
        let mut held = std::mem::take(&mut self.partial);
        held.extend(bytes);
        let mut rest = &held[..];
        while let Some(frame) = link::cut(&mut rest)? {
            if let Some(asdu) = self.link.receive(frame, now.tick)? {
                self.answer(&MasterAsdu::new(asdu)?, now)?;
            } else if self.link.is_started() && !self.has_started {
                self.start();
            }
        }
        held.drain(..held.len() - rest.len());
        self.partial = held;
        Ok(())
    }

    /// Sends what the window allows, and gives the time by which to call again.
    pub fn poll(&mut self, now: Tick) -> Result<Tick, ProtocolError> {
        self.backlog.lock().check()?;
        if self.link.output.len() > MAX_OUTPUT {
            return Err(ProtocolError::Overflow);
        }
        while self.link.can_send(&self.settings) && self.link.output.len() < FULL_OUTPUT && self.next_asdu() {
            self.link.send(&self.asdu, now);
        }
        self.link.keep_time(&self.settings, now)
    }

    /// Sends TESTFR without waiting for t3, to learn whether the master lives.
    pub fn test(&mut self, now: Tick) {
        self.link.test(now);
    }

    /// The next DO to fire. Call it when the one before is finished.
    pub fn next_command(&mut self, now: Tick) -> Option<PendingDo> {
        while let Some(command) = self.pending.pop_front() {
            let point = PointId::new(PointType::Do, command.number);
            if self.plant.circumstances(command.rtu, point) != Some(command.circumstances) {
                self.refuse(command, "the point, its link or this host's role changed while it waited");
            } else if now > command.received + MAX_PENDING_WAIT {
                self.refuse(command, HELD_UP);
            } else {
                return Some(command);
            }
        }
        None
    }

    /// Answers the master for a DO that was carried out, or was refused before it was sent.
    pub fn finish(&mut self, command: PendingDo, is_done: bool) {
        self.conclude(&command.request, is_done);
    }

    /// Answers the master for a DO that went out and may or may not have acted. The confirmation is
    /// negative, so that no master takes it as done. A negative termination follows, which a DO that
    /// was never sent does not get.
    pub fn finish_unconfirmed(&mut self, command: PendingDo) {
        self.confirm(command.request.confirmation(false));
        self.backlog.lock().terminate(command.request.refusal(cause::TERMINATION));
    }

    fn refuse(&mut self, command: PendingDo, why: &str) {
        let point = PointId::new(PointType::Do, command.number);
        self.plant.refused(command.rtu, point, why);
        self.finish(command, false);
    }

    fn conclude(&self, request: &MasterAsdu, is_done: bool) {
        self.confirm(request.confirmation(is_done));
        if is_done {
            self.backlog.lock().terminate(request.reply(cause::TERMINATION));
        }
    }

    fn confirm(&self, asdu: Vec<u8>) {
        self.backlog.lock().confirm(asdu);
    }

    /// At the first STARTDT, begins to keep changes.
    fn start(&mut self) {
        self.has_started = true;
        self.backlog.lock().open(&self.settings);
        for rtu in self.plant.points().rtus() {
            let points = self.plant.points().read(rtu);
            self.backlog.lock().follow(rtu, &points);
        }
    }

    fn next_asdu(&mut self) -> bool {
        self.asdu.clear();
        self.interrogation_is_next ^= true;
        if !self.interrogation_is_next && self.take() {
            return true;
        }
        if let Some(interrogation) = self.interrogations.front_mut() {
            let is_waiting = self.backlog.lock().holds_interrogated();
            if !is_waiting && interrogation.advance(self.plant.points(), &self.backlog) {
                self.interrogations.pop_front();
            }
        }
        self.take()
    }

    fn take(&mut self) -> bool {
        self.backlog.lock().take(self.settings.utc_offset_ms, &mut self.asdu)
    }

    fn answer(&mut self, request: &MasterAsdu, now: Now) -> Result<(), ProtocolError> {
        let outcome = match request.object()? {
            Some(object) => self.serve(request, object, now),
            None => Err(cause::UNKNOWN_TYPE),
        };
        if let Err(cause) = outcome {
            self.confirm(request.refusal(cause));
        }
        Ok(())
    }

    /// The error is the cause of the negative reply.
    fn serve(&mut self, request: &MasterAsdu, object: Object<'_>, now: Now) -> Result<(), u8> {
        let can_deactivate = matches!(object.service, Service::Command(_) | Service::Interrogation);
        let can_broadcast = matches!(object.service, Service::Interrogation | Service::ClockSync);
        if request.cause() != cause::ACTIVATION && !(can_deactivate && request.cause() == cause::DEACTIVATION)
        {
            return Err(cause::UNKNOWN_CAUSE);
        }
        let points = self.plant.points();
        let rtus: Vec<RtuId> = if request.is_broadcast() && can_broadcast {
            points.rtus().collect()
        } else {
            request.rtu().filter(|&rtu| points.read(rtu).table().is_some()).into_iter().collect()
        };
        if rtus.is_empty() {
            return Err(cause::UNKNOWN_STATION);
        }
        for rtu in rtus {
            let request = &request.addressed_to(rtu);
            match object.service {
                Service::Command(control) => {
                    self.command(&MasterCommand { rtu, control, request, object }, now)?
                }
                _ if object.address != 0 => return Err(cause::UNKNOWN_OBJECT),
                Service::Interrogation => self.interrogate(rtu, request, object.element[0]),
                Service::ClockSync | Service::Test => self.confirm(request.confirmation(true)),
            }
        }
        Ok(())
    }

    /// A second interrogation of an RTU takes the place of the first.
    fn interrogate(&mut self, rtu: RtuId, request: &MasterAsdu, group: u8) {
        let is_general = group == GENERAL_INTERROGATION;
        self.confirm(request.confirmation(is_general));
        if is_general {
            self.interrogations.retain(|interrogation| interrogation.rtu != rtu);
            if request.cause() == cause::ACTIVATION {
                self.interrogations.push_back(Interrogation::new(rtu, request.clone()));
            }
        }
    }

    fn command(&mut self, command: &MasterCommand<'_>, now: Now) -> Result<(), u8> {
        match self.selections.handle(command, &self.plant, &self.settings, now) {
            CommandStep::UnknownObject => return Err(cause::UNKNOWN_OBJECT),
            CommandStep::Confirmed(is_positive) => self.confirm(command.request.confirmation(is_positive)),
            CommandStep::Written => self.conclude(command.request, true),
            CommandStep::Fire(command) if self.pending.len() < MAX_PENDING => self.pending.push_back(command),
            CommandStep::Fire(command) => self.refuse(command, HELD_UP),
        }
        Ok(())
    }
}
