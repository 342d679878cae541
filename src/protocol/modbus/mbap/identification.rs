//! Function 43/14, read device identification (Modbus Application Protocol, section 6.21).

use super::{Exception, Reply};

const MEI_TYPE: u8 = 0x0E;
/// Regular identification, as a stream and by individual access.
const CONFORMITY: u8 = 0x82;
const MORE_FOLLOWS: u8 = 0xFF;
const LAST_BASIC: u8 = 0x02;
const LAST_REGULAR: u8 = 0x7F;
/// What a PDU of 253 bytes leaves for objects, each of which has an id and a length before its text.
const ROOM: usize = 253 - 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Access {
    Basic = 1,
    Regular = 2,
    Extended = 3,
    Individual = 4,
}

/// A well-formed request for a device's identification. [`Request::parse`](super::Request::parse)
/// refuses the function, so only a server that asks for this serves it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identify {
    access: Access,
    object: u8,
}

impl Identify {
    /// Its function code, which it shares with other MEI types.
    pub const FUNCTION: u8 = 43;

    /// `data` follows the function code.
    pub fn parse(data: &[u8]) -> Result<Identify, Exception> {
        let (access, object) = match *data {
            [MEI_TYPE, 1, object] => (Access::Basic, object),
            [MEI_TYPE, 2, object] => (Access::Regular, object),
            [MEI_TYPE, 3, object] => (Access::Extended, object),
            [MEI_TYPE, 4, object] => (Access::Individual, object),
            [MEI_TYPE, ..] => return Err(Exception::IllegalValue),
            _ => return Err(Exception::IllegalFunction),
        };
        Ok(Identify { access, object })
    }

    /// Answers from `objects`, which are ids and texts by rising id. A text that no reply could hold is cut.
    pub fn answer(self, objects: &[(u8, &str)], reply: &mut Reply<'_>) -> Result<(), Exception> {
        let mut listed = Vec::new();
        let mut count = 0;
        let mut next = None;
        for &(id, text) in self.select(objects)? {
            let text = &text[..text.floor_char_boundary(ROOM - 2)];
            if listed.len() + 2 + text.len() > ROOM {
                next = Some(id);
                break;
            }
            listed.extend([id, text.len() as u8]);
            listed.extend(text.as_bytes());
            count += 1;
        }
        let more = if next.is_some() { MORE_FOLLOWS } else { 0 };
        let head = [MEI_TYPE, self.access as u8, CONFORMITY, more, next.unwrap_or(0), count];
        reply.data(&[&head[..], &listed].concat());
        Ok(())
    }

    fn select<'a>(self, objects: &'a [(u8, &'a str)]) -> Result<&'a [(u8, &'a str)], Exception> {
        let last = if self.access == Access::Basic { LAST_BASIC } else { LAST_REGULAR };
        let objects = &objects[..objects.partition_point(|(id, _)| *id <= last)];
        let asked = objects.iter().position(|(id, _)| *id == self.object);
        match self.access {
            Access::Individual => asked.map(|at| &objects[at..=at]).ok_or(Exception::IllegalAddress),
            // A stream starts again from the first object if the one asked for is not known.
            _ => Ok(&objects[asked.unwrap_or(0)..]),
        }
    }
}
