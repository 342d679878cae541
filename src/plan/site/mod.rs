//! The site file: its own sections, and one for each RTU.

mod keys;
mod line;
mod ports;
mod rtu;

use std::path::PathBuf;
use std::str::FromStr;

pub use keys::{Keys, NamedFile, socket_address};
pub use ports::{port_clash, ports_overlap};
pub use rtu::RtuSection;

use super::server::ServerSection;
use super::{Kinds, Source};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::base::role::Role;
use crate::files::load::{Entry, Files, Ini, beside, typing};
use crate::points::RtuId;

/// What the site file says, apart from its RTUs.
#[derive(Clone, Debug)]
pub struct SiteSettings {
    pub data: PathBuf,
    pub role: Role,
    pub journal: Retention,
    /// One for each kind of north server. [`SiteSettings::server`] gives one's settings.
    pub(super) servers: Vec<ServerSection>,
}

/// How much the journal keeps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Retention {
    pub keep_days: u64,
    pub max_mb: u64,
}

const DEFAULT_RETENTION: Retention = Retention { keep_days: 90, max_mb: 512 };

impl SiteSettings {
    /// The names of the sections that differ.
    pub fn sections_unlike(&self, other: &SiteSettings) -> impl Iterator<Item = &'static str> + use<> {
        let mut same = vec![
            ("atsrtu", self.data.file_name() == other.data.file_name() && self.role == other.role),
            ("journal", self.journal == other.journal),
        ];
        same.extend(self.servers.iter().map(|server| (server.name, server.is_same_in(other))));
        same.into_iter().filter(|(_, same)| !same).map(|(section, _)| section)
    }
}

impl PartialEq for SiteSettings {
    fn eq(&self, other: &SiteSettings) -> bool {
        self.data == other.data && self.sections_unlike(other).next().is_none()
    }
}

/// `section.key=value` from the command line.
#[derive(Clone, Debug, PartialEq)]
pub struct Override {
    section: String,
    key: String,
    value: String,
}

