//! Hands each entry of the RTU's INI file to the parameter that it sets, and knows which are left over.

use std::collections::HashMap;

use super::declaration::Param;
use crate::base::diagnostic::{Diagnostic, Place};
use crate::files::load::{Entry, Ini, typing};
use crate::plan::table::cells::{Checked, Table};

/// The INI file's entries, each to be claimed by one parameter.
pub struct IniEntries<'a> {
    ini: Option<&'a Ini>,
    unclaimed: HashMap<String, Vec<&'a Entry>>,
}

impl<'a> IniEntries<'a> {
    /// `ini` is `None` for an RTU with no `params` file.
    pub fn new(ini: Option<&'a Ini>) -> IniEntries<'a> {
        let mut unclaimed: HashMap<String, Vec<&Entry>> = HashMap::new();
        for entry in ini.iter().flat_map(|ini| &ini.entries) {
            unclaimed.entry(typing::key(&entry.key)).or_default().push(entry);
        }
        IniEntries { ini, unclaimed }
    }

    /// Where to report that `param` is not set: the INI file, or without one the parameter's row.
    pub fn place_for(&self, param: &Param<'_>) -> Place {
        self.ini.map_or_else(|| param.row.place(), |ini| ini.place.clone())
    }

    /// The entries that no parameter has claimed, in the order of the file.
    pub fn into_unclaimed(self) -> Vec<&'a Entry> {
        let mut unclaimed: Vec<&Entry> = self.unclaimed.into_values().flatten().collect();
        unclaimed.sort_by_key(|entry| entry.place.spot);
        unclaimed
    }

    /// The entry for a key of `param`.
    pub fn claim(&mut self, table: &Table<'_>, param: &Param<'_>, key: &str) -> Checked<Option<&'a Entry>> {
        let Some(entries) = self.unclaimed.get_mut(&typing::key(key)) else { return Ok(None) };
        let in_section = |entry: &mut &Entry| {
            param.section.is_empty() || typing::key(&entry.section) == typing::key(&param.section)
        };
        let claimed: Vec<&Entry> = entries.extract_if(.., in_section).collect();
        match claimed.iter().find(|entry| entry.value != claimed[0].value) {
            Some(other) => {
                let message = format!(
                    "{key} is also set, to another value, at {}",
                    claimed[0].place.seen_from(&other.place)
                );
                Err(table.report(Diagnostic::error(other.place.clone(), message)))
            }
            None => Ok(claimed.first().copied()),
        }
    }

    /// The numbers of the unclaimed keys such as `name1`, rising.
    pub fn numbers(&self, name: &str) -> Vec<usize> {
        let name = typing::key(name);
        let keys = self.unclaimed.iter().filter(|(_, entries)| !entries.is_empty());
        let mut numbers: Vec<usize> =
            keys.filter_map(|(key, _)| key.strip_prefix(&name)?.parse().ok()).collect();
        numbers.sort_unstable();
        numbers
    }
}
