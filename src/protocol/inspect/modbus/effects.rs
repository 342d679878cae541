//! The points that Modbus replies would set.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use super::conversation::{ModbusFrame, ReadData};
use crate::points::{PointType, RtuPoints, Slot};
use crate::protocol::inspect::{DryRun, Effects};
use crate::protocol::modbus::blocks::{BlockReceiver, ReadResult, Stretch};
use crate::protocol::modbus::polling::{PlannedRead, PollPlan};
use crate::protocol::modbus::registers::{Area, RegisterRun};

/// Applies replies to a [`DryRun`]. Their reads need not be those that the plan would make.
pub struct ModbusDryRun {
    plan: Arc<PollPlan>,
    /// By block.
    scans: BTreeMap<usize, BlockScan>,
}

/// What the replies have given of one block, since the last that repeated a part of it.
struct BlockScan {
    receiver: BlockReceiver,
    /// The first address of each stretch.
    taken: BTreeSet<usize>,
}

impl ModbusDryRun {
    /// Starts with no register read.
    pub fn new(plan: Arc<PollPlan>) -> ModbusDryRun {
        ModbusDryRun { plan, scans: BTreeMap::new() }
    }

    /// Only a good reply to a known read of the RTU's own unit has effects.
    pub fn apply<'t>(
        &mut self,
        frame: &mut ModbusFrame,
        dry_run: &mut DryRun<'t>,
        unix_ms: i64,
    ) -> Effects<'t> {
        if let Some(note) = frame.note.as_mut().filter(|_| frame.is_unpaired) {
            *note += "; it sets no point";
        }
        let Some(data) = frame.data.take() else { return Effects::default() };
        let ours = self.plan.settings.unit;
        if data.unit != ours {
            frame.note = Some(format!("it is from unit {}, and the RTU polls unit {ours}", data.unit));
            return Effects::default();
        }
        dry_run.run(unix_ms, |points, unmapped| {
            let mut slots = Vec::new();
            for run in self.plan.blocks().iter().flat_map(PlannedRead::runs) {
                set_row(run, &data, points, &mut slots);
            }
            let stretches: Vec<Stretch> = self.plan.records.stretches().collect();
            for block in stretches.chunk_by(|one, next| one.block == next.block) {
                self.set_block(block, &data, points, &mut slots, unmapped);
            }
            slots
        })
    }

    fn set_block(
        &mut self,
        stretches: &[Stretch],
        data: &ReadData,
        points: &mut RtuPoints,
        slots: &mut Vec<Slot>,
        unmapped: &mut Vec<String>,
    ) {
        let map = &self.plan.records;
        let given: Vec<(&Stretch, &[u16])> = (stretches.iter())
            .filter_map(|stretch| Some((stretch, data.at(stretch.area, stretch.addresses.clone())?)))
            .collect();
        let Some(&(&Stretch { block, .. }, _)) = given.first() else { return };
        let is_repeat =
            |scan: &BlockScan| given.iter().any(|(stretch, _)| scan.taken.contains(&stretch.addresses.start));
        if self.scans.get(&block).is_some_and(is_repeat) {
            self.scans.remove(&block);
        }
        let scan = self.scans.entry(block).or_insert_with(|| {
            let mut receiver = BlockReceiver::default();
            stretches.iter().for_each(|stretch| receiver.take(map, stretch, Err(ReadResult::Unanswered)));
            BlockScan { receiver, taken: BTreeSet::new() }
        });
        for (stretch, words) in given {
            scan.receiver.take(map, stretch, Ok(words));
            scan.taken.insert(stretch.addresses.start);
        }
        let own = &map.interface.messages[block].rules;
        // What is still stale afterwards was not set.
        own.iter().for_each(|rule| points.make_stale(rule.slots.clone()));
        scan.receiver.apply_one(map, block, points, &mut |_, line| {
            let line = line.to_string();
            unmapped.push(line.strip_prefix("unmapped: ").unwrap_or(&line).to_owned());
        });
        slots.extend(own.iter().flat_map(|rule| rule.slots.clone()));
    }
}

fn set_row(run: &RegisterRun, data: &ReadData, points: &mut RtuPoints, slots: &mut Vec<Slot>) {
    for (position, slot) in run.slots.clone().enumerate() {
        let first = run.address_at(position);
        let Some(registers) = data.at(run.source.area, first..first + run.width()) else { continue };
        if run.kind != PointType::Tx {
            points.set(slot, run.scaling().apply(run.raw_value(position, registers)));
        } else if run.format.decode_text(registers, |text| points.set_text(slot, text)).is_none() {
            points.set(slot, f64::NAN);
        }
        slots.push(slot);
    }
}

impl ReadData {
    /// `None` unless it has all of these addresses.
    fn at(&self, area: Area, addresses: Range<usize>) -> Option<&[u16]> {
        let start = addresses.start.checked_sub(self.read.first.into()).filter(|_| area == self.read.area)?;
        self.words.get(start..start + addresses.len())
    }
}
