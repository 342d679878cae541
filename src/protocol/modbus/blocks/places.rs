//! Which served registers show which DI.

use std::cell::RefCell;
use std::ops::Range;

use super::{BlockMap, Geometry, WORD};
use crate::model::formula::{Inputs, PointSource};
use crate::model::layout::{Amount, Body, Layout, Sent, Workspace};
use crate::points::{PointId, PointType, RtuId};
use crate::protocol::modbus::registers::Area;

/// A DI, by its RTU and number.
pub(super) type Di = (RtuId, u32);

/// A field whose value is made from a DI. In a block whose fields can move, it is the whole block.
#[derive(Debug)]
pub(super) struct DiField {
    pub di: Di,
    pub addresses: Range<usize>,
}

/// The fields that show DIs, in all the blocks of one map.
#[derive(Debug, Default)]
pub(super) struct DiFields {
    by_block: Vec<BlockFields>,
    work: Workspace,
}

#[derive(Debug, Default)]
struct BlockFields {
    fields: Vec<DiField>,
    /// They are the same whatever the points' values are, so they need not be found again.
    is_final: bool,
}

impl DiFields {
    /// Runs each block's formulas, to see which DIs each field reads.
    pub fn find(&mut self, map: &BlockMap, inputs: Inputs<'_>) {
        self.by_block.resize_with(map.geometries.len(), BlockFields::default);
        for ((message, geometry), found) in map.blocks().zip(&mut self.by_block) {
            if found.is_final {
                continue;
            }
            let layout = &message.layout;
            let recorder = DiRecorder { points: inputs.points, read: RefCell::default() };
            found.fields.clear();
            if layout.fill(Inputs { points: &recorder, ..inputs }, &mut self.work).is_err() {
                continue;
            }
            if is_fixed(layout) {
                let fields = of_fields(layout, geometry, inputs, &mut self.work);
                found.is_final = fields.is_some();
                found.fields = fields.unwrap_or_default();
            } else {
                found.fields.extend(recorder.take(geometry.addresses.clone()));
            }
        }
    }

    /// The fields that have a register in `addresses`.
    pub fn within<'a>(
        &'a self,
        map: &'a BlockMap,
        area: Area,
        addresses: &'a Range<usize>,
    ) -> impl Iterator<Item = &'a DiField> + Clone {
        let overlaps = |other: &Range<usize>| other.start < addresses.end && addresses.start < other.end;
        (map.geometries.iter().zip(&self.by_block))
            .filter(move |(geometry, _)| geometry.area == area && overlaps(&geometry.addresses))
            .flat_map(|(_, found)| &found.fields)
            .filter(move |field| overlaps(&field.addresses))
    }
}

/// Whether every field is always at the same address.
fn is_fixed(layout: &Layout) -> bool {
    let is_constant = |amount: &Option<Amount>| matches!(amount, None | Some(Amount::Fixed(_)));
    layout.items().all(|item| match &item.body {
        _ if item.when.is_some() || !is_constant(&item.size) => false,
        Body::Group { repeat, .. } => is_constant(repeat),
        _ => item.fixed_size().is_some(),
    })
}

/// The fields of a block that is fixed. `work` has been filled. `None` if its records cannot be sent.
fn of_fields(
    layout: &Layout,
    geometry: &Geometry,
    inputs: Inputs<'_>,
    work: &mut Workspace,
) -> Option<Vec<DiField>> {
    let mut bytes = Vec::new();
    layout.encode(work, &mut bytes).ok()?;
    let mut located = vec![Vec::new(); layout.shape.columns()];
    layout.locate(&bytes, &mut Workspace::default(), Some(&mut located)).ok()?;
    let recorder = DiRecorder { points: inputs.points, read: RefCell::default() };
    let inputs = Inputs { points: &recorder, ..inputs };
    let first = geometry.addresses.start;
    let mut fields = Vec::new();
    for (group, items) in layout.groups.iter().map(|group| &group.items).enumerate() {
        for item in items {
            let (Sent::Value(formula), Some(column)) = (&item.sent, item.column()) else { continue };
            for (row, bytes) in located[column].iter().flatten().enumerate() {
                work.machine.run_rows(formula, &mut work.records, group, row..row + 1, inputs);
                fields.extend(recorder.take(first + bytes.start / WORD..first + bytes.end.div_ceil(WORD)));
            }
        }
    }
    Some(fields)
}

/// Notes each DI that a formula reads.
struct DiRecorder<'a> {
    points: &'a dyn PointSource,
    read: RefCell<Vec<Di>>,
}

impl DiRecorder<'_> {
    /// A field at `addresses` for each DI that was read since the last call.
    fn take(&self, addresses: Range<usize>) -> impl Iterator<Item = DiField> + use<> {
        let mut read = self.read.take();
        read.sort_unstable();
        read.dedup();
        read.into_iter().map(move |di| DiField { di, addresses: addresses.clone() })
    }
}

impl PointSource for DiRecorder<'_> {
    fn value(&self, rtu: RtuId, point: PointId) -> Option<(f64, bool)> {
        if point.kind == PointType::Di {
            self.read.borrow_mut().push((rtu, point.number));
        }
        self.points.value(rtu, point)
    }

    fn text(&self, rtu: RtuId, point: PointId) -> &str {
        self.points.text(rtu, point)
    }
}
