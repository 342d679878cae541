use rust_xlsxwriter::{Format, Workbook, Worksheet, XlsxError};

use super::*;

const FORMS: [(&str, &[u8]); 4] = [("t.xlsx", XLSX), ("t.xlsm", XLSX), ("t.xls", XLS), ("t.ods", ODS)];

#[test]
fn one_workbook_reads_the_same_in_every_format() {
    for (name, bytes) in FORMS {
        let (rows, faults) = points(name, bytes);
        let expected = [
            "4: AI|1|水位（东） & <西>|0.25|00731",
            "5: AI|2|室温||731",
            "7: DI|1|门禁||00731",
            "8: DI|2|旧门",
        ];
        assert_eq!(rows[..4], expected, "{name}");
        assert_eq!(rows.len(), 5, "{name}");
        assert_eq!(spots(&faults), ["warning row 8", "error cell E9", "error cell F9"], "{name}");
    }
}

#[test]
fn a_cell_tells_whether_it_may_have_lost_a_zero_and_whether_it_is_faulty() {
    for (name, bytes) in FORMS {
        let faults = &mut Diagnostics::default();
        let book = load(name, bytes, faults).unwrap();
        let view = view(&book, faults).unwrap();
        let ids = || view.rows().map(|row| row.cell(ID));
        assert!(ids().map(|id| id.is_stored_as_number()).eq([false, true, false, false, false]), "{name}");
        assert!(ids().map(|id| id.is_faulty()).eq([false, false, false, false, true]), "{name}");
        let merged = view.rows().nth(1).unwrap().cell(0);
        assert_eq!(merged.place().to_string(), format!("{name}, sheet 点表, cell B4"));
    }
}

#[test]
fn faulty_cells_say_how_to_fix_them() {
    let sheet = part(XLSX, POINTS_PART).replace("</f><v>2</v>", "</f>");
    insta::assert_snapshot!(points("t.xlsx", with_part(XLSX, POINTS_PART, &sheet)).1);
}

fn workbook(fill: impl FnOnce(&mut Worksheet) -> Result<(), XlsxError>) -> Vec<u8> {
    let mut workbook = Workbook::new();
    fill(workbook.add_worksheet().write_row(0, 0, ["Type", "Point", "ID"]).unwrap()).unwrap();
    workbook.add_worksheet();
    workbook.save_to_buffer().unwrap()
}

#[test]
fn only_a_format_that_adds_zeros_changes_a_number() {
    let cases = [
        ("00000", 731.0, "00731"),
        ("00000_ ;[Red]0", 731.0, "00731"),
        ("\"0\"#", 731.0, "0731"),
        ("\\00000", 731.0, "00731"),
        ("00000", 1.5, "1.5"),
        ("0.00", 0.125, "0.125"),
        ("#,##0", 40001.0, "40001"),
        ("0%", 0.1, "0.1"),
        ("General", 4_294_967_295.0, "4294967295"),
    ];
    for (code, number, shown) in cases {
        let format = Format::new().set_num_format(code);
        let bytes = workbook(|sheet| sheet.write_number_with_format(1, 1, number, &format).map(drop));
        assert_eq!(clean_points("t.xlsx", bytes), [format!("2: |{shown}")], "{code}");
    }
}

#[test]
fn a_merged_heading_is_skipped_and_a_merged_value_makes_no_row_of_its_own() {
    let bytes = workbook(|sheet| {
        sheet.merge_range(1, 0, 1, 2, "East station", &Format::new())?;
        sheet.merge_range(2, 0, 4, 0, "DI", &Format::new())?;
        sheet.write(2, 1, 1)?.write(4, 1, 2)?.write(3, 5, "spare")?;
        // A value left behind under a merge is not shown by Excel either.
        sheet.write(4, 0, "AI")?;
        sheet.write(1_048_575, 16_383, "stray").map(drop)
    });
    assert_eq!(clean_points("t.xlsx", bytes), ["3: DI|1", "5: DI|2"]);
}

#[test]
fn two_sheets_that_answer_to_one_name_are_an_error() {
    let mut workbook = Workbook::new();
    for name in ["points ", "点表"] {
        workbook.add_worksheet().set_name(name).unwrap().write_row(0, 0, ["Type", "Point"]).unwrap();
    }
    let (_, faults) = points("t.xlsx", workbook.save_to_buffer().unwrap());
    assert!(faults.to_string().contains("\"points \" and \"点表\""), "{faults}");
}

#[test]
fn a_workbook_is_known_by_its_content() {
    assert_eq!(points("renamed.csv", XLSX).0, points("t.xlsx", XLSX).0);
    assert_eq!(clean_points("exported.xls", "Type\tPoint\nDI\t1"), ["2: DI|1"]);
    assert_refused("t.xls", "<html><table>", "web page");
    assert_refused("t.xlsx", "Type,Point", "not an xlsx workbook");
    assert_refused("t.xlsx", "", "the file is empty");
}

#[test]
fn a_workbook_with_a_password_says_so() {
    let mut file = cfb::CompoundFile::create(Cursor::new(Vec::new())).unwrap();
    file.create_stream("EncryptedPackage").unwrap();
    assert_refused("t.xlsx", file.into_inner().into_inner(), "password");
}

#[test]
fn a_half_written_workbook_is_refused() {
    for (name, bytes) in FORMS {
        for eighths in 1..8 {
            assert_refused(name, &bytes[..bytes.len() * eighths / 8], "damaged or only partly saved");
        }
    }
}

#[test]
fn a_damaged_workbook_gives_rows_or_an_error() {
    for (name, bytes) in [("t.xlsx", XLSX), ("t.xls", XLS), ("t.ods", ODS)] {
        for at in (0..bytes.len()).step_by(bytes.len() / 150) {
            let mut bytes = bytes.to_vec();
            bytes[at] ^= 0xA5;
            let faults = &mut Diagnostics::default();
            let Some(book) = load(name, bytes, faults) else {
                assert_eq!(faults.errors(), 1, "{name}, byte {at}");
                continue;
            };
            for sheet in book.sheets() {
                assert!(sheet.view(&COLUMNS, faults).is_some() || faults.errors() > 0, "{name}, byte {at}");
            }
        }
    }
}
