//! What the north servers keep for the whole site, such as their counters.

use std::any::Any;
use std::sync::Arc;

use parking_lot::Mutex;

/// One value of each type that a server has asked for. So `runtime` need not know the servers.
#[derive(Default)]
pub struct ServerStates(Mutex<Vec<Arc<dyn Any + Send + Sync>>>);

impl ServerStates {
    /// The site's one `T`, which is made on first use. This takes a lock and searches, so a path that
    /// runs for each request keeps the result.
    pub fn get<T: Any + Default + Send + Sync>(&self) -> Arc<T> {
        let mut states = self.0.lock();
        if let Some(state) = states.iter().find_map(|state| state.clone().downcast().ok()) {
            return state;
        }
        let state = Arc::new(T::default());
        states.push(state.clone());
        state
    }
}
