//! The frames of a serial bus: RTU and ASCII (Modbus over Serial Line, section 2.5).

use crc::{CRC_16_MODBUS, Crc};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
/// The longest ASCII frame of the standard.
const LONGEST_LINE: usize = 513;

/// What carries a request or a reply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Framing {
    /// A header with a transaction id and a length.
    #[default]
    Tcp,
    /// The unit, the PDU and a CRC.
    Rtu,
    /// The unit, the PDU and an LRC, as a line of hexadecimal digits.
    Ascii,
}

impl Framing {
    /// Each with its word in the site file, in the order of the variants.
    pub const CHOICES: [(&str, Framing); 3] =
        [("tcp", Framing::Tcp), ("rtu", Framing::Rtu), ("ascii", Framing::Ascii)];

    /// The bytes of a frame whose PDU has this size.
    pub fn frame_size(self, pdu: usize) -> usize {
        match self {
            Framing::Tcp => 7 + pdu,
            Framing::Rtu => 3 + pdu,
            Framing::Ascii => 3 + 2 * (pdu + 2),
        }
    }

    /// Appends the frame for `body`, which is a unit id and a PDU. A TCP frame gets the transaction id 0.
    pub fn seal(self, body: &[u8], frame: &mut Vec<u8>) {
        match self {
            Framing::Tcp => {
                frame.extend([0, 0, body.len() as u16].map(u16::to_be_bytes).as_flattened());
                frame.extend(body);
            }
            Framing::Rtu => {
                frame.extend(body);
                frame.extend(CRC.checksum(body).to_le_bytes());
            }
            Framing::Ascii => {
                let digit = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble)];
                frame.push(b':');
                frame.extend(
                    body.iter().chain(&[lrc(body)]).flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]),
                );
                frame.extend(b"\r\n");
            }
        }
    }
}

fn lrc(body: &[u8]) -> u8 {
    body.iter().fold(0u8, |sum, byte| sum.wrapping_sub(*byte))
}

/// The unit id and the PDU of a whole RTU frame. `None` if its CRC is wrong.
pub fn open_rtu(frame: &[u8]) -> Option<&[u8]> {
    let (body, stored) = frame.split_last_chunk()?;
    (body.len() >= 2 && CRC.checksum(body) == u16::from_le_bytes(*stored)).then_some(body)
}

/// The unit id and the PDU of a whole ASCII frame. `None` if it is malformed, or its LRC is wrong.
pub fn open_ascii(frame: &[u8]) -> Option<Vec<u8>> {
    let (pairs, []) = frame.strip_prefix(b":")?.trim_ascii_end().as_chunks() else { return None };
    let digit = |letter: u8| char::from(letter).to_digit(16).map(|digit| digit as u8);
    let mut body: Vec<u8> =
        pairs.iter().map(|&[high, low]| Some(digit(high)? << 4 | digit(low)?)).collect::<Option<_>>()?;
    (body.pop()? == lrc(&body) && body.len() >= 2).then_some(body)
}

/// How many of these bytes are one ASCII frame, or noise before the next. `None` until that is known.
pub fn cut_ascii(input: &[u8]) -> Option<usize> {
    let is_frame = *input.first()? == b':';
    let end = input.iter().enumerate().skip(1).find_map(|(at, byte)| match byte {
        b':' => Some(at),
        b'\n' if is_frame => Some(at + 1),
        _ => None,
    });
    end.or((!is_frame || input.len() > LONGEST_LINE).then_some(input.len()))
}
