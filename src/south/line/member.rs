//! One RTU's place on a line: how it gets a turn, and how long it pauses when it gets no answer.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use super::addresses::MemberId;
use super::turn::LineUser;
use super::{BackOff, Connection, Line, LineState, Turn};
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

    /// Waits until those that asked earlier have had their turns. The caller must not have one already.
    pub async fn turn(&self) -> Turn<S> {
        let user = self.user();
        // Waiting for a lock may yield to other tasks even if it is free.
        let state = match self.line.state.clone().try_lock_owned() {
            Ok(state) => state,
            Err(_) => self.line.state.clone().lock_owned().await,
        };
        Turn { state, user }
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
                seen = looking => return seen.map(|(state, seen)| (Turn { state, user }, seen)),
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
        self.is_answering() || !self.has_choice()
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
