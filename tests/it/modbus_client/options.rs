//! The columns `No data` and `Invert`, and notes under the same headers.

use super::device::Answer::Pdu;
use super::device::{Device, UNIT};
use super::formats::{comes_to_be, folder_with};
use super::plant::{Plant, folder};

#[test]
fn a_no_data_value_makes_the_point_invalid_until_another_comes() {
    let cases: [(&str, &str, &[u16]); 10] = [
        ("u16", "0xFFFF", &[0xFFFF]),
        ("i16", "0xFFFF", &[0xFFFF]),
        ("i16", "\"7, 32768\"", &[0x8000]),
        ("i16 ba", "-2", &[0xFEFF]),
        ("sm16", "0x8000", &[0x8000]),
        ("f32 cdab", "0x7F7FFFFF", &[0xFFFF, 0x7F7F]),
        ("f32", "-999.9", &[0xC479, 0xF99A]),
        ("bcd", "9999", &[0x9999]),
        ("i8 high", "0x80", &[0x8001]),
        ("i64", "0xFFFFFFFFFFFFFFFF", &[0xFFFF; 4]),
    ];
    let plant = Plant::with(&[]);
    let mut points = String::from("Type,Point,Source,Format,Scale,无效值\n");
    for (at, (format, no_data, words)) in cases.iter().enumerate() {
        plant.state.lock().registers[4 * at..][..words.len()].copy_from_slice(words);
        points += &format!("AI,{},hr:{},{format},0.1,{no_data}\n", at + 1, 4 * at);
    }
    let folder = folder_with(&plant, &points);
    let site = folder.run("site.ini", &[]);
    (1..=cases.len()).for_each(|number| comes_to_be(&site, &format!("AI/{number}"), "invalid"));
    plant.state.lock().registers.fill(0);
    (1..=cases.len()).for_each(|number| site.comes_to_show(1, &format!("AI/{number}"), "0 good"));
}

#[test]
fn invert_turns_a_di_round_but_never_makes_it_valid() {
    let plant = Plant::with(&[(0, 0b01), (2, 0xFFFF)]);
    let points =
        "Type,Point,Count,Source,取反,No data\nDI,1,2,hr:0.0,是\nDI,3,2,hr:1,yes,0xFFFF\nDI,5,,hr:0.0,no";
    let folder = folder_with(&plant, points);
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "DI/1", "0 good");
    let shown = ["DI/2", "DI/3", "DI/4", "DI/5"].map(|point| site.shows(1, point));
    assert_eq!(shown, ["1 good", "1 good", "0 invalid", "1 good"]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn an_inverted_do_writes_the_opposite_to_its_coil() {
    let device = Device::start(&[("05 0007 0000", Pdu("05 0007 0000"))]).await;
    let plant = Plant::with(&[]);
    let folder = folder_with(&plant, "Type,Point,Source,Invert\nDO,1,coil:7,yes");
    folder.edit("site.ini", &plant.address.to_string(), &format!("{}\nunit = {UNIT}", device.address));
    let site = folder.run("site.ini", &[]);
    site.said("is up");
    assert!(site.put(1, "DO/1", 1) < 300);
    assert_eq!(device.count("05 0007 0000"), 1);
}

#[test]
fn both_columns_work_on_the_fields_of_a_message() {
    let plant = Plant::with(&[(0, 0x8000), (2, 0xC479), (3, 0xF99A)]);
    let folder = folder(&[&plant], "b,level,i16\nb,closed,u16\nb,flow,f32", "");
    let points = "Type,Point,Source,Value,No data,Invert\nAI,1,b.level,,0x8000\nAI,2,b.flow,,-999.9\n\
                  DI,1,b.closed,,2,yes\nDI,2,b,closed = 1,,yes";
    folder.write("t/Points.csv", points);
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "DI/1", "1 good");
    assert_eq!(
        ["AI/1", "AI/2", "DI/2"].map(|point| site.shows(1, point)),
        ["0 invalid", "0 invalid", "1 good"]
    );
    plant.state.lock().registers[..2].copy_from_slice(&[0xFFFF, 2]);
    site.comes_to_show(1, "AI/1", "-1 good");
    comes_to_be(&site, "DI/1", "invalid");
}

#[test]
fn notes_under_these_headers_load_with_a_warning() {
    let plant = Plant::with(&[(0, 7)]);
    let points = "Type,Point,Source,No data,Invert,Poll,Poll\nAI,1,hr:0,see {the manual},yes,fast\n,,,a note\n\
                  DI,1,hr:1,0x10000,ask,5\nDO,1,hr:2,0,no,1 s";
    let folder = folder_with(&plant, points);
    let said = folder.transcript(&["check", "site.ini"]);
    assert!(said.starts_with("exit 0"), "{said}");
    for warning in [
        "two columns mean Poll",
        "can never be `see {the manual}`",
        "can never be `0x10000`",
        "Invert cannot be `ask`",
        "Poll cannot be `fast`",
        "Poll cannot be `5`",
        "Invert has no effect",
        "No data has no effect",
        "Poll has no effect",
    ] {
        assert!(said.contains(warning), "{warning}: {said}");
    }
    folder.run("site.ini", &[]).comes_to_show(1, "AI/1", "7 good");
    folder.write("site.ini", "[rtu.1]\ndriver = none\ntable = t");
    let said = folder.transcript(&["check", "site.ini"]);
    assert!(said.starts_with("exit 0") && said.contains("it has none on 3 rows in all"), "{said}");
}
