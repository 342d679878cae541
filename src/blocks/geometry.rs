//! Where each field and record of a block lies.

use std::ops::Range;

use super::WORD;
use crate::formula::{ColumnId, GroupId, ROOT};
use crate::layout::{Amount, Body, Item, Layout};
use crate::registers::Area;

#[derive(Debug)]
pub struct Geometry {
    pub area: Area,
    pub addresses: Range<usize>,
    pub(super) sections: Vec<Section>,
}

/// A field of the block itself with its bits, or a group with all that is in it.
#[derive(Debug)]
pub(super) struct Section {
    /// From the start of the block.
    pub bytes: Range<usize>,
    pub columns: Vec<ColumnId>,
    pub group: Option<GroupId>,
    /// The bytes of each record, if all are as long.
    pub record: Option<usize>,
    /// A count, size or condition depends on it, so without it nothing can be decoded.
    pub shapes_block: bool,
}

impl Geometry {
    /// The error is the first row whose size depends on the data.
    pub fn new(area: Area, first: u16, layout: &Layout) -> Result<Geometry, &Item> {
        let shaping = shaping_columns(layout);
        let (mut sections, mut end) = (Vec::<Section>::new(), 0_usize);
        for item in &layout.groups[ROOT].items {
            let (size, group, record) = extent(layout, item).ok_or(item)?;
            let start = end;
            end = end.saturating_add(size);
            match (&item.body, sections.last_mut()) {
                (Body::Padding, _) => {}
                (Body::Bits { column, .. }, Some(whole)) => whole.columns.push(*column),
                _ => {
                    let columns = item.column().into_iter().chain(columns_in(layout, group)).collect();
                    sections.push(Section { bytes: start..end, columns, group, record, shapes_block: false });
                }
            }
        }
        for section in &mut sections {
            section.shapes_block = section.columns.iter().any(|column| shaping.contains(column));
        }
        let first = usize::from(first);
        Ok(Geometry { area, addresses: first..first + end.div_ceil(WORD), sections })
    }

    /// The addresses of each field and record. Those that share a register are joined.
    pub fn uncut(&self) -> Vec<Range<usize>> {
        let mut uncut: Vec<Range<usize>> = Vec::new();
        for words in self.sections.iter().flat_map(Section::records) {
            let (start, end) = (self.addresses.start + words.start, self.addresses.start + words.end);
            match uncut.last_mut() {
                Some(last) if last.end > start => last.end = end,
                _ => uncut.push(start..end),
            }
        }
        uncut
    }
}

impl Section {
    /// The registers of each record from the start of the block, or of the whole if it has none.
    pub fn records(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let (step, end) = (self.record.unwrap_or(self.bytes.len()).max(1), self.bytes.end);
        self.bytes.clone().step_by(step).map(move |at| at / WORD..(at + step).min(end).div_ceil(WORD))
    }
}

/// The item's bytes, its group, and the bytes of each record in that.
fn extent(layout: &Layout, item: &Item) -> Option<(usize, Option<GroupId>, Option<usize>)> {
    let Body::Group { group, repeat, bitmap } = &item.body else {
        return Some((item.fixed_size()?, None, None));
    };
    let each = layout.groups[*group].fixed_size;
    let size = match (&item.size, repeat.as_ref().unwrap_or(&Amount::Fixed(1))) {
        _ if item.when.is_some() => return None,
        (Some(Amount::Fixed(size)), _) => *size,
        (None, Amount::Fixed(count)) if bitmap.is_some() => each?.saturating_mul(*count).div_ceil(8),
        (None, Amount::Fixed(count)) => each?.saturating_mul(*count),
        _ => return None,
    };
    Some((size, Some(*group), each.filter(|_| bitmap.is_none())))
}

fn columns_in(layout: &Layout, group: Option<GroupId>) -> impl Iterator<Item = ColumnId> + '_ {
    (0..layout.groups.len())
        .filter(move |&inner| layout.shape.outwards(inner).any(|outer| Some(outer) == group))
        .flat_map(|inner| layout.groups[inner].items.iter().filter_map(Item::column))
}

fn shaping_columns(layout: &Layout) -> Vec<ColumnId> {
    let mut columns = Vec::new();
    for item in layout.items() {
        let repeat = if let Body::Group { repeat, .. } = &item.body { repeat } else { &None };
        columns.extend(item.when.iter().flat_map(|when| when.columns()));
        for amount in [&item.size, repeat] {
            if let Some(Amount::Formula(formula)) = amount {
                columns.extend(formula.columns());
            }
        }
    }
    columns
}
