//! The command line. Results go to standard output, and all else to standard error.

mod check;
mod client;
mod convert;
mod decode;
mod demo;
mod diff;
mod footer;
mod logs;
mod manual;
mod points;
mod probe;
mod role;
mod run;
mod test;
#[cfg(unix)]
mod watchdog;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};

use crate::app::kinds;
use crate::app::samples::{self, SampleSite};
use crate::base::diagnostic::Diagnostics;
use crate::files::load::Files;
use crate::plan::{Override, Plan, Source};

/// A point-mapping engine for metro supervisory systems: a vendor's interface is a workbook.
#[derive(Parser)]
#[command(name = "atsrtu", version)]
pub struct Cli {
    #[command(subcommand)]
    command: CliCommand,
    /// The form of the log on standard error
    #[arg(long, global = true, value_enum, default_value_t, value_name = "FORMAT")]
    log_format: logs::Format,
}

#[derive(Subcommand)]
enum CliCommand {
    /// Run a copy of a sample site with its simulated peers
    Demo {
        #[arg(value_parser = sample(), default_value = samples::all().next().map(|sample| sample.name))]
        site: SampleSite,
    },
    /// Write a sample site's files into a folder, overwriting nothing
    Init {
        dir: PathBuf,
        #[arg(long, value_parser = sample())]
        site: SampleSite,
    },
    /// Run a site, and reload its files whenever they are saved
    Run {
        #[command(flatten)]
        site: SiteArgs,
        /// Exit if the files are faulty, instead of starting on their last good copy
        #[arg(long)]
        strict: bool,
    },
    /// Report every fault in a site's files, each with its place
    Check(check::Args),
    /// List each point with its name, source and north addresses
    Points(points::Args),
    /// Run the point-to-point test of a running site, and write its report
    Test(test::Args),
    /// Compare two sites, or two tables, point by point
    Diff(diff::Args),
    /// Show the fields of pasted hex or of a capture, and the points that they would set
    Decode(decode::Args),
    /// Find which units of a Modbus device answer, and show registers in each format; it only reads
    Probe(probe::Args),
    /// Run only the simulated peers of a site, on loopback
    Sim(SiteArgs),
    /// Turn a folder of CSV sheets into a workbook, or a workbook into such a folder
    Convert(convert::Args),
    /// Print the role of a running site, after setting it if one is given
    Role(role::Args),
    /// Print the script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    Man { dir: PathBuf },
}

#[derive(Args)]
struct SiteArgs {
    /// The site file
    config: PathBuf,
    /// Use this in place of the site file's value; may be repeated
    #[arg(long = "set", value_name = "SECTION.KEY=VALUE")]
    overrides: Vec<Override>,
}

impl SiteArgs {
    fn source(self) -> Source {
        Source { overrides: self.overrides, ..Source::new(self.config) }
    }
}

fn sample() -> impl TypedValueParser<Value = SampleSite> {
    let names = samples::all().map(|sample| PossibleValue::new(sample.name).help(sample.about));
    PossibleValuesParser::new(names).try_map(|name| samples::named(&name).ok_or("there is no such sample"))
}

/// Why a command ends with exit code 1.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("{0}")]
    Faults(#[from] Diagnostics),
    #[error("error: {0}")]
    Io(#[from] io::Error),
    #[error("error: {0}")]
    Other(String),
    /// The command has already printed why it failed.
    #[error("")]
    Reported,
}

type Outcome = Result<(), Failure>;

/// Runs the command that the process's arguments name. Wrong arguments end the process with code 2.
pub fn main() -> ExitCode {
    let Cli { command, log_format } = Cli::parse();
    let _log = match log_format.start() {
        Ok(log) => log,
        Err(error) => {
            tell(format_args!("error: cannot start the log's thread: {error}"));
            return ExitCode::FAILURE;
        }
    };
    let outcome = match command {
        CliCommand::Demo { site } => in_runtime(log_format, demo::run(site)),
        CliCommand::Init { dir, site } => init(&dir, site),
        CliCommand::Run { site, strict } => in_runtime(log_format, run::site(site.source(), strict)),
        CliCommand::Check(args) => check::run(args),
        CliCommand::Points(args) => points::run(args),
        CliCommand::Test(args) => test::run(args),
        CliCommand::Diff(args) => diff::run(args),
        CliCommand::Decode(args) => decode::run(args),
        CliCommand::Probe(args) => probe::run(args),
        CliCommand::Sim(site) => in_runtime(log_format, run::peers(site.source())),
        CliCommand::Convert(args) => convert::run(args),
        CliCommand::Role(args) => role::run(args),
        CliCommand::Completions { shell } => manual::completions(shell),
        CliCommand::Man { dir } => manual::pages(&dir),
    };
    match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Reported) => {}
        Err(failure) => log_format.report(&failure),
    }
    ExitCode::FAILURE
}

fn in_runtime(log_format: logs::Format, work: impl Future<Output = Outcome>) -> Outcome {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(async {
        let Err(failure) = work.await else { return Ok(()) };
        // Signals no longer end the process by themselves, so listen for them while the terminal may block.
        let mut signals = run::Signals::catch()?;
        tokio::select! {
            _ = tokio::task::spawn_blocking(move || log_format.report(&failure)) => {}
            () = signals.stop.asked() => {}
        }
        Err(Failure::Reported)
    });
    // A compile or a name lookup that is still under way is not worth waiting for.
    runtime.shutdown_background();
    outcome
}

fn init(folder: &Path, site: SampleSite) -> Outcome {
    let written = site.write(folder)?;
    print(written.iter().map(|path| format!("{}\n", path.display())).collect::<String>())?;
    let config = folder.join(site.config());
    tell(format_args!("Next: atsrtu run {0}\nand, for simulated peers: atsrtu sim {0}", config.display()));
    Ok(())
}

/// The plan, with its warnings left to `check`.
fn compile(source: &Source) -> Result<Plan, Failure> {
    let compiled = kinds::compile(source, &mut Files::default());
    compiled.plan.ok_or(compiled.faults.into())
}

/// Writes to standard output. A reader that closes the pipe early, as `head` does, is no failure.
fn print(result: impl AsRef<[u8]>) -> Outcome {
    let mut out = io::stdout().lock();
    match out.write_all(result.as_ref()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// [`print`] on another thread, so that the command can still run and stop while nobody reads its output.
async fn print_on_blocking_thread(result: String) -> Outcome {
    tokio::task::spawn_blocking(move || print(result)).await.map_err(io::Error::other)?
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if that is closed.
fn tell(line: impl std::fmt::Display) {
    _ = writeln!(io::stderr(), "{line}");
}

/// Replaces the file in one step, so that nothing that watches it sees a part.
fn write_file(path: &Path, bytes: &[u8]) -> Outcome {
    let write = || {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let mut file = builder.tempfile_in(crate::files::load::beside(path, "."))?;
        file.write_all(bytes)?;
        file.persist(path).map(drop).map_err(io::Error::from)
    };
    write().map_err(|error| Failure::Other(format!("cannot write {}: {error}", path.display())))
}

/// Refuses to write a result over a file that it was made from.
fn refuse_to_overwrite_input(output: &Path, files: &Files) -> Outcome {
    let real = output.canonicalize().ok();
    match files.touched().find(|input| real.is_some() && input.canonicalize().ok() == real) {
        Some(input) => Err(Failure::Other(format!(
            "{} is one of the files that were read; choose another name",
            input.display()
        ))),
        None => Ok(()),
    }
}
