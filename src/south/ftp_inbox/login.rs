//! Who may log in, and the lockout of an address that keeps guessing.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use subtle::ConstantTimeEq;
use unftp_core::auth::{AuthenticationError, Authenticator, Credentials, Principal};

use crate::base::counters::Counter;
use crate::base::time::{LogGate, Tick};
use crate::protocol::received_files::InboxPlan;
use crate::south::Context;

/// Past this many, the address whose count would lapse first is forgotten.
const MAX_ADDRESSES: usize = 1024;

/// Checks the logins of all connections of one RTU, and counts the failures of each address.
pub struct Logins {
    context: Context<InboxPlan>,
    /// How often each address has failed in a row, and when that is forgotten.
    failures: Mutex<HashMap<IpAddr, (u32, Tick)>>,
    log: Mutex<LogGate>,
}

impl Logins {
    /// Starts with no address locked out.
    pub fn new(context: Context<InboxPlan>) -> Logins {
        Logins { context, failures: Mutex::default(), log: Mutex::default() }
    }

    /// Whether the address has failed `max_login_attempts` times in a row, and its lockout still lasts.
    pub fn is_locked_out(&self, address: IpAddr) -> bool {
        let limit = self.context.hold().map_or(0, |held| held.plan.settings.max_login_attempts);
        let now = self.context.live.clock.tick();
        self.failures.lock().get(&address).is_some_and(|&(count, until)| count >= limit && now < until)
    }

    fn admits(&self, address: IpAddr, user: &str, password: &str) -> bool {
        let Some(held) = self.context.hold() else { return false };
        let settings = &held.plan.settings;
        let now = self.context.live.clock.tick();
        let mut failures = self.failures.lock();
        failures.retain(|_, (_, until)| now < *until);
        let count = failures.get(&address).map_or(0, |(count, _)| *count);
        if count < settings.max_login_attempts {
            let same = |one: &str, other: &str| one.as_bytes().ct_eq(other.as_bytes());
            if (same(user, &settings.user) & same(password, &settings.password.0)).into() {
                failures.remove(&address);
                self.context.state().set_detail("last_client", address.to_string());
                return true;
            }
            if failures.len() >= MAX_ADDRESSES
                && let Some((&first, _)) = failures.iter().min_by_key(|(_, (_, until))| *until)
            {
                failures.remove(&first);
            }
            failures.insert(address, (count + 1, now + settings.lockout));
        }
        self.context.state().counters.add(Counter::LoginsRefused, 1);
        // Not the name that was tried: people type their password there.
        if self.log.lock().allows(now) {
            tracing::warn!(rtu = %self.context.rtu, "refused a login from {address}");
        }
        false
    }
}

/// The login of one connection, whose real address libunftp does not see.
pub struct Login(pub Arc<Logins>, pub IpAddr);

impl std::fmt::Debug for Login {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.1.fmt(f)
    }
}

#[async_trait]
impl Authenticator for Login {
    async fn authenticate(&self, user: &str, given: &Credentials) -> Result<Principal, AuthenticationError> {
        let admitted = self.0.admits(self.1, user, given.password.as_deref().unwrap_or_default());
        admitted.then(|| Principal { username: user.to_owned() }).ok_or(AuthenticationError::BadPassword)
    }
}
