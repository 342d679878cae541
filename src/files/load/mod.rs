//! Reads INI files and tables, as engineers save them, into values that know their place.
//!
//! `docs/reference/files.md` says what is accepted and what is refused.

mod book;
mod delimited;
mod error;
mod excel_value;
mod files;
mod grid;
mod header;
mod ini;
mod ini_line;
mod limits;
mod listen;
mod number_format;
mod ods;
mod package;
mod sheet;
mod sheet_list;
mod text;
pub mod typing;
mod view;
mod xls;
mod xlsx;

pub use book::Book;
pub(crate) use delimited::needs_text_mark;
pub use files::{Files, beside};
pub use header::Column;
pub use ini::{Entry, Ini, Section};
pub use listen::Listen;
pub use sheet::Sheet;
pub use text::decode_text;
pub use view::{Cell, Row, View};
