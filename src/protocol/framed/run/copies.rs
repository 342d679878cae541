//! Compares the two networks' copies of a packet, to find damage that no checksum covers. A packet's twin is
//! its copy from the other network.

use super::{Arrival, MEMORY, News, PacketRun, TakenPacket, only, pass};
use crate::model::frame::Opener;
use crate::protocol::framed::delivery::{Deliverable, Step, pack};
use crate::protocol::framed::fragments::Fragment;
use crate::protocol::framed::trial::{Trial, accepted};
use crate::protocol::framed::window::{NETWORKS, WindowSettings};

/// The order in which one network brings numbers.
#[derive(Clone, Debug, Default)]
pub(super) struct NetworkOrder {
    /// The number after the last that it brought.
    pub due: Option<u64>,
    /// The last number that it brought which may be damaged, as (the number due, the number that came).
    slip: Option<(u64, u64)>,
    /// That packet's message, once its twin has shown the damage. Kept until this network's next packet.
    aside: Option<(TakenPacket, Vec<u8>)>,
}

impl NetworkOrder {
    /// For a network whose next packet should have this number.
    pub fn expecting(number: u64) -> NetworkOrder {
        NetworkOrder { due: Some(number), ..NetworkOrder::default() }
    }

    /// The number that is due, if `number` differs from it in exactly one bit.
    pub fn meant(&self, number: u64) -> Option<u64> {
        self.due.filter(|due| (due ^ number).is_power_of_two())
    }
}

impl PacketRun {
    /// The other network's copy of a packet whose number is damaged.
    pub(super) fn good_twin(&self, settings: &WindowSettings, arrival: &Arrival<'_>) -> Option<TakenPacket> {
        // The fragments of different messages are often alike.
        arrival.code?;
        let number = arrival.number();
        let twin = self.twin_at(settings, self.orders[arrival.network].meant(number)?, arrival)?;
        // A peer may say the same twice, and this network may have lost the first.
        let is_copy = self.recall(settings, number).is_some_and(|taken| taken.digest == twin.digest);
        (!is_copy && self.window.next() != Some(number)).then_some(twin)
    }

    /// The other network's copy of this packet, if it waits under a damaged number.
    pub(super) fn misnumbered_twin(
        &self,
        settings: &WindowSettings,
        arrival: &Arrival<'_>,
    ) -> Option<TakenPacket> {
        let number = arrival.number();
        let (_, wrong) = self.orders[1 - arrival.network].slip.filter(|(due, _)| *due == number)?;
        // A repeat under the very next number is far more likely, and brings no older value back.
        if wrong == self.numbering.after(number, 1) || self.recall(settings, number).is_some() {
            return None;
        }
        let is_delivered = |other: &TakenPacket| other.number != wrong && !self.window.holds(other.number);
        self.twin_at(settings, wrong, arrival)
            .filter(|_| self.window.holds_message(wrong) && !self.later_than(number).any(is_delivered))
    }

    fn twin_at(&self, settings: &WindowSettings, number: u64, arrival: &Arrival<'_>) -> Option<TakenPacket> {
        let is_twin =
            |taken: &TakenPacket| Some(taken.digest) == arrival.digest && !taken.networks[arrival.network];
        self.recall(settings, number).filter(is_twin)
    }

