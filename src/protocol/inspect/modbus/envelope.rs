//! What lies around a PDU in each framing: the header, the unit id and the checksum.

use std::ops::Range;

use serde_json::Value;

use crate::protocol::inspect::{NamedField, hex};
use crate::protocol::modbus::bus::Framing;

/// The bytes of a TCP frame up to and including its length field.
pub(super) const TCP_PREFIX: usize = 6;

/// A frame that is long enough to have a unit id and a function. Its checksum may be wrong.
pub(super) struct Envelope {
    framing: Framing,
    /// Only TCP frames have one.
    pub transaction: Option<u16>,
    pub unit: u8,
    /// It is not empty.
    pub pdu: Vec<u8>,
    /// What is wrong with its checksum or its header.
    pub fault: Option<String>,
    head: Vec<NamedField>,
    checksum: Option<NamedField>,
}

impl Envelope {
    /// The error says why the bytes are no frame at all.
    pub fn open(framing: Framing, frame: &[u8]) -> Result<Envelope, &'static str> {
        let letters;
        let (bytes, before, after) = match framing {
            Framing::Tcp => (frame, TCP_PREFIX, 0),
            Framing::Rtu => (frame, 0, 2),
            Framing::Ascii => {
                letters = from_letters(frame).ok_or("it is not a colon and pairs of hexadecimal digits")?;
                (&letters[..], 0, 1)
            }
        };
        let body = bytes.get(before..bytes.len().saturating_sub(after)).filter(|body| body.len() >= 2);
        let body = body.ok_or("it is too short to be a frame")?;
        let mut envelope = Envelope {
            framing,
            transaction: None,
            unit: body[0],
            pdu: body[1..].to_vec(),
            fault: None,
            head: Vec::new(),
            checksum: None,
        };
        match framing {
            Framing::Tcp => envelope.read_header(bytes),
            _ => envelope.read_checksum(body, &bytes[body.len()..]),
        }
        envelope.head.push(envelope.field("unit", body[0].into(), 0..1));
        Ok(envelope)
    }

    /// All the fields of the frame. The places of `inner` count from the start of the PDU.
    pub fn fields_around(&self, inner: Vec<(String, Value, Range<usize>)>) -> Vec<NamedField> {
        let inner =
            inner.into_iter().map(|(name, value, at)| self.field(name, value, at.start + 1..at.end + 1));
        self.head.iter().cloned().chain(inner).chain(self.checksum.clone()).collect()
    }

    fn read_header(&mut self, frame: &[u8]) {
        let word = |at: usize| u16::from_be_bytes([frame[at], frame[at + 1]]);
        for (name, at) in [("transaction", 0), ("protocol", 2), ("length", 4)] {
            self.head.push(NamedField::new(name.into(), word(at).into(), at..at + 2));
        }
        self.transaction = Some(word(0));
        let following = frame.len() - TCP_PREFIX;
        if word(2) != 0 {
            self.fault = Some(format!("its protocol is {}, and that of Modbus is 0", word(2)));
        } else if usize::from(word(4)) != following {
            self.fault = Some(format!("its length is {}, but {following} bytes follow", word(4)));
        }
    }

    fn read_checksum(&mut self, body: &[u8], stored: &[u8]) {
        let mut sealed = Vec::new();
        self.framing.seal(body, &mut sealed);
        let (name, sealed) = match self.framing {
            Framing::Ascii => ("LRC", from_letters(&sealed).unwrap_or_default()),
            _ => ("CRC", sealed),
        };
        let right = sealed.get(body.len()..).unwrap_or_default();
        if right != stored {
            self.fault = Some(format!("its {name} is {}, but its bytes give {}", hex(stored), hex(right)));
        }
        let place = body.len()..body.len() + stored.len();
        self.checksum = Some(self.field(name.to_lowercase(), hex(stored).into(), place));
    }

    /// `at` counts bytes from the unit id. In an ASCII frame, each of those is two letters.
    fn field(&self, name: impl Into<String>, value: Value, at: Range<usize>) -> NamedField {
        let place = |at: usize| match self.framing {
            Framing::Tcp => TCP_PREFIX + at,
            Framing::Rtu => at,
            Framing::Ascii => 1 + 2 * at,
        };
        NamedField::new(name.into(), value, place(at.start)..place(at.end))
    }
}

/// The bytes that an ASCII frame spells, with its LRC.
fn from_letters(frame: &[u8]) -> Option<Vec<u8>> {
    let (pairs, []) = frame.strip_prefix(b":")?.trim_ascii_end().as_chunks() else { return None };
    let digit = |letter: u8| char::from(letter).to_digit(16).map(|digit| digit as u8);
    pairs.iter().map(|&[high, low]| Some(digit(high)? << 4 | digit(low)?)).collect()
}