impl FromStr for Override {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Override, &'static str> {
        let parts = text.split_once('=').and_then(|(name, value)| Some((name.rsplit_once('.')?, value)));
        let ((section, key), value) = parts.ok_or("write section.key=value, such as http.listen=off")?;
        let [section, key, value] = [section, key, value].map(|part| part.trim().to_owned());
        Ok(Override { section, key, value })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum SectionId {
    Named(String),
    /// Before the RTUs, which name them.
    Line(String),
    Rtu(RtuId),
}

fn identify(name: &str) -> SectionId {
    let key = typing::key(name);
    if let Some(name) = key.strip_prefix("line.").filter(|name| !name.is_empty()) {
        return SectionId::Line(name.to_owned());
    }
    let number =
        key.strip_prefix("rtu").and_then(|number| number.trim_start_matches('.').parse::<u32>().ok());
    number.and_then(RtuId::new).map_or(SectionId::Named(key), SectionId::Rtu)
}

/// Reads the site file, with its overrides. RTUs come by rising number. `None` if the file cannot be loaded.
pub fn read(
    kinds: &Kinds,
    source: &Source,
    files: &mut Files,
    faults: &mut Diagnostics,
) -> Option<(SiteSettings, Vec<RtuSection>)> {
    let ini = Ini::load(files, &source.config, None, faults)?;
    let overrides: Vec<Entry> = (source.overrides.iter().cloned())
        .map(|Override { section, key, value }| Entry {
            place: Place::file(format!("--set {section}.{key}")),
            section,
            key,
            value,
        })
        .collect();
    let headers = ini.sections.iter().map(|section| (&section.name, &section.place));
    let mut sections = std::collections::BTreeMap::new();
    for (name, place) in
        headers.chain(ini.entries.iter().chain(&overrides).map(|entry| (&entry.section, &entry.place)))
    {
        sections.entry(identify(name)).or_insert((name, place, Vec::new()));
    }
    for (index, entry) in ini.entries.iter().chain(&overrides).enumerate() {
        let Some((_, _, entries)) = sections.get_mut(&identify(&entry.section)) else { continue };
        if index < ini.entries.len() {
            report_repeat(entries, entry, faults);
        }
        entries.push(entry);
    }
    let mut site = SiteSettings {
        data: beside(&source.config, "data"),
        role: Role::Active,
        journal: DEFAULT_RETENTION,
        servers: kinds
            .servers
            .iter()
            .map(|kind| ServerSection { name: kind.section(), settings: None })
            .collect(),
    };
    let mut lines = Vec::new();
    let mut rtus = Vec::new();
    for (id, (name, place, entries)) in sections {
        let mut keys = Keys::new(name, place, &source.config, entries, faults);
        match id {
            SectionId::Line(_) => {
                let settings = line::read(&mut keys);
                keys.finish("a line");
                lines.push(line::LineSection { settings, place: place.clone() });
            }
            SectionId::Rtu(id) => {
                keys.lines = &lines;
                rtus.push(rtu::read(&kinds.drivers, id, keys));
            }
            SectionId::Named(key) if read_named(kinds, &key, &mut keys, &mut site) => {
                keys.finish(&format!("[{name}]"))
            }
            SectionId::Named(key) => faults.push(unknown_section(kinds, &key, name, place)),
        }
    }
    if rtus.is_empty() && faults.errors() == 0 {
        let help = "add a section such as [rtu.1], with a driver and a table";
        faults.push(Diagnostic::error(ini.place.clone(), "this site has no RTU").help(help));
    }
    ports::check(&site, &rtus, faults);
    line::check(&lines, &rtus, faults);
    Some((site, rtus))
}

/// False if there is no such section.
fn read_named(kinds: &Kinds, section: &str, keys: &mut Keys<'_>, site: &mut SiteSettings) -> bool {
    match section {
        "atsrtu" => {
            if let Some(data) = keys.file("data") {
                site.data = data.path;
            }
            site.role = keys
                .choice("role", &[Role::Active, Role::Standby].map(|role| (role.name(), role)))
                .unwrap_or_default();
        }
        "journal" => {
            site.journal = Retention {
                keep_days: keys.integer("keep_days", 1..=36_500).unwrap_or(DEFAULT_RETENTION.keep_days),
                max_mb: keys.integer("max_mb", 1..=1_000_000).unwrap_or(DEFAULT_RETENTION.max_mb),
            };
        }
        name => {
            let Some(index) = kinds.servers.iter().position(|kind| typing::key(kind.section()) == name)
            else {
                return false;
            };
            site.servers[index].settings = kinds.servers[index].read(keys);
        }
    }
    true
}

fn unknown_section(kinds: &Kinds, key: &str, name: &str, place: &Place) -> Diagnostic {
    let fault = |message: String| Diagnostic::error(place.clone(), message);
    match key {
        "" => fault("this key stands before any section".into()).help("put it under a line such as [atsrtu]"),
        _ if key.starts_with("rtu") => {
            fault(format!("[{name}] names no RTU")).help("write [rtu.1] to [rtu.247]")
        }
        _ if key.starts_with("line") => fault(format!("[{name}] names no line")).help("write [line.NAME]"),
        _ => {
            let servers = kinds.servers.iter().map(|kind| kind.section());
            let known = ["atsrtu", "journal"].into_iter().chain(servers).chain(["rtu.1"]);
            fault(format!("a site file has no section [{name}]")).suggest(name, known)
        }
    }
}

/// Reports a key that is set under two spellings of one section, such as `[rtu.1]` and `[rtu.01]`. The
/// loader finds only the repeats under one spelling.
fn report_repeat(earlier: &[&Entry], entry: &Entry, faults: &mut Diagnostics) {
    // No real section is longer, and each key past these is reported as unknown anyway.
    let mut others =
        earlier.iter().take(64).filter(|other| other.section != entry.section && other.value != entry.value);
    if let Some(other) = others.find(|other| typing::key(&other.key) == typing::key(&entry.key)) {
        let message = format!("{} is also set at {}", entry.key, other.place.seen_from(&entry.place));
        faults.push(Diagnostic::error(entry.place.clone(), message));
    }
}
