//! INI files. rust-ini keeps no line numbers and misreads notes, indents and backslashes, so it is
//! given one cleaned line at a time.

use std::collections::HashMap;
use std::collections::hash_map::Entry::{Occupied, Vacant};
use std::path::Path;

use super::Files;
use super::limits::{INI_BYTES, check_size};
use super::text::decode_lines;
use super::typing::{fold, key, number, tidy, trim};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place, Spot};

#[derive(Clone, Debug)]
pub struct Ini {
    pub place: Place,
    /// Each section once, placed at its first heading.
    pub sections: Vec<Section>,
    /// Each key of a section once, in the file's order.
    pub entries: Vec<Entry>,
}

#[derive(Clone, Debug)]
pub struct Section {
    pub name: String,
    pub place: Place,
}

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
                Ok(Line::Note) => {}
                Ok(Line::Heading(name)) => {
                    section = Some(*section_numbers.entry(key(&name)).or_insert_with(|| {
                        ini.sections.push(Section { name, place });
                        ini.sections.len() - 1
                    }));
                }
                Ok(Line::Setting(name, value)) => match entry_numbers.entry((section, key(&name))) {
                    Vacant(slot) => {
                        slot.insert(ini.entries.len());
                        let section = section.map(|at| ini.sections[at].name.clone()).unwrap_or_default();
                        ini.entries.push(Entry { section, key: name, value, place });
                    }
                    Occupied(first) => {
                        let first = &ini.entries[*first.get()];
                        if first.value != value {
                            let lines = format!("{} and {}", first.place.spot, place.spot);
                            let message = format!("{name} is set twice with different values, on {lines}");
                            let fault = Diagnostic::error(place, message).help("keep one of the two lines");
                            faults.push(fault);
                        }
                    }
                },
                Err((message, help)) => faults.push(Diagnostic::error(place, message).help(help)),
            }
        }
        ini
    }
}

enum Line {
    Note,
    Heading(String),
    Setting(String, String),
}

/// A message and its help.
type Slip = (&'static str, &'static str);

const NOT_A_SETTING: Slip = (
    "this line is not a [section], a key = value or a note",
    "write key = value, or start the line with ; to make it a note",
);
const LONGEST_NAME: usize = 128;

fn parse_line(line: &str) -> Result<Line, Slip> {
    if is_note(line) {
        return Ok(Line::Note);
    }
    let clean = match line.strip_prefix(['[', '［', '【']) {
        Some(rest) => clean_heading(rest)?,
        None => clean_setting(line)?,
    };
    let parsed = ::ini::Ini::load_from_str(&clean).map_err(|_| NOT_A_SETTING)?;
    if let Some(name) = parsed.sections().flatten().next() {
        return Ok(Line::Heading(name.to_owned()));
    }
    let (name, value) = parsed.general_section().iter().next().ok_or(NOT_A_SETTING)?;
    Ok(Line::Setting(name.to_owned(), value.to_owned()))
}

fn clean_heading(rest: &str) -> Result<String, Slip> {
    let (name, after) = rest
        .split_once([']', '］', '】'])
        .ok_or(("this section name has no closing ]", "write it as [name]"))?;
    if !is_note(after.trim()) {
        return Err(("there is text after this section name", "move it to its own line, or put ; before it"));
    }
    Ok(format!("[{}]", clean_name(name)?))
}

fn clean_setting(line: &str) -> Result<String, Slip> {
    let (name, value) = line.split_once(['=', '＝']).ok_or(NOT_A_SETTING)?;
    let value = match unquote(value.trim())? {
        Some(quoted) => quoted,
        None => without_note(value).trim(),
    };
    Ok(format!("{}=\"{}\"", clean_name(name)?, value.replace('\\', r"\\").replace('"', "\\\"")))
}

fn clean_name(name: &str) -> Result<String, Slip> {
    let name = tidy(name);
    if name.is_empty() || name.chars().count() > LONGEST_NAME {
        return Err(("the name on this line is missing or too long", "a name has 1 to 128 characters"));
    }
    Ok(name.replace('\\', r"\\").replace(':', r"\:"))
}

fn is_note(text: &str) -> bool {
    text.is_empty() || ["//", "--", "——", ";", "#", "；", "＃"].iter().any(|mark| text.starts_with(mark))
}

/// The inside of a value that is wholly in quotes.
fn unquote(value: &str) -> Result<Option<&str>, Slip> {
    let mut characters = value.chars();
    let Some(quote @ ('"' | '\'')) = characters.next().map(fold) else { return Ok(None) };
    match characters.as_str().split_once(|c| fold(c) == quote) {
        Some((inside, after)) => Ok(is_note(after.trim()).then_some(inside)),
        None => Err(("this value has no closing quote", "close the quote, or remove it")),
    }
}

/// Cuts a note off a value, but leaves `a;b`, `Pump #2` and `ftp://host` whole.
fn without_note(value: &str) -> &str {
    let first_word = value.trim_start().split([';', '；', '-', '—']).next();
    let number_length = first_word.filter(|word| number(word).is_some()).map(str::len);
    let indent = value.len() - value.trim_start().len();
    let starts_note = |&(at, mark): &(usize, char)| {
        let rest = &value[at..];
        let after_space = value[..at].ends_with(char::is_whitespace);
        let after_number = number_length.is_some_and(|length| at == indent + length);
        let next = rest[mark.len_utf8()..].chars().next().unwrap_or(' ');
        match fold(mark) {
            ';' => after_space || (after_number && !next.is_ascii_graphic()),
            '#' => after_space && !next.is_ascii_digit() && (at > indent || !next.is_ascii_graphic()),
            '/' => after_space && next == '/' && at > indent,
            '-' => rest.starts_with(if after_space || after_number { "---" } else { "-----" }),
            '—' => (after_space || after_number) && next == '—',
            _ => false,
        }
    };
    value.char_indices().find(starts_note).map_or(value, |(at, _)| &value[..at])
}
