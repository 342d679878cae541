//! Which rows of the `Points` sheet have taken which numbers, and the fault of two that overlap.

use std::collections::BTreeMap;

use crate::base::diagnostic::{Diagnostic, Spot};
use crate::files::load::Row;
use crate::plan::table::cells::Table;
use crate::plan::table::sheets::points::{COUNT, POINT};
use crate::points::PointId;

/// The points that a row claims, whether or not the rest of it is good.
#[derive(Clone, Copy)]
pub struct Claim<'a> {
    pub first: PointId,
    pub count: u32,
    pub row: Row<'a>,
}

/// Most tables count upwards within each type, and those rows need no tree.
#[derive(Default)]
pub struct Claims<'a> {
    rising: [Vec<Claim<'a>>; 4],
    others: BTreeMap<PointId, Claim<'a>>,
}

impl<'a> Claims<'a> {
    /// The highest earlier claim that shares a point with this one.
    pub fn rival(&self, claim: &Claim<'_>) -> Option<&Claim<'a>> {
        let Claim { first, count, .. } = *claim;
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

    /// It must have no rival.
    pub fn add(&mut self, claim: Claim<'a>) {
        let rising = &mut self.rising[claim.first.kind as usize];
        if rising.last().is_none_or(|last| last.first < claim.first) {
            rising.push(claim);
        } else {
            self.others.insert(claim.first, claim);
        }
    }
}

impl Claim<'_> {
    pub fn span(&self) -> String {
        match self.count {
            1 => self.first.to_string(),
            count => format!("{}-{}", self.first, self.first.number + count - 1),
        }
    }
}

pub fn overlap(table: &Table<'_>, claim: &Claim<'_>, other: &Claim<'_>) -> Diagnostic {
    let place = claim.row.cell(POINT).place();
    let fault = match claim.count {
        1 => Diagnostic::error(
            place,
            format!("{} is already defined in {}", claim.first, Spot::Row(other.row.number())),
        )
        .note(format!("that row has {}", other.span())),
        _ => Diagnostic::error(place, format!("{} overlaps {}", claim.span(), other.span()))
            .note(format!("the other run is at {}", other.row.cell(POINT).place().spot)),
    };
    let cells =
        [claim, other].into_iter().flat_map(|claim| [POINT, COUNT].map(|column| claim.row.cell(column)));
    let uses: Vec<String> = cells
        .filter_map(|cell| table.number_with_uses(cell).ok().flatten())
        .flat_map(|(_, uses)| uses)
        .collect();
    let start = format!("start this run at {}", other.first.number + other.count);
    table.origins.explain(fault, &uses).help(match claim.first.number.checked_sub(other.first.number) {
        Some(room @ 1..) => format!("lower the other run's Count to {room}, or {start}"),
        _ => start,
    })
}
