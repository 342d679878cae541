//! Which rows of the `Points` sheet have taken which numbers, and the fault of two that overlap.

use std::collections::BTreeMap;

use crate::base::diagnostic::{Diagnostic, Spot};
use crate::files::load::Row;
use crate::plan::table::cells::Table;
use crate::plan::table::sheets::points::{COUNT, POINT};
use crate::points::PointId;

/// The point numbers that a row asks for, whether or not the rest of it is good.
#[derive(Clone, Copy)]
pub struct RowNumbers<'a> {
    pub first: PointId,
    pub count: u32,
    pub row: Row<'a>,
}

/// The numbers of the rows read so far. Most tables count upwards within each type, and those rows are
/// only pushed on a list. The others go into a tree.
#[derive(Default)]
pub struct TakenNumbers<'a> {
    rising: [Vec<RowNumbers<'a>>; 4],
    others: BTreeMap<PointId, RowNumbers<'a>>,
}

impl<'a> TakenNumbers<'a> {
    /// Of the earlier rows that share a point with these numbers, the one that starts highest.
    pub fn overlapping(&self, numbers: &RowNumbers<'_>) -> Option<&RowNumbers<'a>> {
        let RowNumbers { first, count, .. } = *numbers;
        let rising = &self.rising[first.kind as usize];
        let end = PointId::new(first.kind, first.number + count);
        let below = match rising.last() {
            Some(last) if last.first < end => Some(last),
            _ => rising[..rising.partition_point(|other| other.first < end)].last(),
        };
        let others = self.others.range(PointId::new(first.kind, 0)..end).next_back().map(|(_, other)| other);
        let nearest = below.into_iter().chain(others).max_by_key(|other| other.first);
        nearest.filter(|other| other.first.number + other.count > first.number)
    }

    /// Takes numbers that overlap no earlier row's.
    pub fn add(&mut self, numbers: RowNumbers<'a>) {
        let rising = &mut self.rising[numbers.first.kind as usize];
        if rising.last().is_none_or(|last| last.first < numbers.first) {
            rising.push(numbers);
        } else {
            self.others.insert(numbers.first, numbers);
        }
    }
}

impl RowNumbers<'_> {
    /// Such as "DI 41-117".
    pub fn span(&self) -> String {
        match self.count {
            1 => self.first.to_string(),
            count => format!("{}-{}", self.first, self.first.number + count - 1),
        }
    }
}

/// The error for a row that overlaps the earlier row `other`, with the parameters that placed both.
pub fn overlap(table: &Table<'_>, numbers: &RowNumbers<'_>, other: &RowNumbers<'_>) -> Diagnostic {
    let place = numbers.row.cell(POINT).place();
    let fault = match numbers.count {
        1 => Diagnostic::error(
            place,
            format!("{} is already defined in {}", numbers.first, Spot::Row(other.row.number())),
        )
        .note(format!("that row has {}", other.span())),
        _ => Diagnostic::error(place, format!("{} overlaps {}", numbers.span(), other.span()))
            .note(format!("the other run is at {}", other.row.cell(POINT).place().spot)),
    };
    let cells = [numbers, other]
        .into_iter()
        .flat_map(|numbers| [POINT, COUNT].map(|column| numbers.row.cell(column)));
    let uses: Vec<String> = cells
        .filter_map(|cell| table.number_with_uses(cell).ok().flatten())
        .flat_map(|(_, uses)| uses)
        .collect();
    let start = format!("start this run at {}", other.first.number + other.count);
    table.origins.explain(fault, &uses).help(match numbers.first.number.checked_sub(other.first.number) {
        Some(room @ 1..) => format!("lower the other run's Count to {room}, or {start}"),
        _ => start,
    })
}
