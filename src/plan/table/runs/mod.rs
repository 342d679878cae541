//! The `Points` sheet as every driver has it: numbers, names and north formats.

mod format_cell;
mod journal_cell;
mod numbers;

pub use self::format_cell::{north_from_format, register_format};
use self::numbers::{Claim, Claims, overlap};
use super::cells::{Checked, Reported, Table};
use super::sheets::points::{
    COUNT, DEADBAND, DEMO, IEC104_FORMAT, NAME, NORTH, OFFSET, POINT, PULSE, SCALE, SHEET, SOURCE,
    STALE_AFTER, TYPE, UNIT,
};
use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::files::load::{Book, Cell, Row, View, typing};
use crate::model::formula::{Machine, Records, Scope, Shape, Template, ValueKind};
use crate::model::variables::DemoPointVariables;
use crate::plan::{DemoRun, MAX_POINTS, Side};
use crate::points::{AiFormat, Expiry, Iec104Format, Names, PointId, PointType, Run};

/// Of all the names of one table.
const MAX_NAME_BYTES: usize = 200 << 20;

/// What a driver does with the rest of each row.
pub trait RowReader {
    /// Sets the run's sources, range and meaning.
    fn read(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()>;

    /// A row whose `Point` is `same`: another source for the run above.
    fn read_again(&mut self, table: &Table<'_>, row: &PointRow<'_>, _: &mut Run) -> Checked<()> {
        Err(table.error(row.cell(POINT), "only points that come from messages can have a second source"))
    }
}

pub struct PointRow<'a> {
    pub row: Row<'a>,
    pub scale: f64,
    pub offset: f64,
    /// The row's own `North` and `Stale after`, if it has them.
    pub has_north: bool,
    pub has_stale_after: bool,
}

impl<'a> PointRow<'a> {
    pub fn cell(&self, column: usize) -> Cell<'a> {
        self.row.cell(column)
    }

    pub fn is_scaled(&self) -> bool {
        self.scale != 1.0 || self.offset != 0.0
    }
}

#[derive(Default)]
pub struct Runs {
    pub runs: Vec<Run>,
    pub demo: Vec<DemoRun>,
}

struct Builder<'a> {
    table: &'a Table<'a>,
    ai_format: AiFormat,
    room: usize,
    claims: Claims<'a>,
    name_bytes: usize,
    shape: Shape,
    machine: Machine,
    records: Records,
    made: Runs,
}

