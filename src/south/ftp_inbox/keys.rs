//! The keys of an `ftp-inbox` RTU.

use std::time::Duration;

use crate::base::diagnostic::Diagnostic;
use crate::plan::Keys;
use crate::protocol::received_files::{InboxSettings, Password};

/// Anyone can read it in the shipped files.
const SAMPLE_PASSWORD: &str = "change-me";
const TEMPORARY_NAMES: [&str; 6] = ["*.tmp", "*.temp", "*.part", "*.filepart", "tmp*", ".*"];
const MAX_PASSIVE_PORTS: u16 = 1000;

/// Reads the RTU's section, with defaults for the keys that it lacks. Faults are left in `keys`.
pub fn read(keys: &mut Keys<'_>) -> InboxSettings {
    keys.require("listen", "127.0.0.1:2121");
    keys.require("user", "uploader");
    keys.require("password", "...");
    let listen = keys.listens("listen");
    if let Some(entry) = keys.entry("password").filter(|entry| entry.value == SAMPLE_PASSWORD)
        && let Some(open) = listen.iter().find(|listen| !listen.address.ip().is_loopback())
    {
        let message =
            format!("the sample's password cannot be used on {}, which is not loopback", open.address);
        keys.faults.push(Diagnostic::error(entry.place.clone(), message).help("set a password of your own"));
    }
    let around_star = |name: &str| {
        name.split_once('*')
            .filter(|(_, end)| !end.contains('*'))
            .map(|(start, end)| (start.into(), end.into()))
    };
    let mut temporary_names = keys.list("temporary_names", "names with one *, such as *.tmp", around_star);
    if temporary_names.is_empty() {
        temporary_names.extend(TEMPORARY_NAMES.into_iter().filter_map(around_star));
    }
    InboxSettings {
        listen,
        allow: keys.allow(),
        user: keys.text("user").unwrap_or_default(),
        password: Password(keys.text("password").unwrap_or_default()),
        folder: keys.parsed("folder", folder).unwrap_or_default(),
        passive_ports: keys.parsed("passive_ports", |text| {
            ports(text)
                .ok_or_else(|| format!("a range of at most {MAX_PASSIVE_PORTS} ports, such as 50000-50019"))
        }),
        temporary_names,
        needs_last_line_break: keys
            .choice("last_line_break", &[("required", true), ("optional", false)])
            .unwrap_or(false),
        max_days_ahead: keys.integer("max_days_ahead", 1..=36_500),
        max_file_bytes: keys.integer::<usize>("max_file_kb", 1..=65_536).unwrap_or(16_384) * 1024,
        max_files: keys.integer("max_files", 2..=10_000).unwrap_or(30),
        max_clients: keys.integer("max_clients", 1..=64).unwrap_or(8),
        max_login_attempts: keys.integer("max_login_attempts", 1..=1000).unwrap_or(5),
        lockout: keys.milliseconds("lockout_ms").unwrap_or(Duration::from_secs(60)),
        timeout: keys.milliseconds("timeout_ms").unwrap_or(Duration::from_secs(120)),
    }
}

fn folder(text: &str) -> Result<Vec<String>, String> {
    let parts: Vec<String> = text.split('/').filter(|part| !part.is_empty()).map(str::to_owned).collect();
    let is_plain = text.starts_with('/') && parts.iter().all(|part| part != "." && part != "..");
    is_plain.then_some(parts).ok_or_else(|| "a whole path, such as /upload/reports".into())
}

fn ports(text: &str) -> Option<std::ops::RangeInclusive<u16>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let (first, last): (u16, u16) = (first.trim().parse().ok()?, last.trim().parse().ok()?);
    (first > 0 && last.checked_sub(first)? < MAX_PASSIVE_PORTS).then_some(first..=last)
}
