//! `check`: reports every fault in a site's files, without running the site.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::{Failure, Outcome, SiteArgs, print, refuse_to_overwrite_input, tell, write_file};
use crate::app::kinds;
use crate::base::diagnostic::{Diagnostic, Diagnostics, counted};
use crate::files::export;
use crate::files::load::{Book, Files};
use crate::plan::Compiled;

/// The arguments of `atsrtu check`.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// Also write a workbook with the tables' cells, the faulty ones coloured and commented
    #[arg(long, value_name = "OUT.xlsx")]
    annotate: Option<PathBuf>,
}

/// How `check` and `diff` print their results.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

/// Fails if the files have an error. Warnings alone do not make it fail.
pub fn run(args: Args) -> Outcome {
    let source = args.site.source();
    let mut files = Files::default();
    let compiled = kinds::compile(&source, &mut files);
    let Compiled { plan, faults, .. } = &compiled;
    let points = plan.as_ref().map(|plan| plan.rtus.iter().map(|rtu| rtu.points.len()).sum::<usize>());
    if args.format == Format::Json {
        let listed: Vec<_> = faults.iter().map(Diagnostic::to_json).collect();
        let report = json!({
            "ok": plan.is_some(),
            "points": points,
            "errors": faults.errors(),
            "warnings": faults.warnings(),
            "faults": listed,
        });
        print(format!("{report:#}\n"))?;
    } else {
        if !faults.is_empty() {
            tell(faults);
        }
        if let Some((plan, points)) = plan.as_ref().zip(points) {
            let rtus = counted(plan.rtus.len(), "RTU");
            let points = counted(points, "point");
            print(format!("{} is good: {rtus}, {points}\n", source.config.display()))?;
        }
    }
    if let Some(path) = &args.annotate {
        annotate(path, &compiled, &mut files)?;
    }
    if plan.is_some() { Ok(()) } else { Err(Failure::Reported) }
}

fn annotate(path: &Path, compiled: &Compiled, files: &mut Files) -> Outcome {
    refuse_to_overwrite_input(path, files)?;
    let tables: std::collections::BTreeSet<&PathBuf> = compiled.tables.iter().collect();
    let books: Vec<Book> = tables
        .into_iter()
        .filter_map(|table| Book::load(files, table, None, &mut Diagnostics::default()))
        .collect();
    write_file(
        path,
        &export::annotated(&books.iter().collect::<Vec<_>>(), &compiled.faults).map_err(Failure::Other)?,
    )
}
