//! Commands and set points: what each may reach, and select-before-operate.

use std::collections::HashMap;

use super::asdu::{Control, MasterAsdu, Object, cause};
use super::{StationSettings, time_tag};
use crate::base::time::{Now, Tick};
use crate::points::{Database, Expiry, PointId, PointType, RtuId};

const SELECT: u8 = 0x80;
/// Of a single command. The qualifier lies between this bit and [`SELECT`].
const STATE: u8 = 0x01;

/// A command's last byte without its state and its select bit (IEC 60870-5-101: QOC and QOS).
mod qualifier {
    /// The master leaves the kind of output to the station.
    pub const NONE: u8 = 0;
    /// The output is to end by itself after a short time.
    pub const SHORT_PULSE: u8 = 1 << 2;
    /// The output is to end by itself after a longer time.
    pub const LONG_PULSE: u8 = 2 << 2;
    /// The output is to stay until another command changes it.
    pub const PERSISTENT: u8 = 3 << 2;
}

/// The value that a master's command carries.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CommandValue {
    Number(f64),
    Bits(u32),
}

/// What a station needs from the running site.
pub trait Plant {
    /// The points that it reports.
    fn points(&self) -> &Database;

    /// A number that changes when the point's definition, its link or this host's role does. A command
    /// is refused if that happens between its select and its execute. `None` if the point cannot be
    /// operated now.
    fn circumstances(&self, rtu: RtuId, point: PointId) -> Option<u64>;

    /// Writes a point of a `none` RTU. False if that was refused.
    fn write(&self, rtu: RtuId, point: PointId, setting: CommandValue) -> bool;

    /// Is told of each command that the station itself refuses.
    fn refused(&self, rtu: RtuId, point: PointId, why: &str);
}

/// A DO to be fired once, and then given back to [`super::Station::finish`].
#[derive(Debug)]
pub struct PendingDo {
    pub rtu: RtuId,
    pub number: u32,
    pub value: f64,
    pub(super) request: MasterAsdu,
    pub(super) received: Tick,
    /// [`Plant::circumstances`] when it was accepted.
    pub(super) circumstances: u64,
}

/// What the station must do next about a command.
pub enum CommandStep {
    UnknownObject,
    /// Only confirm it, positively or not. It was a select, a cancel, or was refused.
    Confirmed(bool),
    /// A point of a `none` RTU has taken the value.
    Written,
    /// Send the DO to its driver.
    Fire(PendingDo),
}

/// What a select and its execute must have in common.
#[derive(Clone, Copy, Debug, PartialEq)]
struct CommandTerms {
    type_id: u8,
    setting: CommandValue,
    qualifier: u8,
}

#[derive(Clone, Copy, Debug)]
struct Selection {
    action: CommandTerms,
    /// `None` if the select was refused.
    circumstances: Option<u64>,
    ends: Tick,
    /// It was cancelled, or its execute was refused. Until it ends, no execute passes as direct.
    is_void: bool,
}

/// One master's selections, at most one for each point. One that was refused or has timed out is kept
/// until its execute comes. Otherwise that execute would be taken for a direct command.
#[derive(Debug, Default)]
pub struct Selections(HashMap<(RtuId, PointId), Selection>);

/// A command that has passed the checks which all requests share.
pub struct MasterCommand<'a> {
    pub rtu: RtuId,
    pub control: Control,
    pub request: &'a MasterAsdu,
    pub object: Object<'a>,
}

