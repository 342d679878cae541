//! `role`: asks a running site for its role, or sets it, through its HTTP server.

use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;

use super::client::ApiClient;
use super::{Failure, Outcome, SiteArgs, print};
use crate::app::engine::last_good_settings;
use crate::app::kinds;
use crate::base::role::Role;
use crate::files::load::Files;
use crate::north::http::HttpSettings;
use crate::plan::{SiteSettings, Source};

const TIMEOUT: Duration = Duration::from_secs(2);
/// keepalived gives a check one second, and a slow disk must not use that up.
const JOURNAL_WAIT_MS: u32 = 200;

/// The arguments of `atsrtu role`.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    /// The role to take
    #[arg(ignore_case = true, value_parser = role())]
    role: Option<Role>,
}

fn role() -> impl TypedValueParser<Value = Role> {
    PossibleValuesParser::new([Role::Active, Role::Standby].map(Role::name))
        .try_map(|name| Role::parse(&name).ok_or("there is no such role"))
}

/// Prints the role that the site has, after any change. If the site file gives no answer, it tries the
/// address and token of the last good configuration.
pub fn run(Args { site, role }: Args) -> Outcome {
    let source = site.source();
    let (on_disk, faults) = kinds::settings(&source, &mut Files::default());
    let data = on_disk.as_ref().map(|site| site.data.clone());
    let on_disk = on_disk.filter(|_| faults.errors() == 0);
    let answer = on_disk.as_ref().map_or(Err(faults.into()), |site| ask(&source, site, role));
    // A faulty save leaves the site running as it was, so it must not fail a health check.
    let answer = answer.or_else(|failure| {
        let differs = |kept: &SiteSettings| {
            on_disk
                .as_ref()
                .is_none_or(|site| site.server::<HttpSettings>() != kept.server() || site.data != kept.data)
        };
        last_good_settings(&source, data)
            .filter(differs)
            .and_then(|kept| ask(&source, &kept, role).ok())
            .ok_or(failure)
    });
    print(format!("{}\n", answer?.name()))
}

fn ask(source: &Source, site: &SiteSettings, wanted: Option<Role>) -> Result<Role, Failure> {
    let client = ApiClient::new(site, TIMEOUT)?;
    // The status needs every RTU's points, so it shows that none is stuck. And a frozen site must not
    // be left a request that it would obey much later.
    let mut reply = client.json("GET /api/status", "")?;
    // Sites that share a data folder share a token, so another on the same port would obey.
    if let Some(other) = reply["site"].as_str().filter(|running| *running != source.name()) {
        return Err(client.failure(&format!("is {other}, not {}", source.name())));
    }
    if let Some(role) = wanted {
        let body = json!({ "role": role.name(), "wait_ms": JOURNAL_WAIT_MS });
        reply = client.json("PUT /api/role", &body.to_string())?;
    }
    reply["role"]
        .as_str()
        .and_then(Role::parse)
        .ok_or_else(|| client.failure("is not atsrtu: its answer names no role"))
}
