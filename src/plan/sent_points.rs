//! Checks sent messages against the points that they are made from, by building each one once.

use std::cell::RefCell;
use std::collections::BTreeSet;

use super::table::CompiledRtu;
use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::base::role::Role;
use crate::model::formula::{Formula, Inputs, PointSource};
use crate::model::frame::Sealer;
use crate::model::layout::{Item, Problem, Workspace};
use crate::model::mapping::{Interface, Message};
use crate::model::variables::{CommandVariables, SentVariables};
use crate::points::{Expiry, PointId, RtuId};

/// In this century, which every form of date can hold.
const SOME_TIME_MS: i64 = 1_000_000_000_000;

/// Gives every point as valid and 1. It notes the points that do not exist, and the RTUs with points that
/// never become stale.
struct MadeUpPoints<'a> {
    rtus: &'a [CompiledRtu],
    missing: RefCell<BTreeSet<(RtuId, PointId)>>,
    never_stale: &'a RefCell<BTreeSet<RtuId>>,
}

impl PointSource for MadeUpPoints<'_> {
    fn value(&self, rtu: RtuId, point: PointId) -> Option<(f64, bool)> {
        if let Some(table) =
            self.rtus.iter().find(|other| other.plan.id == rtu).map(|other| &other.plan.points)
        {
            match table.slot(point) {
                None => _ = self.missing.borrow_mut().insert((rtu, point)),
                Some(slot) if !table.traits.has_link && table.run(slot).expiry == Expiry::Never => {
                    self.never_stale.borrow_mut().insert(rtu);
                }
                Some(_) => {}
            }
        }
        Some((1.0, true))
    }

    fn text(&self, _: RtuId, _: PointId) -> &str {
        ""
    }
}

/// Reports the faults of every sent message. `declared` is all the site's RTUs, even those whose tables did
/// not compile.
pub fn check(rtus: &[CompiledRtu], declared: &[RtuId], faults: &mut Diagnostics) {
    let never_stale = RefCell::new(BTreeSet::new());
    for rtu in rtus {
        let Some(interface) = rtu.plan.driver.interface() else { continue };
        for message in interface.messages.iter().filter(|message| message.schedule.is_some()) {
            for (item, formula) in message.layout.values() {
                for source in formula.rtus().filter(|source| !declared.contains(source)) {
                    let message = format!("sent messages read RTU {source}, which the site does not have");
                    let fault = Diagnostic::error(item.place.clone(), message);
                    faults.push(rtu.origins.blame_value(fault, &formula.uses, source.get().into()));
                }
            }
            let known = never_stale.borrow().clone();
            let points = MadeUpPoints { rtus, missing: RefCell::default(), never_stale: &never_stale };
            dry_run(rtu, interface, message, &points, faults);
            never_stale
                .borrow()
                .difference(&known)
                .for_each(|&source| faults.push(never_ages(message, source)));
            sends_old_values(message).for_each(|warning| faults.push(warning));
        }
    }
}

fn never_ages(message: &Message, source: RtuId) -> Diagnostic {
    let text = format!(
        "message {} sends points of RTU {source} that never grow old, even if the platform has gone",
        message.name
    );
    let help = format!("add `timeout_ms = 30000` to [rtu.{source}], or give those points a `Stale after`");
    Diagnostic::warning(message.place.clone(), text).help(help)
}

/// `LAST` is true only where the same record also tells whether the point is valid.
fn sends_old_values(message: &Message) -> impl Iterator<Item = Diagnostic> {
    let heeds_validity = |item: &Item| item.value().is_some_and(Formula::heeds_validity);
    let ignoring_validity = message
        .layout
        .groups
        .iter()
        .filter(move |group| !group.items.iter().chain(&group.send_if).any(heeds_validity));
    let old = ignoring_validity.filter_map(|group| {
        group.items.iter().find(|item| item.value().is_some_and(Formula::reads_old_values))
    });
    old.map(|item| {
        let text = format!("{} sends an old value, or a made-up 0, for a point that is not valid", item.name);
        let help = "remove LAST, and give the field a `No data` or its group a `Send if`";
        Diagnostic::warning(item.place.clone(), text).help(help)
    })
}

fn dry_run(
    rtu: &CompiledRtu,
    interface: &Interface,
    message: &Message,
    points: &MadeUpPoints<'_>,
    faults: &mut Diagnostics,
) {
    let layout = &message.layout;
    let mut work = Workspace::default();
    let mut body = Vec::new();
    let command = CommandVariables { value: 1.0, position: 1.0 };
    let variables = SentVariables { command, ..SentVariables::default() };
    let inputs = Inputs { variables: &variables.values(), points, unix_ms: SOME_TIME_MS };
    let mut warn = |fault: Diagnostic| {
        let uses: Vec<String> = layout.values().flat_map(|(_, formula)| formula.uses.clone()).collect();
        faults.push(rtu.origins.explain(fault, &uses));
    };
    let cannot = |why: String| format!("message {} cannot be sent: {why}", message.name);
    match layout.fill(inputs, &mut work).and_then(|()| layout.encode(&mut work, &mut body)) {
        // A block of registers has no frame.
        Ok(()) if interface.framing.layers.is_empty() => {}
        Ok(()) => {
            if let Err(fault) =
                Sealer::default().seal(&interface.framing, &message.code, &body, Role::Active, |_| {})
            {
                warn(Diagnostic::warning(message.place.clone(), cannot(fault.to_string())));
            }
        }
        // The made-up values of the points may be to blame.
        Err(fault) if matches!(fault.problem, Problem::OutOfRange(_)) && !interface.sources.is_empty() => {}
        Err(fault) if fault.problem == Problem::Withheld => {}
        Err(fault) => warn(Diagnostic::warning(fault.item.place.clone(), cannot(fault.to_string()))),
    }
    let missing = points.missing.borrow();
    if let Some((source, point)) = missing.first() {
        let more = if missing.len() > 1 { format!(" and {} more", missing.len() - 1) } else { String::new() };
        let text =
            format!("message {} reads points that RTU {source} does not have: {point}{more}", message.name);
        warn(
            Diagnostic::warning(message.place.clone(), text)
                .help("they are sent as not valid until its table has them"),
        );
    }
}
