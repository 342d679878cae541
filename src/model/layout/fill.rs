//! Works out the records of a message that we send, from its `Value` formulas.

use super::{
    Amount, BitSpan, Body, Given, Item, Layout, LayoutError, MAX_VALUES, Problem, Sent, Workspace, as_amount,
};
use crate::model::formula::{ColumnId, GroupId, Inputs, ROOT};

impl Layout {
    /// Fills `work.records`, ready for [`Layout::encode`].
    pub fn fill(&self, inputs: Inputs<'_>, work: &mut Workspace) -> Result<(), LayoutError<'_>> {
        self.fill_given(inputs, None, work)
    }

    /// Like [`Layout::fill`], with the values that a person gave. Without `given`, each such field is 0
    /// or empty, and each such group has one row.
    pub fn fill_given(
        &self,
        inputs: Inputs<'_>,
        given: Option<&Given>,
        work: &mut Workspace,
    ) -> Result<(), LayoutError<'_>> {
        work.records.reset(&self.shape);
        work.goes_out.resize_with(work.goes_out.len().max(self.groups.len()), Vec::new);
        Filler { layout: self, inputs, given, work, values: 0 }.group(ROOT, None)?;
        match &self.groups[ROOT].send_if {
            Some(condition) if work.goes_out[ROOT] != [true] => Err(condition.fails(Problem::Withheld)),
            _ => Ok(()),
        }
    }
}

struct Filler<'a, 'w> {
    layout: &'a Layout,
    inputs: Inputs<'w>,
    given: Option<&'w Given>,
    work: &'w mut Workspace,
    /// How many values the message has so far, to hold it to [`MAX_VALUES`].
    values: usize,
}

