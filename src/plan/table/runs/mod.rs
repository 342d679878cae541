//! The `Points` sheet as every driver has it: numbers, names and north formats.

mod format_cell;
mod journal_cell;
mod numbers;
mod option_cells;
mod row;

pub use self::format_cell::{north_from_format, register_format};
use self::numbers::{RowNumbers, TakenNumbers, overlap};
use self::option_cells::UnusedOptions;
pub use self::row::PointRow;
use super::cells::{Checked, Reported, Table};
use super::sheets::points::{
    COUNT, DEADBAND, DEMO, EACH, IEC104_FORMAT, IF_ABSENT, IF_UNPLACED, INDEX, NAME, NORTH, POINT, PULSE,
    SHEET, SOURCE, STALE_AFTER, TYPE, UNIT, VALUE, WHEN,
};
use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::files::load::{Book, Cell, Row, View, typing};
use crate::model::formula::{Machine, Records, Scope, Shape, Template, ValueKind};
use crate::model::variables::DemoPointVariables;
use crate::plan::{DemoRun, MAX_POINTS, Side};
use crate::points::{AiFormat, Names, PointId, PointType, Run};

/// The most bytes that the point names of one table may take together.
const MAX_NAME_BYTES: usize = 200 << 20;

/// The columns that have a use only for a point that comes from a message.
pub const FOR_MESSAGES: [usize; 6] = [WHEN, INDEX, VALUE, EACH, IF_ABSENT, IF_UNPLACED];

/// What a driver does with the rest of each row.
pub trait RowReader {
    /// Reads the columns whose meaning depends on the driver, and completes `run` with them.
    fn read(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()>;

    /// Whether its simulated peer takes text as the `Demo` of a TX.
    fn plays_text(&self) -> bool {
        false
    }

    /// A row whose `Point` is `same`: another source for the run above.
    fn read_again(&mut self, table: &Table<'_>, row: &PointRow<'_>, _: &mut Run) -> Checked<()> {
        Err(table.error(row.cell(POINT), "only points that come from messages can have a second source"))
    }
}

/// What the `Points` sheet comes to: a run for each row, and for a simulated peer the `Demo` values.
#[derive(Default)]
pub struct Runs {
    pub runs: Vec<Run>,
    pub demo: Vec<DemoRun>,
}

struct RunsBuilder<'a> {
    table: &'a Table<'a>,
    ai_format: AiFormat,
    room: usize,
    taken: TakenNumbers<'a>,
    name_bytes: usize,
    shape: Shape,
    machine: Machine,
    records: Records,
    unused: UnusedOptions,
    made: Runs,
}

/// Reads every row, leaving the driver's own columns to `reader`. `ai_format` is the RTU's, and
/// `room` is how many more points the site can take.
pub fn read(
    table: &Table<'_>,
    ai_format: AiFormat,
    room: usize,
    reader: &mut dyn RowReader,
) -> Checked<Runs> {
    let view = view(table)?;
    let mut builder = RunsBuilder {
        table,
        ai_format,
        room,
        taken: TakenNumbers::default(),
        name_bytes: 0,
        shape: Shape::run(),
        machine: Machine::default(),
        records: Records::default(),
        unused: UnusedOptions::default(),
        made: Runs { runs: Vec::with_capacity(view.rows().len()), demo: Vec::new() },
    };
    let mut above = None;
    for row in view.rows() {
        if ["same", "同上"].iter().any(|word| word.eq_ignore_ascii_case(row.cell(POINT).text())) {
            _ = builder.add_second_source(row, above, reader);
        } else {
            above = Some(builder.add_row(row, reader));
        }
    }
    // A simulated peer does not read every row.
    if table.side != Side::Peer {
        builder.unused.report(table);
    }
    if view.rows().len() == 0 {
        return Err(table.report(Diagnostic::error(table.book.place().clone(), "this table has no points")));
    }
    Ok(builder.made)
}

/// Whether any row has a `Source`.
pub fn has_sources(book: &Book) -> bool {
    let sheet = book.only_sheet().or_else(|| book.sheet(SHEET.names));
    let view = sheet.and_then(|sheet| sheet.view(SHEET.columns, &mut Diagnostics::default()));
    view.is_some_and(|view| view.rows().any(|row| !row.cell(SOURCE).is_empty()))
}

fn view<'a>(table: &Table<'a>) -> Checked<View<'a>> {
    match table.book.only_sheet() {
        Some(sheet) => sheet.view(SHEET.columns, &mut table.faults.borrow_mut()).ok_or(Reported),
        None => table.sheet(&SHEET),
    }
}

impl<'a> RunsBuilder<'a> {
    /// Gives whether the row made a run, which one with a `Count` of 0 does not.
    fn add_row(&mut self, row: Row<'a>, reader: &mut dyn RowReader) -> Checked<bool> {
        let table = self.table;
        let kind = self.kind(row.cell(TYPE));
        let numbers = self.numbers(row, kind).and_then(|numbers| self.take(numbers));
        let (first, count) = match numbers {
            Ok(RowNumbers { count: 0, .. }) => return Ok(false),
            Ok(RowNumbers { first, count, .. }) => (first, count),
            // A faulty row is read on as one point, to find its other faults.
            Err(Reported) => (PointId::new(kind?, 1), 1),
        };
        let start = self.made.runs.last().map_or(0, |run| run.slots.end);
        let mut run = Run::new(first, start..start + count as usize, row.cell(POINT).place());
        run.unit = row.cell(UNIT).text().into();
        let names = self.names(row.cell(NAME), &run);
        let (point_row, shared_cells) = row::read(table, row, self.ai_format, &mut run);
        let driver_cells = reader.read(table, &point_row, &mut run);
        run.journal = journal_cell::read(table, row, first.kind)?;
        run.names = names?;
        numbers.and(shared_cells).and(driver_cells)?;
        self.unused.note(&point_row);
        if table.side == Side::Peer {
            let is_text = first.kind == PointType::Tx && reader.plays_text();
            self.add_demo(row.cell(DEMO), &run, if is_text { ValueKind::Text } else { ValueKind::Number })?;
        }
        self.made.runs.push(run);
        Ok(true)
    }

