//! Where each field and record of a block lies.

use std::ops::Range;

use super::{SplitRule, WORD};
use crate::model::formula::{ColumnId, GroupId, ROOT};
use crate::model::layout::{Amount, Body, Item, Layout};
use crate::protocol::modbus::registers::Area;

/// The addresses of one block, and how they may be cut into reads.
#[derive(Debug)]
pub struct Geometry {
    pub area: Area,
    pub addresses: Range<usize>,
    /// The rules whose registers do not fit in one read.
    pub split_rules: Vec<SplitRule>,
    /// The rules whose fields come from one read, each with the addresses of that read.
    pub(super) joined: Vec<(usize, Range<usize>)>,
    pub(super) parts: Vec<BlockPart>,
    /// The stretches of addresses that must each come from one read, in order.
    pub(super) uncut: Vec<Range<usize>>,
}

/// One top-level item of a block: a field with its bit fields, or a group with all that is in it.
#[derive(Debug)]
pub(super) struct BlockPart {
    /// Counted from the start of the block.
    pub bytes: Range<usize>,
    pub columns: Vec<ColumnId>,
    pub group: Option<GroupId>,
    /// The bytes of each record, if all have the same size.
    pub record: Option<usize>,
    /// A count, size or condition depends on it, so without it nothing can be decoded.
    pub shapes_block: bool,
    /// The columns that its own counts, sizes and conditions depend on.
    pub shaped_by: Vec<ColumnId>,
}

impl Geometry {
    /// For a block that starts at the address `first`. The error is the first item whose size depends
    /// on the data.
    pub fn new(area: Area, first: u16, layout: &Layout) -> Result<Geometry, &Item> {
        let shaping = shaping_columns(layout.items());
        let mut parts = Vec::<BlockPart>::new();
        let mut end = 0_usize;
        for item in &layout.groups[ROOT].items {
            let Extent { size, group, record } = extent(layout, item).ok_or(item)?;
            let start = end;
            end = end.saturating_add(size);
            match (&item.body, parts.last_mut()) {
                (Body::Padding, _) => {}
                (Body::Bits { column, .. }, Some(whole)) => whole.columns.push(*column),
                _ => {
                    let items = || std::iter::once(item).chain(items_in(layout, group));
                    let columns = items().filter_map(Item::column).collect();
                    let shaped_by = shaping_columns(items());
                    parts.push(BlockPart {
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
        for part in &mut parts {
            part.shapes_block = part.columns.iter().any(|column| shaping.contains(column));
        }
        let first = usize::from(first);
        let addresses = first..first + end.div_ceil(WORD);
        // A block that goes past the last address is refused, and may have any number of records.
        let uncut = if addresses.end > 1 << u16::BITS { Vec::new() } else { uncut(first, &parts) };
        Ok(Geometry { area, addresses, split_rules: Vec::new(), joined: Vec::new(), parts, uncut })
    }

    /// The addresses that must each come from one read.
    pub fn uncut(&self) -> &[Range<usize>] {
        &self.uncut
    }
}

/// The addresses of each field and record. Those that share a register are joined.
fn uncut(first: usize, parts: &[BlockPart]) -> Vec<Range<usize>> {
    let mut uncut: Vec<Range<usize>> = Vec::new();
    for words in parts.iter().flat_map(BlockPart::records) {
        let addresses = first + words.start..first + words.end;
        match uncut.last_mut() {
            Some(last) if last.end > addresses.start => last.end = addresses.end,
            _ => uncut.push(addresses),
        }
    }
    uncut
}

impl BlockPart {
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

/// The room that a top-level item takes.
struct Extent {
    /// In bytes.
    size: usize,
    /// `None` for a field.
    group: Option<GroupId>,
    /// The bytes of each of the group's records, if all have the same size.
    record: Option<usize>,
}

/// `None` if the item's size depends on the data.
fn extent(layout: &Layout, item: &Item) -> Option<Extent> {
    let Body::Group { group, repeat, bitmap } = &item.body else {
        return Some(Extent { size: item.fixed_size()?, group: None, record: None });
    };
    let each = layout.groups[*group].fixed_size;
    let size = match (&item.size, repeat.as_ref().unwrap_or(&Amount::Fixed(1))) {
        _ if item.when.is_some() => return None,
        (Some(Amount::Fixed(size)), _) => *size,
        (None, Amount::Fixed(count)) if bitmap.is_some() => each?.saturating_mul(*count).div_ceil(8),
        (None, Amount::Fixed(count)) => each?.saturating_mul(*count),
        _ => return None,
    };
    Some(Extent { size, group: Some(*group), record: each.filter(|_| bitmap.is_none()) })
}

fn items_in(layout: &Layout, group: Option<GroupId>) -> impl Iterator<Item = &Item> {
    (0..layout.groups.len())
        .filter(move |&inner| layout.shape.outwards(inner).any(|outer| Some(outer) == group))
        .flat_map(|inner| &layout.groups[inner].items)
}

/// The columns that the counts, sizes and conditions of these items read.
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
