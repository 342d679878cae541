//! An `[rtu.N]` section: the keys that every RTU has. Its driver reads the others.

use super::keys::{Keys, NamedFile};
use crate::base::diagnostic::Place;
use crate::plan::{DriverKind, DriverSettings};
use crate::points::{AiFormat, Iec104Format, RtuId, RtuTraits};

/// What the site file says about one RTU, as far as it could be read.
#[derive(Debug)]
pub struct RtuSection {
    pub id: RtuId,
    pub place: Place,
    pub traits: RtuTraits,
    pub ai_format: AiFormat,
    pub table: Option<NamedFile>,
    pub params: Option<NamedFile>,
    /// `standby_peer = hear`.
    pub hears_standby: bool,
    /// `None` if the section names no driver that we have.
    pub driver: Option<Box<dyn DriverSettings>>,
}

/// Unknown keys are reported only if the driver is known, since any of them might be that driver's.
pub fn read(kinds: &[DriverKind], id: RtuId, mut keys: Keys<'_>) -> RtuSection {
    keys.require("driver", "modbus-client");
    keys.require("table", "../pointmaps/points.xlsx");
    let choices: Vec<_> = kinds.iter().map(|kind| (kind.name, kind)).collect();
    let kind = keys.choice("driver", &choices);
    let driver = kind.map(|kind| (kind.read_keys)(&mut keys));
    let forwarded = driver.as_deref().is_some_and(DriverSettings::is_forwarded);
    let write_timeout = driver.as_deref().and_then(DriverSettings::write_timeout);
    let traits = RtuTraits {
        name: keys.text("name").unwrap_or_else(|| format!("RTU {id}")),
        driver: kind.map_or("", |kind| kind.name),
        forwarded,
        has_link: !forwarded || write_timeout.is_some(),
        write_timeout,
        hold_when_down: keys.choice("when_down", &[("exception", false), ("hold", true)]).unwrap_or(false),
        iec104_format: keys.choice("iec104_format", &Iec104Format::CHOICES).unwrap_or_default(),
    };
    let ai_format =
        keys.choice("ai_format", &AiFormat::ALL.map(|format| (format.name(), format))).unwrap_or_default();
    let hears_standby = driver.as_deref().is_some_and(DriverSettings::takes_standby_peer)
        && keys.choice("standby_peer", &[("ignore", false), ("hear", true)]) == Some(true);
    let table = keys.file("table");
    let params = keys.file("params");
    let place = keys.place.clone();
    if let Some(kind) = kind {
        keys.finish(&format!("an RTU with driver {}", kind.name));
    }
    RtuSection { id, place, traits, ai_format, table, params, hears_standby, driver }
}
