//! `points`: lists a site's points, each with its name, source and north addresses.

use std::io::IsTerminal;
use std::path::PathBuf;

use super::{Failure, Outcome, SiteArgs, print, refuse_to_overwrite_input, write_file};
use crate::app::kinds;
use crate::files::export::{self, SheetData, Value};
use crate::files::load::Files;
use crate::north::SERVERS;
use crate::plan::Plan;
use crate::points::PointType;

/// The arguments of `atsrtu points`.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    #[arg(long, value_enum, default_value = "csv")]
    format: Format,
    /// Write to this file instead of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Csv,
    Json,
    Xlsx,
}

/// Writes one row for each point, to the `--output` file or to standard output.
pub fn run(args: Args) -> Outcome {
    let mut files = Files::default();
    let compiled = kinds::compile(&args.site.source(), &mut files);
    let plan = compiled.plan.ok_or(compiled.faults)?;
    let table = std::iter::once(headers().map(Value::from).collect()).chain(rows(&plan));
    let bytes = match args.format {
        Format::Csv => export::csv(table),
        Format::Json => json(rows(&plan)),
        Format::Xlsx if args.output.is_none() && std::io::stdout().is_terminal() => {
            return Err(Failure::Other("a workbook is not text; add --output points.xlsx".into()));
        }
        Format::Xlsx => {
            let sheet = SheetData {
                name: "Point list".into(),
                rows: table.collect(),
                choices: Vec::new(),
                text_columns: Vec::new(),
            };
            export::workbook(&[sheet]).map_err(Failure::Other)?
        }
    };
    match &args.output {
        Some(path) => refuse_to_overwrite_input(path, &files).and_then(|()| write_file(path, &bytes)),
        None => print(bytes),
    }
}

fn headers() -> impl Iterator<Item = &'static str> {
    let north = SERVERS.iter().flat_map(|server| server.list_headers()).copied();
    ["rtu", "type", "point", "name", "source", "unit", "format"]
        .into_iter()
        .chain(north)
        .chain(["defined_at"])
        .chain(SERVERS.iter().flat_map(|server| server.appended_headers()).copied())
}

fn rows(plan: &Plan) -> impl Iterator<Item = Vec<Value>> {
    plan.rtus.iter().flat_map(move |rtu| {
        rtu.points.points().map(move |(point, slot)| {
            let run = rtu.points.run(slot);
            let mut row = vec![
                Value::Number(rtu.id.get().into()),
                point.kind.name().into(),
                Value::Number(point.number.into()),
                run.name(slot).into(),
                run.source(slot).into(),
                (*run.unit).into(),
                if point.kind == PointType::Ai { run.ai_format.name().into() } else { Value::Empty },
            ];
            row.extend(SERVERS.iter().flat_map(|server| server.list_cells(&plan.site, &rtu.points, slot)));
            row.push(Value::Text(run.place.to_string()));
            row.extend(SERVERS.iter().flat_map(|server| server.appended_cells(&rtu.points, slot)));
            row
        })
    })
}

/// An array with one object on each line.
fn json(rows: impl Iterator<Item = Vec<Value>>) -> Vec<u8> {
    let objects = rows.map(|row| {
        let values = row.into_iter().map(|value| match value {
            Value::Empty => serde_json::Value::Null,
            Value::Number(number) => (number as u64).into(),
            Value::Text(text) => text.into(),
        });
        headers().zip(values).collect::<serde_json::Value>().to_string()
    });
    format!("[\n{}\n]\n", objects.collect::<Vec<_>>().join(",\n")).into_bytes()
}
