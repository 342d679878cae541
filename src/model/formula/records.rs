//! The values of one message, as a column for each field. Its buffers are reused.

use std::ops::Range;

use super::{ColumnId, GroupId, ROOT, Shape, Texts};

/// How the rows of one group belong to the rows of its parent group.
#[derive(Clone, Debug, Default)]
struct GroupRows {
    parent_group: GroupId,
    /// For each row, the row of the parent group that it belongs to.
    parents: Vec<u32>,
    /// For each row of the parent group, the first of its rows here.
    starts: Vec<u32>,
}

/// The records of one message. Each record of a group is a row in the columns of that group's fields.
#[derive(Clone, Debug, Default)]
pub struct Records {
    groups: Vec<GroupRows>,
    /// By [`ColumnId`].
    pub columns: Vec<Vec<f64>>,
    pub texts: Texts,
}

impl Records {
    /// Starts a message that has its one root record, and no values yet.
    pub fn reset(&mut self, shape: &Shape) {
        self.groups.resize_with(self.groups.len().max(shape.groups()), GroupRows::default);
        for (group, rows) in self.groups[..shape.groups()].iter_mut().enumerate() {
            rows.parent_group = shape.parent(group).unwrap_or(ROOT);
            rows.parents.clear();
            rows.starts.clear();
        }
        self.columns.resize_with(self.columns.len().max(shape.columns()), Vec::new);
        self.columns[..shape.columns()].iter_mut().for_each(Vec::clear);
        self.texts.clear();
        self.open(ROOT);
        self.add_rows(ROOT, 1);
    }

    /// Fills a [`Shape::run`] with these point numbers.
    pub fn reset_to_run(&mut self, shape: &Shape, points: Range<u32>) {
        self.reset(shape);
        self.open(Shape::RUN);
        self.add_rows(Shape::RUN, points.len());
        self.columns[0].extend(points.map(f64::from));
    }

    /// Starts the rows of `group` that belong to the next row of its parent. Call it once for every row
    /// of the parent, even one that has no such rows.
    pub fn open(&mut self, group: GroupId) {
        let rows = &mut self.groups[group];
        rows.starts.push(rows.parents.len() as u32);
    }

    /// Adds rows to the parent row that was opened last.
    pub fn add_rows(&mut self, group: GroupId, count: usize) {
        let rows = &mut self.groups[group];
        rows.parents.resize(rows.parents.len() + count, rows.starts.len().saturating_sub(1) as u32);
    }

    /// How many records the group has in the whole message.
    pub fn rows(&self, group: GroupId) -> usize {
        self.groups[group].parents.len()
    }

    /// One field's value in each record.
    pub fn column(&self, column: ColumnId) -> &[f64] {
        &self.columns[column]
    }

    /// The group that `group` is inside. For the root, that is the root itself.
    pub fn parent_group(&self, group: GroupId) -> GroupId {
        self.groups[group].parent_group
    }

    /// The rows of `group` that belong to one row of its parent.
    pub fn children(&self, group: GroupId, parent_row: usize) -> Range<usize> {
        let rows = &self.groups[group];
        let start_of = |row: usize| rows.starts.get(row).map_or(rows.parents.len(), |&start| start as usize);
        start_of(parent_row)..start_of(parent_row + 1)
    }

    /// The row of `outer`, a group around `group` or that group itself, that holds `row`.
    pub fn ancestor(&self, mut group: GroupId, mut row: usize, outer: GroupId) -> usize {
        while group != outer && group != ROOT {
            let rows = &self.groups[group];
            group = rows.parent_group;
            row = rows.parents[row] as usize;
        }
        row
    }

    /// [`Records::position`] of each of these rows.
    pub fn positions(&self, group: GroupId, rows: Range<usize>) -> impl Iterator<Item = f64> {
        let GroupRows { parents, starts, .. } = &self.groups[group];
        let from = rows.start as u32 + 1;
        let positions = parents[rows].iter().enumerate();
        positions.map(move |(step, &parent)| (from + step as u32 - starts[parent as usize]).into())
    }

    /// The row's position within its parent record, from 1.
    pub fn position(&self, group: GroupId, row: usize) -> usize {
        let rows = &self.groups[group];
        row - rows.starts[rows.parents[row] as usize] as usize + 1
    }
}
