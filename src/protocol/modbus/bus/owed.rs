//! The replies that the units of a bus may still send.
//!
//! A unit answers in the order in which it was asked, and may leave any request out. So a reply is put down
//! to the oldest request that it fits, and ends the wait for all before that one. Only a reply that fits no
//! older request is sure to answer the latest.

use super::Asked;

/// Past this many for one unit, the oldest that has a later twin is forgotten.
const MAX_OWED: usize = 32;
const EXCEPTION: u8 = 0x80;
const EXCEPTION_SIZE: usize = 2;

/// One request that has had no reply.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Debt {
    pub unit: u8,
    pub function: u8,
    /// Of the reply's PDU.
    pub size: usize,
    /// The reply may have any unit id and any byte count.
    pub is_lenient: bool,
    /// Its data is of no use.
    pub is_probe: bool,
}

impl Debt {
    /// The size of a PDU that starts with these bytes, if it could be this reply.
    fn size_of(&self, pdu: &[u8]) -> Option<usize> {
        let has_count = matches!(self.function, 1..=4) && !self.is_lenient;
        match *pdu {
            [function, ..] if function == self.function | EXCEPTION => Some(EXCEPTION_SIZE),
            [function, ..] if function != self.function => None,
            [_, count, ..] if has_count && usize::from(count) + 2 != self.size => None,
            _ => Some(self.size),
        }
    }

    /// Whether this whole PDU could be its reply.
    pub fn fits(&self, pdu: &[u8]) -> bool {
        self.size_of(pdu) == Some(pdu.len())
    }
}

/// The debts of all units, the oldest first.
#[derive(Debug, Default)]
pub(super) struct Owed(Vec<Debt>);

impl Owed {
    /// Notes a request that is being sent.
    pub fn add(&mut self, debt: Debt) {
        self.0.push(debt);
        let has_later_twin =
            |at: &usize| self.0[*at].unit == debt.unit && self.0[at + 1..].contains(&self.0[*at]);
        if self.of(debt.unit).count() > MAX_OWED
            && let Some(oldest) = (0..self.0.len()).find(has_later_twin)
        {
            self.0.remove(oldest);
        }
    }

    /// Whether a late reply could be taken for this request's. An exception has no size to tell it by.
    pub fn could_be_taken_for(&self, unit: u8, asked: Asked) -> bool {
        let is_alike = |debt: &Debt| !debt.is_probe || debt.size == asked.reply_size();
        self.of(unit).any(|debt| debt.function == asked.function && is_alike(debt))
    }

    /// The sizes that a PDU may have which starts with these bytes, and comes with this unit id.
    pub fn sizes(&self, id: u8, pdu: &[u8]) -> impl Iterator<Item = usize> {
        let debts = self.0.iter().filter(move |debt| debt.unit == id || debt.is_lenient);
        debts.filter_map(move |debt| debt.size_of(pdu))
    }

    /// Puts a reply down to a request, and gives the unit that was asked. `None` if it fits no request, or
    /// if its id is wrong and it fits those of several units.
    pub fn settle(&mut self, id: u8, pdu: &[u8]) -> Option<u8> {
        let fitting = || self.0.iter().enumerate().filter(|(_, debt)| debt.fits(pdu));
        let (at, &Debt { unit, .. }) = fitting().find(|(_, debt)| debt.unit == id).or_else(|| {
            let mut lenient = fitting().filter(|(_, debt)| debt.is_lenient);
            lenient.next().filter(|(_, first)| lenient.all(|(_, other)| other.unit == first.unit))
        })?;
        self.0.extract_if(..=at, |debt| debt.unit == unit).for_each(drop);
        Some(unit)
    }

    /// The unit owes nothing any more.
    pub fn forget(&mut self, unit: u8) {
        self.0.retain(|debt| debt.unit != unit);
    }

    /// What one unit owes, the oldest first.
    pub fn of(&self, unit: u8) -> impl Iterator<Item = &Debt> {
        self.0.iter().filter(move |debt| debt.unit == unit)
    }
}
