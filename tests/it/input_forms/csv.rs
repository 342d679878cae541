use super::*;

#[test]
fn every_encoding_line_end_and_delimiter_gives_the_same_rows() {
    for (delimiter, line_end) in [(",", "\n"), (";", "\r\n"), ("\t", "\r")] {
        let text = "类型|点号|名称\nAI|1|\"水位, \"\"东\"\"; 𠀀\"\n\nDI|2|\"two\nlines\"\nDI|3|门";
        let text = text.replace('|', delimiter).replace('\n', line_end);
        let marked = format!("\u{FEFF}{text}");
        for bytes in [
            text.clone().into_bytes(),
            marked.clone().into_bytes(),
            encoding_rs::GB18030.encode(&text).0.into_owned(),
            utf16(&text, u16::to_le_bytes),
            utf16(&text, u16::to_be_bytes),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
        ] {
            let expected = ["2: AI|1|水位, \"东\"; 𠀀", "4: DI|2|two\nlines", "5: DI|3|门"];
            assert_eq!(clean_points("t.csv", bytes), expected);
        }
    }
}

#[test]
fn titles_repeated_headers_and_the_engineers_own_columns_are_skipped() {
    let header = "序号,名称 (Name),ＰＯＩＮＴ, type\u{200B},Cabinet";
    let text = format!("Depot\nType,list\n,,\n{header}\n1, Door\u{A0},4,DI,#REF!\n2,,,,B\n{header}\n3,,5,DI");
    assert_eq!(clean_points("t.csv", text), ["5: DI|4|Door", "8: DI|5"]);
}

fn scales(text: &str) -> Vec<Option<f64>> {
    let faults = &mut Diagnostics::default();
    let book = load("t.csv", text, faults).unwrap();
    view(&book, faults).unwrap().rows().map(|row| row.cell(SCALE).number()).collect()
}

#[test]
fn decimal_commas_are_read_only_where_they_cannot_mean_anything_else() {
    let text = "Type;Point;Scale\nAI;1;0,5\nAI;2;-0,125\nAI;3;2.5\nAI;4;1,000\nAI;5;1.000\nAI;6;1,2,3";
    let expected = [Some(0.5), Some(-0.125), Some(2.5), None, None, None];
    assert_eq!(scales(text), expected);
    assert_eq!(scales(&format!("sep=;\n{text}")), expected);
    assert_eq!(scales("Type,Point,Scale\nAI,1,\"0,5\"\nAI,2,1.000"), [None, Some(1.0)]);
}

#[test]
fn a_stray_quote_does_not_swallow_the_rows_after_it() {
    assert_refused("t.csv", "Type,Point,Name\nDI,1,\"door\nDI,2,gate", "cell C2 is not closed");
    assert_refused("t.csv", "Type,Point,Name\nDI,1,\"door\nDI,2,\"gate\"\nDI,3,x\n", "cell C2 is not closed");
}

#[test]
fn an_unquoted_comma_that_shifts_a_row_is_warned_of() {
    let (_, faults) = points("t.csv", "Type,Point,Scale,Name\nAI,1,0,5,level\nAI,2,1,flow,,\n");
    assert_eq!(spots(&faults), ["warning cell E2"]);
}

#[test]
fn errors_and_dates_that_excel_wrote_into_a_csv_file_are_faults() {
    let (rows, faults) =
        points("t.csv", "Type,Point,ID\nDI,#NAME?,1-Mar\nDI,2,3月1日\nDI,3,=\"00731\"\nDI,4,1-3");
    assert_eq!(spots(&faults), ["error cell B2", "error cell C2", "error cell C3"]);
    assert!(faults.to_string().contains("leave out the ="), "{faults}");
    assert_eq!(rows[2..], ["4: DI|3|||00731", "5: DI|4|||1-3"]);
}

#[test]
fn faults_in_a_header_name_their_cells() {
    let headers = ["Type,Piont", "Type,Point,Scael,序号", "Type,Point,点号", "Type,Name", "a,b", ",,"];
    insta::assert_snapshot!(headers.map(|header| points("t.csv", header).1.to_string()).join("\n\n"));
}

#[test]
fn an_absent_column_gives_an_empty_cell_placed_at_its_row() {
    let faults = &mut Diagnostics::default();
    let book = load("t.csv", "Type,Point,Scale\n\nDI,1", faults).unwrap();
    let view = view(&book, faults).unwrap();
    let row = view.rows().next().unwrap();
    assert!(row.cell(ID).is_empty() && row.cell(SCALE).is_empty());
    assert_eq!(row.cell(ID).place().to_string(), "t.csv, row 3");
    assert_eq!(row.cell(SCALE).place().to_string(), "t.csv, cell C3");
}

fn list(text: &str) -> Result<(String, Vec<String>), String> {
    let faults = &mut Diagnostics::default();
    let book = load("t.csv", text, faults).unwrap();
    let view = book.only_sheet().unwrap().list(faults).ok_or_else(|| faults.to_string())?;
    Ok((view.headers().join("|"), rows(&view)))
}

#[test]
fn a_list_finds_its_own_headers_under_titles() {
    let (headers, rows) =
        list("Stations\nDrawn by:,Li\n\nid,name,zone\n7,East,1\nid,name,zone\n8,West").unwrap();
    assert_eq!(headers, "id|name|zone");
    assert_eq!(rows, ["5: 7|East|1", "7: 8|West"]);
    assert_eq!(list("id\n007\n008").unwrap(), ("id".into(), vec!["2: 007".into(), "3: 008".into()]));
    assert_eq!(list("id,name").unwrap(), ("id|name".into(), vec![]));
}

#[test]
fn a_list_needs_one_header_for_each_column() {
    assert!(list("1,19\n2,18").unwrap_err().contains("no header row"));
    assert!(list("id,ID\n1,2").unwrap_err().contains("two columns mean ID"));
}
