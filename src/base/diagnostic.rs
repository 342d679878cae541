//! Faults in the engineer's files, each with its place.

use std::collections::HashSet;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// A cell of a sheet. Both numbers count from 1, as Excel shows them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct CellRef {
    pub row: u32,
    pub column: u32,
}

impl fmt::Display for CellRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut letters = String::new();
        let mut rest = self.column;
        while rest > 0 {
            letters.insert(0, char::from(b'A' + ((rest - 1) % 26) as u8));
            rest = (rest - 1) / 26;
        }
        write!(f, "{letters}{}", self.row)
    }
}

/// Where in a file or sheet something stands: a line of an INI file, or a row or a cell of a sheet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Spot {
    Whole,
    Line(u32),
    Row(u32),
    Cell(CellRef),
}

/// Where a value came from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    /// The file, or for a value from the command line, the argument.
    pub file: Arc<Path>,
    pub sheet: Option<Arc<str>>,
    pub spot: Spot,
}

impl Place {
    /// A file as a whole.
    pub fn file(path: impl AsRef<Path>) -> Place {
        Place { file: path.as_ref().into(), sheet: None, spot: Spot::Whole }
    }

    /// Another spot of the same file and sheet.
    pub fn at(&self, spot: Spot) -> Place {
        Place { spot, ..self.clone() }
    }

    /// Names this place to a reader who is already looking at `other`.
    pub fn seen_from(&self, other: &Place) -> String {
        if self.file == other.file && self.sheet == other.sheet && self.spot != Spot::Whole {
            self.spot.to_string()
        } else {
            self.to_string()
        }
    }
}

impl fmt::Display for Spot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Spot::Whole => Ok(()),
            Spot::Line(line) => write!(f, "line {line}"),
            Spot::Row(row) => write!(f, "row {row}"),
            Spot::Cell(cell) => write!(f, "cell {cell}"),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.file.display())?;
        if let Some(sheet) = &self.sheet {
            write!(f, ", sheet {sheet}")?;
        }
        match self.spot {
            Spot::Whole => Ok(()),
            spot => write!(f, ", {spot}"),
        }
    }
}

/// How grave a fault is. An error stops a site from being put in force, and a warning does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Level {
    Error,
    Warning,
}

impl Level {
    /// The word that starts a diagnostic.
    pub fn name(self) -> &'static str {
        match self {
            Level::Error => "error",
            Level::Warning => "warning",
        }
    }
}

/// One fault: what is wrong, where it is, and how to mend it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Diagnostic {
    pub level: Level,
    pub message: String,
    pub place: Place,
    pub notes: Vec<String>,
    pub help: Option<String>,
    /// A key in the RTU's params file would mend it.
    pub wants_params: bool,
}

impl Diagnostic {
    /// A fault that keeps the files from being used.
    pub fn error(place: Place, message: impl Into<String>) -> Diagnostic {
        Diagnostic {
            level: Level::Error,
            message: message.into(),
            place,
            notes: Vec::new(),
            help: None,
            wants_params: false,
        }
    }

    /// A likely mistake, with which the files can still be used.
    pub fn warning(place: Place, message: impl Into<String>) -> Diagnostic {
        Diagnostic { level: Level::Warning, ..Diagnostic::error(place, message) }
    }

    /// Adds a line of background, such as the place of another row that is involved.
    pub fn note(mut self, note: impl Into<String>) -> Diagnostic {
        self.notes.push(note.into());
        self
    }

    /// Says how to mend the fault. It replaces any earlier help.
    pub fn help(mut self, help: impl Into<String>) -> Diagnostic {
        self.help = Some(help.into());
        self
    }

    /// As [`Diagnostic::help`], for a fault that a key in the RTU's params file would mend.
    pub fn help_with_params(self, help: impl Into<String>) -> Diagnostic {
        Diagnostic { wants_params: true, ..self.help(help) }
    }

    /// Adds "did you mean" for a near miss, or else the choices if they are few.
    pub fn suggest<S: AsRef<str>>(self, typed: &str, choices: impl IntoIterator<Item = S>) -> Diagnostic {
        match suggestion(typed, choices) {
            Some(help) => self.help(help),
            None => self,
        }
    }

