//! A unit's side of a bus: cuts requests out of what comes.

use super::Framing;
use super::frames::{cut_ascii, open_ascii, open_rtu};
use crate::protocol::modbus::mbap::{self, MAX_REQUEST_LENGTH};

/// Takes the next whole request from `input`, with any noise before it, and gives it as a TCP frame. `None`
/// until more has come.
pub fn take_request(framing: Framing, input: &mut Vec<u8>) -> Option<Vec<u8>> {
    let as_tcp = |body: &[u8]| {
        let mut frame = Vec::new();
        Framing::Tcp.seal(body, &mut frame);
        frame
    };
    loop {
        let (size, request) = match framing {
            Framing::Tcp => match mbap::split(input, MAX_REQUEST_LENGTH) {
                Ok(frame) => frame.map(|frame| (frame.size(), Some(input[..frame.size()].to_vec())))?,
                Err(_) => (1, None),
            },
            Framing::Rtu => {
                let size = rtu_size(input)?;
                open_rtu(input.get(..size)?).map_or((1, None), |body| (size, Some(as_tcp(body))))
            }
            Framing::Ascii => {
                let size = cut_ascii(input)?;
                (size, open_ascii(&input[..size]).as_deref().map(as_tcp))
            }
        };
        input.drain(..size);
        if request.is_some() {
            return request;
        }
    }
}

/// The size of the RTU request that `input` starts with. One of an unknown function is all that has come.
fn rtu_size(input: &[u8]) -> Option<usize> {
    let pdu = match input.get(1)? {
        1..=6 => 5,
        15 | 16 => 6 + usize::from(*input.get(6)?),
        22 => 7,
        _ => return Some(input.len()),
    };
    Some(Framing::Rtu.frame_size(pdu))
}

#[cfg(test)]
mod tests {
    use super::*;

    const READ: [u8; 12] = [0, 0, 0, 0, 0, 6, 1, 3, 0, 0, 0, 1];

    #[test]
    fn a_request_is_found_after_noise_and_in_any_pieces() {
        let frames: [(Framing, &[u8]); 2] = [
            (Framing::Rtu, b"\xFF\x03\x01\x03\x00\x00\x00\x01\x84\x0A"),
            (Framing::Ascii, b"x:01:010300000001FB\r\n"),
        ];
        for (framing, bytes) in frames {
            for piece in 1..=bytes.len() {
                let mut input = Vec::new();
                let take = |bytes| {
                    input.extend_from_slice(bytes);
                    take_request(framing, &mut input)
                };
                assert_eq!(bytes.chunks(piece).filter_map(take).collect::<Vec<_>>(), [READ]);
            }
        }
    }

    proptest::proptest! {
        #[test]
        fn any_bytes_are_cut_without_a_panic(bytes: Vec<u8>) {
            for (_, framing) in Framing::CHOICES {
                let mut input = bytes.clone();
                while take_request(framing, &mut input).is_some() {}
            }
        }
    }
}