impl<'a> Filler<'a, '_> {
    /// Fills every row of `group`. `given_group` is the group whose rows a person gave, if this is that
    /// group or is inside it.
    fn group(&mut self, group: GroupId, given_group: Option<GroupId>) -> Result<(), LayoutError<'a>> {
        let rows = self.work.records.rows(group);
        for item in &self.layout.groups[group].items {
            if let Body::Group { group: inner, repeat, .. } = &item.body {
                for row in 0..rows {
                    self.add_records(item, group, row, *inner, repeat.as_ref())?;
                }
                self.group(*inner, matches!(item.sent, Sent::Given).then_some(*inner).or(given_group))?;
                if self.layout.groups[*inner].send_if.is_some() {
                    for row in 0..rows {
                        let count = self.work.count_sent(self.layout, *inner, row);
                        self.set_count(repeat.as_ref(), group, row, count);
                    }
                }
            }
            let Some(column) = item.column() else { continue };
            let Workspace { records, machine, .. } = self.work;
            match &item.sent {
                Sent::Value(formula) => {
                    let values = machine.run(formula, records, group, self.inputs);
                    records.columns[column].extend_from_slice(values);
                }
                Sent::Given if let Some(given) = self.given => {
                    for row in 0..rows {
                        let record = given_group.map(|given_group| {
                            records.position(given_group, records.ancestor(group, row, given_group)) - 1
                        });
                        let value = given.value(item, record, &mut records.texts);
                        records.columns[column].push(value.map_err(|problem| item.fails(problem))?);
                    }
                }
                // 0 is also the handle of an empty text.
                Sent::Default | Sent::Derived | Sent::Given => records.columns[column].resize(rows, 0.0),
            }
            if let Body::Bits { of, span, .. } = item.body {
                for row in 0..rows {
                    self.fill_bits(item, column, of, span, row)?;
                }
            }
        }
        if let Some(condition) = self.layout.groups[group].send_if.as_ref().and_then(Item::value) {
            let Workspace { records, machine, goes_out, .. } = self.work;
            let tests = machine.run(condition, records, group, self.inputs);
            goes_out[group].clear();
            goes_out[group].extend(tests.iter().map(|test| *test != 0.0 && !test.is_nan()));
        }
        Ok(())
    }

    /// Puts a field of bits into the integer in the column `of`. A field that has no value of its own
    /// takes its bits from that integer instead.
    fn fill_bits(
        &mut self,
        item: &'a Item,
        column: ColumnId,
        of: ColumnId,
        span: BitSpan,
        row: usize,
    ) -> Result<(), LayoutError<'a>> {
        let columns = &mut self.work.records.columns;
        let whole = columns[of][row];
        if !matches!(item.sent, Sent::Value(_) | Sent::Given) {
            columns[column][row] = if whole.is_nan() { whole } else { span.take(whole as u64) };
            return Ok(());
        }
        columns[of][row] = match item.sendable(columns[column][row]) {
            // The whole integer then goes as its own "no data", if it has one.
            Ok(_) | Err(_) if whole.is_nan() => whole,
            Err(_) => f64::NAN,
            Ok(value) => {
                let bits = span.give(value).ok_or(item.fails(Problem::OutOfRange(value)))?;
                let mask = u64::MAX >> (64 - span.width) << span.low;
                (whole as u64 & !mask | bits) as f64
            }
        };
        Ok(())
    }

    /// Adds the rows of the group `inner` that belong to one row of `group`.
    fn add_records(
        &mut self,
        item: &'a Item,
        group: GroupId,
        row: usize,
        inner: GroupId,
        repeat: Option<&Amount>,
    ) -> Result<(), LayoutError<'a>> {
        self.work.records.open(inner);
        if !self.work.is_present(item, group, row)? {
            return Ok(());
        }
        let count = match (&item.sent, repeat) {
            (Sent::Value(formula), _) => {
                let Workspace { records, machine, .. } = self.work;
                as_amount(machine.run_rows(formula, records, group, row..row + 1, self.inputs)[0])
            }
            (Sent::Given, _) => match self.given.map_or(1, |given| given.records.len()) {
                0 => Err(Problem::NotGiven("at least one key, under `records`")),
                count => Ok(count),
            },
            (_, Some(repeat)) => self.work.amount(repeat, group, row).map(Option::unwrap_or_default),
            (_, None) => Ok(1),
        };
        let count = count.map_err(|problem| item.fails(problem))?;
        self.values =
            self.values.saturating_add(count.saturating_mul(self.layout.groups[inner].items.len() + 1));
        if self.values > MAX_VALUES {
            return Err(item.fails(Problem::TooLarge));
        }
        self.work.records.add_rows(inner, count);
        self.set_count(repeat, group, row, count);
        Ok(())
    }

    /// Fills the field that `repeat` names, if it has no value of its own.
    fn set_count(&mut self, repeat: Option<&Amount>, group: GroupId, row: usize, count: usize) {
        if let Some(Amount::Formula(formula)) = repeat
            && let Some((owner, column)) = formula.as_field()
            && self.layout.groups[owner]
                .items
                .iter()
                .any(|field| field.column() == Some(column) && matches!(field.sent, Sent::Derived))
        {
            let row = self.work.records.ancestor(group, row, owner);
            self.work.records.columns[column][row] = count as f64;
        }
    }
}

impl Workspace {
    /// False for a record that its group's `Send if` leaves out.
    pub(super) fn is_sent(&self, layout: &Layout, group: GroupId, row: usize) -> bool {
        layout.groups[group].send_if.is_none() || self.goes_out[group][row]
    }

    /// How many records of `group` go out in one record of its parent.
    pub(super) fn count_sent(&self, layout: &Layout, group: GroupId, parent_row: usize) -> usize {
        self.records.children(group, parent_row).filter(|&row| self.is_sent(layout, group, row)).count()
    }
}

impl Item {
    /// The value, or this field's "no data" in place of an error.
    pub(super) fn sendable(&self, value: f64) -> Result<f64, LayoutError<'_>> {
        if value.is_nan() {
            self.no_data.first().copied().ok_or(self.fails(Problem::NoValue))
        } else {
            Ok(value)
        }
    }
}
