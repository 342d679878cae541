//! Who gets a line next: commands, then polls in the order in which they asked, and now and then a retry.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::{Instant, sleep_until};

/// After a retry, the line is left to the others for this many times as long as the retry took.
const RETRY_PAUSE: u32 = 7;
const LONGEST_RETRY_PAUSE: Duration = Duration::from_secs(10);

/// What a turn is wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// It waits only for the exchange in flight, for one poll at most, and for earlier commands.
    Command,
    Poll,
    /// A poll of a unit that has just missed one reply. All such polls together get half of the line's time.
    SecondTry,
    /// A poll of a unit that has been silent. All such polls together get a small share of the line's time.
    Retry,
}

/// The gates before a line. A command passes none, so only one poll at a time ever waits beside it.
#[derive(Default)]
pub(super) struct Queue {
    polls: Arc<Mutex<()>>,
    /// When the next second try may begin.
    second_tries: Arc<Mutex<Option<Instant>>>,
    /// When the next retry may begin.
    retries: Arc<Mutex<Option<Instant>>>,
}

/// Keeps those behind it waiting, until it is dropped.
#[derive(Default)]
pub(super) struct Ticket {
    _poll: Option<OwnedMutexGuard<()>>,
    retry: Option<OwnedMutexGuard<Option<Instant>>>,
    /// How many times as long as its turn the next such turn must wait.
    pause: u32,
    began: Option<Instant>,
}

impl Queue {
    /// Passes the gates that hold back a turn of this kind.
    pub async fn wait(&self, urgency: Urgency) -> Ticket {
        let mut ticket = Ticket::default();
        let ration = match urgency {
            Urgency::Command | Urgency::Poll => None,
            Urgency::SecondTry => Some((&self.second_tries, 1)),
            Urgency::Retry => Some((&self.retries, RETRY_PAUSE)),
        };
        if let Some((gate, pause)) = ration {
            ticket.pause = pause;
            if let Some(due) = **ticket.retry.insert(lock(gate).await) {
                sleep_until(due).await;
            }
        }
        if urgency != Urgency::Command {
            ticket._poll = Some(lock(&self.polls).await);
        }
        ticket
    }
}

impl Ticket {
    /// The turn begins.
    pub fn begin(&mut self) {
        self.began = self.retry.is_some().then(Instant::now);
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some((next, began)) = self.retry.as_mut().zip(self.began) {
            **next = Some(Instant::now() + LONGEST_RETRY_PAUSE.min(began.elapsed() * self.pause));
        }
    }
}

/// Waiting for a lock may yield to other tasks even if it is free.
pub(super) async fn lock<T>(mutex: &Arc<Mutex<T>>) -> OwnedMutexGuard<T> {
    match mutex.clone().try_lock_owned() {
        Ok(guard) => guard,
        Err(_) => mutex.clone().lock_owned().await,
    }
}
