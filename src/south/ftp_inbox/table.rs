//! The table of an `ftp-inbox` RTU: a message is a kind of file, and its fields are the columns.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::tz::Offset;

use crate::base::diagnostic::Diagnostic;
use crate::files::load::{Book, Cell, Row, typing};
use crate::model::formula::{Formula, Scope, ValueKind, same_name};
use crate::model::variables::DemoFileVariables;
use crate::plan::table::cells::{Checked, Reported, Table};
use crate::plan::table::runs::{PointRow, RowReader, Runs, north_from_format};
use crate::plan::table::sheets::{fields, messages, points};
use crate::plan::table::words::HEADERS;
use crate::plan::table::{RtuTable, settings};
use crate::plan::{Side, fingerprint};
use crate::points::{Expiry, Meaning, Names, PointType, Run, ValueRange};
use crate::protocol::received_files::{
    DemoFile, Fact, FileField, FileFieldType, FileKind, HeaderRow, InboxPlan, InboxPoint, InboxSettings,
    NamePattern, RepeatedFields, RowLayout,
};

/// `None` is the group.
const TYPES: &[(&str, Option<FileFieldType>)] = &[
    ("text", Some(FileFieldType::Text)),
    ("integer", Some(FileFieldType::Integer)),
    ("number", Some(FileFieldType::Number)),
    ("time", Some(FileFieldType::Time)),
    ("group", None),
];
const FACTS: &[(&str, Fact, PointType)] = &[
    ("timestamp", Fact::Timestamp, PointType::Ai),
    ("rows", Fact::Rows, PointType::Ai),
    ("file", Fact::File, PointType::Tx),
    ("refused", Fact::Refused, PointType::Di),
    ("reason", Fact::Reason, PointType::Tx),
];
const WHY_UNUSED: &str = "in a table of files";

/// The rows of the `Fields` sheet that no kind has taken yet, by their path in lower case.
type FieldRows<'a> = BTreeMap<String, Vec<Row<'a>>>;

/// Whether any message names a file.
pub fn describes_files(book: &Book) -> bool {
    let sheet = book.sheet(messages::SHEET.names).filter(|_| book.only_sheet().is_none());
    let view = sheet.and_then(|sheet| sheet.view(messages::SHEET.columns, &mut Default::default()));
    view.is_some_and(|view| view.rows().any(|row| !row.cell(messages::FILE).is_empty()))
}

/// Compiles the kinds of file, their columns, and the points that report on them.
pub fn read(rtu: &RtuTable<'_>, settings: InboxSettings) -> Checked<(InboxPlan, Runs)> {
    let table = rtu.table;
    let zone = settings::zone_alone(table);
    let kind_view = table.sheet(&messages::SHEET);
    let field_view = table.sheet(&fields::SHEET);
    let kind_view = kind_view?;
    let field_view = field_view?;
    let mut rows = FieldRows::new();
    for row in field_view.rows() {
        for path in typing::tidy(row.cell(fields::MESSAGE).text()).replace(' ', "").split([',', '、']) {
            rows.entry(path.to_ascii_lowercase()).or_default().push(row);
        }
    }
    let mut plan = InboxPlan { settings, kinds: Vec::new(), points: Vec::new(), demo: Vec::new() };
    kind_view.rows().map(|row| add_kind(table, row, zone, &mut rows, &mut plan)).fold(Ok(()), Result::and)?;
    for (path, rows) in rows {
        table.error(rows[0].cell(fields::MESSAGE), format!("there is no message or group `{path}`"));
    }
    let runs = rtu.read_points(&mut plan)?;
    Ok((plan, runs))
}

fn name(table: &Table<'_>, cell: Cell<'_>, column: &str) -> Checked<String> {
    let name = table.required(cell, column, table.text(cell))?.into_owned();
    table.check_name(cell, &name)?;
    Ok(name)
}

