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

/// A field that is made from a DI. In a block whose fields can move, it is the whole block.
#[derive(Debug)]
pub(super) struct Place {
    pub di: Di,
    pub addresses: Range<usize>,
}

/// For the blocks of one map.
#[derive(Debug, Default)]
pub(super) struct Places {
    by_block: Vec<Found>,
    work: Workspace,
}

#[derive(Debug, Default)]
struct Found {
    places: Vec<Place>,
    /// They are the same whatever the points' values are.
    is_final: bool,
}

impl Places {
    pub fn find(&mut self, map: &BlockMap, inputs: Inputs<'_>) {
        self.by_block.resize_with(map.geometries.len(), Found::default);
        for ((message, geometry), found) in map.blocks().zip(&mut self.by_block) {
            if found.is_final {
                continue;
            }
            let layout = &message.layout;
            let watched = Watched { points: inputs.points, read: RefCell::default() };
            found.places.clear();
            if layout.fill(Inputs { points: &watched, ..inputs }, &mut self.work).is_err() {
                continue;
            }
            if is_fixed(layout) {
                let places = of_fields(layout, geometry, inputs, &mut self.work);
                found.is_final = places.is_some();
                found.places = places.unwrap_or_default();
            } else {
                found.places.extend(watched.take(geometry.addresses.clone()));
            }
        }
    }

    /// Those that share a register with `addresses`.
    pub fn within<'a>(
        &'a self,
        map: &'a BlockMap,
        area: Area,
        addresses: &'a Range<usize>,
    ) -> impl Iterator<Item = &'a Place> + Clone {
        let overlaps = |other: &Range<usize>| other.start < addresses.end && addresses.start < other.end;
        (map.geometries.iter().zip(&self.by_block))
            .filter(move |(geometry, _)| geometry.area == area && overlaps(&geometry.addresses))
            .flat_map(|(_, found)| &found.places)
            .filter(move |place| overlaps(&place.addresses))
    }
}

fn is_fixed(layout: &Layout) -> bool {
    let is_constant = |amount: &Option<Amount>| matches!(amount, None | Some(Amount::Fixed(_)));
    layout.items().all(|item| match &item.body {
        _ if item.when.is_some() || !is_constant(&item.size) => false,
        Body::Group { repeat, .. } => is_constant(repeat),
        _ => item.fixed_size().is_some(),
    })
}

/// `work` has been filled. `None` if its records cannot be sent.
fn of_fields(
    layout: &Layout,
    geometry: &Geometry,
    inputs: Inputs<'_>,
    work: &mut Workspace,
) -> Option<Vec<Place>> {
    let mut bytes = Vec::new();
    layout.encode(work, &mut bytes).ok()?;
    let mut located = vec![Vec::new(); layout.shape.columns()];
    layout.locate(&bytes, &mut Workspace::default(), Some(&mut located)).ok()?;
    let watched = Watched { points: inputs.points, read: RefCell::default() };
    let inputs = Inputs { points: &watched, ..inputs };
    let first = geometry.addresses.start;
    let mut places = Vec::new();
    for (group, items) in layout.groups.iter().map(|group| &group.items).enumerate() {
        for item in items {
            let (Sent::Value(formula), Some(column)) = (&item.sent, item.column()) else { continue };
            for (row, bytes) in located[column].iter().flatten().enumerate() {
                work.machine.run_rows(formula, &mut work.records, group, row..row + 1, inputs);
                places.extend(watched.take(first + bytes.start / WORD..first + bytes.end.div_ceil(WORD)));
            }
        }
    }
    Some(places)
}

/// Notes each DI that a formula reads.
struct Watched<'a> {
    points: &'a dyn PointSource,
    read: RefCell<Vec<Di>>,
}

impl Watched<'_> {
    /// The DIs read since the last call, as shown by `addresses`.
    fn take(&self, addresses: Range<usize>) -> impl Iterator<Item = Place> + use<> {
        let mut read = self.read.take();
        read.sort_unstable();
        read.dedup();
        read.into_iter().map(move |di| Place { di, addresses: addresses.clone() })
    }
}

impl PointSource for Watched<'_> {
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
