//! What differs between two plans, point by point.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt;

use super::{Plan, RtuPlan, fingerprint};
use crate::model::mapping::Message;
use crate::points::{PointId, PointTable, RtuId, RtuTraits, Slot};
pub use crate::released::diff::*;

/// How a point differs between the old plan and the new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PointEdit {
    Added,
    Removed,
    /// To this number.
    Renumbered(u32),
    SourceChanged,
    Renamed,
    /// Its unit, a north format or its deadband changed.
    Reformatted,
}

impl PointEdit {
    /// The words that `atsrtu diff` prints for it, in text and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            PointEdit::Added => "added",
            PointEdit::Removed => "removed",
            PointEdit::Renumbered(_) => "renumbered",
            PointEdit::SourceChanged => "source changed",
            PointEdit::Renamed => "renamed",
            PointEdit::Reformatted => "unit or format changed",
        }
    }
}

/// Consecutive points that changed in the same way. The texts are those of the first.
#[derive(Clone, Debug, PartialEq)]
pub struct PointDifference {
    pub change: PointEdit,
    pub first: PointId,
    pub count: u32,
    pub name: String,
    pub old: String,
    pub new: String,
}

/// What differs: some points, or a setting or message, which is described in one line.
#[derive(Clone, Debug, PartialEq)]
pub enum What {
    Points(PointDifference),
    Setting(String),
}

/// One line of `atsrtu diff`. `rtu` is `None` for the site's own sections, and when two tables are compared.
#[derive(Clone, Debug, PartialEq)]
pub struct Difference {
    pub rtu: Option<RtuId>,
    pub what: What,
}

/// Every difference: first those of the site's own sections, then each RTU's by rising number.
pub fn of_sites(old: &Plan, new: &Plan) -> Vec<Difference> {
    let mut differences = Vec::new();
    for section in old.site.sections_unlike(&new.site) {
        differences.push(Difference { rtu: None, what: What::Setting(format!("[{section}] changed")) });
    }
    for id in old.rtus.iter().chain(&new.rtus).map(|rtu| rtu.id).collect::<BTreeSet<_>>() {
        differences.extend(
            of_rtus(old.rtu(id), new.rtu(id)).into_iter().map(|what| Difference { rtu: Some(id), what }),
        );
    }
    differences
}

/// The differences of one RTU, with settings before points. `None` means that the plan lacks the RTU.
pub fn of_rtus(old: Option<&RtuPlan>, new: Option<&RtuPlan>) -> Vec<What> {
    let settings = match (old, new) {
        (Some(old), Some(new)) => of_drivers(old, new),
        (None, _) => vec!["added".into()],
        (_, None) => vec!["removed".into()],
    };
    let empty = PointTable::default();
    let [old, new] = [old, new].map(|rtu| rtu.map_or(&empty, |rtu| &*rtu.points));
    settings.into_iter().map(What::Setting).chain(of_points(old, new).into_iter().map(What::Points)).collect()
}

fn of_drivers(old: &RtuPlan, new: &RtuPlan) -> Vec<String> {
    let mut lines = Vec::new();
    let was = &old.points.traits;
    let is = &new.points.traits;
    if was.name != is.name {
        lines.push(format!("renamed from `{}` to `{}`", was.name, is.name));
    }
    let hears_standby =
        |rtu: &RtuPlan| rtu.driver.interface().is_some_and(|interface| interface.hears_standby);
    let same_traits =
        RtuTraits { name: is.name.clone(), ..was.clone() } == *is && hears_standby(old) == hears_standby(new);
    if !old.driver.has_same_link(&new.driver) {
        lines.push("its driver, address or frame changed, so its link starts again".into());
    } else if !same_traits || !old.driver.has_same_settings(&new.driver) {
        lines.push("its settings changed".into());
    }
    let [old, new] =
        [old, new].map(|rtu| rtu.driver.interface().map_or(&[][..], |interface| &interface.messages));
    let definition = |message: &Message| {
        let values: Vec<_> = message.layout.values().map(|(_, formula)| formula).collect();
        (
            message.code,
            message.schedule,
            message.if_lost,
            message.is_refusal_a_loss,
            fingerprint((&message.layout.groups, values, &message.records)),
        )
    };
    for name in old.iter().chain(new).map(|message| &message.name).collect::<BTreeSet<_>>() {
        let change = match [old, new]
            .map(|messages| messages.iter().find(|message| message.name == *name).map(definition))
        {
            [None, _] => "added",
            [_, None] => "removed",
            [old, new] if old != new => "changed",
            _ => continue,
        };
        lines.push(format!("message {name} {change}"));
    }
    lines
}

