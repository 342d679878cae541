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
    /// Its data is of no use.
    pub is_probe: bool,
}

impl Debt {
    /// The size of a PDU that starts with these bytes, if it could be this reply.
    fn size_of(&self, pdu: &[u8], is_lenient: bool) -> Option<usize> {
        let has_count = matches!(self.function, 1..=4) && !is_lenient;
        match *pdu {
            [function, ..] if function == self.function | EXCEPTION => Some(EXCEPTION_SIZE),
            [function, ..] if function != self.function => None,
            [_, count, ..] if has_count && usize::from(count) + 2 != self.size => None,
            _ => Some(self.size),
        }
    }
}

/// The debts of all units, the oldest first.
#[derive(Debug, Default)]
pub(super) struct Owed {
    debts: Vec<Debt>,
    /// The units whose replies may have any byte count. If there is just one, they may have any id too.
    lenient: Vec<u8>,
    /// The wrong id that it has answered with.
    alias: Option<u8>,
}

impl Owed {
    /// Notes a request that is being sent.
    pub fn add(&mut self, debt: Debt) {
        self.debts.push(debt);
        let has_later_twin =
            |at: &usize| self.debts[*at].unit == debt.unit && self.debts[at + 1..].contains(&self.debts[*at]);
        if self.of(debt.unit).count() > MAX_OWED
            && let Some(oldest) = (0..self.debts.len()).find(has_later_twin)
        {
            self.debts.remove(oldest);
        }
    }

    /// Whether a late reply could be taken for this request's. An exception has no size to tell it by.
    pub fn could_be_taken_for(&self, unit: u8, asked: Asked) -> bool {
        let is_alike = |debt: &Debt| !debt.is_probe || debt.size == asked.reply_size();
        self.of(unit).any(|debt| debt.function == asked.function && is_alike(debt))
    }

    /// Whether the unit's byte counts, and perhaps its ids, are not to be checked.
    pub fn set_lenient(&mut self, unit: u8, is_lenient: bool) {
        self.lenient.retain(|other| *other != unit);
        self.lenient.extend(is_lenient.then_some(unit));
    }

    /// Whether this whole PDU could be the reply that is owed.
    pub fn fits(&self, debt: &Debt, pdu: &[u8]) -> bool {
        debt.size_of(pdu, self.lenient.contains(&debt.unit)) == Some(pdu.len())
    }

    /// The sizes that a PDU may have which starts with these bytes, and comes with this unit id.
    pub fn sizes(&self, id: u8, pdu: &[u8]) -> impl Iterator<Item = usize> {
        let debts = self.debts.iter().filter(move |debt| debt.unit == id || self.lenient == [debt.unit]);
        debts.filter_map(move |debt| debt.size_of(pdu, self.lenient.contains(&debt.unit)))
    }

    /// Puts a reply down to a request, and gives the unit that was asked. `None` if it fits no request, or
    /// could be from either of two units.
    pub fn settle(&mut self, id: u8, pdu: &[u8]) -> Option<u8> {
        let oldest_of =
            |unit: u8| self.debts.iter().position(|debt| debt.unit == unit && self.fits(debt, pdu));
        let of_lenient = match self.lenient[..] {
            [unit] if unit != id => oldest_of(unit),
            _ => None,
        };
        let at = match (oldest_of(id), of_lenient) {
            (Some(_), Some(_)) if self.alias == Some(id) => return None,
            (Some(at), _) => at,
            (None, of_lenient) => {
                let at = of_lenient?;
                self.alias = Some(id);
                at
            }
        };
        let unit = self.debts[at].unit;
        self.debts.extract_if(..=at, |debt| debt.unit == unit).for_each(drop);
        Some(unit)
    }

    /// The unit owes nothing any more.
    pub fn forget(&mut self, unit: u8) {
        self.debts.retain(|debt| debt.unit != unit);
    }

    /// What one unit owes, the oldest first.
    pub fn of(&self, unit: u8) -> impl Iterator<Item = &Debt> {
        self.debts.iter().filter(move |debt| debt.unit == unit)
    }
}
