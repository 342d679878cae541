//! What the `Fields` sheet says that we send: `Value`, `Send if`, and the fields that follow from others.

use super::{LayoutBuilder, bare_item};
use crate::base::diagnostic::Diagnostic;
use crate::files::load::{Cell, Row, typing};
use crate::model::formula::{Formula, GroupId, ValueKind, same_name};
use crate::model::layout::{Amount, Body, Number, Sent};
use crate::plan::Side;
use crate::plan::table::cells::{Checked, Reported};
use crate::plan::table::sheets::fields::{DEMO, SHEET, VALUE};
use crate::plan::table::words::MessageDirection;

impl LayoutBuilder<'_, '_> {
    /// What is sent in a field: its `Value`, or for a simulated peer its `Demo`.
    pub(super) fn sent(&self, row: Row<'_>, group: GroupId, kind: ValueKind) -> Checked<Sent> {
        let column = match (self.table.side, self.direction) {
            (Side::Ours, MessageDirection::Received) => {
                self.table.unused(row, &SHEET, &[VALUE], "in a message that we only receive")?;
                return Ok(Sent::Default);
            }
            (Side::Peer, MessageDirection::Sent) => return Ok(Sent::Default),
            (Side::Peer, _) if !row.cell(DEMO).is_empty() => DEMO,
            _ => VALUE,
        };
        if same_name(&typing::tidy(row.cell(column).text()), "given") {
            return Ok(Sent::Given);
        }
        let formula = self.table.formula(row.cell(column), &self.value_scope(group, true), Some(kind))?;
        Ok(formula.map_or(Sent::Default, Sent::Value))
    }

    /// Reads a `Send if` cell. It comes after the group's fields, which the condition can name.
    pub(super) fn send_if(&mut self, cell: Cell<'_>, group: GroupId) -> Checked<()> {
        if cell.is_empty() || self.table.side == Side::Peer {
            return Ok(());
        }
        if self.direction == MessageDirection::Received {
            return Err(self.table.error(cell, "Send if has no use in a message that we only receive"));
        }
        let condition = self.table.number_formula(cell, &self.value_scope(group, true))?;
        self.layout.groups[group].send_if =
            condition.map(|condition| bare_item("Send if".into(), cell, Sent::Value(condition)));
        Ok(())
    }

    /// Records can be left out only where the peer is told how many there are.
    pub(super) fn check_counts(&self) -> Checked<()> {
        let is_derived = |column| {
            self.layout
                .items()
                .any(|item| item.column() == Some(column) && matches!(item.sent, Sent::Derived))
        };
        for item in self.layout.items() {
            let Body::Group { group, repeat, .. } = &item.body else { continue };
            let can_shrink = match repeat {
                Some(Amount::ToEnd) => true,
                Some(Amount::Formula(count)) => {
                    count.as_field().is_some_and(|(_, column)| is_derived(column))
                }
                Some(Amount::Fixed(_)) | None => false,
            };
            if let Some(condition) = self.layout.groups[*group].send_if.as_ref().filter(|_| !can_shrink) {
                let message =
                    format!("the number of records of {} is fixed, so none can be left out", item.name);
                let help =
                    "give the group a Value, and as its Repeat `to end` or a count field that has no Value";
                let fault = Diagnostic::error(condition.place.clone(), message);
                return Err(self.table.report(fault.help(help)));
            }
        }
        Ok(())
    }

    /// Marks the fields with no `Value` whose value follows from others.
    pub(super) fn derive(&mut self) {
        let named = |amount: &Option<Amount>| match amount {
            Some(Amount::Formula(formula)) => Formula::as_field(formula).map(|(_, column)| column),
            _ => None,
        };
        let mut derived = Vec::new();
        for item in self.layout.items() {
            derived.extend(named(&item.size));
            match (&item.body, &item.sent) {
                (Body::Group { repeat, .. }, Sent::Value(_) | Sent::Given) => derived.extend(named(repeat)),
                (Body::Bits { of, .. }, Sent::Value(_) | Sent::Given) => derived.push(*of),
                _ => {}
            }
        }
        for item in self.layout.groups.iter_mut().flat_map(|group| &mut group.items) {
            if let (Body::Number(column, Number::Integer(_)), Sent::Default) = (&item.body, &item.sent)
                && derived.contains(column)
            {
                item.sent = Sent::Derived;
            }
        }
    }

    /// Reports each sent field that has no value, as we never send a 0 that nobody asked for.
    pub(super) fn check_sendable(&self) -> Checked<()> {
        if self.table.side == Side::Peer || self.direction == MessageDirection::Received {
            return Ok(());
        }
        let unset = self.layout.items().filter(|item| matches!(item.sent, Sent::Default));
        let faults = unset.filter_map(|item| {
            let needs = match item.body {
                Body::Group { repeat: Some(Amount::ToEnd), .. } => "a Value that gives its number of records",
                Body::Group { .. } | Body::Padding | Body::Bits { .. } => return None,
                _ => "a Value",
            };
            Some(self.table.report(Diagnostic::error(
                item.place.clone(),
                format!("we send this message, so {} needs {needs}", item.name),
            )))
        });
        if faults.count() == 0 { Ok(()) } else { Err(Reported) }
    }
}
