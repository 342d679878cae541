//! Files as engineers save them, read through the library.

mod csv;
mod exports;
mod files;
mod ini;
mod limits;
mod typing;
mod workbooks;

use std::io::{Cursor, Read, Write};
use std::path::Path;

use atsrtu::diagnostic::Diagnostics;
use atsrtu::load::{Book, Column, Files, View};
use zip::write::SimpleFileOptions;

const COLUMNS: [Column; 5] = [
    Column { name: "Type", aliases: &["类型"], required: true, may_hold_notes: false },
    Column { name: "Point", aliases: &["点号"], required: true, may_hold_notes: false },
    Column { name: "Name", aliases: &["名称"], required: false, may_hold_notes: false },
    Column { name: "Scale", aliases: &["系数"], required: false, may_hold_notes: false },
    Column { name: "ID", aliases: &[], required: false, may_hold_notes: false },
];
const SCALE: usize = 3;
const ID: usize = 4;

fn load(name: &str, bytes: impl AsRef<[u8]>, faults: &mut Diagnostics) -> Option<Book> {
    let mut files = Files::from_memory([(name.into(), bytes.as_ref().to_vec())]);
    Book::load(&mut files, Path::new(name), None, faults)
}

fn view<'a>(book: &'a Book, faults: &mut Diagnostics) -> Option<View<'a>> {
    book.sheet(&["Points", "点表"]).or(book.only_sheet()).expect("a points sheet").view(&COLUMNS, faults)
}

/// Each row as `number: cell|cell`.
fn rows(view: &View<'_>) -> Vec<String> {
    view.rows()
        .map(|row| {
            let cells: Vec<&str> = (0..view.headers().len()).map(|column| row.cell(column).text()).collect();
            format!("{}: {}", row.number(), cells.join("|").trim_end_matches('|'))
        })
        .collect()
}

/// The rows and the faults of a table's points sheet.
fn points(name: &str, bytes: impl AsRef<[u8]>) -> (Vec<String>, Diagnostics) {
    let mut faults = Diagnostics::default();
    let rows =
        load(name, bytes, &mut faults).and_then(|book| view(&book, &mut faults).map(|view| rows(&view)));
    (rows.unwrap_or_default(), faults)
}

#[track_caller]
fn clean_points(name: &str, bytes: impl AsRef<[u8]>) -> Vec<String> {
    let (rows, faults) = points(name, bytes);
    assert!(faults.is_empty(), "{faults}");
    rows
}

#[track_caller]
fn assert_refused(name: &str, bytes: impl AsRef<[u8]>, cause: &str) {
    let (rows, faults) = points(name, bytes);
    assert!(rows.is_empty() && faults.errors() == 1, "{rows:?}\n{faults}");
    assert!(faults.to_string().contains(cause), "{faults}");
}

/// Each fault as `level spot`.
fn spots(faults: &Diagnostics) -> Vec<String> {
    faults.iter().map(|fault| format!("{} {}", fault.level.name(), fault.place.spot)).collect()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn part(archive: &[u8], name: &str) -> String {
    let mut text = String::new();
    zip::ZipArchive::new(Cursor::new(archive))
        .unwrap()
        .by_name(name)
        .unwrap()
        .read_to_string(&mut text)
        .unwrap();
    text
}

/// A copy of a zip archive with other text in one part.
fn with_part(archive: &[u8], name: &str, text: &str) -> Vec<u8> {
    let mut archive = zip::ZipArchive::new(Cursor::new(archive)).unwrap();
    let mut copy = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let replaced = archive.index_for_name(name).unwrap();
    for index in (0..archive.len()).filter(|&index| index != replaced) {
        copy.raw_copy_file(archive.by_index(index).unwrap()).unwrap();
    }
    copy.start_file(name, SimpleFileOptions::default()).unwrap();
    copy.write_all(text.as_bytes()).unwrap();
    copy.finish().unwrap().into_inner()
}

const XLSX: &[u8] = include_bytes!("../fixtures/forms.xlsx");
const XLS: &[u8] = include_bytes!("../fixtures/forms.xls");
const ODS: &[u8] = include_bytes!("../fixtures/forms.ods");
/// Where `XLSX` keeps its points sheet.
const POINTS_PART: &str = "xl/worksheets/sheet2.xml";
