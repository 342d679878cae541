//! The `[modbus]` section of the site file.

use super::{Settings, WordOrder};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::files::load::Listen;
use crate::plan::{Keys, ServerSettings, SiteSettings};
use crate::points::RtuId;

/// How many masters may be connected at once, unless the section says otherwise.
pub const DEFAULT_MAX_CLIENTS: usize = 64;

/// What `[modbus]` says.
#[derive(Clone, Debug)]
pub struct ModbusSettings {
    pub listen: Vec<Listen>,
    pub serving: Settings,
    default_rtu_place: Option<Place>,
}

/// A key that has only moved to another line is no difference.
impl PartialEq for ModbusSettings {
    fn eq(&self, other: &ModbusSettings) -> bool {
        self.listen == other.listen && self.serving == other.serving
    }
}

impl ServerSettings for ModbusSettings {
    fn listens(&self) -> &[Listen] {
        &self.listen
    }

    fn is_same_in(&self, other: &SiteSettings) -> bool {
        other.server() == Some(self)
    }

    fn check_rtus(&self, declared: &[RtuId], faults: &mut Diagnostics) {
        if let (Some(rtu), Some(place)) = (self.serving.default_rtu, &self.default_rtu_place)
            && !declared.contains(&rtu)
        {
            let message = format!("default_rtu is {rtu}, but the site has no [rtu.{rtu}]");
            faults.push(Diagnostic::error(place.clone(), message));
        }
    }
}

/// `None` if the server is off.
pub fn read(keys: &mut Keys<'_>) -> Option<ModbusSettings> {
    let orders = [("high", WordOrder::HighFirst), ("low", WordOrder::LowFirst)];
    let serving = Settings {
        max_clients: keys.integer("max_clients", 1..=1000).unwrap_or(DEFAULT_MAX_CLIENTS),
        allow: keys.allow(),
        default_rtu: keys.integer::<u8>("default_rtu", 1..=247).and_then(RtuId::new),
        word_order: keys.choice("word_order", &orders).unwrap_or_default(),
    };
    let default_rtu_place = keys.entry("default_rtu").map(|entry| entry.place.clone());
    Some(ModbusSettings { listen: keys.listens_or_off()?, serving, default_rtu_place })
}
