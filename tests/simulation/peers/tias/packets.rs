//! The two layers of a TIAS frame.

use crate::peers::bytes::{little, read_little, xmodem};

pub const OUR_ID: u32 = 2;
const OUTER: usize = 20;
/// The inner frame's bytes before its data.
const INNER: usize = 15;

#[derive(Debug)]
pub struct Header {
    pub source: u32,
    pub target: u32,
    pub number: u32,
}

impl Header {
    pub fn read(packet: &[u8]) -> Header {
        Header {
            source: read_little(packet, 3, 2),
            target: read_little(packet, 6, 2),
            number: read_little(packet, 8, 4),
        }
    }
}

/// The inner frame of a message to the site.
pub fn seal(host_id: u32, code: [u8; 2], data: &[u8]) -> Vec<u8> {
    let head = little(&[(0, 4), (host_id, 2), (OUR_ID, 2), (data.len() as u32, 2)]);
    [&[0x01, 0x20, 0x10], &code[..], &head, data, &little(&[(xmodem(data), 2)])].concat()
}

/// One packet for each number. The last byte of each is one that the CRC guards.
pub fn cut(host_id: u32, numbers: &[u32], inner: &[u8]) -> Vec<Vec<u8>> {
    let count = numbers.len();
    let edge = |index: usize| if index == 0 { 0 } else { INNER + (inner.len() - INNER) * index / count };
    let packet = |(index, number): (usize, &u32)| {
        let share = &inner[edge(index)..edge(index + 1)];
        let ids = little(&[(0xEB90, 2), (3, 1), (host_id, 2), (3, 1), (OUR_ID, 2), (*number, 4)]);
        let whole = little(&[(count as u32, 1), (inner.len() as u32 + 7, 2)]);
        let part = little(&[(index as u32 + 1, 1), (edge(index) as u32, 2), (share.len() as u32, 2)]);
        [&ids, &whole, &part, share].concat()
    };
    numbers.iter().enumerate().map(packet).collect()
}

/// The subtype and data of a message from the site, if it is in one packet and names one host throughout.
pub fn open(packet: &[u8]) -> Option<(u8, &[u8])> {
    let inner = &packet[OUTER..];
    let is_sound = packet[12] == 1 && read_little(inner, 11, 2) == Header::read(packet).target;
    is_sound.then(|| (inner[4], &inner[INNER..inner.len() - 2]))
}

#[test]
fn the_peer_makes_the_worked_frame() {
    let data = [1, 1, 0, 0, 0, 1, 0x65, 0, 0, 0, 1, 2, 0, 2, 2, 0x65, 0, 0x66, 0, 1];
    let outer = [0x90, 0xEB, 3, 1, 0, 3, 2, 0, 2, 0, 0, 0, 1, 0x2C, 0, 1, 0, 0, 0x25, 0];
    let inner = [0x01, 0x20, 0x10, 0x10, 0x11, 0, 0, 0, 0, 1, 0, 2, 0, 0x14, 0];
    let worked = [&outer[..], &inner, &data, &[0x04, 0x34]].concat();
    assert_eq!(cut(1, &[2], &seal(1, [0x10, 0x11], &data)), [worked]);
}
