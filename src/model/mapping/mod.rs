//! An interface as its table gives it, and the rules that take messages to points and back.

mod apply;
mod challenge;
mod conflicts;
mod sources;

use std::ops::Range;
use std::time::Duration;

pub use apply::Mapper;
pub use challenge::Challenge;
pub use conflicts::{CurrentSender, SenderConflicts};
pub use sources::{MAX_SOURCES, SourcePoints};

use crate::base::counters::Counter;
use crate::base::diagnostic::Place;
use crate::base::role::Role;
use crate::model::formula::{Formula, GroupId, same_name};
use crate::model::frame::{Code, Framing};
use crate::model::layout::{Given, Layout};
use crate::model::records::RecordRule;
use crate::points::{Expiry, PointType, RtuId, Scaling, Slot};

/// All that one table says about talking to a peer: its frame, its messages and its commands.
#[derive(Clone, Debug, Default)]
pub struct Interface {
    pub framing: Framing,
    pub messages: Vec<Message>,
    pub commands: Vec<CommandRule>,
    /// The points that tell of the link itself.
    pub health: Vec<(Slot, Health)>,
    /// A message with bytes that no field takes is refused.
    pub exact_length: bool,
    /// A peer's messages set points even if it says that it is the standby.
    pub hears_standby: bool,
    /// The RTUs whose points our sent messages read, sorted by number.
    pub sources: Vec<RtuId>,
}

/// What a point tells about the link itself.
#[derive(Clone, Copy, Debug)]
pub enum Health {
    /// Whether the network with this index is up.
    Network(usize),
    /// One of the link's counters.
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
    /// The index of the first message whose only purpose is to show that we are alive.
    pub fn heartbeat(&self) -> Option<usize> {
        self.messages.iter().position(|message| {
            let is_empty = message.layout.items().next().is_none();
            message.schedule.is_some_and(|when| when.idle.is_some() || when.every.is_some() && is_empty)
        })
    }

    /// The index of the message of this name, if a person can send it with values of their own.
    pub fn manual_message(&self, name: &str) -> Option<usize> {
        self.messages
            .iter()
            .position(|message| same_name(&message.name, name) && message.layout.given().next().is_some())
    }

    /// Whether a frame with this status must set no point.
    pub fn ignores(&self, status: Option<Role>) -> bool {
        status == Some(Role::Standby) && !self.hears_standby
    }

    /// The message that the peer sends with this code.
    pub fn received(&self, code: &Code) -> Option<&Message> {
        self.messages.iter().find(|message| message.received && message.code == *code)
    }
}

/// One row of the `Messages` sheet, with its fields and the rules that read them.
#[derive(Clone, Debug)]
pub struct Message {
    pub name: String,
    pub place: Place,
    pub code: Code,
    pub layout: Layout,
    /// The peer sends it to us.
    pub received: bool,
    /// `None` if we never send it.
    pub schedule: Option<Schedule>,
    pub stale_after: Option<Duration>,
    /// With `None`, its points become stale, and a new connection is tried if some of them stay so.
    pub if_lost: Option<IfLost>,
    /// One that came in a good frame, and does not fit the layout, counts as lost.
    pub is_refusal_a_loss: bool,
    pub rules: Vec<Rule>,
    pub records: Option<RecordRule>,
}

/// What becomes of a message's points when a frame that may have been that message is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfLost {
    /// They stay as they are.
    Ignore,
    /// They are stale until the message comes again.
    Stale,
    /// They are stale, and the peer sends them again only on a new connection.
    Reconnect,
}

impl Message {
    /// The rules whose points may be wrong after a frame is lost.
    pub fn rules_in_doubt(&self) -> impl Iterator<Item = &Rule> {
        self.rules.iter().filter(|_| self.if_lost != Some(IfLost::Ignore))
    }

    /// Those of [`Message::rules_in_doubt`] that are worth a new connection, which may bring their
    /// states again.
    pub fn rules_to_recover(&self) -> impl Iterator<Item = &Rule> {
        self.rules_in_doubt().filter(|rule| match self.if_lost {
            _ if matches!(rule.expiry, Expiry::Pulse(_)) => false,
            Some(if_lost) => if_lost == IfLost::Reconnect,
            // With `keep`, a message has only some of the points, and the peer may send only changes.
            None => rule.absent == Absent::Keep && rule.expiry == Expiry::Never,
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
    /// Whether the message reports a state, and not an event. Sending it again then does no harm.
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
    /// The group whose records it reads.
    pub group: GroupId,
    /// The rule applies only to messages that have this group.
    pub needs: Option<GroupId>,
    pub when: Option<Formula>,
    /// Which point of the run a record lands on, from 1. With `None`, the n-th record takes the n-th.
    pub index: Option<Formula>,
    /// Two rules have the same key if their `index` gives the same results, so it is worked out once.
    pub index_key: u64,
    pub value: Formula,
    /// How many consecutive points one record fills.
    pub each: usize,
    pub absent: Absent,
    pub unplaced: Unplaced,
    pub scaling: Option<Scaling>,
    pub expiry: Expiry,
    /// Its points depend on this message alone, so after a reload a kept copy of it can set them again.
    pub replayable: bool,
}

/// One row of DOs. Its formulas take `CommandVariables`.
#[derive(Clone, Debug)]
pub struct CommandRule {
    pub slots: Range<Slot>,
    /// The index in [`Interface::messages`] of the message that it sends.
    pub message: usize,
    pub when: Formula,
    pub value: Formula,
}
