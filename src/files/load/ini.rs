//! INI files: sections and entries, each with the line that it stands on.

use std::collections::HashMap;
use std::collections::hash_map::Entry::{Occupied, Vacant};
use std::path::Path;

use super::files::Files;
use super::ini_line::{IniLine, parse_line};
use super::limits::{INI_BYTES, check_size};
use super::text::decode_lines;
use super::typing::{key, trim};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place, Spot};

/// The content of one INI file. Names are compared by their [`key`].
#[derive(Clone, Debug)]
pub struct Ini {
    pub place: Place,
    /// Each section once, placed at its first heading.
    pub sections: Vec<Section>,
    /// Each key of a section once, in the file's order.
    pub entries: Vec<Entry>,
}

/// A `[name]` heading.
#[derive(Clone, Debug)]
pub struct Section {
    pub name: String,
    pub place: Place,
}

/// A `key = value` line, without its quotes and its note.
#[derive(Clone, Debug)]
pub struct Entry {
    /// Empty before the first heading.
    pub section: String,
    pub key: String,
    pub value: String,
    pub place: Place,
}

impl Ini {
    /// `None` if the file cannot be read at all. A faulty line is reported and left out.
    pub fn load(
        files: &mut Files,
        path: &Path,
        named_at: Option<&Place>,
        faults: &mut Diagnostics,
    ) -> Option<Ini> {
        let bytes = files.read(path, named_at).map_err(|fault| faults.push(*fault)).ok()?;
        let place = Place::file(path);
        match check_size("its size", bytes.len(), INI_BYTES).and_then(|()| decode_lines(&bytes)) {
            Ok(text) => Some(Ini::parse(&text, place, faults)),
            Err(why) => {
                faults.push(Diagnostic::error(place, format!("cannot read this INI file: {why}")));
                None
            }
        }
    }

    fn parse(text: &str, place: Place, faults: &mut Diagnostics) -> Ini {
        let mut ini = Ini { place, sections: Vec::new(), entries: Vec::new() };
        let mut section_numbers = HashMap::new();
        let mut entry_numbers = HashMap::new();
        let mut section = None;
        for (line, number) in text.lines().zip(1..) {
            let place = ini.place.at(Spot::Line(number));
            match parse_line(&trim(line)) {
                Ok(IniLine::Note) => {}
                Ok(IniLine::Heading(name)) => {
                    section = Some(*section_numbers.entry(key(&name)).or_insert_with(|| {
                        ini.sections.push(Section { name, place });
                        ini.sections.len() - 1
                    }));
                }
                Ok(IniLine::Setting { name, value }) => match entry_numbers.entry((section, key(&name))) {
                    Vacant(slot) => {
                        slot.insert(ini.entries.len());
                        let section = section.map(|at| ini.sections[at].name.clone()).unwrap_or_default();
                        ini.entries.push(Entry { section, key: name, value, place });
                    }
                    Occupied(first) => {
                        let first = &ini.entries[*first.get()];
                        if first.value != value {
                            faults.push(set_twice(&name, first, place));
                        }
                    }
                },
                Err(why) => faults.push(Diagnostic::error(place, why.to_string()).help(why.help())),
            }
        }
        ini
    }
}

fn set_twice(name: &str, first: &Entry, second: Place) -> Diagnostic {
    let lines = format!("{} and {}", first.place.spot, second.spot);
    let message = format!("{name} is set twice with different values, on {lines}");
    Diagnostic::error(second, message).help("keep one of the two lines")
}