    /// The form that scripts read. Every key is always there, and null where it does not apply. A cell
    /// also gives its row.
    pub fn to_json(&self) -> serde_json::Value {
        let (cell, row, line) = match self.place.spot {
            Spot::Whole => (None, None, None),
            Spot::Line(line) => (None, None, Some(line)),
            Spot::Row(row) => (None, Some(row), None),
            Spot::Cell(cell) => (Some(cell.to_string()), Some(cell.row), None),
        };
        serde_json::json!({
            "level": self.level.name(),
            "message": self.message,
            "file": self.place.file.to_string_lossy(),
            "sheet": self.place.sheet.as_deref(),
            "cell": cell,
            "row": row,
            "line": line,
            "notes": self.notes,
            "help": self.help,
        })
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}\n  --> {}", self.level.name(), self.message, self.place)?;
        for note in &self.notes {
            write!(f, "\n  note: {note}")?;
        }
        match &self.help {
            Some(help) => write!(f, "\n  help: {help}"),
            None => Ok(()),
        }
    }
}

/// The choice that `typed` is most likely a misspelling of.
pub fn nearest<S: AsRef<str>>(typed: &str, choices: impl IntoIterator<Item = S>) -> Option<S> {
    let typed = typed.to_lowercase();
    let length = typed.chars().count();
    // The distance is quadratic to compute, and no real name is this long.
    if length > 64 {
        return None;
    }
    choices
        .into_iter()
        .map(|choice| (strsim::damerau_levenshtein(&typed, &choice.as_ref().to_lowercase()), choice))
        .filter(|(distance, _)| *distance <= (length / 3).clamp(1, 3) && *distance < length)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, choice)| choice)
}

/// Help for a word that is none of `choices`.
pub fn suggestion<S: AsRef<str>>(typed: &str, choices: impl IntoIterator<Item = S>) -> Option<String> {
    let choices: Vec<S> = choices.into_iter().collect();
    let choices: Vec<&str> = choices.iter().map(AsRef::as_ref).collect();
    match nearest(typed, &choices) {
        Some(choice) => Some(format!("did you mean {choice}?")),
        None if (1..=16).contains(&choices.len()) => Some(format!("the choices are: {}", choices.join(", "))),
        None => None,
    }
}

/// Such as "1 point" or "2 points".
pub fn counted(count: usize, word: &str) -> String {
    format!("{count} {word}{}", if count == 1 { "" } else { "s" })
}

/// Every fault of one run, in the order found and without repeats.
#[derive(Clone, Debug, Default)]
pub struct Diagnostics {
    list: Vec<Diagnostic>,
    seen: HashSet<Diagnostic>,
    errors: usize,
    warnings: usize,
}

impl Diagnostics {
    /// Past this many of one level, faults are only counted.
    pub const MAX_LISTED: usize = 1000;

    /// Adds a fault, unless the same one is already listed.
    pub fn push(&mut self, diagnostic: Diagnostic) {
        if self.seen.contains(&diagnostic) {
            return;
        }
        let count = match diagnostic.level {
            Level::Error => &mut self.errors,
            Level::Warning => &mut self.warnings,
        };
        *count += 1;
        if *count <= Self::MAX_LISTED {
            self.seen.insert(diagnostic.clone());
            self.list.push(diagnostic);
        }
    }

    /// For a warning that every row of a long sheet may earn. It is worded only if it will be listed.
    pub fn warn_with(&mut self, warning: impl FnOnce() -> Diagnostic) {
        if self.warnings < Self::MAX_LISTED { self.push(warning()) } else { self.warnings += 1 }
    }

    /// The faults that are listed, in the order found.
    pub fn iter(&self) -> impl Iterator<Item = &Diagnostic> {
        self.list.iter()
    }

    /// How many errors there were, listed or not.
    pub fn errors(&self) -> usize {
        self.errors
    }

    /// How many warnings there were, listed or not.
    pub fn warnings(&self) -> usize {
        self.warnings
    }

    /// Whether there is neither an error nor a warning.
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    /// Such as "2 errors, 1 warning".
    pub fn count(&self) -> String {
        let counts = format!("{}, {}", counted(self.errors, "error"), counted(self.warnings, "warning"));
        match self.errors + self.warnings - self.list.len() {
            0 => counts,
            unlisted => format!("{counts} ({unlisted} not listed)"),
        }
    }
}

impl From<Diagnostic> for Diagnostics {
    fn from(diagnostic: Diagnostic) -> Diagnostics {
        let mut diagnostics = Diagnostics::default();
        diagnostics.push(diagnostic);
        diagnostics
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for diagnostic in &self.list {
            writeln!(f, "{diagnostic}\n")?;
        }
        f.write_str(&self.count())
    }
}

impl std::error::Error for Diagnostics {}
