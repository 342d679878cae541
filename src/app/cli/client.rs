//! Talks to a running site's HTTP server, with its token.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::Value;

use super::Failure;
use crate::north::http::{HttpSettings, token};
use crate::plan::SiteSettings;

const MAX_REPLY: u64 = 512 << 20;

/// A blocking HTTP client. It makes a new connection for each request.
pub struct ApiClient {
    address: SocketAddr,
    token: String,
    timeout: Duration,
}

impl ApiClient {
    /// Finds the site's address and token, but does not connect yet. `timeout` limits the connecting, and
    /// each read and write.
    pub fn new(site: &SiteSettings, timeout: Duration) -> Result<ApiClient, Failure> {
        let unreachable = || Failure::Other("this needs an [http] server with a fixed port".into());
        let http = site.server::<HttpSettings>().ok_or_else(unreachable)?;
        let addresses = http.listen.iter().map(|listen| from_this_host(listen.address));
        let fixed = addresses.filter(|address| address.port() != 0);
        let address = fixed.min_by_key(|address| !address.ip().is_loopback()).ok_or_else(unreachable)?;
        let token = http.token.clone().map_or_else(|| token::load(&site.data), Ok).map_err(|error| {
            Failure::Other(format!("cannot read the token that the site makes when it first runs: {error}"))
        })?;
        Ok(ApiClient { address, token, timeout })
    }

    /// Sends a request, and parses the reply. `route` is the method and the path, as in `GET /api/status`.
    pub fn json(&self, route: &str, body: &str) -> Result<Value, Failure> {
        serde_json::from_slice(&self.bytes(route, body)?)
            .map_err(|_| self.failure("is not atsrtu: its answer is not JSON"))
    }

    /// The body of a successful reply.
    pub fn bytes(&self, route: &str, body: &str) -> Result<Vec<u8>, Failure> {
        let mut head = self.exchange(route, body).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                self.failure(&format!("gave no answer in {:?}", self.timeout))
            }
            _ => self.failure(&format!("does not answer: {error}")),
        })?;
        let body = head.split_off(memchr::memmem::find(&head, b"\r\n\r\n").map_or(0, |end| end + 4));
        let text = String::from_utf8_lossy(&head).to_ascii_lowercase();
        let length = text.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        if length.is_some_and(|length: usize| length != body.len()) {
            return Err(self.failure("broke off its answer"));
        }
        if text.split(' ').nth(1) == Some("200") {
            return Ok(body);
        }
        Err(match serde_json::from_slice::<Value>(&body).unwrap_or_default()["error"].as_str() {
            Some(error) => self.failure(&format!("refuses: {error}")),
            None => self.failure("is not atsrtu"),
        })
    }

    /// An error that names the site. `what` completes the sentence "the site at ADDRESS ...".
    pub fn failure(&self, what: &str) -> Failure {
        Failure::Other(format!("the site at {} {what}", self.address))
    }

    /// In HTTP/1.0 the reply is never chunked, and ends with the connection.
    fn exchange(&self, route: &str, body: &str) -> io::Result<Vec<u8>> {
        let ApiClient { address, token, timeout } = self;
        let mut stream = TcpStream::connect_timeout(address, *timeout)?;
        stream.set_read_timeout(Some(*timeout))?;
        stream.set_write_timeout(Some(*timeout))?;
        let head = format!("{route} HTTP/1.0\r\nHost: {address}\r\nAuthorization: Bearer {token}");
        stream.write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())?;
        let mut reply = Vec::new();
        stream.take(MAX_REPLY).read_to_end(&mut reply)?;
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