    /// The `Point` and `Count` cells, which are checked even if the `Type` is faulty.
    fn numbers(&self, row: Row<'a>, kind: Checked<PointType>) -> Checked<RowNumbers<'a>> {
        let table = self.table;
        let highest = PointId::MAX_NUMBER.into();
        let cell = row.cell(POINT);
        let number = table.required(cell, "Point", table.integer(cell, "Point", 1..=highest));
        let count = table.integer(row.cell(COUNT), "Count", 0..=highest);
        Ok(RowNumbers { first: PointId::new(kind?, number? as u32), count: count?.unwrap_or(1) as u32, row })
    }

    /// Notes the values that a simulated peer gives the run.
    fn add_demo(&mut self, cell: Cell<'_>, run: &Run, kind: ValueKind) -> Checked<()> {
        let within = self.table.scope().within(&self.shape, Shape::RUN);
        let scope = Scope { variables: &DemoPointVariables::declare(), ..within };
        if let Some(value) = self.table.formula(cell, &scope, Some(kind))? {
            self.made.demo.push(DemoRun { slots: run.slots.clone(), value, registers: None });
        }
        Ok(())
    }

    /// A row whose `Point` is `same`. `above` is what [`RunsBuilder::add_row`] gave for the row before.
    fn add_second_source(
        &mut self,
        row: Row<'a>,
        above: Option<Checked<bool>>,
        reader: &mut dyn RowReader,
    ) -> Checked<()> {
        let table = self.table;
        let made = above.ok_or_else(|| table.error(row.cell(POINT), "there is no row above this one"))??;
        let unused = [COUNT, PULSE, STALE_AFTER, NORTH, IEC104_FORMAT, DEADBAND];
        table.unused(row, &SHEET, &unused, "here: the row above gives it")?;
        let kind = self.kind(row.cell(TYPE))?;
        let Some(mut run) = self.made.runs.pop_if(|_| made) else { return Ok(()) };
        let (point_row, shared_cells) = row::read(table, row, self.ai_format, &mut run.clone());
        let outcome = match run.first.kind {
            above if above != kind => {
                Err(table.error(row.cell(TYPE), format!("the run above is of {above} points")))
            }
            _ => shared_cells.and(reader.read_again(table, &point_row, &mut run)),
        };
        self.made.runs.push(run);
        outcome.map(|()| self.unused.note(&point_row))
    }

    fn kind(&self, cell: Cell<'_>) -> Checked<PointType> {
        let text = self.table.required_text(cell, "Type")?;
        PointType::parse(&text).or_else(|| PointType::parse(&typing::key(&text))).ok_or_else(|| {
            self.table.error_with_help(
                cell,
                format!("there is no point type {text}"),
                "write DI, AI, DO or TX",
            )
        })
    }

    /// Takes the row's numbers, if they are free and the site has room for them.
    fn take(&mut self, numbers: RowNumbers<'a>) -> Checked<RowNumbers<'a>> {
        let table = self.table;
        let RowNumbers { first, count, row } = numbers;
        if count == 0 {
            return Ok(numbers);
        }
        if first.number + count > PointId::MAX_NUMBER + 1 {
            let message = format!("{} goes past point {}", numbers.span(), PointId::MAX_NUMBER);
            return Err(table.error(row.cell(COUNT), message));
        }
        if let Some(other) = self.taken.overlapping(&numbers) {
            return Err(table.report(overlap(table, &numbers, other)));
        }
        let Some(room) = self.room.checked_sub(count as usize) else {
            let message = format!("with this table the site has more than {MAX_POINTS} points");
            return Err(table.report(Diagnostic::error(table.book.place().clone(), message)));
        };
        self.room = room;
        self.taken.add(numbers);
        Ok(numbers)
    }

    fn names(&mut self, cell: Cell<'_>, run: &Run) -> Checked<Names> {
        if Template::is_plain(cell.text()) {
            return Ok(Names::Same(cell.text().into()));
        }
        let template = self.table.template(cell, &self.table.scope().within(&self.shape, Shape::RUN))?;
        self.name_bytes += cell.text().len() * run.slots.len();
        if self.name_bytes > MAX_NAME_BYTES {
            let message = format!("the names of this table take more than {} MiB", MAX_NAME_BYTES >> 20);
            return Err(self.table.report(Diagnostic::error(self.table.book.place().clone(), message)));
        }
        self.records.reset_to_run(&self.shape, run.first.number..run.first.number + run.slots.len() as u32);
        let names = template.render(&mut self.machine, &mut self.records, Shape::RUN);
        Ok(Names::Each(names.into_iter().map(Into::into).collect()))
    }
}
