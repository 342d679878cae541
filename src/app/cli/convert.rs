//! `convert`: between the form of a table that git can review and the one that Excel edits.

use std::fs;
use std::path::PathBuf;

use super::{Failure, Outcome, refuse_to_overwrite_input, write_file};
use crate::base::diagnostic::Diagnostics;
use crate::files::export::{self, SheetData, Value};
use crate::files::load::{Book, Files, Sheet, typing};
use crate::plan::sheets;

/// A stray cell far from the rest would make a huge, empty grid.
const MAX_GRID: u64 = 20_000_000;
/// The sheet that explains the others comes first.
const FIRST_SHEET: &str = "About";

/// The arguments of `atsrtu convert`.
#[derive(clap::Args)]
pub struct Args {
    /// A workbook, or a folder of CSV files
    from: PathBuf,
    /// A name that ends in .xlsx, or else a folder for the CSV files
    to: PathBuf,
    /// Replace what is there
    #[arg(long)]
    force: bool,
}

/// Writes a workbook if the new name ends in `.xlsx`, and otherwise one CSV file for each sheet.
pub fn run(args: Args) -> Outcome {
    let mut files = Files::default();
    let mut faults = Diagnostics::default();
    let Some(book) = Book::load(&mut files, &args.from, None, &mut faults) else { return Err(faults.into()) };
    refuse_to_overwrite_input(&args.to, &files)?;
    if args.to.exists() && !args.force {
        return Err(Failure::Other(format!(
            "{} already exists; add --force to replace it",
            args.to.display()
        )));
    }
    let mut sheets = book.sheets().map(sheet_data).collect::<Result<Vec<_>, _>>()?;
    if args.to.extension().is_some_and(|end| end.eq_ignore_ascii_case("xlsx")) {
        let order: Vec<&str> =
            [FIRST_SHEET].into_iter().chain(sheets::ALL.map(|spec| spec.names[0])).collect();
        sheets.sort_by_key(|sheet| order.iter().position(|name| *name == sheet.name).unwrap_or(order.len()));
        return write_file(&args.to, &export::workbook(&sheets).map_err(Failure::Other)?);
    }
    fs::create_dir_all(&args.to)?;
    sheets.into_iter().try_for_each(|sheet| {
        write_file(
            &args.to.join(format!("{}.csv", sheet.name.replace(['/', '\\', ':'], "_"))),
            &export::csv(sheet.rows),
        )
    })
}

fn sheet_data(sheet: &Sheet) -> Result<SheetData, Failure> {
    let (height, width) =
        sheet.cells().fold((0, 0), |(height, width), (at, ..)| (at.row.max(height), at.column.max(width)));
    if u64::from(height) * u64::from(width) > MAX_GRID {
        return Err(Failure::Other(format!(
            "{}: a cell stands far from the rest; delete it first",
            sheet.place()
        )));
    }
    let mut rows: Vec<Vec<Value>> = (0..height).map(|_| (0..width).map(|_| Value::Empty).collect()).collect();
    for (at, text, _) in sheet.cells() {
        // Only what Excel would show in the same way, so `04188` and `0x10` stay text.
        let number = typing::number(text).filter(|number| number.to_string() == text && text.len() < 16);
        rows[at.row as usize - 1][at.column as usize - 1] = number.map_or_else(|| text.into(), Value::Number);
    }
    let headers: Vec<String> = rows.first().into_iter().flatten().map(Value::to_string).collect();
    let choices = headers.iter().map(|header| {
        sheets::choices(sheet.name(), header).into_iter().map(String::from).collect::<Vec<_>>()
    });
    let is_text = |header: &str| {
        header.split(' ').any(|word| word == "ID") || sheets::is_typed_as_text(sheet.name(), header)
    };
    Ok(SheetData {
        name: sheet.name().to_owned(),
        choices: choices.enumerate().filter(|(_, words)| !words.is_empty()).collect(),
        text_columns: (0..headers.len()).filter(|&column| is_text(&headers[column])).collect(),
        rows,
    })
}
