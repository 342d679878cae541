use std::time::Duration;

use atsrtu::load::decode_text;
use atsrtu::load::typing::{duration, key, number, tidy};

#[test]
fn tidying_folds_full_width_characters_quotes_and_spaces() {
    assert_eq!(tidy("\u{3000}ＨＲ：７\u{200B}\u{A0}＝ “东”\u{FEFF} "), "HR:7 = \"东\"");
    assert_eq!(key(" Poll_Ｍｓ - 点\n号"), "pollms点号");
}

#[test]
fn numbers_are_read_however_they_are_typed() {
    for typed in ["16", "16.0", "+16", "1.6e1", "0x10", "0X10", "１６", "\u{A0}16\u{200B}", "016"] {
        assert_eq!(number(typed), Some(16.0), "{typed}");
    }
    assert_eq!(number("-0xFF"), Some(-255.0));
    for typed in ["", "inf", "NaN", "1e999", "0x", "0x+1", "--1", "1,5", "1 0", "ten"] {
        assert_eq!(number(typed), None, "{typed}");
    }
}

#[test]
fn a_duration_needs_its_unit() {
    let cases = [("500 ms", 500), ("0.1S", 100), ("2 min", 120_000), ("1 h", 3_600_000), ("１０秒", 10_000)];
    for (typed, milliseconds) in cases {
        assert_eq!(duration(typed), Some(Duration::from_millis(milliseconds)), "{typed}");
    }
    for typed in ["10", "s", "-1 s", "1e300 h", "5 m"] {
        assert_eq!(duration(typed), None, "{typed}");
    }
}

#[test]
fn undecodable_text_is_refused_with_its_line() {
    assert_eq!(decode_text(b"a\nb\xFF\n").unwrap_err(), "line 2 is not valid UTF-8, UTF-16 or GB18030 text");
    assert_eq!(decode_text(b"\xEF\xBB\xBFa\n\n\xB5\xE3").unwrap_err(), "line 3 is not valid UTF-8 text");
    assert!(decode_text(&[0; 64]).unwrap_err().contains("not a text file"));
}

#[test]
fn a_file_that_mixes_utf_8_and_gbk_is_refused() {
    let mixed = ["a=排水泵站\nb=".as_bytes(), b"\xB5\xE3\xBA\xC5\n"].concat();
    assert_eq!(decode_text(&mixed).unwrap_err(), "it mixes encodings: line 1 is UTF-8 and line 2 is not");
}
