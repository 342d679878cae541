//! As much of a request as decides what its reply looks like.

/// The function of a request, and the addresses that it is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Asked {
    pub function: u8,
    pub first: u16,
    /// It matters only for a read.
    pub count: u16,
}

impl Asked {
    /// `None` if the PDU is too short for any request that we make.
    pub fn of(pdu: &[u8]) -> Option<Asked> {
        let &[function, a, b, c, d] = pdu.first_chunk()?;
        Some(Asked { function, first: u16::from_be_bytes([a, b]), count: u16::from_be_bytes([c, d]) })
    }

    /// The PDU of a read.
    pub fn read_pdu(self) -> [u8; 5] {
        let ([a, b], [c, d]) = (self.first.to_be_bytes(), self.count.to_be_bytes());
        [self.function, a, b, c, d]
    }

    /// Whether it is one of the functions 01 to 04.
    pub fn is_read(self) -> bool {
        matches!(self.function, 1..=4)
    }

    /// The size of the PDU that answers it, unless that is an exception.
    pub fn reply_size(self) -> usize {
        match self.function {
            1 | 2 => 2 + usize::from(self.count).div_ceil(8),
            3 | 4 => 2 + 2 * usize::from(self.count),
            22 => 7,
            _ => 5,
        }
    }

    /// Whether its reply is the same bytes as itself, and so looks like an echo.
    pub(super) fn is_repeated_by_reply(self) -> bool {
        matches!(self.function, 5 | 6 | 22)
    }

    /// Harmless reads at its address, whose replies cannot be taken for its own. The likeliest to be answered
    /// comes first.
    pub(super) fn probes(self, max_read: u16) -> impl Iterator<Item = Asked> {
        let (function, count) = match self.function {
            1 | 2 => (self.function, if self.count > 8 { 1 } else { 9 }),
            3 | 4 => (self.function, if self.count > 1 { 1 } else { 2 }),
            5 | 15 => (1, 1),
            _ => (3, 1),
        };
        let twin = if function % 2 == 1 { function + 1 } else { function - 1 };
        let own = Some(Asked { function, count, ..self }).filter(|_| count == 1 || max_read > 1);
        own.into_iter().chain([Asked { function: twin, count: 1, ..self }])
    }
}
