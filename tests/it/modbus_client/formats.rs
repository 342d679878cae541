//! The real binary against a device with odd formats. Each register is worked out from its format's definition.

use super::device::Answer::Pdu;
use super::device::Device;
use super::plant::{Plant, folder};
use super::rig::{Rig, settings};
use crate::harness::{Folder, Process, listen, wait_until};

/// RTU 1 polls `plant`, and `points` is its whole table.
pub fn folder_with(plant: &Plant, points: &str) -> Folder {
    let folder = folder(&[plant], "", "");
    folder.write("t/Points.csv", points);
    folder
}

/// Waits until the point has this quality.
pub fn comes_to_be(site: &Process, point: &str, quality: &str) {
    wait_until(&format!("{point} is {quality}"), || site.point(1, point)["quality"] == quality);
}

/// What follows the address in `Source`, the `Format`, the registers, and the value if it is valid.
const NUMBERS: &[(&str, &str, &[u16], Option<f64>)] = &[
    ("", "u64", &[0x0001, 0x0203, 0x0405, 0x0607], Some(283_686_952_306_183.0)),
    ("", "u64 cdab", &[0x0607, 0x0405, 0x0203, 0x0001], Some(283_686_952_306_183.0)),
    ("", "u64 GHEFCDAB", &[0x0607, 0x0405, 0x0203, 0x0001], Some(283_686_952_306_183.0)),
    ("", "u64 badcfehg", &[0x0100, 0x0302, 0x0504, 0x0706], Some(283_686_952_306_183.0)),
    ("", "u64 dcba", &[0x0706, 0x0504, 0x0302, 0x0100], Some(283_686_952_306_183.0)),
    ("", "u64", &[0x001F, 0xFFFF, 0xFFFF, 0xFFFF], Some(9_007_199_254_740_991.0)),
    ("", "u64", &[0x0020, 0, 0, 1], None),
    ("", "i64", &[0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE], Some(-2.0)),
    ("", "i64", &[0x8000, 0, 0, 1], None),
    ("", "double", &[0xC004, 0, 0, 0], Some(-2.5)),
    ("", "f64 hgfedcba", &[0x182D, 0x4454, 0xFB21, 0x0940], Some(std::f64::consts::PI)),
    ("", "f64", &[0x7FF8, 0, 0, 0], None),
    ("", "u16 bcd", &[0x1234], Some(1234.0)),
    ("", "bcd", &[0x12A4], None),
    ("", "bcd32 cdab", &[0x5678, 0x1234], Some(12_345_678.0)),
    ("", "u64 bcd", &[0x0012, 0x3456, 0x7890, 0x1234], Some(12_345_678_901_234.0)),
    ("", "bcd64", &[0x9999, 0x9999, 0x9999, 0x9999], None),
    ("", "sm16", &[0x8064], Some(-100.0)),
    ("", "sign-magnitude", &[0x8000], Some(0.0)),
    ("", "i32 sign and magnitude", &[0x8001, 0x0000], Some(-65536.0)),
    ("", "u8 high", &[0xFE07], Some(254.0)),
    ("", "i8 high", &[0xFE07], Some(-2.0)),
    ("", "low byte", &[0xFE07], Some(7.0)),
    ("", "bits 4-7", &[0x12E4], Some(14.0)),
    ("", "bits 4-7 signed", &[0x12E4], Some(-2.0)),
    (".4-7", "", &[0x12E4], Some(14.0)),
    (".7-4", "signed", &[0x12E4], Some(-2.0)),
    (".0-15 signed", "", &[0xFFFD], Some(-3.0)),
];

#[track_caller]
fn assert_number(site: &Process, number: usize, value: Option<f64>) {
    let point = format!("AI/{number}");
    comes_to_be(site, &point, if value.is_some() { "good" } else { "invalid" });
    assert!(value.is_none() || site.point(1, &point)["value"].as_f64() == value, "{point} is not {value:?}");
}

#[test]
fn each_format_of_a_number_is_read_or_is_invalid() {
    let plant = Plant::with(&[]);
    let mut points = String::from("Type,Point,Source,Format\n");
    for (at, (bits, format, words, _)) in NUMBERS.iter().enumerate() {
        plant.state.lock().registers[4 * at..][..words.len()].copy_from_slice(words);
        points += &format!("AI,{},hr:{}{bits},{format}\n", at + 1, 4 * at);
    }
    let folder = folder_with(&plant, &points);
    let site = folder.run("site.ini", &[]);
    NUMBERS.iter().enumerate().for_each(|(at, (.., value))| assert_number(&site, at + 1, *value));
}

#[test]
fn a_range_in_source_steps_through_the_register_and_one_in_format_by_registers() {
    let plant = Plant::with(&[(0, 0x4321), (1, 0x8765)]);
    let folder =
        folder_with(&plant, "Type,Point,Count,Source,Format\nAI,1,3,hr:0.8-11\nAI,4,2,hr:0,bits 8-11");
    let site = folder.run("site.ini", &[]);
    (1..)
        .zip([3.0, 4.0, 5.0, 3.0, 7.0])
        .for_each(|(number, value)| assert_number(&site, number, Some(value)));
}

