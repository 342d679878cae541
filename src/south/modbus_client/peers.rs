//! Which of a device's addresses to try next, and when.

use std::time::Duration;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

pub struct Peers {
    addresses: Vec<String>,
    current: usize,
    /// Scans in a row that gave no data.
    unanswered: usize,
    /// For each address, whether it has refused a connection since the last one was made.
    unreachable: Vec<bool>,
}

impl Peers {
    pub fn new(addresses: Vec<String>) -> Peers {
        Peers { unreachable: vec![false; addresses.len().max(1)], addresses, current: 0, unanswered: 0 }
    }

    pub fn address(&self) -> &str {
        self.addresses.get(self.current).map_or("", String::as_str)
    }

    pub fn has_choice(&self) -> bool {
        self.addresses.len() > 1
    }

    pub fn tried_to_connect(&mut self, connected: bool) {
        if connected { self.unreachable.fill(false) } else { self.unreachable[self.current] = true }
    }

    /// Whether the last attempt to connect failed.
    pub fn is_unreachable(&self) -> bool {
        self.unreachable[self.current]
    }

    pub fn are_all_unreachable(&self) -> bool {
        !self.unreachable.contains(&false)
    }

    pub fn answered(&mut self) {
        self.unanswered = 0;
    }

    /// Whether the present address is the one whose data the points show.
    pub fn is_active(&self) -> bool {
        self.is_answering() || !self.has_choice()
    }

    /// Whether the last scan gave data, or there has been none.
    pub fn is_answering(&self) -> bool {
        self.unanswered == 0
    }

    /// How many times the whole list has been tried in vain.
    pub fn rounds(&self) -> usize {
        self.unanswered / self.count()
    }

    /// Moves on to the next address, and gives the pause before trying it.
    pub fn give_up(&mut self) -> Duration {
        self.current = (self.current + 1) % self.count();
        self.unanswered += 1;
        if !self.unanswered.is_multiple_of(self.count()) {
            return Duration::ZERO;
        }
        (FIRST_PAUSE * (1 << (self.rounds() - 1).min(16))).min(LONGEST_PAUSE)
    }

    fn count(&self) -> usize {
        self.addresses.len().max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_tried_in_turn_with_a_capped_pause_after_each_round() {
        let mut peers = Peers::new(vec!["a:1".into(), "b:1".into()]);
        let pauses: Vec<u128> = (0..201).map(|_| peers.give_up().as_millis()).collect();
        assert_eq!(pauses[..14], [0, 100, 0, 200, 0, 400, 0, 800, 0, 1600, 0, 2000, 0, 2000]);
        assert_eq!((pauses[199], peers.address()), (2000, "b:1"));
        peers.answered();
        assert_eq!([peers.give_up(), peers.give_up()], [Duration::ZERO, FIRST_PAUSE]);
    }

    #[test]
    fn one_address_that_fails_twice_is_not_all_of_them() {
        let mut peers = Peers::new(vec!["a:1".into(), "b:1".into()]);
        peers.tried_to_connect(false);
        peers.tried_to_connect(false);
        assert!(!peers.are_all_unreachable());
        peers.give_up();
        peers.tried_to_connect(false);
        assert!(peers.are_all_unreachable());
    }
}
