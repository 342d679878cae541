//! A table whose messages travel in frames: its `Frame`, `Messages`, `Fields` and `Points` sheets together.

use super::cells::{Checked, Reported};
use super::rtu_table::RtuTable;
use super::rules::Rules;
use super::runs::Runs;
use super::variables::Variables;
use super::{framing, messages, settings};
use crate::base::diagnostic::Diagnostic;
use crate::model::mapping::{IfLost, Interface};
use crate::plan::{Side, fingerprint};

/// What carries the frames.
#[derive(Clone, Copy, PartialEq)]
pub enum Carrier {
    /// A connection, in whose bytes we must find where each frame ends.
    Stream,
    /// Datagrams, with no connection.
    Datagrams,
}

/// Compiles the messages, and the points that they set or are made from.
pub fn read(rtu: &RtuTable<'_>, carrier: Carrier) -> Checked<(Interface, Runs)> {
    let table = rtu.table;
    let defaults = settings::read(table);
    let framing = framing::read(table, &defaults, carrier == Carrier::Stream);
    let variables = Variables::new(framing.as_ref().ok());
    let messages = messages::read(table, framing.as_ref().map_err(|_| Reported), &defaults, &variables);
    let mut rules = Rules::new(messages, &variables, fingerprint(framing.as_ref().ok()));
    rules.health = Some(Vec::new());
    let runs = rtu.read_points(&mut rules)?;
    let messages = rules.messages.good;
    if carrier == Carrier::Datagrams
        && let Some(message) = messages.iter().find(|message| message.if_lost == Some(IfLost::Reconnect))
    {
        let text = "If lost cannot be `reconnect`, as UDP has no connection";
        return Err(table.report(Diagnostic::error(message.place.clone(), text).help("write stale")));
    }
    let sources = messages::source_rtus(table, &messages)?;
    let interface = Interface {
        framing: framing?,
        messages,
        commands: rules.commands,
        exact_length: defaults.exact_length,
        hears_standby: rtu.section.hears_standby || table.side == Side::Peer,
        health: rules.health.unwrap_or_default(),
        sources,
    };
    Ok((interface, runs))
}
