//! `test`: runs the point-to-point test of a running site.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Value, json};

use super::client::ApiClient;
use super::{Failure, Outcome, SiteArgs, print, refuse_to_overwrite_input, write_file};
use crate::app::kinds;
use crate::files::load::Files;
use crate::points::PointType;

/// A large site's report takes a while.
const TIMEOUT: Duration = Duration::from_secs(120);

/// The arguments of `atsrtu test`.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    #[command(subcommand)]
    step: Step,
}

#[derive(clap::Subcommand)]
enum Step {
    /// Start a test
    Start {
        #[arg(long, default_value = "")]
        name: String,
        /// Test only this RTU; may be repeated
        #[arg(long = "rtu", value_name = "N")]
        rtus: Vec<u8>,
    },
    /// Show how far the test has come
    Status,
    /// Give a point a verdict, as in `mark 2 DI 5 pass`
    Mark {
        rtu: u8,
        #[arg(value_name = "TYPE", value_parser = point_type)]
        kind: PointType,
        point: u32,
        #[arg(value_parser = ["pass", "fail", "none"])]
        verdict: String,
        #[arg(long)]
        remark: Option<String>,
    },
    /// End the test
    Finish,
    /// Write the acceptance report
    Report {
        #[arg(short, long, value_name = "OUT.xlsx")]
        output: PathBuf,
        /// An earlier test, as `status` lists it
        #[arg(long, value_parser = id)]
        id: Option<String>,
    },
}

fn point_type(text: &str) -> Result<PointType, &'static str> {
    PointType::parse(text).ok_or("not a point type")
}

fn id(text: &str) -> Result<String, &'static str> {
    text.chars().all(|c| c.is_ascii_alphanumeric()).then(|| text.into()).ok_or("an ID is letters and digits")
}

/// Carries out one step of the test, through the site's HTTP server.
pub fn run(Args { site, step }: Args) -> Outcome {
    let mut files = Files::default();
    let compiled = kinds::compile(&site.source(), &mut files);
    // A faulty table leaves the site running, and the test with it.
    let client = ApiClient::new(&compiled.site.ok_or(Failure::Faults(compiled.faults))?, TIMEOUT)?;
    match step {
        Step::Start { name, rtus } => {
            let body = json!({ "name": name, "rtus": rtus });
            print(describe(&client.json("POST /api/test", &body.to_string())?))
        }
        Step::Status => {
            print(describe(&client.json("GET /api/test", "")?))?;
            let earlier = client.json("GET /api/test/earlier", "")?;
            let mut ids = earlier.as_array().into_iter().flatten().filter_map(Value::as_str);
            ids.try_for_each(|id| print(format!("earlier test: {id}\n")))
        }
        Step::Mark { rtu, kind, point, verdict, remark } => {
            let body = json!({ "verdict": (verdict != "none").then_some(verdict), "remark": remark });
            let row =
                client.json(&format!("PUT /api/test/points/{rtu}/{kind}/{point}"), &body.to_string())?;
            print(format!("RTU {rtu} {kind} {point}: {}\n", row["state"].as_str().unwrap_or_default()))
        }
        Step::Finish => print(describe(&client.json("POST /api/test/finish", "")?)),
        Step::Report { output, id } => {
            refuse_to_overwrite_input(&output, &files)?;
            let query = id.map_or_else(String::new, |id| format!("?id={id}"));
            write_file(&output, &client.bytes(&format!("GET /api/test/report{query}"), "")?)
        }
    }
}

fn describe(test: &Value) -> String {
    let Some(totals) = test["totals"].as_object() else { return "no test has been started\n".into() };
    let texts = ["name", "started", "finished", "configuration", "save_error"]
        .into_iter()
        .filter_map(|key| Some((key, test[key].as_str()?.to_owned())));
    let changed = (test["configuration_changed"] == true).then(|| ("configuration_changed", "yes".into()));
    let counts = totals.iter().map(|(key, count)| (key.as_str(), count.to_string()));
    let lines = texts.chain(changed).chain(counts);
    lines.map(|(key, value)| format!("{}: {value}\n", key.replace('_', " "))).collect()
}
