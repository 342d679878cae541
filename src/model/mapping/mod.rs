//! An interface as its table gives it, and the rules that take messages to points and back.

mod apply;
mod challenge;
mod rivals;
mod sources;

use std::ops::Range;
use std::time::Duration;

pub use apply::Mapper;
pub use challenge::Challenge;
pub use rivals::{CurrentSender, SenderConflicts};
pub use sources::{MAX_SOURCES, SourcePoints};

use crate::base::counters::Counter;
use crate::base::diagnostic::Place;
use crate::base::role::Role;
use crate::model::formula::{Formula, GroupId, same_name};
use crate::model::frame::{Code, Framing};
use crate::model::layout::{Given, Layout};
use crate::model::records::RecordRule;
use crate::points::{Expiry, PointType, RtuId, Scaling, Slot};

#[derive(Clone, Debug, Default)]
pub struct Interface {
    pub framing: Framing,
    pub messages: Vec<Message>,
    pub commands: Vec<CommandRule>,
    pub health: Vec<(Slot, Health)>,
    /// A message with bytes that no field takes is refused.
    pub exact_length: bool,
    /// A peer that says that it is the standby sets points all the same.
    pub hears_standby: bool,
    /// The RTUs that sent messages are made from, by rising number.
    pub sources: Vec<RtuId>,
}

/// What a point tells of the link itself.
#[derive(Clone, Copy, Debug)]
pub enum Health {
    Network(usize),
    Count(Counter),
}

/// A message that a person sends, with the values that it needs.
#[derive(Clone, Debug)]
pub struct ManualMessage {
    pub message: String,
    pub given: Given,
}

/// What a command asks a link to send.
#[derive(Clone, Copy, Debug)]
pub enum Order<'a> {
    /// The DO in this slot, with its value.
    Do(Slot, f64),
    ManualMessage(&'a ManualMessage),
}

impl Interface {
    /// The position of the first message that goes out only to show that we live.
    pub fn heartbeat(&self) -> Option<usize> {
        self.messages.iter().position(|message| {
            let is_empty = message.layout.items().next().is_none();
            message.schedule.is_some_and(|when| when.idle.is_some() || when.every.is_some() && is_empty)
        })
    }

    /// The position of the message of this name, if it takes given values.
    pub fn requested(&self, name: &str) -> Option<usize> {
        self.messages
            .iter()
            .position(|message| same_name(&message.name, name) && message.layout.given().next().is_some())
    }

    /// Whether a sender that says this of itself must set no point.
    pub fn ignores(&self, status: Option<Role>) -> bool {
        status == Some(Role::Standby) && !self.hears_standby
    }

    pub fn received(&self, code: &Code) -> Option<&Message> {
        self.messages.iter().find(|message| message.received && message.code == *code)
    }
}

#[derive(Clone, Debug)]
pub struct Message {
    pub name: String,
    pub place: Place,
    pub code: Code,
    pub layout: Layout,
    pub received: bool,
    /// `None` if we never send it.
    pub schedule: Option<Schedule>,
    pub stale_after: Option<Duration>,
    /// `None` makes stale only those of its points that would never become so by age.
    pub if_lost: Option<IfLost>,
    pub rules: Vec<Rule>,
    pub records: Option<RecordRule>,
}

/// What becomes of a message's points when a frame that may have been that message is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfLost {
    Ignore,
    Stale,
    /// They are stale, and the peer sends them again only on a new connection.
    Reconnect,
}

impl Message {
    /// The rules whose points a lost frame puts in doubt. Unless the table says more, a pulse tells
    /// only what has come, and a point that ages is true within its age.
    pub fn rules_in_doubt(&self) -> impl Iterator<Item = &Rule> {
        self.rules.iter().filter(|rule| match self.if_lost {
            Some(IfLost::Ignore) => false,
            Some(IfLost::Stale | IfLost::Reconnect) => true,
            None => rule.expiry == Expiry::Never,
        })
    }

    /// Those of [`Message::rules_in_doubt`] whose states a new connection may bring again.
    pub fn rules_to_recover(&self) -> impl Iterator<Item = &Rule> {
        self.rules_in_doubt().filter(|rule| match self.if_lost {
            _ if matches!(rule.expiry, Expiry::Pulse(_)) => false,
            Some(if_lost) => if_lost == IfLost::Reconnect,
            // A part of a whole may come only when it changes.
            None => rule.absent == Absent::Keep,
        })
    }
}

/// When a message goes out. With nothing set, only a command sends it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    pub on_connect: bool,
    pub on_change: bool,
    /// When one of the points that it reads becomes valid, or ceases to be.
    pub on_validity: bool,
    pub every: Option<Duration>,
    /// After this long with nothing sent.
    pub idle: Option<Duration>,
}

impl Schedule {
    /// It tells a state, so sending it again does no harm.
    pub fn is_state(&self) -> bool {
        self.on_connect || self.on_change || self.on_validity || self.every.is_some()
    }
}

/// What happens to a point of the run that no record lands on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Absent {
    #[default]
    Zero,
    Keep,
    Invalid,
}

/// What a record means whose `Index` finds no point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unplaced {
    /// It is about something that has no point here.
    Ignore,
    /// It could be about any point of the run.
    Invalid,
}

/// One row of the `Points` sheet whose source is a message that we receive. Its formulas take
/// `ReceivedVariables`.
#[derive(Clone, Debug)]
pub struct Rule {
    pub place: Place,
    pub kind: PointType,
    pub slots: Range<Slot>,
    pub group: GroupId,
    /// The rule applies only to messages that have this group.
    pub needs: Option<GroupId>,
    pub when: Option<Formula>,
    pub index: Option<Formula>,
    /// The same for rules whose `index` gives the same for every record.
    pub index_key: u64,
    pub value: Formula,
    /// How many consecutive points one record fills.
    pub each: usize,
    pub absent: Absent,
    pub unplaced: Unplaced,
    pub scaling: Option<Scaling>,
    pub expiry: Expiry,
    /// Its points follow from this message alone, so after a reload the message can fill them again.
    pub replayable: bool,
}

/// One row of DOs. Its formulas take `CommandVariables`.
#[derive(Clone, Debug)]
pub struct CommandRule {
    pub slots: Range<Slot>,
    /// The position in [`Interface::messages`].
    pub message: usize,
    pub when: Formula,
    pub value: Formula,
}
