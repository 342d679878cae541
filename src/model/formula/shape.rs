//! The names in a message: its groups, and the fields in each.

use super::{Formula, ValueKind, same_name};
use crate::points::ValueRange;

/// The index of a group in its [`Shape`].
pub type GroupId = usize;
/// The index of a field's column in [`super::Records`].
pub type ColumnId = usize;

/// The message itself, which has one record.
pub const ROOT: GroupId = 0;

/// What a name in a group stands for.
#[derive(Clone, Debug)]
pub enum Binding {
    /// A field on the wire.
    Column {
        column: ColumnId,
        kind: ValueKind,
        range: ValueRange,
    },
    /// A named formula, which is copied in wherever it is used.
    Formula(Formula),
    Group(GroupId),
    /// Its row has a fault, which has been reported.
    Faulty,
}

#[derive(Clone, Debug)]
struct GroupNames {
    name: String,
    parent: Option<GroupId>,
    repeats: bool,
    members: Vec<(String, Binding)>,
}

/// The tree of a message's groups, with the names in each. It says nothing of bytes.
#[derive(Clone, Debug)]
pub struct Shape {
    groups: Vec<GroupNames>,
    columns: usize,
}

impl Shape {
    /// The one group of [`Shape::run`].
    pub const RUN: GroupId = 1;

    /// A message called `name` that has no fields yet.
    pub fn new(name: &str) -> Shape {
        let root = GroupNames { name: name.to_owned(), parent: None, repeats: false, members: Vec::new() };
        Shape { groups: vec![root], columns: 0 }
    }

    /// A run of points, each with its position `n` and its number `point`.
    pub fn run() -> Shape {
        let mut shape = Shape::new("");
        let run = shape.add_group(ROOT, "", true);
        shape.add_column(run, "point", ValueKind::Number, ValueRange::whole(1.0, u32::MAX.into()));
        shape
    }

    /// Adds a group inside `parent`. It `repeats` if it can have more than one record.
    pub fn add_group(&mut self, parent: GroupId, name: &str, repeats: bool) -> GroupId {
        let group = self.groups.len();
        self.groups.push(GroupNames {
            name: name.to_owned(),
            parent: Some(parent),
            repeats,
            members: Vec::new(),
        });
        self.bind(parent, name, Binding::Group(group));
        group
    }

    /// Adds a field to `group`, and gives it the next column.
    pub fn add_column(&mut self, group: GroupId, name: &str, kind: ValueKind, range: ValueRange) -> ColumnId {
        let column = self.columns;
        self.columns += 1;
        self.bind(group, name, Binding::Column { column, kind, range });
        column
    }

    /// Makes `name` stand for something in `group`, and in the groups inside it.
    pub fn bind(&mut self, group: GroupId, name: &str, binding: Binding) {
        self.groups[group].members.push((name.to_owned(), binding));
    }

    /// How many groups it has, with the root.
    pub fn groups(&self) -> usize {
        self.groups.len()
    }

    /// How many fields it has, in all groups together.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The group's own name. The root has the message's name.
    pub fn name(&self, group: GroupId) -> &str {
        &self.groups[group].name
    }

    /// The group's full name, such as `message.group.inner`.
    pub fn path(&self, group: GroupId) -> String {
        match self.parent(group) {
            Some(parent) => format!("{}.{}", self.path(parent), self.name(group)),
            None => self.name(group).to_owned(),
        }
    }

    /// The group that `group` is inside. `None` for the root.
    pub fn parent(&self, group: GroupId) -> Option<GroupId> {
        self.groups[group].parent
    }

    /// Whether the group can have more than one record in each record of its parent.
    pub fn repeats(&self, group: GroupId) -> bool {
        self.groups[group].repeats
    }

    /// The group, then each group around it.
    pub fn outwards(&self, group: GroupId) -> impl Iterator<Item = GroupId> + '_ {
        std::iter::successors(Some(group), |&inner| self.parent(inner))
    }

    /// The names of this group alone, in the order of their rows.
    pub fn members(&self, group: GroupId) -> impl Iterator<Item = (&str, &Binding)> {
        self.groups[group].members.iter().map(|(name, binding)| (name.as_str(), binding))
    }

    /// Finds a name in this group alone.
    pub fn member(&self, group: GroupId, name: &str) -> Option<&Binding> {
        self.members(group).find(|(member, _)| same_name(member, name)).map(|(_, binding)| binding)
    }

    /// Finds a name in the group or, failing that, in the nearest group around it.
    pub fn find(&self, group: GroupId, name: &str) -> Option<(GroupId, &Binding)> {
        self.outwards(group).find_map(|owner| Some((owner, self.member(owner, name)?)))
    }
}