/// `room` is how many more points the site can take.
pub fn read(
    table: &Table<'_>,
    ai_format: AiFormat,
    room: usize,
    reader: &mut dyn RowReader,
) -> Checked<Runs> {
    let view = view(table)?;
    let shape = Shape::run();
    let machine = Machine::default();
    let records = Records::default();
    let mut builder = Builder {
        table,
        ai_format,
        room,
        claims: Claims::default(),
        name_bytes: 0,
        shape,
        machine,
        records,
        made: Runs { runs: Vec::with_capacity(view.rows().len()), demo: Vec::new() },
    };
    let mut above = None;
    for row in view.rows() {
        if ["same", "同上"].iter().any(|word| word.eq_ignore_ascii_case(row.cell(POINT).text())) {
            _ = builder.again(row, above, reader);
        } else {
            above = Some(builder.row(row, reader));
        }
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

impl<'a> Builder<'a> {
    /// Whether it made a run, which one with a `Count` of 0 does not.
    fn row(&mut self, row: Row<'a>, reader: &mut dyn RowReader) -> Checked<bool> {
        let table = self.table;
        let kind = self.kind(row.cell(TYPE));
        let number = table.required(
            row.cell(POINT),
            "Point",
            table.integer(row.cell(POINT), "Point", 1..=PointId::MAX_NUMBER.into()),
        );
        let count = table
            .integer(row.cell(COUNT), "Count", 0..=PointId::MAX_NUMBER.into())
            .map(|count| count.unwrap_or(1) as u32);
        let claim =
            (|| self.claim(Claim { first: PointId::new(kind?, number? as u32), count: count?, row }))();
        if claim.is_ok() && count.is_ok_and(|count| count == 0) {
            return Ok(false);
        }
        // A faulty row is read on as one point, to find its other faults.
        let (first, count) = claim.map_or((PointId::new(kind?, 1), 1), |claim| (claim.first, claim.count));
        let start = self.made.runs.last().map_or(0, |run| run.slots.end);
        let mut run = Run::new(first, start..start + count as usize, row.cell(POINT).place());
        run.unit = row.cell(UNIT).text().into();
        let names = self.names(row.cell(NAME), &run);
        let (shared, outcome) = self.shared(row, &mut run);
        let source = reader.read(table, &shared, &mut run);
        run.journal = journal_cell::read(table, row, first.kind)?;
        run.names = names?;
        claim.and(outcome).and(source)?;
        if table.side == Side::Peer {
            let scope = Scope {
                variables: &DemoPointVariables::declare(),
                ..table.scope().within(&self.shape, Shape::RUN)
            };
            let value = table.formula(row.cell(DEMO), &scope, Some(ValueKind::Number))?;
            self.made.demo.extend(value.map(|value| DemoRun {
                slots: run.slots.clone(),
                value,
                registers: None,
            }));
        }
        self.made.runs.push(run);
        Ok(true)
    }

    fn again(
        &mut self,
        row: Row<'a>,
        above: Option<Checked<bool>>,
        reader: &mut dyn RowReader,
    ) -> Checked<()> {
        let table = self.table;
        let made = above.ok_or_else(|| table.error(row.cell(POINT), "there is no row above this one"))??;
        table.unused(
            row,
            &SHEET,
            &[COUNT, PULSE, STALE_AFTER, NORTH, IEC104_FORMAT, DEADBAND],
            "here: the row above gives it",
        )?;
        let kind = self.kind(row.cell(TYPE))?;
        let Some(mut run) = self.made.runs.pop_if(|_| made) else { return Ok(()) };
        let (shared, outcome) = self.shared(row, &mut run.clone());
        let outcome = match run.first.kind {
            above if above != kind => {
                Err(table.error(row.cell(TYPE), format!("the run above is of {above} points")))
            }
            _ => outcome.and(reader.read_again(table, &shared, &mut run)),
        };
        self.made.runs.push(run);
        outcome
    }

    fn kind(&self, cell: Cell<'_>) -> Checked<PointType> {
        let text = self.table.required(cell, "Type", self.table.text(cell))?;
        PointType::parse(&text).or_else(|| PointType::parse(&typing::key(&text))).ok_or_else(|| {
            self.table.error_with_help(
                cell,
                format!("there is no point type {text}"),
                "write DI, AI, DO or TX",
            )
        })
    }

    fn claim(&mut self, claim: Claim<'a>) -> Checked<Claim<'a>> {
        let Claim { first, count, row } = claim;
        if count == 0 {
            return Ok(claim);
        }
        if first.number + count > PointId::MAX_NUMBER + 1 {
            return Err(self.table.error(
                row.cell(COUNT),
                format!("{} goes past point {}", claim.span(), PointId::MAX_NUMBER),
            ));
        }
        if let Some(other) = self.claims.rival(&claim) {
            return Err(self.table.report(overlap(self.table, &claim, other)));
        }
        let full = || {
            self.table.report(Diagnostic::error(
                self.table.book.place().clone(),
                format!("with this table the site has more than {MAX_POINTS} points"),
            ))
        };
        self.room = self.room.checked_sub(count as usize).ok_or_else(full)?;
        self.claims.add(claim);
        Ok(claim)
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

    /// Reads how an AI's changes are reported.
    fn reporting(&self, row: Row<'a>, run: &mut Run) -> Checked<()> {
        let table = self.table;
        if run.first.kind != PointType::Ai {
            return Ok(());
        }
        let format = table.choice(row.cell(IEC104_FORMAT), "IEC 104 format", &Iec104Format::CHOICES);
        run.deadband = table.number(row.cell(DEADBAND))?;
        if run.deadband.is_some_and(|deadband| deadband < 0.0) {
            return Err(table.error(row.cell(DEADBAND), "a Deadband cannot be negative"));
        }
        run.iec104_format = format?;
        Ok(())
    }

    /// Reads the columns that all drivers have. A faulty one is left at its default.
    fn shared(&self, row: Row<'a>, run: &mut Run) -> (PointRow<'a>, Checked<()>) {
        let table = self.table;
        let scale = table.number(row.cell(SCALE));
        let offset = table.number(row.cell(OFFSET));
        let north =
            table.choice(row.cell(NORTH), "North", &AiFormat::ALL.map(|format| (format.name(), format)));
        let pulse = table.duration(row.cell(PULSE));
        let stale_after = table.duration(row.cell(STALE_AFTER));
        let mut outcome =
            scale.and(offset).and(north).and(pulse).and(stale_after).and(self.reporting(row, run));
        run.ai_format = north.ok().flatten().unwrap_or(self.ai_format);
        let [pulse_time, stale_time] =
            [pulse, stale_after].map(|time| time.ok().flatten().filter(|time| !time.is_zero()));
        run.expiry = pulse_time.map(Expiry::Pulse).or(stale_time.map(Expiry::Stale)).unwrap_or_default();
        if pulse_time.is_some()
            && (stale_time.is_some() || matches!(run.first.kind, PointType::Do | PointType::Tx))
        {
            outcome =
                Err(table.error(row.cell(PULSE), "only a DI or an AI with no Stale after can be a pulse"));
            run.expiry = Expiry::Never;
        }
        let [scale, offset] =
            [(scale, 1.0), (offset, 0.0)].map(|(given, default)| given.ok().flatten().unwrap_or(default));
        let has = |column| !row.cell(column).is_empty();
        (PointRow { row, scale, offset, has_north: has(NORTH), has_stale_after: has(STALE_AFTER) }, outcome)
    }
}
