//! Checksums by name: any CRC of the catalogue, sums and XOR.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use crc::{Crc, Table};

use super::catalogue::{ALIASES, CATALOGUE, CrcAlgorithm};

const SIMPLE: [&str; 3] = ["sum", "negated sum", "xor"];

type Compute = dyn Fn(&[u8]) -> u128 + Send + Sync;

/// One checksum algorithm, ready to run.
#[derive(Clone)]
pub struct Checksum {
    name: String,
    /// `None` if it takes the width of its field.
    bits: Option<u8>,
    function: Arc<Compute>,
}

impl Checksum {
    /// The name of every algorithm, without the aliases.
    pub fn names() -> impl Iterator<Item = String> {
        SIMPLE.into_iter().map(String::from).chain(CATALOGUE.iter().map(|(name, _)| catalogue_name(name)))
    }

    /// Finds an algorithm by its name or an alias. Case and punctuation do not matter.
    pub fn named(name: &str) -> Option<Checksum> {
        let alias = ALIASES.iter().find(|(alias, _)| letters(alias).eq(letters(name)));
        let is_it = |known: &str| letters(known).eq(letters(alias.map_or(name, |(_, real)| real)));
        let sum = |bytes: &[u8]| u128::from(bytes.iter().map(|&byte| u64::from(byte)).sum::<u64>());
        if let Some(simple) = SIMPLE.into_iter().find(|known| is_it(known)) {
            let function: Arc<Compute> = match simple {
                "sum" => Arc::new(sum),
                "xor" => Arc::new(|bytes| bytes.iter().fold(0, |all, byte| all ^ byte).into()),
                _ => Arc::new(move |bytes| sum(bytes).wrapping_neg()),
            };
            return Some(Checksum { name: simple.to_owned(), bits: None, function });
        }
        let &(name, entry) = CATALOGUE.iter().find(|(known, _)| is_it(known))?;
        macro_rules! tabled {
            ($width:ty, $algorithm:ident) => {{
                let crc = Crc::<$width, Table<16>>::new($algorithm);
                let function = Arc::new(move |bytes: &[u8]| u128::from(crc.checksum(bytes)));
                Checksum { name: catalogue_name(name), bits: Some($algorithm.width), function }
            }};
        }
        Some(match entry {
            CrcAlgorithm::U8(algorithm) => tabled!(u8, algorithm),
            CrcAlgorithm::U16(algorithm) => tabled!(u16, algorithm),
            CrcAlgorithm::U32(algorithm) => tabled!(u32, algorithm),
            CrcAlgorithm::U64(algorithm) => tabled!(u64, algorithm),
            CrcAlgorithm::U128(algorithm) => tabled!(u128, algorithm),
        })
    }

    /// Its name as [`Checksum::names`] gives it, however the table spelled it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The width of a CRC.
    pub fn bits(&self) -> Option<u8> {
        self.bits
    }

    /// The bytes that a CRC needs.
    pub fn size(&self) -> Option<usize> {
        self.bits.map(|bits| usize::from(bits).div_ceil(8))
    }

    /// The checksum of `bytes`. A field keeps as many of its low bytes as it has room for.
    pub fn of(&self, bytes: &[u8]) -> u128 {
        (self.function)(bytes)
    }
}

fn letters(name: &str) -> impl Iterator<Item = char> + '_ {
    name.chars().filter(|letter| letter.is_alphanumeric()).map(|letter| letter.to_ascii_lowercase())
}

/// `CRC_16_IBM_SDLC` as catalogues print it: `CRC-16/IBM-SDLC`.
fn catalogue_name(constant: &str) -> String {
    constant.replacen('_', "-", 1).replacen('_', "/", 1).replace('_', "-")
}

impl fmt::Debug for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl Hash for Checksum {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn named_algorithms_give_their_published_check_values() {
        for (name, check) in [
            ("CRC-16/XMODEM", 0x31C3),
            ("crc16 modbus", 0x4B37),
            ("CRC-16/CCITT-FALSE", 0x29B1),
            ("CRC-8/SMBUS", 0xF4),
            ("CRC-32", 0xCBF4_3926),
            ("CRC-64/XZ", 0x995D_C9BB_DF19_39FA),
            ("CRC-82/DARC", 0x9EA8_3F62_5023_801F_D612),
            ("Sum", 0x1DD),
            ("XOR", 0x31),
        ] {
            assert_eq!(Checksum::named(name).unwrap().of(b"123456789"), check, "{name}");
        }
        assert_eq!(Checksum::named("negated sum").unwrap().of(b"123456789") as u8, 0x23);
    }

    #[test]
    fn every_listed_name_finds_itself() {
        for name in Checksum::names() {
            assert_eq!(Checksum::named(&name).unwrap().name(), name);
        }
        assert!(Checksum::named("CRC-16").is_none());
    }
}
