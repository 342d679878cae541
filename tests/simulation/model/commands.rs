//! Each command, what the peers saw of it, and whether its answer says so.

use std::collections::BTreeSet;

use atsrtu::{Refusal, Role};

use super::{Model, Ms, Rule};

/// Every command is answered within this time.
const PATIENCE: Ms = 6000;

#[derive(Clone, Copy, Debug)]
pub struct Order {
    pub rtu: u8,
    pub number: u32,
    pub value: f64,
    /// What the peer will know it by: what it acts on, and with which value.
    pub mark: (u32, u32),
}

struct Given {
    order: Order,
    at: Ms,
    has_arrived: bool,
    has_acted: bool,
    /// At some time while it waited.
    was_standby: bool,
    was_down: bool,
    answer: Option<Result<(), Refusal>>,
}

#[derive(Default)]
pub struct Commands {
    given: Vec<Given>,
    links_up: BTreeSet<u8>,
}

impl Commands {
    pub fn note_role(&mut self, role: Role) {
        self.given.iter_mut().for_each(|given| given.was_standby |= role == Role::Standby);
    }

    pub fn restart(&mut self) {
        self.links_up.clear();
        self.given.iter_mut().for_each(|given| given.was_down = true);
    }
}

/// What peers tell the model.
impl Model {
    /// For the commands that wait, that is as good as a link that is down.
    pub fn refuse_connection(&mut self) {
        self.happened.insert("a connection is refused");
        self.commands.given.iter_mut().for_each(|given| given.was_down = true);
    }

    /// A command has reached a peer, which may have refused it.
    pub fn arrive(&mut self, mark: (u32, u32), acts: bool) {
        self.note(format_args!("the command {mark:?} arrives"));
        let why = match self.commands.given.iter_mut().rfind(|given| given.order.mark == mark) {
            None => "was never given",
            Some(given) if given.has_arrived => "came twice",
            Some(given) if given.answer.is_some() => "came after its answer",
            Some(_) if self.role == Role::Standby => "was sent by a standby",
            Some(given) => {
                given.has_arrived = true;
                given.has_acted = acts;
                return;
            }
        };
        self.fail(Rule::CommandActsOnce, format!("the command {mark:?} {why}"));
    }
}

impl Model {
    pub fn commands_given(&self) -> usize {
        self.commands.given.len()
    }

    pub fn answer_of(&self, index: usize) -> Option<&Result<(), Refusal>> {
        self.commands.given[index].answer.as_ref()
    }

    pub fn give(&mut self, order: Order) {
        self.note(format_args!("{order:?}"));
        self.commands.given.push(Given {
            order,
            at: self.now,
            has_arrived: false,
            has_acted: false,
            was_standby: self.role == Role::Standby,
            was_down: !self.commands.links_up.contains(&order.rtu),
            answer: None,
        });
    }

    pub fn show_link(&mut self, rtu: u8, is_up: bool) {
        self.note(format_args!("the link of RTU {rtu} is {}", if is_up { "up" } else { "down" }));
        if is_up {
            self.commands.links_up.insert(rtu);
        } else {
            self.commands.links_up.remove(&rtu);
            self.commands.given.iter_mut().for_each(|given| given.was_down |= given.order.rtu == rtu);
        }
    }

    pub fn answer(&mut self, index: usize, answer: Result<(), Refusal>) {
        let given = &mut self.commands.given[index];
        let (what, is_true) = match answer {
            Ok(()) => ("a command is done", given.has_acted),
            Err(Refusal::Failed(_)) => ("a command's outcome is unknown", true),
            Err(Refusal::Standby) => ("a standby refuses a command", !given.has_arrived && given.was_standby),
            Err(Refusal::LinkDown(_)) => {
                ("a command finds the link down", !given.has_arrived && given.was_down)
            }
            Err(_) => ("a command is refused", !given.has_arrived),
        };
        let Given { order, has_arrived, has_acted, was_down, .. } = *given;
        let line = format!("the command {:?} is answered with {answer:?}", order.mark);
        given.answer = Some(answer);
        self.happened.insert(what);
        self.note(format_args!("{line}"));
        if !is_true {
            let facts = format!("arrived: {has_arrived}, acted: {has_acted}, link was down: {was_down}");
            self.fail(Rule::CommandActsOnce, format!("{line}; {facts}"));
        }
    }

    pub(super) fn settle_commands(&mut self) {
        let is_overdue = |given: &&Given| given.answer.is_none() && self.now > given.at + PATIENCE;
        if let Some(Given { order, .. }) = self.commands.given.iter().find(is_overdue) {
            self.fail(Rule::CommandActsOnce, format!("the command {:?} has no answer", order.mark));
        }
    }
}
