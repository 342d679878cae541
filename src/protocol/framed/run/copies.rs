//! Damage that no checksum covers shows when the two networks' copies of a packet differ.

use super::{Arrival, MEMORY, News, Run, Taken, only, pass};
use crate::protocol::framed::delivery::{Outcome, Step, pack};
use crate::protocol::framed::trial::{Trial, accepted};
use crate::protocol::framed::window::{NETWORKS, WindowSettings};

/// The order in which one network brings numbers.
#[derive(Clone, Debug, Default)]
pub(super) struct Lane {
    /// The number after the last that it brought.
    pub due: Option<u64>,
    /// The last time that it brought a number which may be damaged: the one due, and that one.
    slip: Option<(u64, u64)>,
    /// That packet's message, from when a twin shows it up until this network's next packet.
    aside: Option<(Taken, Vec<u8>)>,
}

impl Lane {
    pub fn expecting(number: u64) -> Lane {
        Lane { due: Some(number), ..Lane::default() }
    }

    /// The number that is due, if one flipped bit would make this of it.
    pub fn meant(&self, number: u64) -> Option<u64> {
        self.due.filter(|due| (due ^ number).is_power_of_two())
    }
}

impl Run {
    /// The other network's copy of a packet whose number is damaged.
    pub(super) fn good_twin(&self, settings: &WindowSettings, arrival: &Arrival<'_>) -> Option<Taken> {
        // The fragments of different messages are often alike.
        arrival.code?;
        let number = arrival.number();
        let twin = self.twin_at(settings, self.lanes[arrival.network].meant(number)?, arrival)?;
        // A peer may say the same twice, and this network may have lost the first.
        let is_copy = self.recall(settings, number).is_some_and(|taken| taken.digest == twin.digest);
        (!is_copy && self.window.next() != Some(number)).then_some(twin)
    }

    /// The other network's copy of this packet, if it waits under a damaged number.
    pub(super) fn misnumbered_twin(&self, settings: &WindowSettings, arrival: &Arrival<'_>) -> Option<Taken> {
        let number = arrival.number();
        let (_, wrong) = self.lanes[1 - arrival.network].slip.filter(|(due, _)| *due == number)?;
        // A repeat under the very next number is far more likely, and brings no older value back.
        if wrong == self.numbering.after(number, 1) || self.recall(settings, number).is_some() {
            return None;
        }
        let is_delivered = |other: &Taken| other.number != wrong && !self.window.holds(other.number);
        self.twin_at(settings, wrong, arrival)
            .filter(|_| self.window.holds_message(wrong) && !self.later_than(number).any(is_delivered))
    }

    fn twin_at(&self, settings: &WindowSettings, number: u64, arrival: &Arrival<'_>) -> Option<Taken> {
        let is_twin =
            |taken: &Taken| Some(taken.digest) == arrival.digest && !taken.networks[arrival.network];
        self.recall(settings, number).filter(is_twin)
    }

    /// Deals with the packet if its number, or that of its copy, is damaged.
    pub(super) fn mend_number(
        &mut self,
        step: Step<'_>,
        arrival: &Arrival<'_>,
        out: &mut impl FnMut(Outcome<'_>),
    ) -> Option<News> {
        let settings = &step.settings.window;
        let network = arrival.network;
        let number = arrival.number();
        self.settle_slip(step, network, number, out);
        let good_twin = self.good_twin(settings, arrival);
        let lane = &mut self.lanes[network];
        lane.slip = lane.meant(number).map(|due| (due, number)).or(lane.slip);
        lane.due = Some(self.numbering.after(good_twin.map_or(number, |twin| twin.number), 1));
        if let Some(twin) = good_twin {
            let mut message = Vec::new();
            pack(arrival.frame, &mut message);
            lane.aside = Some((Taken { number, networks: only(network), ..twin }, message));
            out(Outcome::Duplicate);
            return Some(News::None);
        }
        let twin = self.misnumbered_twin(settings, arrival)?;
        self.message = self.window.withdraw(twin.number, number)?;
        self.taken[(twin.number % MEMORY) as usize] = None;
        let other = &mut self.lanes[1 - network];
        if other.due == Some(self.numbering.after(twin.number, 1)) {
            other.aside = Some((twin, self.message.clone()));
        }
        Some(self.place(step, network, Taken { number, networks: [true; NETWORKS], ..twin }, out))
    }

    /// If a network goes on from a number that seemed damaged, it had only lost those before it.
    fn settle_slip(
        &mut self,
        step: Step<'_>,
        network: usize,
        number: u64,
        out: &mut impl FnMut(Outcome<'_>),
    ) {
        let lane = &mut self.lanes[network];
        let aside = lane.aside.take();
        let Some((_, doubted)) =
            lane.slip.take_if(|(_, doubted)| self.numbering.behind(*doubted, number).is_some())
        else {
            return;
        };
        let Some((taken, message)) = aside else { return };
        if self.recall(&step.settings.window, doubted).is_none() {
            self.lanes[network].due = Some(self.numbering.after(doubted, 1));
            self.message = message;
            self.place(step, network, taken, out);
        }
    }

    /// A whole message has come with the number of `first`, which the other network brought with other bytes.
    pub(super) fn compare(
        &mut self,
        step: Step<'_>,
        arrival: &Arrival<'_>,
        first: Taken,
        trial: &mut Trial,
        out: &mut impl FnMut(Outcome<'_>),
    ) {
        let Step { interface, host, .. } = step;
        let Ok(Some(second)) = trial.opener.open(&interface.framing, arrival.frame, host.now.tick) else {
            return;
        };
        let mut is_accepted = |code| accepted(interface, code, second.body, &mut trial.work).is_some();
        if !is_accepted(&second.code) {
            return out(Outcome::Damaged(arrival.frame));
        }
        let was_first_refused = !is_accepted(&first.code);
        // Both networks are past what is missing, and the first copy must not come after the doubt.
        self.window.hurry(first.number, &mut |event| pass(event, &self.fragments, self.numbering, out));
        self.message.clear();
        pack(arrival.frame, &mut self.message);
        let code = second.code;
        if was_first_refused && !self.later_than(first.number).any(|other| other.code == code) {
            out(Outcome::Message(&self.message));
            let digest = arrival.digest.unwrap_or(first.digest);
            self.remember(Taken { number: first.number, digest, networks: only(arrival.network), code });
        } else {
            let other_code = Some(first.code).filter(|first| *first != code && !was_first_refused);
            out(Outcome::Disputed { message: &self.message, other_code });
        }
    }
}
