//! Zhuzhou frames as the vendor's document gives them, made and read without the engine's codec.

use std::net::TcpStream;

use crate::harness::{bytes, read_bytes};

pub const HEARTBEAT: &str = "EF EF 00 00 01 01 07 00 01 01 00 FF FF FF FF A9 62 FD FD";
pub const ONE_BLOCKED_TRAIN: &str = "EF EF 05 00 01 01 20 00 01 02 00 01 00 65 00 E9 03 07 00 01 01 02 00 00 00 00 \
    00 00 02 00 D2 04 01 55 FF FF 55 AA 55 FF 64 FE FD FD";
pub const PLAN_WITH_CLEAR_ID: &str = "EF EF 06 00 01 01 2F 00 01 03 00 01 00 1E 00 04 01 00 65 00 E9 03 00 D1 07 \
    09 15 0F 1D 1E D1 07 09 15 0F 1D 1E D1 07 09 15 0F 1D 1E 2A 00 01 00 00 30 34 33 30 34 00 8E F9 FD FD";
pub const POWER_ON_AT_18_AND_30: &str =
    "EF EF 07 00 01 01 12 00 01 08 00 80 78 63 5D 00 00 00 00 01 05 55 E8 02 12 1E 6B F6 FD FD";
pub const EQUIPMENT_OF_AREA_2: &str = "EF EF 08 00 01 01 0B 00 01 06 00 02 05 00 05 00 00 00 20 B0 CC FD FD";
pub const SENT_POWER: &str = "EF EF 00 00 01 01 0C 00 01 04 00 07 00 21 00 00 00 00 00 40 DC 6D FD FD";

fn xmodem(bytes: &[u8]) -> u16 {
    let shift = |crc: u16, _| if crc & 0x8000 == 0 { crc << 1 } else { crc << 1 ^ 0x1021 };
    bytes.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ u16::from(byte) << 8, shift))
}

/// `data` is the type and the content.
pub fn fragments(number: u16, data: &[u8]) -> Vec<Vec<u8>> {
    let total = data.len().div_ceil(2048) as u8;
    let frame = |(share, index): (&[u8], u8)| {
        let covered = [
            &number.to_le_bytes()[..],
            &[total, index],
            &(share.len() as u16 + 1).to_le_bytes(),
            &[1],
            share,
        ]
        .concat();
        [&[0xEF, 0xEF], &covered[..], &xmodem(&covered).to_le_bytes(), &[0xFD, 0xFD]].concat()
    };
    data.chunks(2048).zip(1..).map(frame).collect()
}

pub fn frame(data: &[u8]) -> Vec<u8> {
    fragments(0, data).concat()
}

/// One frame whose status says that its sender is the standby.
pub fn from_standby(data: &[u8]) -> Vec<u8> {
    with_status(2, data)
}

pub fn with_status(status: u8, data: &[u8]) -> Vec<u8> {
    let mut frame = frame(data);
    frame[8] = status;
    let end = frame.len() - 4;
    let crc = xmodem(&frame[2..end]);
    frame[end..end + 2].copy_from_slice(&crc.to_le_bytes());
    frame
}

#[derive(Clone, Copy, Debug)]
pub struct Train {
    pub direction: u8,
    pub flag: u8,
    pub section: u16,
    pub offset: u16,
    pub blocked: u8,
    pub fire: u8,
}

pub const TRAIN: Train = Train { direction: 1, flag: 2, section: 2, offset: 0, blocked: 0, fire: 0xFF };

pub fn positions(trains: &[Train]) -> Vec<u8> {
    let mut data = [[2, 0], (trains.len() as u16).to_le_bytes()].concat();
    for train in trains {
        data.extend(bytes("65 00 E9 03 07 00"));
        data.extend([train.direction, 1, train.flag]);
        data.extend(b"G101\0\0");
        data.extend([train.section, train.offset].map(u16::to_le_bytes).as_flattened());
        data.extend([train.blocked, 0xFF, train.fire, 0xFF, 0xFF, 0x55, 0xAA, 0xFF]);
    }
    data
}

/// One platform, with a train for each clear ID.
pub fn plan(clear_ids: &[&[u8; 6]]) -> Vec<u8> {
    let train =
        bytes("65 00 E9 03 00 D1 07 09 15 0F 1D 1E D1 07 09 15 0F 1D 1E D1 07 09 15 0F 1D 1E 2A 00 01 00 00");
    let head = [3, 0, 1, 0, 30, 0, 4, clear_ids.len() as u8, 0];
    head.into_iter().chain(clear_ids.iter().flat_map(|id| [&train[..], &id[..]].concat())).collect()
}

pub fn linkage(subtype: u8, body: &[u8]) -> Vec<u8> {
    [&bytes("08 00 80 78 63 5D 00 00 00 00")[..], &[subtype, body.len() as u8], body].concat()
}

/// The next frame, whole, after a check of its CRC and its tail.
pub fn read_frame(stream: &mut TcpStream) -> Vec<u8> {
    let mut frame = read_bytes(stream, 8);
    frame.extend(read_bytes(stream, usize::from(u16::from_le_bytes([frame[6], frame[7]])) + 4));
    let (covered, end) = frame[2..].split_at(frame.len() - 6);
    assert_eq!(end, [xmodem(covered).to_le_bytes(), [0xFD, 0xFD]].concat());
    frame
}

/// The type and the content of a frame.
pub fn data(frame: &[u8]) -> &[u8] {
    &frame[9..frame.len() - 4]
}
