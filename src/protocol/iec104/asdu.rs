//! The ASDUs that a master sends, and the replies that mirror them (IEC 60870-5-101, clause 7.2).

use super::{ProtocolError, time_tag};
use crate::points::RtuId;

/// The type id, the count of objects, the cause, the originator, and two bytes of common address.
pub const HEADER_BYTES: usize = 6;
/// The size of an object's address (IOA).
pub const ADDRESS_BYTES: usize = 3;
/// The SQ bit of the count of objects: only the first object has an address, and the rest follow on from it.
pub const SEQUENCE: u8 = 0x80;
/// The common address that means every station.
const BROADCAST: u16 = 0xFFFF;
/// The P/N bit of the cause.
const NEGATIVE: u8 = 0x40;
/// The T bit of the cause.
const TEST: u8 = 0x80;

/// Causes of transmission (IEC 60870-5-101, clause 7.2.3).
pub mod cause {
    /// We report a change without being asked.
    pub const SPONTANEOUS: u8 = 3;
    /// The master asks for something. The confirmation has the next number.
    pub const ACTIVATION: u8 = 6;
    /// The master takes a request back. The confirmation has the next number.
    pub const DEACTIVATION: u8 = 8;
    /// What an activation asked for is complete.
    pub const TERMINATION: u8 = 10;
    /// The objects answer a general interrogation.
    pub const INTERROGATED: u8 = 20;
    /// We do not serve the request's type id.
    pub const UNKNOWN_TYPE: u8 = 44;
    /// The request's type cannot have its cause.
    pub const UNKNOWN_CAUSE: u8 = 45;
    /// No RTU has the request's common address.
    pub const UNKNOWN_STATION: u8 = 46;
    /// No point that can take the request has its object address.
    pub const UNKNOWN_OBJECT: u8 = 47;
}

/// The type of value in a command: on or off, a 16-bit set point, a float, or a string of 32 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    Single,
    Scaled,
    Float,
    Bits,
}

/// What a master asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    Command(Control),
    Interrogation,
    ClockSync,
    Test,
}

/// What the object of one type id looks like.
struct RequestType {
    service: Service,
    element_bytes: usize,
    /// A time tag follows the element.
    has_time_tag: bool,
}

impl RequestType {
    /// `None` for a type that we do not serve.
    fn of(type_id: u8) -> Option<RequestType> {
        let command = |control, element_bytes| RequestType {
            service: Service::Command(control),
            element_bytes,
            has_time_tag: type_id >= 58,
        };
        Some(match type_id {
            45 | 58 => command(Control::Single, 1), // C_SC_NA_1, C_SC_TA_1
            49 | 62 => command(Control::Scaled, 3), // C_SE_NB_1, C_SE_TB_1
            50 | 63 => command(Control::Float, 5),  // C_SE_NC_1, C_SE_TC_1
            51 | 64 => command(Control::Bits, 4),   // C_BO_NA_1, C_BO_TA_1
            100 => RequestType { service: Service::Interrogation, element_bytes: 1, has_time_tag: false },
            103 => RequestType { service: Service::ClockSync, element_bytes: 0, has_time_tag: true },
            107 => RequestType { service: Service::Test, element_bytes: 2, has_time_tag: true },
            _ => return None,
        })
    }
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
    /// Copies an ASDU, after checking only that its header is there.
    pub fn new(asdu: &[u8]) -> Result<MasterAsdu, ProtocolError> {
        let whole = (asdu.len() >= HEADER_BYTES).then(|| MasterAsdu(asdu.to_vec()));
        whole.ok_or(ProtocolError::Malformed("an ASDU with no whole header"))
    }

    /// The number that says what kind of request it is.
    pub fn type_id(&self) -> u8 {
        self.0[0]
    }

    /// Its cause without the test bit. The negative bit is left in, so a request that has it matches no
    /// cause.
    pub fn cause(&self) -> u8 {
        self.0[2] & !TEST
    }

    /// Whether the master marks it as a test, which must operate nothing.
    pub fn is_test(&self) -> bool {
        self.0[2] & TEST != 0
    }

    /// The address of whoever sent it from behind the master. Replies repeat it.
    pub fn originator(&self) -> u8 {
        self.0[3]
    }

    fn common_address(&self) -> u16 {
        u16::from_le_bytes([self.0[4], self.0[5]])
    }

    /// The RTU whose number is its common address. `None` if no RTU can have that number.
    pub fn rtu(&self) -> Option<RtuId> {
        RtuId::new(self.common_address())
    }

    /// Whether it is for every station.
    pub fn is_broadcast(&self) -> bool {
        self.common_address() == BROADCAST
    }

    /// A copy with this RTU's common address. Each station answers a broadcast under its own address.
    pub fn addressed_to(&self, rtu: RtuId) -> MasterAsdu {
        let mut request = self.clone();
        request.0[4..HEADER_BYTES].copy_from_slice(&[rtu.get(), 0]);
        request
    }

    /// Its one object. `None` for a type that we do not serve.
    pub fn object(&self) -> Result<Option<Object<'_>>, ProtocolError> {
        let Some(RequestType { service, element_bytes, has_time_tag }) = RequestType::of(self.type_id())
        else {
            return Ok(None);
        };
        let size = element_bytes + if has_time_tag { time_tag::BYTES } else { 0 };
        match self.0[HEADER_BYTES..] {
            [low, middle, high, ref rest @ ..] if rest.len() == size && self.0[1] & !SEQUENCE == 1 => {
                let (element, time_tag) = rest.split_at(element_bytes);
                let address = u32::from_le_bytes([low, middle, high, 0]);
                Ok(Some(Object { service, address, element, time_tag }))
            }
            _ => Err(ProtocolError::Malformed("a command that is not one whole object")),
        }
    }

    /// The same ASDU with another cause.
    pub fn reply(&self, cause: u8) -> Vec<u8> {
        let mut reply = self.0.clone();
        reply[2] = reply[2] & TEST | cause;
        reply
    }

    /// The same ASDU with another cause, and the negative bit set.
    pub fn refusal(&self, cause: u8) -> Vec<u8> {
        self.reply(cause | NEGATIVE)
    }

    /// The answer to an activation or a deactivation. Its cause is the request's plus one.
    pub fn confirmation(&self, is_positive: bool) -> Vec<u8> {
        if is_positive { self.reply(self.cause() + 1) } else { self.refusal(self.cause() + 1) }
    }
}
