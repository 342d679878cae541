use super::*;

#[test]
fn half_a_million_rows_load() {
    let faults = &mut Diagnostics::default();
    let book = load("t.csv", format!("Type,Point\n{}", "DI,1\n".repeat(500_000)), faults).unwrap();
    assert_eq!(view(&book, faults).unwrap().rows().last().unwrap().number(), 500_001);
}

#[test]
fn a_file_over_the_limit_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(101 << 20).unwrap();
    let faults = &mut Diagnostics::default();
    assert!(Book::load(&mut Files::default(), file.path(), None, faults).is_none());
    assert!(faults.to_string().contains("its size is over the limit of 100 MiB"), "{faults}");
}

#[test]
fn a_csv_file_past_a_sheets_bounds_is_refused() {
    assert_refused("t.csv", format!("Type,Point{}DI,1", "\n".repeat(1 << 20)), "more than 1048576 rows");
    assert_refused("t.csv", format!("Type,Point{}x", ",".repeat(20_000)), "more than 16384 columns");
    assert_refused("t.csv", format!("Type,Point\nDI,{}", "x".repeat(40_000)), "characters in cell B2");
    assert_refused("t.csv", ",".repeat(2 << 20), "a line is over the limit");
}

#[test]
fn a_workbook_that_unpacks_too_large_is_refused() {
    let styles = "xl/styles.xml";
    assert_refused("t.xlsx", with_part(XLSX, styles, &" ".repeat(17 << 20)), "over the limit of 16 MiB");
    assert_refused("t.xlsx", with_part(XLSX, styles, &"<xf/>".repeat(200_001)), "cell styles");
    assert_refused("t.xlsx", with_part(XLSX, POINTS_PART, &"x".repeat(2 << 20)), "over the limit of 1 MiB");
}

#[test]
fn an_ods_file_cannot_repeat_or_nest_without_end() {
    let content = |rows: &str| with_part(ODS, "content.xml", &format!("<table name='t'>{rows}</table>"));
    let repeated =
        "<table-row number-rows-repeated='4000000000'><table-cell><p>x</p></table-cell></table-row>";
    assert_refused("t.ods", content(repeated), "more than 1048576 rows");
    assert_refused("t.ods", content(&"<g>".repeat(100)), "levels of nesting");
}
