use atsrtu::diagnostic::{CellRef, Diagnostic, Place, Spot};
use atsrtu::export::{self, SheetData, Value};

use super::*;

const NAMES: [&str; 9] = ["=1+1", "+A1", "-B", "@C", "'=D", "'E", "#REF!", "=\"7\"", "东, \"西\"\n北"];

fn table() -> Vec<Vec<Value>> {
    let rows =
        NAMES.map(|name| vec!["DI".into(), Value::Number(-1.5), name.into(), Value::Empty, "007".into()]);
    [COLUMNS.map(|column| column.name.into()).to_vec()].into_iter().chain(rows).collect()
}

fn workbook() -> Vec<u8> {
    let choices = vec![(0, vec!["DI".into(), "AI".into()]), (2, (0..500).map(|n| n.to_string()).collect())];
    export::workbook(&[SheetData { name: "Points".into(), rows: table(), choices, text_columns: vec![ID] }])
        .unwrap()
}

#[test]
fn exported_text_reads_back_unchanged() {
    let expected: Vec<_> =
        NAMES.iter().zip(2..).map(|(name, row)| format!("{row}: DI|-1.5|{name}||007")).collect();
    assert_eq!(clean_points("t.csv", export::csv(table())), expected);
    assert_eq!(clean_points("t.xlsx", workbook()), expected);
}

#[test]
fn exported_text_is_never_a_formula() {
    let row = vec!["=1+1".into(), "-x".into(), Value::Number(-2.0), Value::Empty, "a,b".into()];
    assert_eq!(export::csv([row]), b"'=1+1,'-x,-2,,\"a,b\"\n");
    assert!(!part(&workbook(), "xl/worksheets/sheet1.xml").contains("<f>"));
}

#[test]
fn a_workbook_is_ready_for_editing() {
    let bytes = workbook();
    let sheet = part(&bytes, "xl/worksheets/sheet1.xml");
    for expected in ["state=\"frozen\"", "<autoFilter ref=\"A1:E10\"", "sqref=\"A2:A1048576\"", "\"DI,AI\""] {
        assert!(sheet.contains(expected), "no {expected} in {sheet}");
    }
    assert!(!sheet.contains("showErrorMessage"));
    assert!(part(&bytes, "xl/styles.xml").contains("numFmtId=\"49\""), "49 is the text format");
}

#[test]
fn a_wide_sheet_keeps_its_first_two_columns_in_view() {
    let rows = vec![(0..9).map(|column| Value::Number(column.into())).collect()];
    let wide =
        export::workbook(&[SheetData { name: "Fields".into(), rows, ..SheetData::default() }]).unwrap();
    assert!(part(&wide, "xl/worksheets/sheet1.xml").contains("xSplit=\"2\""));
    assert!(!part(&workbook(), "xl/worksheets/sheet1.xml").contains("xSplit"));
}

#[test]
fn a_workbook_does_not_depend_on_the_time() {
    assert_eq!(workbook(), workbook());
    assert_eq!(part(&workbook(), "docProps/core.xml").matches("2000-01-01T00:00:00Z").count(), 2);
}

#[test]
fn a_report_lists_every_fault_and_marks_it_in_a_copy_of_its_sheet() {
    let faults = &mut Diagnostics::default();
    let books = ["a.xlsx", "b.xlsx"].map(|name| load(name, XLSX, faults).unwrap());
    view(&books[0], faults).unwrap();
    faults.push(Diagnostic::error(Place::file("site.ini").at(Spot::Line(3)), "=no such key"));
    let bytes = export::annotated(&[&books[0], &books[1], &books[0]], faults).unwrap();

    let report = load("report.xlsx", &bytes, faults).unwrap();
    let names: Vec<&str> = report.sheets().map(|sheet| sheet.name()).collect();
    assert_eq!(names, ["Faults", "封面", "点表", "封面 (2)", "点表 (2)"]);
    let listed = rows(&report.sheet(&["Faults"]).unwrap().list(faults).unwrap());
    assert!(listed[1].contains("|a.xlsx, sheet 点表, cell E9|"), "{listed:?}");
    assert_eq!(listed[3..], ["5: error|=no such key|site.ini, line 3", "6: total|3 errors, 1 warning"]);
    let cells = |book: &Book| -> Vec<(CellRef, String)> {
        book.sheet(&["点表"]).unwrap().cells().map(|(at, text, _)| (at, text.to_owned())).collect()
    };
    assert_eq!(cells(&report), cells(&books[0]));

    let comments = part(&bytes, "xl/comments1.xml");
    assert!(
        ["A8", "E9", "F9"].iter().all(|cell| comments.contains(&format!("ref=\"{cell}\""))),
        "{comments}"
    );
    let sheet = part(&bytes, "xl/worksheets/sheet3.xml");
    let is_coloured = |cell: &str| sheet.contains(&format!("<c r=\"{cell}\" s="));
    assert_eq!(["C8", "E9", "D9"].map(is_coloured), [true, true, false]);
}
