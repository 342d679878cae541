//! `role`: asks a running site for its role, or sets it, through its HTTP server.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::{Value, json};

use super::{Failure, Outcome, SiteArgs, print};
use crate::engine::last_good_settings;
use crate::load::Files;
use crate::north::http::token;
use crate::plan::{self, SiteSettings};
use crate::role::Role;

const PATIENCE: Duration = Duration::from_secs(2);
const MAX_REPLY: u64 = 16 << 20;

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

pub fn run(Args { site, role }: Args) -> Outcome {
    let source = site.source();
    let (on_disk, faults) = plan::settings(&source, &mut Files::default());
    let data = on_disk.as_ref().map(|site| site.data.clone());
    let on_disk = on_disk.filter(|_| faults.errors() == 0);
    let answer = on_disk.as_ref().map_or(Err(faults.into()), |site| ask(site, role));
    // A faulty save leaves the site running as it was, so it must not fail a health check.
    let answer = answer.or_else(|failure| {
        let differs = |kept: &SiteSettings| {
            on_disk.as_ref().is_none_or(|site| (&site.http, &site.data) != (&kept.http, &kept.data))
        };
        last_good_settings(&source, data)
            .filter(differs)
            .and_then(|kept| ask(&kept, role).ok())
            .ok_or(failure)
    });
    print(format!("{}\n", answer?.name()))
}

fn ask(site: &SiteSettings, wanted: Option<Role>) -> Result<Role, Failure> {
    let server = Server::of(site)?;
    // The status needs every RTU's points, so it shows that none is stuck. And a frozen site must not
    // be left a request that it would obey much later.
    let role = server.request("GET /api/status", "")?;
    wanted
        .map_or(Ok(role), |role| server.request("PUT /api/role", &json!({ "role": role.name() }).to_string()))
}

struct Server {
    address: SocketAddr,
    token: String,
}

impl Server {
    fn of(site: &SiteSettings) -> Result<Server, Failure> {
        let unreachable = || Failure::Other("the role needs an [http] server with a fixed port".into());
        let http = site.http.as_ref().ok_or_else(unreachable)?;
        let addresses = http.listen.iter().map(|listen| from_this_host(listen.address));
        let fixed = addresses.filter(|address| address.port() != 0);
        let address = fixed.min_by_key(|address| !address.ip().is_loopback()).ok_or_else(unreachable)?;
        let token = http.token.clone().map_or_else(|| token::load(&site.data), Ok).map_err(|error| {
            Failure::Other(format!("cannot read the token that the site makes when it first runs: {error}"))
        })?;
        Ok(Server { address, token })
    }

    /// The role that the reply names.
    fn request(&self, route: &str, body: &str) -> Result<Role, Failure> {
        let failure = |what: String| Failure::Other(format!("the site at {} {what}", self.address));
        let reply = self.exchange(route, body).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => failure(format!("gave no answer in {PATIENCE:?}")),
            _ => failure(format!("does not answer: {error}")),
        })?;
        let body = reply.split_once("\r\n\r\n").and_then(|(_, body)| serde_json::from_str(body).ok());
        let body: Value = body.unwrap_or_default();
        body["role"].as_str().and_then(Role::parse).ok_or_else(|| match body["error"].as_str() {
            Some(error) => failure(format!("refuses: {error}")),
            None => failure("is not atsrtu: its answer names no role".into()),
        })
    }

    /// In HTTP/1.0 the reply is never chunked, and ends with the connection.
    fn exchange(&self, route: &str, body: &str) -> io::Result<String> {
        let Server { address, token } = self;
        let mut stream = TcpStream::connect_timeout(address, PATIENCE)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        let head = format!("{route} HTTP/1.0\r\nHost: {address}\r\nAuthorization: Bearer {token}");
        stream.write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())?;
        let mut reply = String::new();
        stream.take(MAX_REPLY).read_to_string(&mut reply)?;
        Ok(reply)
    }
}

fn from_this_host(mut address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    address
}
