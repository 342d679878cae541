//! One RTU's place on a line: how it gets a turn, and how long it pauses when it gets no answer.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use super::addresses::MemberId;
use super::queue::Ticket;
use super::turn::LineUser;
use super::{BackOff, Connection, Line, LineState, Turn, Urgency};
use crate::points::RtuId;

/// Between two rounds of the addresses.
const RECONNECT: BackOff = BackOff::new(Duration::from_millis(100), Duration::from_secs(2));

/// An RTU on a line.
///
/// The address belongs to the line, which leaves it only when every member has given up on it. So an
/// RTU that gets answers never loses its host because another is silent. Each has its own pauses.
pub struct Member<S> {
    line: Arc<Line<S>>,
    rtu: RtuId,
    id: MemberId,
    /// How many times it has given up since its last answer.
    failures: usize,
    back_off: BackOff,
}

impl<S> Member<S> {
    pub(super) fn new(line: Arc<Line<S>>, rtu: RtuId) -> Member<S> {
        Member { id: line.addresses.join(), line, rtu, failures: 0, back_off: RECONNECT }
    }

    /// Waits until commands, and the polls that asked earlier, have had their turns.
    pub async fn turn(&self) -> Turn<S> {
        self.turn_for(Urgency::Poll).await
    }

    /// A retry is held back only for the sake of RTUs that get answers. The caller must not have a turn already.
    pub async fn turn_for(&self, urgency: Urgency) -> Turn<S> {
        let is_plain =
            matches!(urgency, Urgency::SecondTry | Urgency::Retry) && !self.has_answering_neighbour();
        self.line.turn(self.rtu, if is_plain { Urgency::Poll } else { urgency }).await
    }

    /// The line itself, for work that must go on after this RTU has left.
    pub fn line(&self) -> &Arc<Line<S>> {
        &self.line
    }

    /// Whether other RTUs are on the line.
    pub fn is_shared(&self) -> bool {
        self.line.addresses.members() > 1
    }

    /// Whether the current address answers another RTU. A silence is then no fault of the connection.
    pub fn has_answering_neighbour(&self) -> bool {
        self.line.addresses.answers_other_than(self.id)
    }

    /// An RTU with nothing to read cannot tell whether an address works, so it leaves that to any that can.
    pub fn set_can_judge(&mut self, can_judge: bool) {
        self.line.addresses.set_can_judge(self.id, can_judge);
    }

    /// Watches the connection whenever no RTU has the turn, and keeps nobody waiting.
    ///
    /// Once `look` is ready, this RTU has the turn to deal with what it saw. Of several that watch, only
    /// one sees it. Gives `None` if the line has no connection, as when another RTU has closed it.
    pub async fn watch<T>(
        &self,
        mut look: impl FnMut(&mut Context<'_>, &mut Connection, &mut S) -> Poll<T>,
    ) -> Option<(Turn<S>, T)> {
        // A connection wakes only the last task that looked at it, so the others must hear when this
        // one stops.
        let user = self.user();
        loop {
            let released = self.line.released.notified();
            let looking = poll_fn(|task| {
                let Ok(mut state) = self.line.state.clone().try_lock_owned() else { return Poll::Pending };
                let LineState { connection: Some(connection), shared, .. } = &mut *state else {
                    return Poll::Ready(None);
                };
                look(task, connection, shared).map(|seen| Some((state, seen)))
            });
            tokio::select! {
                biased;
                seen = looking => return seen.map(|(state, seen)| (Turn { state, _ticket: Ticket::default(), user }, seen)),
                () = released => {}
            }
        }
    }

    /// Whether the line is free and has no connection.
    pub fn is_disconnected(&self) -> bool {
        let _user = self.user();
        self.line.state.try_lock().is_ok_and(|state| state.connection.is_none())
    }

    /// The current address has answered in this turn. The line stays there, and the pauses start again.
    pub fn answered(&mut self, _turn: &Turn<S>) {
        self.failures = 0;
        self.back_off.reset();
        self.line.addresses.answered(self.id);
    }

    /// A reply has not come, so this RTU no longer shows that the current address works.
    pub fn missed(&mut self) {
        self.line.addresses.missed(self.id);
    }

    /// Ends the turn, as the current address has failed this RTU. Gives the pause before its next attempt.
    ///
    /// If the line then moves on to another address, it closes its connection.
    pub fn give_up(&mut self, mut turn: Turn<S>) -> Duration {
        self.failures += 1;
        let has_moved = self.line.addresses.give_up(self.id);
        if has_moved {
            turn.disconnect();
        }
        if !self.line.addresses.is_pause_due(self.failures, has_moved) {
            return Duration::ZERO;
        }
        let pause = self.back_off.pause();
        self.back_off.lengthen();
        pause
    }

    /// Whether it has not given up since its last answer, or since it joined.
    pub fn is_answering(&self) -> bool {
        self.failures == 0
    }

    /// Whether the line is surely still at the address that last answered this RTU.
    pub fn is_at_active_host(&self) -> bool {
        let is_vouched_for = !self.line.addresses.relies_on_others(self.id) || self.has_answering_neighbour();
        self.is_answering() && is_vouched_for || !self.has_choice()
    }

    /// How many times it has failed as often as there are addresses, since its last answer.
    pub fn failed_rounds(&self) -> usize {
        self.failures / self.line.addresses.count()
    }

    /// The address that the line connects to at present.
    pub fn address(&self) -> &str {
        self.line.addresses.current()
    }

    /// How many times the line has changed its address. If it differs between two turns, so may the host.
    pub fn address_changes(&self) -> u64 {
        self.line.addresses.moves()
    }

    /// Whether the line has several addresses.
    pub fn has_choice(&self) -> bool {
        self.line.addresses.count() > 1
    }

    /// Whether the last attempt to connect to the current address failed.
    pub fn is_unreachable(&self) -> bool {
        self.line.addresses.is_unreachable()
    }

    /// Whether the last attempt to connect failed in another way than the one before it at that address. So an
    /// outage is logged once, however many RTUs meet it.
    pub fn is_failure_news(&self) -> bool {
        self.line.addresses.is_failure_news()
    }

    /// Whether an attempt to connect has failed at every address since the last connection was made.
    pub fn are_all_unreachable(&self) -> bool {
        self.line.addresses.are_all_unreachable()
    }

    fn user(&self) -> LineUser<S> {
        LineUser { line: self.line.clone(), rtu: self.rtu }
    }
}

impl<S> Drop for Member<S> {
    fn drop(&mut self) {
        self.line.addresses.leave(self.id);
    }
}
