//! Little-endian numbers and a checksum, for the peers' frames.

/// Lays out each `(value, size)`.
pub fn little(fields: &[(u32, usize)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for &(value, size) in fields {
        bytes.extend_from_slice(&u128::from(value).to_le_bytes()[..size]);
    }
    bytes
}

pub fn read_little(bytes: &[u8], at: usize, size: usize) -> u32 {
    bytes[at..at + size].iter().rev().fold(0, |value, byte| value << 8 | u32::from(*byte))
}

pub fn xmodem(bytes: &[u8]) -> u32 {
    const XMODEM: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);
    XMODEM.checksum(bytes).into()
}
