//! A Modbus master that reads registers 0 to 123 of unit 1.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::ops::Range;

use crate::process::connect;

pub const REGISTERS: u8 = 124;
const REPLY_HEADER: [u8; 9] = [0, 1, 0, 0, 0, 3 + 2 * REGISTERS, 1, 3, 2 * REGISTERS];

pub struct Master {
    stream: TcpStream,
    reply: [u8; REPLY_HEADER.len() + 2 * REGISTERS as usize],
}

impl Master {
    pub fn new(server: SocketAddr) -> Master {
        Master { stream: connect(server), reply: [0; _] }
    }

    pub fn ask(&mut self) {
        self.stream.write_all(&[0, 1, 0, 0, 0, 6, 1, 3, 0, 0, 0, REGISTERS]).unwrap();
    }

    /// The registers' bytes.
    pub fn hear(&mut self) -> &[u8] {
        let size = self.stream.read(&mut self.reply).unwrap();
        self.reply[..size].strip_prefix(&REPLY_HEADER).expect("the reply is not the read's")
    }

    /// Makes each of these registers hold its own address.
    pub fn number(&mut self, registers: Range<u8>) {
        let count = registers.end - registers.start;
        let header = [0, 1, 0, 0, 0, 7 + 2 * count, 1, 16, 0, registers.start, 0, count, 2 * count];
        self.stream.write_all(&[&header[..], &numbered(registers)].concat()).unwrap();
        let size = self.stream.read(&mut self.reply).unwrap();
        assert_eq!(self.reply[6..size], header[6..12]);
    }
}

pub fn numbered(registers: Range<u8>) -> Vec<u8> {
    registers.flat_map(|address| [0, address]).collect()
}
