//! The targets whose input is inside a container: a workbook's XML, and a capture of frames.

use std::io::{Cursor, Read, Write};

use atsrtu::inspect::{
    Capture, Dissected, Listener, Passage, Rehearsal, is_capture, read_chunks, read_hex, read_packets,
};
use atsrtu::plan::UdpPlan;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::parsers::{framed, pick, shipped, table};

const XLSX: &[u8] = include_bytes!("../../fixtures/forms.xlsx");
const ODS: &[u8] = include_bytes!("../../fixtures/forms.ods");
/// A workbook, and the part of it that an input replaces.
pub const PARTS: [(&[u8], &str); 6] = [
    (ODS, "content.xml"),
    (XLSX, "xl/worksheets/sheet2.xml"),
    (XLSX, "xl/styles.xml"),
    (XLSX, "xl/sharedStrings.xml"),
    (XLSX, "xl/workbook.xml"),
    (XLSX, "xl/_rels/workbook.xml.rels"),
];

pub fn part(workbook: &[u8], name: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    ZipArchive::new(Cursor::new(workbook)).unwrap().by_name(name).unwrap().read_to_end(&mut bytes).unwrap();
    bytes
}

/// Packs the input as one part of a good workbook, which a fuzzer would rarely do past the CRC.
pub fn workbook(mut input: &[u8]) {
    let &(original, name) = pick(&PARTS, &mut input);
    let mut original = ZipArchive::new(Cursor::new(original)).unwrap();
    let mut packed = ZipWriter::new(Cursor::new(Vec::new()));
    let replaced = original.index_for_name(name).unwrap();
    for index in (0..original.len()).filter(|&index| index != replaced) {
        packed.raw_copy_file(original.by_index_raw(index).unwrap()).unwrap();
    }
    packed
        .start_file(name, SimpleFileOptions::default().compression_method(CompressionMethod::Stored))
        .unwrap();
    packed.write_all(input).unwrap();
    table(packed.finish().unwrap().get_ref());
}

/// Works out each frame's points, as `atsrtu decode` does, and counts the frames that are messages.
struct Reader<'a>(Rehearsal<'a>, usize);

impl<'a> Listener<'a> for Reader<'a> {
    fn frame(&mut self, passage: Passage, _: &[u8], mut frame: Dissected<'a>) {
        self.0.apply(&mut frame, passage.unix_ms.unwrap_or(0));
        self.1 += usize::from(frame.message.is_some());
    }

    fn warn(&mut self, warning: String) {
        assert!(!warning.is_empty());
    }
}

/// Gives how many messages a capture, or pasted hex, holds.
pub fn decode(mut input: &[u8]) -> usize {
    let (_, rtu) = *pick(&shipped(|driver| framed(driver).is_some()), &mut input);
    let interface = framed(&rtu.driver).unwrap();
    let mut reader = Reader(Rehearsal::new(rtu.id, &rtu.points), 0);
    if is_capture(input) {
        read_packets(
            interface,
            Capture::read(input).packets.into_iter().map(|packet| (packet, None)),
            &mut reader,
        );
    } else if let Ok(chunks) = read_hex(&String::from_utf8_lossy(input)) {
        read_chunks(interface, &chunks, rtu.driver.get::<UdpPlan>().is_some(), None, &mut reader);
    }
    reader.1
}

pub fn capture(input: &[u8]) {
    decode(input);
}
