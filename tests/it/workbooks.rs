//! The columns of the sample workbooks that only people read: the vendor's terms, and where each field lies.

use std::collections::HashMap;
use std::path::Path;

use atsrtu::formula::{GroupId, ROOT};
use atsrtu::layout::{Amount, Body, Item, Layout};
use atsrtu::mapping::Interface;
use atsrtu::plan::fingerprint;
use atsrtu::samples;

use crate::rig;

const TERM: &str = "Term 原文名称";
/// From the start of the message, of the group's record, or of the frame's layer.
const BYTE_OFFSET: &str = "Byte offset 字节偏移";
const BYTE_IN_FRAME: &str = "Byte in frame 帧内偏移";
const REGISTER: &str = "Register 寄存器";

/// A row's cells, by their headers.
type Row = HashMap<String, String>;

fn rows(table: &str, sheet: &str) -> Vec<Row> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("pointmaps/{table}/{sheet}.csv"));
    let Ok(reader) = csv::Reader::from_path(path) else { return Vec::new() };
    reader.into_deserialize().map(Result::unwrap).collect()
}

/// Calls `check` with the name and the compiled form of each sample table that has messages.
fn each_table(mut check: impl FnMut(&str, &Interface)) {
    let mut tables = 0;
    for sample in samples::all() {
        let plan = rig::sample(sample.name);
        for interface in plan.rtus.iter().filter_map(|rtu| rtu.driver.interface()) {
            let Some(message) = interface.messages.first() else { continue };
            check(message.place.file.file_stem().unwrap().to_str().unwrap(), interface);
            tables += 1;
        }
    }
    assert!(tables >= 5, "only {tables} tables were found");
}

/// `None` if it depends on the data.
fn size_of(layout: &Layout, item: &Item) -> Option<usize> {
    match (&item.size, &item.body) {
        (Some(Amount::Fixed(size)), _) => Some(*size),
        (Some(_), _) | (None, Body::Decimal(..)) => None,
        (None, Body::Group { group, repeat, .. }) => match repeat {
            None => layout.groups[*group].fixed_size,
            Some(Amount::Fixed(count)) => Some(count * layout.groups[*group].fixed_size?),
            Some(_) => None,
        },
        (None, _) => Some(0),
    }
}

/// Where each item starts in one record of the group; `None` if that depends on the data.
/// In the samples, neighbours with different `When`s are alternatives, which start at the same byte.
fn starts(layout: &Layout, group: GroupId) -> Vec<Option<usize>> {
    let condition = |item: &Item| item.when.as_ref().map(fingerprint);
    let mut starts = Vec::new();
    let mut next = Some(0);
    for run in layout.groups[group].items.chunk_by(|one, other| one.when.is_some() == other.when.is_some()) {
        let mut ends = Vec::new();
        for alternative in run.chunk_by(|one, other| condition(one) == condition(other)) {
            let mut at = next;
            for item in alternative {
                let is_part = matches!(item.body, Body::Bits { .. });
                starts.push(if is_part { starts[starts.len() - 1] } else { at });
                at = at.zip(size_of(layout, item)).map(|(at, size)| at + size);
            }
            ends.push(at);
        }
        let may_be_absent = run[0].when.is_some() && ends.len() == 1;
        next = ends[0].filter(|_| !may_be_absent && ends.iter().all(|end| *end == ends[0]));
    }
    starts
}

/// Notes what the column headed `header` must say of each field. The group starts at the byte `origin`.
fn note_places(
    layout: &Layout,
    group: GroupId,
    header: &str,
    origin: Option<usize>,
    places: &mut HashMap<String, String>,
) {
    let mut is_one_byte = false;
    for (item, start) in layout.groups[group].items.iter().zip(starts(layout, group)) {
        let byte = origin.zip(start).map(|(origin, start)| origin + start);
        if !matches!(item.body, Body::Bits { .. }) {
            is_one_byte = size_of(layout, item) == Some(1);
        }
        let place = match (byte, &item.body) {
            (_, Body::Packed { span, .. }) => format!("bit {}", span.low),
            (None, _) => String::new(),
            (Some(byte), _) if header != REGISTER => byte.to_string(),
            (Some(byte), _) if byte % 2 == 1 => format!("{} low", byte / 2),
            (Some(byte), _) if is_one_byte => format!("{} high", byte / 2),
            (Some(byte), _) => (byte / 2).to_string(),
        };
        places.insert(format!("{}.{}", layout.shape.path(group), item.name), place);
        if let Body::Group { group: inner, .. } = item.body {
            note_places(layout, inner, header, if header == BYTE_OFFSET { Some(0) } else { byte }, places);
        }
    }
}

fn place_header(row: &Row) -> &'static str {
    let headers = [BYTE_OFFSET, BYTE_IN_FRAME, REGISTER];
    headers.into_iter().find(|header| row.contains_key(*header)).expect("a column that says where a field is")
}

#[test]
fn each_field_is_where_its_row_says() {
    each_table(|table, interface| {
        let fields = rows(table, "Fields");
        let header = place_header(&fields[0]);
        let mut places = HashMap::new();
        for (message, row) in interface.messages.iter().zip(rows(table, "Messages")) {
            assert_eq!(message.name, row["Message"]);
            let origin = match header {
                REGISTER => 2 * row["Code"].split_once(':').unwrap().1.parse::<usize>().unwrap(),
                BYTE_IN_FRAME => interface.framing.layers.iter().map(|layer| layer.head).sum(),
                _ => 0,
            };
            note_places(&message.layout, ROOT, header, Some(origin), &mut places);
        }
        for row in fields {
            let path = format!("{}.{}", row["Message"], row["Field"]);
            let place = if row["Type"] == "formula" { "" } else { &places[&path] };
            assert_eq!(row[header], place, "{table}: {header} of {path}");
        }
    });
}

#[test]
fn each_field_of_a_frame_is_where_its_row_says() {
    each_table(|table, interface| {
        for row in rows(table, "Frame") {
            let number = row.get("Layer").map_or(1, |layer| layer.parse().unwrap());
            let layer = &interface.framing.layers[number - 1];
            let place = match layer.fields.iter().find(|field| field.name == row["Field"]) {
                Some(field) if field.at.after_payload => String::new(),
                Some(field) => field.at.offset.to_string(),
                None => {
                    assert_eq!(row["Role"], "payload");
                    layer.head.to_string()
                }
            };
            assert_eq!(row[place_header(&row)], place, "{table}: {} of layer {number}", row["Field"]);
        }
    });
}

#[test]
fn all_that_the_vendor_defines_has_the_vendor_s_term() {
    let check = |table: &str| {
        for row in ["Frame", "Messages", "Fields"].into_iter().flat_map(|sheet| rows(table, sheet)) {
            let is = |header: &str, text: &str| row.get(header).is_some_and(|cell| cell == text);
            // The document of Shanghai Line 15 gives the ISCS no register 0.
            let is_ours = is("Type", "formula") || is("Message", "origin");
            assert_eq!(row[TERM].is_empty(), is_ours, "{table}: {row:?}");
        }
    };
    each_table(|table, _| check(table));
    check("shl15-timetables");
}
