//! The `[iec104]` section of the site file.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::base::diagnostic::Diagnostic;
use crate::files::load::{Listen, typing};
use crate::plan::{Keys, ServerSettings, SiteSettings};
use crate::protocol::iec104::{AddressBases, MAX_ADDRESS, StationSettings};

const MAX_WINDOW: i64 = 32_767;
const MS_PER_HOUR: f64 = 3_600_000.0;

/// What `[iec104]` says.
#[derive(Clone, Debug, PartialEq)]
pub struct Iec104Settings {
    pub listen: Vec<Listen>,
    pub station: StationSettings,
}

impl ServerSettings for Iec104Settings {
    fn listens(&self) -> &[Listen] {
        &self.listen
    }

    fn is_same_in(&self, other: &SiteSettings) -> bool {
        other.server() == Some(self)
    }
}

/// `None` if the server is off.
pub fn read(keys: &mut Keys<'_>) -> Option<Iec104Settings> {
    let station = read_station(keys);
    Some(Iec104Settings { listen: keys.listens_or_off()?, station })
}

fn read_station(keys: &mut Keys<'_>) -> StationSettings {
    let usual = StationSettings::default();
    let mut base = |key, usual| keys.integer(key, 0..=MAX_ADDRESS.into()).unwrap_or(usual);
    let bases = AddressBases {
        di: base("di_base", usual.bases.di),
        ai: base("ai_base", usual.bases.ai),
        command: base("do_base", usual.bases.command),
    };
    let t1 = seconds(keys, "t1", 255.0).unwrap_or(usual.t1);
    let t2 = seconds(keys, "t2", 255.0).unwrap_or(usual.t2.min(t1 * 2 / 3));
    if let Some(entry) = keys.entry("t2").filter(|_| t2 >= t1) {
        let message = format!("t2 must be less than t1, which is {} s", t1.as_secs_f64());
        keys.faults.push(Diagnostic::error(entry.place.clone(), message));
    }
    let hours = number(keys, "utc_offset", -12.0..=14.0, "hours from -12 to 14");
    StationSettings {
        allow: keys.allow(),
        max_clients: keys.integer("max_clients", 1..=1000).unwrap_or(usual.max_clients),
        k: keys.integer("k", 1..=MAX_WINDOW).unwrap_or(usual.k),
        w: keys.integer("w", 1..=MAX_WINDOW).unwrap_or(usual.w),
        t1,
        t2,
        t3: seconds(keys, "t3", 172_800.0).unwrap_or(usual.t3),
        bases,
        deadband: number(keys, "deadband", 0.0..=f64::MAX, "a number that is not negative").unwrap_or(0.0),
        sends_pulse_commands: keys
            .choice("pulse_commands", &[("refuse", false), ("send", true)])
            .unwrap_or(false),
        select_required: keys.choice("select", &[("optional", false), ("required", true)]).unwrap_or(false),
        select_timeout: seconds(keys, "select_timeout", 3600.0).unwrap_or(usual.select_timeout),
        command_age: seconds(keys, "command_age", 172_800.0).unwrap_or(usual.command_age),
        utc_offset_ms: (hours.unwrap_or(0.0) * MS_PER_HOUR) as i64,
    }
}

fn number(keys: &mut Keys<'_>, key: &'static str, range: RangeInclusive<f64>, takes: &str) -> Option<f64> {
    keys.parsed(key, |text| typing::number(text).filter(|number| range.contains(number)).ok_or(takes.into()))
}

fn seconds(keys: &mut Keys<'_>, key: &'static str, most: f64) -> Option<Duration> {
    number(keys, key, 0.1..=most, &format!("seconds from 0.1 to {most}")).map(Duration::from_secs_f64)
}
