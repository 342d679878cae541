use std::path::Path;

use atsrtu::diagnostic::{Diagnostics, Spot};
use atsrtu::load::{Files, Ini};

fn load(bytes: impl AsRef<[u8]>) -> (Ini, Diagnostics) {
    let mut files = Files::from_memory([("site.ini".into(), bytes.as_ref().to_vec())]);
    let mut faults = Diagnostics::default();
    (Ini::load(&mut files, Path::new("site.ini"), None, &mut faults).unwrap(), faults)
}

#[track_caller]
fn entries(bytes: impl AsRef<[u8]>) -> Vec<String> {
    let (ini, faults) = load(bytes);
    assert!(faults.is_empty(), "{faults}");
    ini.entries.iter().map(|e| format!("{}: {}.{}={}", e.place.spot, e.section, e.key, e.value)).collect()
}

#[test]
fn indents_notes_and_full_width_marks_change_nothing() {
    let typed = "top=1\r\n\t【Pumps】\t------水泵\r\n  ; a note\r\n  # another\r\n----\r\n Ｃount ＝ 4\t----台数=4\r\n";
    let expected = ["line 1: .top=1", "line 6: Pumps.Count=4"];
    assert_eq!(entries(typed), expected);
    assert_eq!(entries(encoding_rs::GB18030.encode(typed).0), expected);
    assert_eq!(entries(super::utf16(&format!("\u{FEFF}{typed}"), u16::to_le_bytes)), expected);
}

#[test]
fn a_value_loses_only_its_note_and_its_quotes() {
    let cases = [
        ("7 ; seven", "7"),
        ("7 # seven", "7"),
        ("7 // seven", "7"),
        ("007；编号", "007"),
        ("7------七", "7"),
        (" ; nothing", ""),
        ("a;b#c--d=e:f", "a;b#c--d=e:f"),
        (" #secret", "#secret"),
        ("123;abc", "123;abc"),
        ("Pump #2", "Pump #2"),
        ("1#泵（东）；备用", "1#泵（东）；备用"),
        ("ftp://127.0.0.1/in", "ftp://127.0.0.1/in"),
        (r"..\tables\new\", r"..\tables\new\"),
        ("\" a ; b \" ; note", " a ; b "),
        ("“东 站”", "东 站"),
        ("'say \"go\"'", "say \"go\""),
        ("\"a\", \"b\"", "\"a\", \"b\""),
        ("\u{A0}x\u{200B}y\u{3000}", "xy"),
    ];
    for (typed, value) in cases {
        let expected = [format!("line 1: .key={value}"), "line 2: .next=1".to_owned()];
        assert_eq!(entries(format!("key={typed}\nnext=1")), expected);
    }
}

#[test]
fn a_repeat_is_merged_if_it_agrees() {
    let (ini, faults) = load("[a]\nk=1\n[b]\nk=2\n[A]\nK = 1\nj=3");
    assert!(faults.is_empty(), "{faults}");
    assert_eq!(ini.sections.iter().map(|s| s.place.spot).collect::<Vec<_>>(), [Spot::Line(1), Spot::Line(3)]);
    assert_eq!(ini.entries.iter().map(|e| &e.value).collect::<Vec<_>>(), ["1", "2", "3"]);
}

#[test]
fn every_faulty_line_is_reported_and_the_rest_is_kept() {
    let (ini, faults) = load("[a]\nzone=1\nzone 2\nZone=3\n[b\n[c] d=1\nname=\"east\n=5\nlast=9");
    assert_eq!(ini.entries.last().unwrap().value, "9");
    insta::assert_snapshot!(faults);
}
