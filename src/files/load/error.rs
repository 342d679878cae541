//! Why a file, a table or a sheet cannot be read. Each text follows words such as "cannot read this table: ".

use std::fmt::Display;

use crate::base::diagnostic::CellRef;

/// One variant for each cause. A fault in one cell or on one INI line is a diagnostic instead.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LoadError {
    #[error("there is no such file")]
    NoSuchFile,
    #[error("it is a folder, not a file")]
    IsFolder,
    #[error("it is not an ordinary file")]
    SpecialFile,
    /// The operating system or a library failed, and these are its own words.
    #[error("{0}")]
    Io(String),
    #[error("the file is empty")]
    EmptyFile,
    #[error("the folder has no CSV files")]
    NoCsvFiles,

    #[error("it has more than {limit} {what}, which is the limit")]
    TooMany { what: &'static str, limit: usize },
    #[error("{what} is over the limit of {limit_mib} MiB")]
    TooLarge { what: &'static str, limit_mib: usize },
    #[error("the unpacked size of its part {part} is over the limit of {limit_mib} MiB")]
    PartTooLarge { part: String, limit_mib: usize },
    #[error("it has more than {limit} characters in cell {at}, which is the limit")]
    CellTooLong { at: CellRef, limit: usize },
    #[error("its sheets span more than {limit} cells, which is the limit for xls; save it as xlsx")]
    XlsTooLarge { limit: usize },

    #[error("it is not a text file: it holds zero bytes")]
    NotText,
    #[error("line {line} is not valid {expected} text")]
    BadEncoding { line: usize, expected: &'static str },
    #[error("it mixes encodings: line {utf8_line} is UTF-8 and line {other_line} is not")]
    MixedEncodings { utf8_line: usize, other_line: usize },
    #[error("the quote that opens cell {0} is not closed")]
    UnclosedQuote(CellRef),

    #[error("it is protected by a password; save a copy without one")]
    Password,
    #[error("it is a binary workbook (xlsb); save it as xlsx")]
    BinaryWorkbook,
    #[error("it is a web page or XML, not a workbook; open it in Excel and save it as xlsx")]
    Markup,
    #[error("it is an Office file, but not a workbook")]
    OtherOfficeFile,
    #[error("it is not an {extension} workbook; it may be encrypted, or only renamed")]
    WrongExtension { extension: String },
    #[error("it is damaged or only partly saved ({0})")]
    Damaged(String),
}

/// A [`LoadError::Damaged`], in a form that suits `map_err`.
pub fn damaged(cause: impl Display) -> LoadError {
    LoadError::Damaged(cause.to_string())
}