fn of_points(old: &PointTable, new: &PointTable) -> Vec<PointDifference> {
    let mut found: Vec<(PointId, PointEdit, Option<Slot>, Option<Slot>)> = Vec::new();
    let mut unmatched_new: HashMap<_, Vec<(PointId, Slot)>> = HashMap::new();
    for (point, slot) in new.points() {
        match old.slot(point).filter(|&old_slot| old.identity(old_slot) == new.identity(slot)) {
            Some(old_slot) => {
                let was = old.run(old_slot);
                let is = new.run(slot);
                if was.name(old_slot) != is.name(slot) {
                    found.push((point, PointEdit::Renamed, Some(old_slot), Some(slot)));
                }
                if (&was.unit, was.ai_format, was.iec104_format, was.deadband)
                    != (&is.unit, is.ai_format, is.iec104_format, is.deadband)
                {
                    found.push((point, PointEdit::Reformatted, Some(old_slot), Some(slot)));
                }
            }
            None => unmatched_new.entry(new.identity(slot)).or_default().push((point, slot)),
        }
    }
    unmatched_new.values_mut().for_each(|points| points.reverse());
    let mut unmatched_old = Vec::new();
    for (point, slot) in old.points() {
        if new.slot(point).is_none_or(|new_slot| new.identity(new_slot) != old.identity(slot)) {
            match unmatched_new.get_mut(&old.identity(slot)).and_then(Vec::pop) {
                Some((to, new_slot)) => {
                    found.push((point, PointEdit::Renumbered(to.number), Some(slot), Some(new_slot)))
                }
                None => unmatched_old.push((point, slot)),
            }
        }
    }
    let mut added: HashSet<PointId> = unmatched_new.into_values().flatten().map(|(point, _)| point).collect();
    let edited = if old.traits.forwarded && new.traits.forwarded {
        PointEdit::Renamed
    } else {
        PointEdit::SourceChanged
    };
    for (point, slot) in unmatched_old {
        found.push(match added.take(&point) {
            Some(_) => (point, edited, Some(slot), new.slot(point)),
            None => (point, PointEdit::Removed, Some(slot), None),
        });
    }
    found.extend(added.into_iter().map(|point| (point, PointEdit::Added, None, new.slot(point))));
    found.sort_by_key(|(point, change, ..)| (change.name(), *point));
    let mut merged: Vec<PointDifference> = Vec::new();
    let mut rows = [None; 2];
    for (point, change, old_slot, new_slot) in found {
        let sides = [(old, old_slot), (new, new_slot)];
        let same_rows =
            std::mem::replace(&mut rows, sides.map(|(table, slot)| Some(table.run(slot?).first))) == rows;
        match merged.last_mut() {
            Some(last) if same_rows && last.is_continued_by(point, change) => last.count += 1,
            _ => merged.push(PointDifference::new(point, change, sides)),
        }
    }
    merged.sort_by_key(|difference| difference.first);
    merged
}

impl PointDifference {
    fn new(first: PointId, change: PointEdit, sides: [(&PointTable, Option<Slot>); 2]) -> PointDifference {
        let [old, new] = sides.map(|(table, slot)| {
            slot.map(|slot| (table.run(slot), slot)).map_or_else(String::new, |(run, slot)| match change {
                PointEdit::Renamed => run.name(slot).to_owned(),
                PointEdit::Reformatted => {
                    let mut text = format!("{} {}", run.ai_format.name(), run.unit).trim_end().to_owned();
                    text.extend(run.iec104_format.map(|format| format!(", IEC 104 {}", format.name())));
                    text.extend(run.deadband.map(|deadband| format!(", deadband {deadband}")));
                    text
                }
                _ => run.source(slot).to_owned(),
            })
        });
        let name = sides.iter().rev().find_map(|(table, slot)| Some(table.run((*slot)?).name((*slot)?)));
        PointDifference { change, first, count: 1, name: name.unwrap_or_default().to_owned(), old, new }
    }

    fn is_continued_by(&self, point: PointId, change: PointEdit) -> bool {
        let next_change = match self.change {
            PointEdit::Renumbered(to) => PointEdit::Renumbered(to + self.count),
            same => same,
        };
        point == PointId::new(self.first.kind, self.first.number + self.count) && change == next_change
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(rtu) = self.rtu {
            write!(f, "RTU {rtu}: ")?;
        }
        let PointDifference { change, first, count, name, old, new } = match &self.what {
            What::Setting(line) => return f.write_str(line),
            What::Points(points) => points,
        };
        let span = |from: u32| match count {
            1 => format!("{} {from}", first.kind),
            _ => format!("{} {from}-{}", first.kind, from + count - 1),
        };
        write!(f, "{} {}", span(first.number), change.name())?;
        match change {
            PointEdit::Renumbered(to) => write!(f, " to {}", span(*to))?,
            PointEdit::Added | PointEdit::Removed => {}
            PointEdit::SourceChanged if old == new => {
                f.write_str(" in its format, scaling, timing, message or a list")?
            }
            _ => write!(f, " from `{old}` to `{new}`")?,
        }
        if name.is_empty() || *change == PointEdit::Renamed { Ok(()) } else { write!(f, " ({name})") }
    }
}