impl MasterCommand<'_> {
    /// The point at its address, if that can take this type of command.
    fn point(&self, plant: &impl Plant, settings: &StationSettings) -> Option<PointId> {
        let points = plant.points().read(self.rtu);
        let table = points.table()?;
        settings.bases.point(table, self.object.address).filter(|point| match (point.kind, self.control) {
            (PointType::Do, Control::Bits) | (PointType::Tx, _) => false,
            (PointType::Do, _) => true,
            (PointType::Di, control) => table.traits.forwarded && control == Control::Single,
            (PointType::Ai, control) => table.traits.forwarded && control != Control::Single,
        })
    }

    /// What it asks for, and whether this is a select.
    fn action(&self) -> (CommandTerms, bool) {
        let element = self.object.element;
        let word = || u32::from_le_bytes([element[0], element[1], element[2], element[3]]);
        let (setting, flags) = match self.control {
            Control::Single => (CommandValue::Number((element[0] & STATE).into()), element[0] & !STATE),
            Control::Scaled => {
                (CommandValue::Number(i16::from_le_bytes([element[0], element[1]]).into()), element[2])
            }
            Control::Float => (CommandValue::Number(f32::from_bits(word()).into()), element[4]),
            Control::Bits => (CommandValue::Bits(word()), 0),
        };
        (
            CommandTerms { type_id: self.request.type_id(), setting, qualifier: flags & !SELECT },
            flags & SELECT != 0,
        )
    }

    /// Why the point would not do what the qualifier asks.
    fn unmet_qualifier(
        &self,
        point: PointId,
        plant: &impl Plant,
        settings: &StationSettings,
    ) -> Option<&'static str> {
        let is_pulse = || {
            let points = plant.points().read(self.rtu);
            let expiry = points.table().and_then(|table| Some(table.run(table.slot(point)?).expiry));
            matches!(expiry, Some(Expiry::Pulse(_)))
        };
        match (self.control, self.action().0.qualifier) {
            (_, qualifier::NONE) => None,
            (Control::Single, qualifier::SHORT_PULSE | qualifier::LONG_PULSE) => {
                let ends =
                    if point.kind == PointType::Do { settings.sends_pulse_commands } else { is_pulse() };
                (!ends).then_some("it asks for a pulse, which nothing here would end")
            }
            (Control::Single, qualifier::PERSISTENT) => {
                is_pulse().then_some("it asks for a lasting state, but the point is a pulse")
            }
            _ => Some("its qualifier is a reserved or private one"),
        }
    }

    /// Why the request itself must not be obeyed, whatever its point.
    fn why_not_trusted(&self, settings: &StationSettings, now: Now) -> Option<&'static str> {
        let is_recent = |ms: i64| {
            u128::from(ms.abs_diff(now.unix_ms + settings.utc_offset_ms)) <= settings.command_age.as_millis()
        };
        let tag = self.object.time_tag;
        if self.request.is_test() {
            Some("it is marked as a test")
        } else if !tag.is_empty() && !time_tag::decode(tag).is_some_and(is_recent) {
            Some("its time tag is invalid, or too far from this host's clock")
        } else {
            None
        }
    }
}

impl Selections {
    /// Takes a select, an execute or a cancel, and updates the point's selection.
    pub fn handle(
        &mut self,
        command: &MasterCommand<'_>,
        plant: &impl Plant,
        settings: &StationSettings,
        now: Now,
    ) -> CommandStep {
        let Some(point) = command.point(plant, settings) else { return CommandStep::UnknownObject };
        let key = (command.rtu, point);
        let selection = self.0.remove(&key).filter(|held| !held.is_void || now.tick < held.ends);
        let outcome = self.operate(command, point, selection, plant, settings, now);
        if let Some(held) =
            selection.filter(|_| !matches!(outcome, Ok(CommandStep::Fire(_) | CommandStep::Written)))
        {
            let ends = if held.is_void { held.ends } else { now.tick + settings.select_timeout };
            self.0.entry(key).or_insert(Selection { ends, is_void: true, ..held });
        }
        outcome.unwrap_or_else(|why| {
            plant.refused(command.rtu, point, why);
            CommandStep::Confirmed(false)
        })
    }

    fn operate(
        &mut self,
        command: &MasterCommand<'_>,
        point: PointId,
        selection: Option<Selection>,
        plant: &impl Plant,
        settings: &StationSettings,
        now: Now,
    ) -> Result<CommandStep, &'static str> {
        let rtu = command.rtu;
        let (action, is_select) = command.action();
        if command.request.cause() == cause::DEACTIVATION {
            return Ok(CommandStep::Confirmed(selection.is_some_and(|held| !held.is_void)));
        }
        let refusal = command
            .why_not_trusted(settings, now)
            .or_else(|| command.unmet_qualifier(point, plant, settings));
        let ready = match refusal {
            Some(why) => Err(why),
            None => plant.circumstances(rtu, point).ok_or("its link is down, or this host is the standby"),
        };
        if is_select {
            let ends = now.tick + settings.select_timeout;
            let selection = Selection { action, circumstances: ready.ok(), ends, is_void: false };
            self.0.insert((rtu, point), selection);
            return ready.map(|_| CommandStep::Confirmed(true));
        }
        let circumstances = ready?;
        match (selection, action.setting) {
            (Some(selected), _) if selected.is_void => Err("its selection was cancelled or refused"),
            (Some(selected), _) if selected.ends <= now.tick => Err("its selection has timed out"),
            (Some(selected), _) if selected.action != action => {
                Err("another type, value or qualifier was selected")
            }
            (Some(selected), _) if selected.circumstances != Some(circumstances) => {
                Err("the point, its link or this host's role has changed since it was selected")
            }
            (None, _) if settings.select_required && point.kind == PointType::Do => {
                Err("it was not selected")
            }
            (_, CommandValue::Number(value)) if point.kind == PointType::Do => {
                let number = point.number;
                let request = command.request.clone();
                Ok(CommandStep::Fire(PendingDo {
                    rtu,
                    number,
                    value,
                    request,
                    received: now.tick,
                    circumstances,
                }))
            }
            _ if plant.write(rtu, point, action.setting) => Ok(CommandStep::Written),
            _ => Err("the point cannot take this value"),
        }
    }
}
