//! `probe`: finds which units of a Modbus line answer, and shows their registers in each format.

mod args;
mod columns;
mod report;

use std::io;

use clap::error::ErrorKind;
use serde_json::json;

pub use self::args::Args;
use self::report::UnitReport;
use super::check::Format;
use super::{Failure, Outcome, print, tell};
use crate::base::diagnostic::counted;
use crate::protocol::line::LineSettings;
use crate::protocol::modbus::polling::Read;
use crate::south::modbus_client::probe::Probe;

/// Fails if no unit answers, or if none of the addresses that were asked for gives a value.
pub fn run(args: Args) -> Outcome {
    let checked = args.line().and_then(|line| Ok((line, args.range()?)));
    let (line, range) = checked
        .unwrap_or_else(|why| clap::Error::raw(ErrorKind::ArgumentConflict, format!("{why}\n")).exit());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut reports = Vec::new();
    let asked = runtime.block_on(ask_units(&args, &line, range, &mut reports));
    // A name lookup that is still under way is not worth waiting for.
    runtime.shutdown_background();
    if args.format == Format::Json {
        let units: Vec<_> = reports.iter().map(|report| report.to_json(&args.columns())).collect();
        print(format!("{:#}\n", json!({ "device": args.device, "units": units })))?;
    }
    asked?;
    conclude(&args, &line, &reports)
}

/// Text is printed unit by unit, since a scan is slow.
async fn ask_units(args: &Args, line: &LineSettings, range: Read, reports: &mut Vec<UnitReport>) -> Outcome {
    let unreachable = |error: io::Error| {
        let verb = if line.serial.is_some() { "open" } else { "connect to" };
        Failure::Other(format!("cannot {verb} {}: {error}", args.device))
    };
    let units = args.units();
    let mut probe = Probe::new(line, args.options()).await?;
    if units.len() > 1 && args.format == Format::Text {
        let wait = args.options().reply_timeout.as_millis();
        tell(format_args!("Asking {} units, and waiting {wait} ms for each.", units.len()));
    }
    for &unit in &units {
        let first = probe.read_first(unit, range).await.map_err(unreachable)?;
        let mut report = UnitReport { unit, range, first, readings: Vec::new() };
        if report.answers() && args.source.is_some() {
            report.readings = probe.read_range(unit, range).await.map_err(unreachable)?;
        }
        if args.format == Format::Text && (units.len() == 1 || !report.is_silent()) {
            print(report.to_text(&args.columns()))?;
        }
        reports.push(report);
    }
    Ok(())
}

fn conclude(args: &Args, line: &LineSettings, reports: &[UnitReport]) -> Outcome {
    let answering = reports.iter().filter(|report| report.answers()).count();
    if answering == 0 {
        let help = match line.serial {
            Some(_) => "check the wiring, --baud, --parity and --framing",
            None => "behind a serial server try --framing rtu; a device of its own may be unit 0 or 255",
        };
        let more = "try other units with --unit 1-247, or a longer --reply-timeout-ms";
        return Err(Failure::Other(format!(
            "no unit answers at {}\n  help: {help}\n  help: {more}",
            args.device
        )));
    }
    if reports.len() > 1 && args.format == Format::Text {
        tell(format_args!("{answering} of {} answered.", counted(reports.len(), "unit")));
    }
    if args.source.is_some() && !reports.iter().flat_map(|report| &report.readings).any(Result::is_ok) {
        let help = "try another area, such as ir: for hr:, or other addresses";
        return Err(Failure::Other(format!("none of these addresses gives a value\n  help: {help}")));
    }
    Ok(())
}
