//! `diff`: compares two sites, or two tables, point by point.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::check::Format;
use super::{Failure, Outcome, compile, print, tell};
use crate::app::kinds;
use crate::files::load::Files;
use crate::plan::diff::{self, Difference, PointEdit, What};
use crate::plan::{RtuPlan, Source};

/// The arguments of `atsrtu diff`.
#[derive(clap::Args)]
pub struct Args {
    /// A site file (.ini) or a table
    old: PathBuf,
    new: PathBuf,
    /// The INI file that both tables take their parameters from
    #[arg(long, value_name = "FILE")]
    params: Option<PathBuf>,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

/// Prints the differences. It succeeds whether or not there are any.
pub fn run(args: Args) -> Outcome {
    let is_site = |path: &Path| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("ini"));
    let differences = match (is_site(&args.old), is_site(&args.new)) {
        (true, true) => {
            diff::of_sites(&compile(&Source::new(&args.old))?, &compile(&Source::new(&args.new))?)
        }
        (false, false) => {
            let old = table(&args.old, &args)?;
            let new = table(&args.new, &args)?;
            diff::of_rtus(Some(&old), Some(&new))
                .into_iter()
                .map(|what| Difference { rtu: None, what })
                .collect()
        }
        _ => {
            return Err(Failure::Other(
                "compare a site file with a site file, or a table with a table".into(),
            ));
        }
    };
    match args.format {
        Format::Json => print(format!("{:#}\n", differences.iter().map(to_json).collect::<Value>())),
        Format::Text if differences.is_empty() => print("no differences\n"),
        Format::Text => {
            print(differences.iter().map(|difference| format!("{difference}\n")).collect::<String>())
        }
    }
}

fn table(path: &Path, args: &Args) -> Result<RtuPlan, Failure> {
    let (rtu, faults) = kinds::compile_table(path, args.params.as_deref(), &mut Files::default());
    rtu.ok_or_else(|| {
        tell(&faults);
        if args.params.is_none() && faults.iter().any(|fault| fault.wants_params) {
            tell("give the table its INI file with --params FILE");
        }
        Failure::Reported
    })
}

fn to_json(difference: &Difference) -> Value {
    let rtu = difference.rtu.map(|rtu| rtu.get());
    let text = difference.to_string();
    let What::Points(points) = &difference.what else {
        return json!({ "rtu": rtu, "change": "setting", "text": text });
    };
    json!({
        "rtu": rtu,
        "change": points.change.name(),
        "type": points.first.kind.name(),
        "point": points.first.number,
        "count": points.count,
        "to": if let PointEdit::Renumbered(to) = points.change { Some(to) } else { None },
        "name": points.name,
        "old": points.old,
        "new": points.new,
        "text": text,
    })
}
