//! The ASDUs that a master sends, and the replies that mirror them.

use super::{ProtocolError, time_tag};
use crate::points::RtuId;

pub const HEADER_BYTES: usize = 6;
pub const ADDRESS_BYTES: usize = 3;
/// In the count of objects: only the first has an address, and the rest follow it.
pub const SEQUENCE: u8 = 0x80;
const BROADCAST: u16 = 0xFFFF;
const NEGATIVE: u8 = 0x40;
const TEST: u8 = 0x80;

/// Causes of transmission.
pub mod cause {
    pub const SPONTANEOUS: u8 = 3;
    pub const ACTIVATION: u8 = 6;
    pub const DEACTIVATION: u8 = 8;
    pub const TERMINATION: u8 = 10;
    pub const INTERROGATED: u8 = 20;
    pub const UNKNOWN_TYPE: u8 = 44;
    pub const UNKNOWN_CAUSE: u8 = 45;
    pub const UNKNOWN_STATION: u8 = 46;
    pub const UNKNOWN_OBJECT: u8 = 47;
}

/// What a command carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    Single,
    Scaled,
    Float,
    Bits,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    Command(Control),
    Interrogation,
    ClockSync,
    Test,
}

/// The service of a type id, the bytes of its element, and whether a time tag follows those.
fn service(type_id: u8) -> Option<(Service, usize, bool)> {
    let command = |control, bytes| (Service::Command(control), bytes, type_id >= 58);
    Some(match type_id {
        45 | 58 => command(Control::Single, 1),
        49 | 62 => command(Control::Scaled, 3),
        50 | 63 => command(Control::Float, 5),
        51 | 64 => command(Control::Bits, 4),
        100 => (Service::Interrogation, 1, false),
        103 => (Service::ClockSync, 0, true),
        107 => (Service::Test, 2, true),
        _ => return None,
    })
}

/// The one object of a request.
#[derive(Clone, Copy, Debug)]
pub struct Object<'a> {
    pub service: Service,
    pub address: u32,
    pub element: &'a [u8],
    /// Empty if the type has none.
    pub time_tag: &'a [u8],
}

/// An ASDU from the master, with a whole header.
#[derive(Clone, Debug)]
pub struct MasterAsdu(Vec<u8>);

impl MasterAsdu {
    pub fn new(asdu: &[u8]) -> Result<MasterAsdu, ProtocolError> {
        let whole = (asdu.len() >= HEADER_BYTES).then(|| MasterAsdu(asdu.to_vec()));
        whole.ok_or(ProtocolError::Malformed("an ASDU with no whole header"))
    }

    pub fn type_id(&self) -> u8 {
        self.0[0]
    }

    /// With its negative bit, which no request may have.
    pub fn cause(&self) -> u8 {
        self.0[2] & !TEST
    }

    pub fn is_test(&self) -> bool {
        self.0[2] & TEST != 0
    }

    pub fn originator(&self) -> u8 {
        self.0[3]
    }

    fn common_address(&self) -> u16 {
        u16::from_le_bytes([self.0[4], self.0[5]])
    }

    pub fn rtu(&self) -> Option<RtuId> {
        RtuId::new(self.common_address())
    }

    pub fn is_broadcast(&self) -> bool {
        self.common_address() == BROADCAST
    }

    /// Each station answers a broadcast under its own address.
    pub fn addressed_to(&self, rtu: RtuId) -> MasterAsdu {
        let mut request = self.clone();
        request.0[4..HEADER_BYTES].copy_from_slice(&[rtu.get(), 0]);
        request
    }

    /// `None` for a type that we do not serve.
    pub fn object(&self) -> Result<Option<Object<'_>>, ProtocolError> {
        let Some((service, bytes, is_tagged)) = service(self.type_id()) else { return Ok(None) };
        let size = bytes + if is_tagged { time_tag::BYTES } else { 0 };
        match self.0[HEADER_BYTES..] {
            [low, middle, high, ref rest @ ..] if rest.len() == size && self.0[1] & !SEQUENCE == 1 => {
                let (element, time_tag) = rest.split_at(bytes);
                let address = u32::from_le_bytes([low, middle, high, 0]);
                Ok(Some(Object { service, address, element, time_tag }))
            }
            _ => Err(ProtocolError::Malformed("a command that is not one whole object")),
        }
    }

    pub fn reply(&self, cause: u8) -> Vec<u8> {
        let mut reply = self.0.clone();
        reply[2] = reply[2] & TEST | cause;
        reply
    }

    pub fn refusal(&self, cause: u8) -> Vec<u8> {
        self.reply(cause | NEGATIVE)
    }

    /// For an activation or a deactivation, each of which is confirmed by the next cause.
    pub fn confirmation(&self, is_positive: bool) -> Vec<u8> {
        if is_positive { self.reply(self.cause() + 1) } else { self.refusal(self.cause() + 1) }
    }
}
