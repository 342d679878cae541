//! The name and the fields of a request or a reply (Modbus Application Protocol, sections 6 and 7).

use std::ops::Range;

use serde_json::Value;

use crate::protocol::inspect::hex;
use crate::protocol::modbus::bus::Asked;
use crate::protocol::modbus::polling::Read;
use crate::protocol::modbus::registers::Area;

/// Set in the function code of an exception.
pub(super) const EXCEPTION: u8 = 0x80;
const COIL_ON: u16 = 0xFF00;

/// Such as `exception 02 (illegal data address)`.
pub(super) fn exception_name(code: u8) -> String {
    let meaning = match code {
        0x01 => "illegal function",
        0x02 => "illegal data address",
        0x03 => "illegal data value",
        0x04 => "server device failure",
        0x05 => "acknowledge",
        0x06 => "server device busy",
        0x08 => "memory parity error",
        0x0A => "gateway path unavailable",
        0x0B => "gateway target device failed to respond",
        _ => "not in the standard",
    };
    format!("exception {code:02X} ({meaning})")
}

/// Such as `hr:100-103`. Unlike a [`Read`], it may be empty or go past the last address.
pub(super) fn addresses(area: Area, first: usize, count: usize) -> String {
    match count {
        0 | 1 => format!("{}:{first}", area.name()),
        _ => format!("{}:{first}-{}", area.name(), first + count - 1),
    }
}

fn area_of(function: u8) -> Area {
    match function {
        1 | 5 | 15 => Area::Coils,
        2 => Area::DiscreteInputs,
        4 => Area::InputRegisters,
        _ => Area::HoldingRegisters,
    }
}

/// Whether the reply to this function is its request again.
pub(super) fn is_repeated(function: u8) -> bool {
    matches!(function, 5 | 6 | 22)
}

/// Whether the replies of this function start with a byte count, and then hold data.
pub(super) fn gives_data(function: u8) -> bool {
    matches!(function, 1..=4 | 23)
}

/// The size of a request that starts so, or the least that it can be if its byte count is still to come.
/// `None` for a function that is not known here.
pub(super) fn request_size(pdu: &[u8]) -> Option<usize> {
    let counted = |at: usize| at + 1 + pdu.get(at).map_or(0, |&count| usize::from(count));
    Some(match pdu.first()? {
        1..=6 => 5,
        15 | 16 => counted(5),
        22 => 7,
        23 => counted(9),
        43 => 4,
        _ => return None,
    })
}

/// As [`request_size`], for a reply.
pub(super) fn reply_size(pdu: &[u8]) -> Option<usize> {
    Some(match *pdu.first()? {
        EXCEPTION.. => 2,
        function if gives_data(function) => 2 + pdu.get(1).map_or(0, |&count| usize::from(count)),
        5 | 6 | 15 | 16 => 5,
        22 => 7,
        _ => return None,
    })
}

/// What a request reads, if it reads.
pub(super) fn read_of(request: &[u8]) -> Option<Read> {
    let Asked { function, first, count } = Asked::of(request).filter(|asked| gives_data(asked.function))?;
    Some(Read { area: area_of(function), first, count })
}

/// Whether `reply` could answer `request`, by its function and its size. Its byte count is not looked at.
pub(super) fn answers(reply: &[u8], request: &[u8]) -> bool {
    match (reply, request) {
        ([function, _], [asked, ..]) if *function == asked | EXCEPTION => true,
        ([function, ..], [asked, ..]) if function != asked => false,
        ([15 | 16, ..], _) => Some(reply) == request.get(..5),
        ([function, ..], _) if is_repeated(*function) => reply == request,
        _ => read_of(request).is_none_or(|read| read.asked().reply_size() == reply.len()),
    }
}

/// A word for each address, from the bytes after a byte count. A bit is 0 or 1.
pub(super) fn words(area: Area, count: usize, data: &[u8]) -> Vec<u16> {
    if area.holds_bits() {
        data.iter().flat_map(|byte| (0..8).map(move |bit| u16::from(byte >> bit & 1))).take(count).collect()
    } else {
        data.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).take(count).collect()
    }
}

/// Names the parts of one PDU from its start, as far as its bytes go.
pub(super) struct PduFields<'p> {
    pdu: &'p [u8],
    at: usize,
    /// The most registers or bits that get a field.
    most: usize,
    /// Each with its name, its value and its bytes in the PDU.
    pub fields: Vec<(String, Value, Range<usize>)>,
    /// Some registers or bits got no field.
    pub is_cut_short: bool,
}