fn add_kind(
    table: &Table<'_>,
    row: Row<'_>,
    zone: Offset,
    rows: &mut FieldRows<'_>,
    plan: &mut InboxPlan,
) -> Checked<()> {
    use messages::{
        CODE, DEMO, DIRECTION, FILE, HEADER, IF_LOST, IF_REFUSED, MESSAGE, SEND, SEND_IF, SHEET, STALE_AFTER,
    };
    let name = name(table, row.cell(MESSAGE), "Message")?;
    let cell = row.cell(FILE);
    let pattern = table
        .required(cell, "File, such as report_<yyyymmddhhmmss>.csv", table.text(cell))
        .and_then(|text| {
            let help = "write a name with its timestamp between < and >, as in report_<yyyymmddhhmmss>.csv";
            NamePattern::parse(&text, zone)
                .ok_or_else(|| table.error_with_help(cell, format!("File cannot be `{text}`"), help))
        });
    let direction = table.choice(row.cell(DIRECTION), "Direction", &[("receive", ()), ("接收", ())]);
    let header = table.choice(row.cell(HEADER), "Header", HEADERS);
    let stale_after = table.duration(row.cell(STALE_AFTER));
    let unused = table.unused(row, &SHEET, &[CODE, SEND, SEND_IF, IF_LOST, IF_REFUSED], WHY_UNUSED);
    let (pattern, header, ..) = (pattern?, header?.unwrap_or(HeaderRow::Optional), direction?, unused?);
    let stale_after = stale_after?.filter(|age| !age.is_zero());
    if let Some(other) =
        plan.kinds.iter().find(|other| same_name(&other.name, &name) || other.pattern == pattern)
    {
        return Err(
            table.error(row.cell(MESSAGE), format!("{name} has the same name or File as {}", other.name))
        );
    }
    let layout = RowLayout { header, fields: Vec::new(), group: None };
    let mut columns = Columns { table, rows, layout, demo: Vec::new() };
    columns.add_all(&name, row.cell(MESSAGE))?;
    let kind = Arc::new(FileKind { name, pattern, layout: columns.layout, stale_after });
    if table.side == Side::Peer
        && let Some(rows) = table.integer(row.cell(DEMO), "Demo", 1..=100_000)?
    {
        plan.demo.push(DemoFile { kind: kind.clone(), rows: rows as usize, values: columns.demo });
    }
    plan.kinds.push(kind);
    Ok(())
}

struct Columns<'a, 'r> {
    table: &'a Table<'a>,
    rows: &'a mut FieldRows<'r>,
    layout: RowLayout,
    demo: Vec<Formula>,
}

impl Columns<'_, '_> {
    fn add_all(&mut self, path: &str, named_at: Cell<'_>) -> Checked<()> {
        let rows = self.rows.remove(&path.to_ascii_lowercase());
        let rows = rows
            .ok_or_else(|| self.table.error(named_at, format!("the Fields sheet has no row for {path}")))?;
        rows.into_iter().map(|row| self.add(path, row)).fold(Ok(()), Result::and)
    }

    fn add(&mut self, path: &str, row: Row<'_>) -> Checked<()> {
        use fields::{DEMO, FIELD, NO_DATA, REPEAT, SEND_IF, SHEET, SIZE, TYPE, VALID_VALUES, VALUE, WHEN};
        let table = self.table;
        let name = name(table, row.cell(FIELD), "Field")?;
        let taken = self.layout.fields.iter().map(|field| &field.name);
        if taken.chain(self.layout.group.iter().map(|group| &group.name)).any(|other| same_name(other, &name))
        {
            return Err(table.error(row.cell(FIELD), format!("this file already has a field {name}")));
        }
        table.unused(row, &SHEET, &[WHEN, VALUE, VALID_VALUES, SEND_IF], WHY_UNUSED)?;
        let Some(kind) =
            table.required(row.cell(TYPE), "Type", table.choice(row.cell(TYPE), "Type", TYPES))?
        else {
            return self.add_group(path, name, row);
        };
        table.unused(row, &SHEET, &[REPEAT], "except for a group")?;
        let longest = table.integer(row.cell(SIZE), "Size", 1..=65_535)?.map(|size| size as usize);
        let marks = table.text(row.cell(NO_DATA))?;
        let no_data = marks.iter().flat_map(|marks| marks.split(',')).map(str::trim);
        let no_data =
            no_data.map(|mark| if mark.eq_ignore_ascii_case("empty") { "" } else { mark }.into()).collect();
        self.layout.fields.push(FileField { name, kind, longest, no_data });
        if table.side == Side::Peer {
            let scope = Scope { variables: &DemoFileVariables::declare(), ..table.scope() };
            let wanted = if kind == FileFieldType::Text { ValueKind::Text } else { ValueKind::Number };
            let blank = || if kind == FileFieldType::Text { Formula::text("") } else { Formula::number(0.0) };
            self.demo.push(table.formula(row.cell(DEMO), &scope, Some(wanted))?.unwrap_or_else(blank));
        }
        Ok(())
    }

