//! Reads the keys of one section of the site file. A key that nothing asks for is an error.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::line::LineSection;
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::files::load::{Entry, Listen, beside, typing};
use crate::protocol::modbus::mbap::{MAX_LONG_READ, STANDARD_READ};

const MAX_MILLISECONDS: i64 = 24 * 3600 * 1000;

/// A file, and where the site file names it. `named_at` is `None` if it came from the command line.
#[derive(Clone, Debug)]
pub struct NamedFile {
    pub path: PathBuf,
    pub named_at: Option<Place>,
}

/// The keys of one section. Each reader gives `None`, or an empty list, if its key is missing or faulty.
/// A faulty value is also added to `faults`.
pub struct Keys<'a> {
    pub name: &'a str,
    pub place: &'a Place,
    /// The `[line.NAME]` sections, for an RTU.
    pub(super) lines: &'a [LineSection],
    config: &'a Path,
    entries: Vec<&'a Entry>,
    asked: Vec<&'static str>,
    pub faults: &'a mut Diagnostics,
}

impl<'a> Keys<'a> {
    /// Of two entries for one key, the later wins.
    pub fn new(
        name: &'a str,
        place: &'a Place,
        config: &'a Path,
        entries: Vec<&'a Entry>,
        faults: &'a mut Diagnostics,
    ) -> Keys<'a> {
        Keys { name, place, lines: &[], config, entries, asked: Vec::new(), faults }
    }

    /// An empty value is the same as none.
    pub fn entry(&mut self, key: &'static str) -> Option<&'a Entry> {
        self.asked.push(key);
        let wanted = typing::key(key);
        self.entries
            .iter()
            .rfind(|entry| typing::key(&entry.key) == wanted)
            .copied()
            .filter(|entry| !entry.value.is_empty())
    }

    /// Reports the key if it is missing.
    pub fn require(&mut self, key: &'static str, example: &str) {
        if self.entry(key).is_none() {
            let fault = Diagnostic::error(self.place.clone(), format!("[{}] needs the key {key}", self.name));
            self.faults.push(fault.help(format!("add a line such as `{key} = {example}`")));
        }
    }

    /// Warns that the key does nothing here.
    pub fn ignore(&mut self, key: &'static str, why: &str) {
        if let Some(entry) = self.entry(key) {
            self.faults
                .push(Diagnostic::warning(entry.place.clone(), format!("{key} has no effect, as {why}")));
        }
    }

    /// Reports an error at the key, if it is there.
    pub fn refuse(&mut self, key: &'static str, message: &str) {
        if let Some(entry) = self.entry(key) {
            self.faults.push(Diagnostic::error(entry.place.clone(), message));
        }
    }

    /// `parse` takes the tidied value. Its error says what the key takes.
    pub fn parsed<T>(
        &mut self,
        key: &'static str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Option<T> {
        let entry = self.entry(key)?;
        let refuse = |takes| {
            let message = format!("{key} cannot be `{}`; it takes {takes}", entry.value);
            self.faults.push(Diagnostic::error(entry.place.clone(), message));
        };
        parse(&typing::tidy(&entry.value)).map_err(refuse).ok()
    }

    /// The value as it was written, not tidied.
    pub fn text(&mut self, key: &'static str) -> Option<String> {
        self.entry(key).map(|entry| entry.value.clone())
    }

    /// A whole number in `range`.
    pub fn integer<T: TryFrom<i64>>(&mut self, key: &'static str, range: RangeInclusive<i64>) -> Option<T> {
        self.parsed(key, |text| {
            let whole =
                typing::number(text).filter(|number| number.fract() == 0.0).map(|number| number as i64);
            (whole.filter(|whole| range.contains(whole)).and_then(|whole| whole.try_into().ok()))
                .ok_or_else(|| format!("a whole number from {} to {}", range.start(), range.end()))
        })
    }

    /// A time in milliseconds, from 1 ms to 24 hours.
    pub fn milliseconds(&mut self, key: &'static str) -> Option<Duration> {
        self.integer(key, 1..=MAX_MILLISECONDS).map(Duration::from_millis)
    }

    /// As [`Keys::milliseconds`], but `0` and `off` give `None`.
    pub fn milliseconds_or_off(&mut self, key: &'static str) -> Option<Duration> {
        let is_off =
            self.entry(key).is_some_and(|entry| ["0", "off"].contains(&typing::key(&entry.value).as_str()));
        if is_off { None } else { self.milliseconds(key) }
    }

    /// The value that `choices` gives for the word. An unknown word is reported, with a suggestion.
    pub fn choice<T: Copy>(&mut self, key: &'static str, choices: &[(&str, T)]) -> Option<T> {
        let entry = self.entry(key)?;
        let typed = typing::key(&entry.value);
        let chosen = choices.iter().find(|(word, _)| typing::key(word) == typed);
        if chosen.is_none() {
            let fault = Diagnostic::error(entry.place.clone(), format!("{key} cannot be `{}`", entry.value));
            self.faults.push(fault.suggest(&entry.value, choices.iter().map(|(word, _)| word)));
        }
        chosen.map(|(_, value)| *value)
    }

    /// A path, which may be relative to the site file's folder. The file need not exist.
    pub fn file(&mut self, key: &'static str) -> Option<NamedFile> {
        let entry = self.entry(key)?;
        Some(NamedFile { path: beside(self.config, &entry.value), named_at: Some(entry.place.clone()) })
    }

    /// Items with commas between them. One faulty item refuses all, and `takes` says in the error what is
    /// allowed.
    pub fn list<T>(&mut self, key: &'static str, takes: &str, parse: impl Fn(&str) -> Option<T>) -> Vec<T> {
        let parse_all = |text: &str| {
            let items = text.split([',', '、']).map(str::trim).filter(|item| !item.is_empty());
            items.map(&parse).collect::<Option<Vec<T>>>().filter(|items| !items.is_empty())
        };
        self.parsed(key, |text| {
            parse_all(text).ok_or_else(|| format!("{takes}, with commas between several"))
        })
        .unwrap_or_default()
    }

    /// Addresses to connect to, each as `host:port`. Host names are looked up at each attempt, not here.
    pub fn hosts(&mut self, key: &'static str) -> Vec<String> {
        self.list(key, "host:port, such as 127.0.0.1:502", |text| {
            let (host, port) = text.rsplit_once(':')?;
            let host = host.trim();
            let port = port.trim().parse::<u16>().ok().filter(|port| *port != 0)?;
            let is_name = host.chars().all(|letter| letter.is_ascii_alphanumeric() || ".-_".contains(letter))
                && host.chars().any(|letter| letter.is_ascii_alphabetic());
            let address = format!("{host}:{port}");
            (is_name || address.parse::<SocketAddr>().is_ok()).then_some(address)
        })
    }

    /// Addresses to listen on, each written as `address:port`.
    pub fn listens(&mut self, key: &'static str) -> Vec<Listen> {
        let Some(place) = self.entry(key).map(|entry| &entry.place) else { return Vec::new() };
        let addresses = self.list(key, "address:port, such as 127.0.0.1:5020", socket_address);
        addresses.into_iter().map(|address| Listen { address, place: place.clone() }).collect()
    }

    /// A north server's `listen` key, which it must have. `None` if the server is off.
    pub fn listens_or_off(&mut self) -> Option<Vec<Listen>> {
        self.require("listen", "127.0.0.1:5020` or `listen = off");
        (typing::key(&self.entry("listen")?.value) != "off").then(|| self.listens("listen"))
    }

    /// The key `connect`, which must be there: the addresses of a peer, to be tried in turn.
    pub fn connect(&mut self) -> Vec<String> {
        self.require("connect", "127.0.0.1:502");
        self.hosts("connect")
    }

    /// The key `max_read`: the most registers in one Modbus read.
    pub fn max_read(&mut self) -> u16 {
        self.integer("max_read", 1..=MAX_LONG_READ.into()).unwrap_or(STANDARD_READ)
    }

    /// The key `allow`: the IP addresses that may connect. An empty list allows any.
    pub fn allow(&mut self) -> Vec<IpAddr> {
        self.list("allow", "IP addresses", |text| text.parse().ok())
    }

    /// Reports the keys that nothing asked for. `kind` says what sort of section this is.
    pub fn finish(mut self, kind: &str) {
        self.asked.sort_unstable();
        self.asked.dedup();
        for entry in &self.entries {
            if !self.asked.iter().any(|key| typing::key(key) == typing::key(&entry.key)) {
                let fault =
                    Diagnostic::error(entry.place.clone(), format!("{kind} has no key {}", entry.key));
                self.faults.push(fault.suggest(&entry.key, &self.asked));
            }
        }
    }
}

/// Parses `address:port`. The only host name is `localhost`, so that compiling never waits on the network.
pub fn socket_address(text: &str) -> Option<SocketAddr> {
    let text = text.replace(' ', "").to_ascii_lowercase();
    match text.strip_prefix("localhost:") {
        Some(port) => Some((Ipv4Addr::LOCALHOST, port.parse().ok()?).into()),
        None => text.parse().ok(),
    }
}
