//! Finds which known host sent a packet. Hosts with one identity are told apart by their addresses, and then
//! by their sequence numbers.

use super::delivery::Step;
use super::known_host::{Closeness, DatagramSource, Identity, KnownHost};
use super::run::{Arrival, Fit, PacketRun};
use super::window::NETWORKS;

/// All that is known about a packet whose sender is to be found.
pub(super) struct SenderClues<'a> {
    pub step: Step<'a>,
    pub identity: Identity,
    pub origin: DatagramSource,
    pub arrival: &'a Arrival<'a>,
}

/// Which host sent a packet.
pub(super) enum SenderMatch {
    /// Its position among the known senders.
    Known(usize),
    /// The packet starts a run, of a host that is known to have these origins.
    New { is_fresh: bool, origins: [Option<DatagramSource>; NETWORKS] },
}

const STRANGER: SenderMatch = SenderMatch::New { is_fresh: true, origins: [None; NETWORKS] };

impl SenderClues<'_> {
    /// For a frame with no sequence number. Only the identity and the address can decide.
    pub fn match_unnumbered(&self, known: &[KnownHost]) -> SenderMatch {
        let position = if self.step.settings.redundant {
            self.nearby(known).next().map(|(index, ..)| index)
        } else {
            known.iter().position(|known| known.identity == self.identity)
        };
        position.map_or(STRANGER, SenderMatch::Known)
    }

    /// A restart packet belongs to a run that has just begun, if its machine has such a run.
    pub fn match_restart(&self, known: &[KnownHost]) -> SenderMatch {
        let Step { settings, env, .. } = self.step;
        let likeliest = self
            .nearby(known)
            .max_by_key(|(_, known, closeness)| (*closeness != Closeness::Unheard, known.is_active()));
        let Some((index, own, _)) = likeliest else { return STRANGER };
        let restarts = |run: &PacketRun| run.would_restart(&settings.window, self.arrival, env.now.tick);
        let has_just_begun = |other: &KnownHost| {
            other.identity == own.identity
                && other.origins.iter().zip(&own.origins).all(|(one, own)| one.is_none() || one == own)
                && !other.run.as_ref().is_some_and(restarts)
        };
        SenderMatch::Known(known.iter().rposition(has_just_begun).unwrap_or(index))
    }

    /// For a packet with an ordinary sequence number: the host whose run it fits best, or else a new one.
    pub fn match_numbered(&self, known: &mut [KnownHost]) -> SenderMatch {
        let Step { settings, env, .. } = self.step;
        let mut best = None;
        let mut new = None;
        let mut is_any_ruled_out = false;
        for (index, known, closeness) in self.nearby(known) {
            let Some(run) = &known.run else { continue };
            let (fit, distance) = run.fit(&settings.window, self.arrival, env.now.tick);
            is_any_ruled_out |= matches!(fit, Fit::Differs | Fit::Clashes);
            let is_unheard = closeness == Closeness::Unheard;
            if fit >= Fit::Foreign || fit == Fit::Differs && is_unheard && self.arrival.code.is_some() {
                // An old number alone may be a stray, unless it is the first or comes from elsewhere.
                // One that differs on a new network may be the same host's, and damaged.
                let is_fresh = fit != Fit::Differs
                    && (fit == Fit::Clashes
                        || run.is_first(self.arrival.number())
                        || closeness == Closeness::OtherPort);
                let origins = if closeness == Closeness::Same { known.origins } else { [None; NETWORKS] };
                if !is_unheard || new.is_none() {
                    new = Some(SenderMatch::New { is_fresh, origins });
                }
                continue;
            }
            // A copy shows that an address on one network is the same host as one on the other.
            let closeness = if fit == Fit::Copy && is_unheard { Closeness::Same } else { closeness };
            let fit = if fit == Fit::Awaited && !known.is_active() { Fit::Possible } else { fit };
            let rank = (fit == Fit::Differs, closeness, fit, distance, !known.is_active(), index);
            best = Some(best.map_or(rank, |best| rank.min(best)));
        }
        let Some((.., index)) = best else { return new.unwrap_or(STRANGER) };
        if let Some(run) = known[index].run.as_mut().filter(|_| is_any_ruled_out) {
            run.catch_up(self.origin.network);
        }
        SenderMatch::Known(index)
    }

    /// The senders that could have sent it, by its identity and address.
    fn nearby<'k>(&self, known: &'k [KnownHost]) -> impl Iterator<Item = (usize, &'k KnownHost, Closeness)> {
        let namesakes = known.iter().enumerate().filter(|(_, known)| known.identity == self.identity);
        namesakes.filter_map(|(index, known)| Some((index, known, known.closeness(self.origin)?)))
    }
}