    fn add_group(&mut self, path: &str, name: String, row: Row<'_>) -> Checked<()> {
        let table = self.table;
        let cell = row.cell(fields::REPEAT);
        if self.layout.group.is_some() {
            return Err(table.error(row.cell(fields::TYPE), "the rows of a file can have only one group"));
        }
        table.unused(
            row,
            &fields::SHEET,
            &[fields::SIZE, fields::NO_DATA, fields::DEMO],
            "for the group of a file",
        )?;
        let counter = table.required(cell, "Repeat", table.text(cell))?;
        let count = (self.layout.fields.iter())
            .position(|field| same_name(&field.name, &counter) && field.kind == FileFieldType::Integer)
            .ok_or_else(|| {
                table.error(cell, format!("there is no integer field {counter} above this row"))
            })?;
        let first = self.layout.fields.len();
        let path = format!("{path}.{name}");
        self.layout.group = Some(RepeatedFields { name, count, fields: first..first });
        self.add_all(&path, row.cell(fields::FIELD))?;
        self.layout.group.as_mut().ok_or(Reported)?.fields.end = self.layout.fields.len();
        Ok(())
    }
}

impl RowReader for InboxPlan {
    fn read(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()> {
        use points::{
            COUNT, EACH, IF_ABSENT, IF_UNPLACED, INDEX, OFFSET, PULSE, SCALE, SHEET, SOURCE, STALE_AFTER,
            TYPE, VALUE, WHEN,
        };
        north_from_format(table, row, run)?;
        let unused =
            [COUNT, SCALE, OFFSET, WHEN, INDEX, VALUE, PULSE, EACH, IF_ABSENT, IF_UNPLACED, STALE_AFTER];
        table.unused(row.row, &SHEET, &unused, WHY_UNUSED)?;
        let cell = row.cell(SOURCE);
        let text = table.required(cell, "Source, such as report.rows", table.text(cell))?;
        let of_kinds = self.kinds.iter().enumerate().flat_map(|(index, kind)| {
            FACTS.iter().map(move |&(word, fact, shown_as)| {
                (format!("{}.{word}", kind.name), Some(index), fact, shown_as)
            })
        });
        let of_any = FACTS.iter().filter(|(_, fact, _)| matches!(fact, Fact::Refused | Fact::Reason));
        let sources: Vec<_> = of_kinds
            .chain(of_any.map(|&(word, fact, shown_as)| (word.into(), None, fact, shown_as)))
            .collect();
        let Some(&(ref source, kind, fact, shown_as)) =
            sources.iter().find(|(source, ..)| same_name(source, &text))
        else {
            let fault = Diagnostic::error(cell.place(), format!("Source cannot be `{text}`"));
            return Err(table.report(fault.suggest(&text, sources.iter().map(|(source, ..)| source))));
        };
        if run.first.kind != shown_as {
            return Err(table.error(row.cell(TYPE), format!("{source} needs the type {shown_as}")));
        }
        if shown_as == PointType::Ai {
            let highest = if fact == Fact::Timestamp { u32::MAX } else { i32::MAX as u32 };
            run.range = ValueRange::whole(0.0, highest.into());
        }
        if let Some(age) = kind.filter(|_| fact.is_of_file()).and_then(|kind| self.kinds[kind].stale_after) {
            run.expiry = Expiry::Stale(age);
        }
        run.sources = Names::Same(source.as_str().into());
        run.meaning =
            Meaning { rule: fingerprint((kind.map(|kind| &self.kinds[kind]), fact)), first: 0, step: 0 };
        self.points.push(InboxPoint { slot: run.slots.start, kind, fact });
        Ok(())
    }
}