    /// Deals with the packet if its number, or that of its copy, is damaged.
    pub(super) fn mend_number(
        &mut self,
        step: Step<'_>,
        arrival: &Arrival<'_>,
        out: &mut impl FnMut(Deliverable<'_>),
    ) -> Option<News> {
        let settings = &step.settings.window;
        let network = arrival.network;
        let number = arrival.number();
        self.settle_slip(step, network, number, out);
        let good_twin = self.good_twin(settings, arrival);
        let order = &mut self.orders[network];
        order.slip = order.meant(number).map(|due| (due, number)).or(order.slip);
        order.due = Some(self.numbering.after(good_twin.map_or(number, |twin| twin.number), 1));
        if let Some(twin) = good_twin {
            let mut message = Vec::new();
            pack(arrival.frame, step.env.earliest_arrival(), &mut message);
            order.aside = Some((TakenPacket { number, networks: only(network), ..twin }, message));
            out(Deliverable::Duplicate);
            return Some(News::None);
        }
        let twin = self.misnumbered_twin(settings, arrival)?;
        self.message = self.window.withdraw(twin.number, number)?;
        self.taken[(twin.number % MEMORY) as usize] = None;
        let other = &mut self.orders[1 - network];
        if other.due == Some(self.numbering.after(twin.number, 1)) {
            other.aside = Some((twin, self.message.clone()));
        }
        Some(self.place(step, network, TakenPacket { number, networks: [true; NETWORKS], ..twin }, out))
    }

    /// If a network goes on from a number that seemed damaged, it had only lost those before it.
    fn settle_slip(
        &mut self,
        step: Step<'_>,
        network: usize,
        number: u64,
        out: &mut impl FnMut(Deliverable<'_>),
    ) {
        let order = &mut self.orders[network];
        let aside = order.aside.take();
        let Some((_, doubted)) =
            order.slip.take_if(|(_, doubted)| self.numbering.behind(*doubted, number).is_some())
        else {
            return;
        };
        let Some((taken, message)) = aside else { return };
        if self.recall(&step.settings.window, doubted).is_none() {
            self.orders[network].due = Some(self.numbering.after(doubted, 1));
            self.message = message;
            self.place(step, network, taken, out);
        }
    }

    /// A whole message has come with the number of `first`, which the other network brought with other bytes.
    pub(super) fn compare(
        &mut self,
        step: Step<'_>,
        arrival: &Arrival<'_>,
        first: TakenPacket,
        trial: &mut Trial,
        out: &mut impl FnMut(Deliverable<'_>),
    ) {
        let Step { interface, env, .. } = step;
        let Ok(Some(second)) = trial.opener.open(&interface.framing, arrival.frame, env.now.tick) else {
            return;
        };
        let mut is_accepted = |code| accepted(interface, code, second.body, &mut trial.work).is_some();
        if !is_accepted(&second.code) {
            return out(Deliverable::Damaged(arrival.frame));
        }
        let was_first_refused = !is_accepted(&first.code);
        // Both networks are past what is missing, and the first copy must not come after the doubt.
        self.window.hurry(first.number, &mut |event| pass(event, &self.fragments, self.numbering, out));
        self.message.clear();
        pack(arrival.frame, step.env.earliest_arrival(), &mut self.message);
        let code = second.code;
        if was_first_refused && !self.later_than(first.number).any(|other| other.code == code) {
            out(Deliverable::Message(&self.message));
            let digest = arrival.digest.unwrap_or(first.digest);
            self.remember(TakenPacket {
                number: first.number,
                digest,
                networks: only(arrival.network),
                code,
                is_whole: true,
            });
        } else {
            let other_code = Some(first.code).filter(|first| *first != code && !was_first_refused);
            out(Deliverable::Disputed { message: &self.message, other_code });
        }
    }

    /// A fragment has come whose message has been taken as `first`. False if it is only a copy.
    pub(super) fn compare_fragment(
        &mut self,
        step: Step<'_>,
        arrival: &Arrival<'_>,
        first: TakenPacket,
        trial: &mut Trial,
        out: &mut impl FnMut(Deliverable<'_>),
    ) -> bool {
        let Arrival { network, frame, packet, digest, .. } = *arrival;
        match self.joined.with_number(first.number) {
            Some(joined) if joined.fragments.iter().any(|own| own.frame == frame) => return false,
            Some(_) => {
                let rival =
                    Fragment::new(network, first.number, packet.fragment_info(), frame.into(), step.env);
                self.judge_rival(step, &rival, trial, out);
            }
            None if digest.is_none() || first.networks[network] => return false,
            None if first.is_whole => out(Deliverable::Damaged(frame)),
            // The rest of its message is forgotten, so nothing shows which copy is right.
            None => out(Deliverable::Disputed { message: &[], other_code: Some(first.code) }),
        }
        true
    }

    /// Tries a fragment in the place of the one that was used. If the message is sound with either, it is
    /// in dispute.
    pub(super) fn judge_rival(
        &mut self,
        step: Step<'_>,
        rival: &Fragment,
        trial: &mut Trial,
        out: &mut impl FnMut(Deliverable<'_>),
    ) {
        let Step { interface, env, .. } = step;
        let Some(joined) = self.joined.with_number(rival.number) else { return };
        let has_place = joined.add_rival(rival);
        let code_with = |rivals: &[Fragment]| {
            let mut opener = Opener::default();
            let mut code = None;
            self.message.clear();
            for fragment in joined.with(rivals) {
                pack(&fragment.frame, fragment.came, &mut self.message);
                let opened = opener.open(&interface.framing, &fragment.frame, env.now.tick).ok().flatten();
                code = opened
                    .filter(|opened| {
                        accepted(interface, &opened.code, opened.body, &mut trial.work).is_some()
                    })
                    .map(|opened| opened.code);
            }
            code
        };
        // The other copy may be sound as a whole, or damaged in another fragment too.
        let choices = [&joined.rivals[..], std::slice::from_ref(rival)];
        match choices.into_iter().filter(|_| has_place).find_map(code_with) {
            Some(code) => {
                let last = joined.fragments.last().map_or(rival.number, |last| last.number);
                self.window.hurry(last, &mut |event| pass(event, &self.fragments, self.numbering, out));
                let other_code = Some(joined.code).filter(|first| *first != code);
                out(Deliverable::Disputed { message: &self.message, other_code });
            }
            None if rival.is_reported => {}
            None => out(Deliverable::Damaged(&rival.frame)),
        }
    }
}
