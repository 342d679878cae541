//! One line of an INI file. rust-ini keeps no line numbers and misreads notes, indents and backslashes,
//! so it is given one cleaned line at a time.

use super::typing::{fold, number, tidy};

/// What a line says, with its names and its value cleaned.
pub enum IniLine {
    /// A note, or a blank line.
    Note,
    Heading(String),
    Setting {
        name: String,
        value: String,
    },
}

/// Why a line is left out.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum IniLineError {
    #[error("this line is not a [section], a key = value or a note")]
    NotASetting,
    #[error("this section name has no closing ]")]
    UnclosedHeading,
    #[error("there is text after this section name")]
    TextAfterHeading,
    #[error("the name on this line is missing or too long")]
    BadName,
    #[error("this value has no closing quote")]
    UnclosedQuote,
}

impl IniLineError {
    /// How to mend the line.
    pub fn help(self) -> &'static str {
        match self {
            IniLineError::NotASetting => "write key = value, or start the line with ; to make it a note",
            IniLineError::UnclosedHeading => "write it as [name]",
            IniLineError::TextAfterHeading => "move it to its own line, or put ; before it",
            IniLineError::BadName => "a name has 1 to 128 characters",
            IniLineError::UnclosedQuote => "close the quote, or remove it",
        }
    }
}

const LONGEST_NAME: usize = 128;

/// Reads a line that has been trimmed.
pub fn parse_line(line: &str) -> Result<IniLine, IniLineError> {
    if is_note(line) {
        return Ok(IniLine::Note);
    }
    let clean = match line.strip_prefix(['[', '［', '【']) {
        Some(rest) => clean_heading(rest)?,
        None => clean_setting(line)?,
    };
    let parsed = ::ini::Ini::load_from_str(&clean).map_err(|_| IniLineError::NotASetting)?;
    if let Some(name) = parsed.sections().flatten().next() {
        return Ok(IniLine::Heading(name.to_owned()));
    }
    let (name, value) = parsed.general_section().iter().next().ok_or(IniLineError::NotASetting)?;
    Ok(IniLine::Setting { name: name.to_owned(), value: value.to_owned() })
}

fn clean_heading(rest: &str) -> Result<String, IniLineError> {
    let (name, after) = rest.split_once([']', '］', '】']).ok_or(IniLineError::UnclosedHeading)?;
    if !is_note(after.trim()) {
        return Err(IniLineError::TextAfterHeading);
    }
    Ok(format!("[{}]", clean_name(name)?))
}

fn clean_setting(line: &str) -> Result<String, IniLineError> {
    let (name, value) = line.split_once(['=', '＝']).ok_or(IniLineError::NotASetting)?;
    let value = match unquote(value.trim())? {
        Some(quoted) => quoted,
        None => without_note(value).trim(),
    };
    Ok(format!("{}=\"{}\"", clean_name(name)?, value.replace('\\', r"\\").replace('"', "\\\"")))
}

fn clean_name(name: &str) -> Result<String, IniLineError> {
    let name = tidy(name);
    if name.is_empty() || name.chars().count() > LONGEST_NAME {
        return Err(IniLineError::BadName);
    }
    Ok(name.replace('\\', r"\\").replace(':', r"\:"))
}

fn is_note(text: &str) -> bool {
    text.is_empty() || ["//", "--", "——", ";", "#", "；", "＃"].iter().any(|mark| text.starts_with(mark))
}

/// The inside of a value that is wholly in quotes.
fn unquote(value: &str) -> Result<Option<&str>, IniLineError> {
    let mut characters = value.chars();
    let Some(quote @ ('"' | '\'')) = characters.next().map(fold) else { return Ok(None) };
    match characters.as_str().split_once(|c| fold(c) == quote) {
        Some((inside, after)) => Ok(is_note(after.trim()).then_some(inside)),
        None => Err(IniLineError::UnclosedQuote),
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