impl<'p> PduFields<'p> {
    /// Starts with no field read.
    pub fn new(pdu: &'p [u8], most: usize) -> PduFields<'p> {
        PduFields { pdu, at: 0, most, fields: Vec::new(), is_cut_short: false }
    }

    /// Reads it as a request, and gives its name.
    pub fn request(&mut self) -> String {
        let function = self.byte("function").unwrap_or(0);
        let name = self.request_data(function);
        self.rest();
        name.unwrap_or_else(|| format!("function {function:02}"))
    }

    /// Reads it as a reply, and gives its name. Without its request, its data has no addresses.
    pub fn reply(&mut self, request: Option<&[u8]>) -> String {
        let function = self.byte("function").unwrap_or(0);
        let mut name = request.map(|request| PduFields::new(request, 0).request());
        match function {
            EXCEPTION.. => {
                if let Some(code) = self.byte("exception") {
                    self.rest();
                    return exception_name(code);
                }
            }
            _ if gives_data(function) => {
                self.byte("byte count");
                if let Some(read) = request.and_then(read_of) {
                    self.values(read.area, read.first, read.count);
                }
            }
            // The reply to a write repeats its address.
            15 | 16 => name = self.span(function, "").map(|(.., span)| format!("write {span}")),
            _ if is_repeated(function) => name = self.request_data(function),
            _ => {}
        }
        self.rest();
        format!("reply to {}", name.unwrap_or_else(|| format!("function {function:02}")))
    }

    fn request_data(&mut self, function: u8) -> Option<String> {
        let area = area_of(function);
        Some(match function {
            1..=4 => format!("read {}", self.span(function, "")?.2),
            5 | 6 => {
                let place = addresses(area, self.word("address")?.into(), 1);
                let value = self.word(&place)?;
                if let (5, COIL_ON, Some(field)) = (function, value, self.fields.last_mut()) {
                    field.1 = 1.into();
                }
                format!("write {place}")
            }
            15 | 16 => format!("write {}", self.written(function, "")?),
            22 => {
                let place = addresses(area, self.word("address")?.into(), 1);
                self.word("AND mask")?;
                self.word("OR mask")?;
                format!("mask write {place}")
            }
            23 => {
                let read = self.span(function, "read ")?.2;
                format!("write {} and read {read}", self.written(function, "write ")?)
            }
            43 if self.pdu.get(1) == Some(&14) => "read device identification".into(),
            _ => return None,
        })
    }

    /// An address and a count, and the two as text.
    fn span(&mut self, function: u8, prefix: &str) -> Option<(u16, u16, String)> {
        let first = self.word(&format!("{prefix}address"))?;
        let count = self.word(&format!("{prefix}count"))?;
        Some((first, count, addresses(area_of(function), first.into(), count.into())))
    }

    fn written(&mut self, function: u8, prefix: &str) -> Option<String> {
        let (first, count, span) = self.span(function, prefix)?;
        self.byte("byte count")?;
        self.values(area_of(function), first, count);
        Some(span)
    }

    fn values(&mut self, area: Area, first: u16, count: u16) {
        let values = words(area, count.into(), &self.pdu[self.at..]);
        let start = self.at;
        let place = |index: usize| match area.holds_bits() {
            true => start + index / 8..start + index / 8 + 1,
            false => start + 2 * index..start + 2 * index + 2,
        };
        for (index, &value) in values.iter().enumerate().take(self.most) {
            self.fields.push((addresses(area, usize::from(first) + index, 1), value.into(), place(index)));
        }
        self.is_cut_short = values.len() > self.most;
        self.at = values.len().checked_sub(1).map_or(start, |last| place(last).end);
    }

    fn byte(&mut self, name: &str) -> Option<u8> {
        let value = *self.pdu.get(self.at)?;
        self.take(name, value.into(), 1);
        Some(value)
    }

    fn word(&mut self, name: &str) -> Option<u16> {
        let value = u16::from_be_bytes(*self.pdu[self.at..].first_chunk()?);
        self.take(name, value.into(), 2);
        Some(value)
    }

    fn rest(&mut self) {
        if let rest @ [_, ..] = &self.pdu[self.at..] {
            self.take("data", hex(rest).into(), rest.len());
        }
    }

    fn take(&mut self, name: &str, value: Value, size: usize) {
        self.fields.push((name.to_owned(), value, self.at..self.at + size));
        self.at += size;
    }
}
