//! Replies and exceptions, appended to a buffer that the caller reuses.

use super::adu::PREFIX;
use super::{Header, Request, STANDARD_READ, Span};

/// The code with which a server refuses a request (Modbus Application Protocol, section 7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exception {
    IllegalFunction = 0x01,
    IllegalAddress = 0x02,
    IllegalValue = 0x03,
    DeviceFailure = 0x04,
    Busy = 0x06,
    /// "Gateway path unavailable".
    NoSuchUnit = 0x0A,
    /// "Gateway target device failed to respond".
    TargetSilent = 0x0B,
}

/// The reply to one request. Each method replaces what an earlier one wrote, so the buffer never
/// gets two replies to one request, or half of one.
#[derive(Debug)]
pub struct Reply<'a> {
    buffer: &'a mut Vec<u8>,
    start: usize,
    header: Header,
}

impl<'a> Reply<'a> {
    /// The reply will follow what `buffer` holds now. `header` is the request's.
    pub fn new(buffer: &'a mut Vec<u8>, header: Header) -> Reply<'a> {
        Reply { start: buffer.len(), buffer, header }
    }

    /// Answers functions 01 and 02 with the bit at each address.
    pub fn bits(&mut self, span: Span, mut bit_at: impl FnMut(u16) -> bool) {
        let size = usize::from(span.count).div_ceil(8);
        let packed = self.counted(size as u8, size);
        for (position, address) in span.addresses().enumerate() {
            packed[position / 8] |= u8::from(bit_at(address as u16)) << (position % 8);
        }
    }

    /// Answers functions 03 and 04 with the register at each address.
    pub fn registers(&mut self, span: Span, mut register_at: impl FnMut(u16) -> u16) {
        for (bytes, address) in self.register_bytes(span).as_chunks_mut().0.iter_mut().zip(span.addresses()) {
            *bytes = register_at(address as u16).to_be_bytes();
        }
    }

    /// Answers functions 03 and 04 with zeros, and gives their bytes to be filled in. A read of
    /// more than the standard's 125 registers has a byte count of 0.
    pub fn register_bytes(&mut self, span: Span) -> &mut [u8] {
        let size = usize::from(span.count) * 2;
        self.counted(if span.count > STANDARD_READ { 0 } else { size as u8 }, size)
    }

    /// Confirms a write. A read cannot be confirmed, and gets exception 04.
    pub fn written(&mut self, request: &Request<'_>) {
        match request.echo() {
            Some(words) => {
                self.begin(self.header.function, 4)
                    .copy_from_slice(words.map(u16::to_be_bytes).as_flattened());
            }
            None => self.exception(Exception::DeviceFailure),
        }
    }

    /// Answers with these bytes after the function code.
    pub fn data(&mut self, data: &[u8]) {
        self.begin(self.header.function, data.len()).copy_from_slice(data);
    }

    /// Refuses the request.
    pub fn exception(&mut self, exception: Exception) {
        self.begin(self.header.function | 0x80, 1)[0] = exception as u8;
    }

    fn counted(&mut self, byte_count: u8, size: usize) -> &mut [u8] {
        let data = self.begin(self.header.function, 1 + size);
        data[0] = byte_count;
        &mut data[1..]
    }

    /// Writes the header, and gives the zeroed data after the function code.
    fn begin(&mut self, function: u8, size: usize) -> &mut [u8] {
        let prefix = [self.header.transaction, 0, (2 + size) as u16].map(u16::to_be_bytes);
        let data = self.start + PREFIX + 2;
        self.buffer.truncate(self.start);
        self.buffer.extend_from_slice(prefix.as_flattened());
        self.buffer.extend_from_slice(&[self.header.unit, function]);
        self.buffer.resize(data + size, 0);
        &mut self.buffer[data..]
    }
}
