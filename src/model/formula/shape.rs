//! The names in a message: its groups, and the fields in each.

use super::{Formula, ValueKind, same_name};
use crate::points::ValueRange;

pub type GroupId = usize;
pub type ColumnId = usize;

/// The message itself, which has one record.
pub const ROOT: GroupId = 0;

/// What a name in a group stands for.
#[derive(Clone, Debug)]
pub enum Binding {
    Column {
        column: ColumnId,
        kind: ValueKind,
        range: ValueRange,
    },
    Formula(Formula),
    Group(GroupId),
    /// Its row has a fault, which has been reported.
    Faulty,
}

#[derive(Clone, Debug)]
struct Group {
    name: String,
    parent: Option<GroupId>,
    repeats: bool,
    members: Vec<(String, Binding)>,
}

#[derive(Clone, Debug)]
pub struct Shape {
    groups: Vec<Group>,
    columns: usize,
}

impl Shape {
    /// The one group of [`Shape::run`].
    pub const RUN: GroupId = 1;

    pub fn new(name: &str) -> Shape {
        let root = Group { name: name.to_owned(), parent: None, repeats: false, members: Vec::new() };
        Shape { groups: vec![root], columns: 0 }
    }

    /// A run of points, each with its position `n` and its number `point`.
    pub fn run() -> Shape {
        let mut shape = Shape::new("");
        let run = shape.add_group(ROOT, "", true);
        shape.add_column(run, "point", ValueKind::Number, ValueRange::whole(1.0, u32::MAX.into()));
        shape
    }

    pub fn add_group(&mut self, parent: GroupId, name: &str, repeats: bool) -> GroupId {
        let group = self.groups.len();
        self.groups.push(Group { name: name.to_owned(), parent: Some(parent), repeats, members: Vec::new() });
        self.bind(parent, name, Binding::Group(group));
        group
    }

    pub fn add_column(&mut self, group: GroupId, name: &str, kind: ValueKind, range: ValueRange) -> ColumnId {
        let column = self.columns;
        self.columns += 1;
        self.bind(group, name, Binding::Column { column, kind, range });
        column
    }

    pub fn bind(&mut self, group: GroupId, name: &str, binding: Binding) {
        self.groups[group].members.push((name.to_owned(), binding));
    }

    pub fn groups(&self) -> usize {
        self.groups.len()
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn name(&self, group: GroupId) -> &str {
        &self.groups[group].name
    }

    /// Such as `message.group.inner`.
    pub fn path(&self, group: GroupId) -> String {
        match self.parent(group) {
            Some(parent) => format!("{}.{}", self.path(parent), self.name(group)),
            None => self.name(group).to_owned(),
        }
    }

    pub fn parent(&self, group: GroupId) -> Option<GroupId> {
        self.groups[group].parent
    }

    pub fn repeats(&self, group: GroupId) -> bool {
        self.groups[group].repeats
    }

    /// The group, then each group around it.
    pub fn outwards(&self, group: GroupId) -> impl Iterator<Item = GroupId> + '_ {
        std::iter::successors(Some(group), |&inner| self.parent(inner))
    }

    pub fn members(&self, group: GroupId) -> impl Iterator<Item = (&str, &Binding)> {
        self.groups[group].members.iter().map(|(name, binding)| (name.as_str(), binding))
    }

    pub fn member(&self, group: GroupId, name: &str) -> Option<&Binding> {
        self.members(group).find(|(member, _)| same_name(member, name)).map(|(_, binding)| binding)
    }

    /// Finds a name in the group or, failing that, in the nearest group around it.
    pub fn find(&self, group: GroupId, name: &str) -> Option<(GroupId, &Binding)> {
        self.outwards(group).find_map(|owner| Some((owner, self.member(owner, name)?)))
    }
}