#[test]
fn text_is_read_without_its_padding_and_is_invalid_if_it_cannot_be_decoded() {
    let plant = Plant::with(&[]);
    let words = [0x5056, 0x2D31, 0x2000, 0xFFFF, 0x4241, 0x5843, 0xD6D0, 0xCEC4, 0x4E2D, 0x0041];
    plant.state.lock().registers[..10].copy_from_slice(&words);
    let points = "Type,Point,Source,Format\nTX,1,hr:0,text 8\nTX,2,hr:4,text 3 ba\nTX,3,hr:6,text 4 gb18030\n\
                  TX,4,hr:6,text 4\nTX,5,hr:8,text 6 utf-16be";
    let folder = folder_with(&plant, points);
    let site = folder.run("site.ini", &[]);
    for (point, text) in [("TX/1", "PV-1"), ("TX/2", "ABC"), ("TX/3", "中文"), ("TX/5", "中A")] {
        site.comes_to_show(1, point, &format!("\"{text}\" good"));
    }
    comes_to_be(&site, "TX/4", "invalid");
    plant.state.lock().registers[0] = 0xFFFF;
    comes_to_be(&site, "TX/1", "invalid");
}

#[tokio::test]
async fn a_do_writes_each_format_of_whole_registers() {
    let script = [
        ("10 0000 0004 08 FFFF FFFF FFFF FFFE", Pdu("10 0000 0004")),
        ("10 0004 0004 08 0000 0000 0000 C004", Pdu("10 0004 0004")),
        ("10 0008 0002 04 0012 3456", Pdu("10 0008 0002")),
        ("06 000A 8064", Pdu("06 000A 8064")),
    ];
    let device = Device::start(&script).await;
    let rows = ["DO, 1, hr:0, i64", "DO, 1, hr:4, f64 cdab", "DO, 1, hr:8, bcd32", "DO, 1, hr:10, sm16"];
    let rig = Rig::start(settings(&[&device]), &rows);
    rig.shows("up:").await;
    for (number, value) in (1..).zip([-2.0, -2.5, 123_456.0, -100.0]) {
        rig.command(number, value).await.unwrap();
    }
    for (number, value) in [(1, 9_007_199_254_740_992.0), (3, 100_000_000.0), (3, -1.0), (4, -32768.0)] {
        assert!(rig.command(number, value).await.is_err(), "{value}");
    }
    assert_eq!(device.requests().len(), 4);
}

#[test]
fn check_refuses_a_format_that_does_not_fit_its_row() {
    let plant = Plant::with(&[]);
    for (row, why) in [
        ("AI,1,,hr:0,text 4", "only a TX can be text 4"),
        ("TX,1,,hr:0,text", "needs its length in bytes"),
        ("AI,1,,hr:0,u8", "does not say which byte"),
        ("AI,1,,hr:0.4-16", "no bit `16`"),
        ("AI,1,,hr:0.4-7,f32", "Source is a range of bits"),
        ("AI,1,,hr:0.4,u8 low", "is one bit"),
        ("AI,1,6,hr:0.0-2", "would lie in two registers"),
        ("AI,1,,hr:0,i16 bcd", "cannot take `bcd`"),
    ] {
        let folder = folder_with(&plant, &format!("Type,Point,Count,Source,Format\n{row}"));
        let said = folder.transcript(&["check", "site.ini"]);
        assert!(!said.starts_with("exit 0") && said.contains(why), "{row}: {said}");
    }
}

#[test]
fn a_device_that_gives_one_register_at_a_time_is_read_so() {
    let plant = Plant::with(&[(0, 5), (1, 6), (2, 0x0702)]);
    plant.hook(|request, _| (request.count > 1).then_some(3));
    let folder = folder_with(
        &plant,
        "Type,Point,Count,Source,Format\nAI,1,2,hr:0\nAI,3,,hr:2,u8 high\nDI,1,16,hr:2.0",
    );
    folder.edit("site.ini", "poll_ms", "max_read = 1\npoll_ms");
    let site = folder.run("site.ini", &[]);
    (1..).zip([5.0, 6.0, 7.0]).for_each(|(number, value)| assert_number(&site, number, Some(value)));
    site.comes_to_show(1, "DI/2", "1 good");
    assert_eq!(site.counter(1, "exceptions"), 0);
    drop(site);
    folder.edit("t/Points.csv", "u8 high", "u32");
    let said = folder.transcript(&["check", "site.ini"]);
    assert!(said.contains("error: u32 takes 2 registers, but max_read is 1"), "{said}");
}

#[test]
fn the_simulator_plays_each_format() {
    let plant = Plant::with(&[]);
    let mut points = String::from("Type,Point,Source,Format,Demo,Invert,No data\n");
    for (at, (bits, format, _, value)) in NUMBERS.iter().enumerate() {
        points += &format!("AI,{},hr:{}{bits},{format},{}\n", at + 1, 4 * at, value.unwrap_or(1.0));
    }
    points += "AI,101,hr:200,u8 high,3\nAI,102,hr:200,i8 low,-4\nAI,103,hr:201,i16,NA(),,0x8000\n\
               DI,1,coil:0,,1,yes\nTX,1,hr:210,text 5 ba,\"\"\"V1.2-beta\"\"\"";
    let folder = folder_with(&plant, &points);
    let free = listen().1;
    folder.edit("site.ini", &plant.address.to_string(), &free.to_string());
    let _device = folder.spawn(&["sim", "site.ini"]);
    let site = folder.run("site.ini", &[]);
    NUMBERS
        .iter()
        .enumerate()
        .for_each(|(at, (.., value))| assert_number(&site, at + 1, value.or(Some(1.0))));
    (101..)
        .zip([Some(3.0), Some(-4.0), None])
        .for_each(|(number, value)| assert_number(&site, number, value));
    assert_eq!([site.shows(1, "DI/1"), site.shows(1, "TX/1")], ["1 good", "\"V1.2-\" good"]);
}
