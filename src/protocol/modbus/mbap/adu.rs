//! Cuts a byte stream into application data units: an MBAP header and a PDU (Modbus Messaging on TCP/IP
//! Implementation Guide, section 3.1).

/// The highest length field that a request can need. The standard stops at 254, but a write with
/// any byte count is taken, so that it gets its exception.
pub const MAX_REQUEST_LENGTH: u16 = 7 + 255;

/// The bytes up to and including the length field, which counts all that follow it.
pub(super) const PREFIX: usize = 6;

/// What a reply repeats from its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub transaction: u16,
    pub unit: u8,
    pub function: u8,
}

/// One whole request or reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Adu<'a> {
    pub header: Header,
    /// 0 for Modbus. The standard has a server discard any other.
    pub protocol: u16,
    /// The PDU after its function code.
    pub data: &'a [u8],
}

impl Adu<'_> {
    /// How many bytes of the stream it took.
    pub fn size(&self) -> usize {
        PREFIX + 2 + self.data.len()
    }
}

/// A length field that cannot be right. Modbus TCP has no start mark, so nothing after it can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a Modbus header gives the impossible length {0}")]
pub struct BadLength(pub u16);

/// The ADU that `stream` starts with, or `None` until all of it is there.
pub fn split(stream: &[u8], max_length: u16) -> Result<Option<Adu<'_>>, BadLength> {
    let Some((prefix, rest)) = stream.split_first_chunk::<PREFIX>() else {
        return Ok(None);
    };
    let word = |at: usize| u16::from_be_bytes([prefix[at], prefix[at + 1]]);
    let transaction = word(0);
    let protocol = word(2);
    let length = word(4);
    if !(2..=max_length).contains(&length) {
        return Err(BadLength(length));
    }
    Ok(match rest.get(..usize::from(length)) {
        Some(&[unit, function, ref data @ ..]) => {
            Some(Adu { header: Header { transaction, unit, function }, protocol, data })
        }
        _ => None,
    })
}

/// Gives a whole reply the unit id of its request and, if it answers a read, the byte count that its
/// length implies. Some devices put anything in those two bytes.
pub fn mend(reply: &mut [u8], unit: u8) {
    let Some([own_unit, pdu @ ..]) = reply.get_mut(PREFIX..) else { return };
    *own_unit = unit;
    if let [1..=4, byte_count, data @ ..] = pdu {
        *byte_count = u8::try_from(data.len()).unwrap_or(0);
    }
}
