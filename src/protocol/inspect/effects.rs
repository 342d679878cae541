//! The points that messages would set, found by setting them in a database of their own.

use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;

use super::{Dissected, number};
use crate::base::time::Now;
use crate::model::mapping::Mapper;
use crate::points::{Cause, Database, Expiry, PointTable, PointType, Quality, RtuId, RtuPoints, Slot};
use crate::protocol::framed::Direction;

/// A point that a message sets, and what it becomes.
#[derive(Debug, Serialize)]
pub struct PointSet<'t> {
    pub r#type: &'static str,
    pub point: u32,
    pub name: &'t str,
    /// Null if the point becomes invalid.
    pub value: Value,
    pub quality: &'static str,
    /// It is a pulse, or it differs from what earlier messages left. Before the first, every point is 0
    /// or empty.
    pub changed: bool,
}

/// What one message does to the points.
#[derive(Debug, Default, Serialize)]
pub struct Effects<'t> {
    pub points: Vec<PointSet<'t>>,
    /// Why records found no point.
    pub unmapped: Vec<String>,
}

/// Applies messages to a private copy of one RTU's points.
pub struct DryRun<'t> {
    rtu: RtuId,
    table: &'t PointTable,
    database: Database,
    mapper: Mapper,
    /// By slot: the value that earlier messages left.
    last: Vec<Value>,
}

impl<'t> DryRun<'t> {
    /// Starts with no point set.
    pub fn new(rtu: RtuId, table: &'t Arc<PointTable>) -> DryRun<'t> {
        let database = Database::default();
        database.write(rtu, Cause::Reload, Now::default()).replace_table(Some(table.clone()));
        let blank = |slot| if table.point(slot).kind == PointType::Tx { "".into() } else { 0.into() };
        DryRun {
            rtu,
            table,
            database,
            mapper: Mapper::default(),
            last: (0..table.len()).map(blank).collect(),
        }
    }

    /// Applies the frame's message. One that we send, or that is refused, has no effects.
    pub fn apply(&mut self, frame: &mut Dissected<'_>, unix_ms: i64) -> Effects<'t> {
        if frame.direction != Some(Direction::In) || frame.refused.is_some() {
            return Effects::default();
        }
        let Some((message, work)) = frame.message.zip(frame.work.as_mut()) else { return Effects::default() };
        let mut mapper = std::mem::take(&mut self.mapper);
        let effects = self.run(unix_ms, |points, unmapped| {
            // What is still stale afterwards was not set.
            message.rules.iter().for_each(|rule| points.make_stale(rule.slots.clone()));
            mapper.apply(&message.rules, &frame.envelope, work, points, &mut |rule, why, is_new| {
                if is_new {
                    unmapped.push(format!(
                        "{}, {why} ({})",
                        message.layout.shape.path(rule.group),
                        rule.place
                    ));
                }
            });
            message.rules.iter().flat_map(|rule| rule.slots.clone()).collect()
        });
        self.mapper = mapper;
        effects
    }

    /// Lets `set` change the points and say why records found none. It gives the slots that it may have set.
    pub(super) fn run(
        &mut self,
        unix_ms: i64,
        set: impl FnOnce(&mut RtuPoints, &mut Vec<String>) -> Vec<Slot>,
    ) -> Effects<'t> {
        let mut effects = Effects::default();
        let mut points = self.database.write(self.rtu, Cause::Data, Now { unix_ms, ..Now::default() });
        let mut slots = set(&mut points, &mut effects.unmapped);
        slots.sort_unstable_by_key(|&slot| self.table.point(slot));
        slots.dedup();
        for slot in slots {
            let run = self.table.run(slot);
            let quality = points.quality(slot);
            let value = match (quality, run.first.kind) {
                (Quality::Good, PointType::Tx) => points.text(slot).into(),
                (Quality::Good, _) => number(points.value(slot)),
                (Quality::Invalid, _) => Value::Null,
                _ => continue,
            };
            let differs = std::mem::replace(&mut self.last[slot], value.clone()) != value;
            effects.points.push(PointSet {
                r#type: run.first.kind.name(),
                point: run.point(slot).number,
                name: run.name(slot),
                value,
                quality: quality.name(),
                changed: differs || matches!(run.expiry, Expiry::Pulse(_)),
            });
        }
        effects
    }
}
