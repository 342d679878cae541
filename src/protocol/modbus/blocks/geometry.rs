//! Where each field and record of a block lies.

use std::ops::Range;

use super::{SplitRule, WORD};
use crate::model::formula::{ColumnId, GroupId, ROOT};
use crate::model::layout::{Amount, Body, Item, Layout};
use crate::protocol::modbus::registers::Area;

#[derive(Debug)]
pub struct Geometry {
    pub area: Area,
    pub addresses: Range<usize>,
    pub split_rules: Vec<SplitRule>,
    /// The rules whose fields come from one read, each with the addresses of that read.
    pub(super) joined: Vec<(usize, Range<usize>)>,
    pub(super) sections: Vec<Section>,
    pub(super) uncut: Vec<Range<usize>>,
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
    /// The columns that its own counts, sizes and conditions depend on.
    pub shaped_by: Vec<ColumnId>,
}

impl Geometry {
    /// The error is the first row whose size depends on the data.
    pub fn new(area: Area, first: u16, layout: &Layout) -> Result<Geometry, &Item> {
        let shaping = shaping_columns(layout.items());
        let mut sections = Vec::<Section>::new();
        let mut end = 0_usize;
        for item in &layout.groups[ROOT].items {
            let (size, group, record) = extent(layout, item).ok_or(item)?;
            let start = end;
            end = end.saturating_add(size);
            match (&item.body, sections.last_mut()) {
                (Body::Padding, _) => {}
                (Body::Bits { column, .. }, Some(whole)) => whole.columns.push(*column),
                _ => {
                    let items = || std::iter::once(item).chain(items_in(layout, group));
                    let columns = items().filter_map(Item::column).collect();
                    let shaped_by = shaping_columns(items());
                    sections.push(Section {
                        bytes: start..end,
                        columns,
                        group,
                        record,
                        shapes_block: false,
                        shaped_by,
                    });
                }
            }
        }
        for section in &mut sections {
            section.shapes_block = section.columns.iter().any(|column| shaping.contains(column));
        }
        let first = usize::from(first);
        let addresses = first..first + end.div_ceil(WORD);
        // A block that goes past the last address is refused, and may have any number of records.
        let uncut = if addresses.end > 1 << u16::BITS { Vec::new() } else { uncut(first, &sections) };
        Ok(Geometry { area, addresses, split_rules: Vec::new(), joined: Vec::new(), sections, uncut })
    }

    /// The addresses that must each come from one read.
    pub fn uncut(&self) -> &[Range<usize>] {
        &self.uncut
    }
}

/// The addresses of each field and record. Those that share a register are joined.
fn uncut(first: usize, sections: &[Section]) -> Vec<Range<usize>> {
    let mut uncut: Vec<Range<usize>> = Vec::new();
    for words in sections.iter().flat_map(Section::records) {
        let addresses = first + words.start..first + words.end;
        match uncut.last_mut() {
            Some(last) if last.end > addresses.start => last.end = addresses.end,
            _ => uncut.push(addresses),
        }
    }
    uncut
}

impl Section {
    /// Its registers, from the start of the block.
    pub fn words(&self) -> Range<usize> {
        self.bytes.start / WORD..self.bytes.end.div_ceil(WORD)
    }

    /// The registers of each record from the start of the block, or of the whole if it has none.
    pub fn records(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let step = self.record.unwrap_or(self.bytes.len()).max(1);
        let end = self.bytes.end;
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

fn items_in(layout: &Layout, group: Option<GroupId>) -> impl Iterator<Item = &Item> {
    (0..layout.groups.len())
        .filter(move |&inner| layout.shape.outwards(inner).any(|outer| Some(outer) == group))
        .flat_map(|inner| &layout.groups[inner].items)
}

fn shaping_columns<'a>(items: impl Iterator<Item = &'a Item>) -> Vec<ColumnId> {
    let mut columns = Vec::new();
    for item in items {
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
