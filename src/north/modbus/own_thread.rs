//! A thread for tasks that are many and short, such as a Modbus master's requests.

use tokio::runtime::{Builder, Handle, Runtime};

/// A runtime with one worker. Several workers would spend about a sixth of their time on waking each other.
#[derive(Default)]
pub struct OwnThread(Option<Runtime>);

impl OwnThread {
    /// Starts the thread if need be. If the system gives none, the caller's runtime stands in.
    pub fn handle(&mut self, name: &str) -> Handle {
        if self.0.is_none() {
            let built = Builder::new_multi_thread().worker_threads(1).thread_name(name).enable_all().build();
            self.0 =
                built.inspect_err(|error| tracing::warn!("cannot start the thread {name}: {error}")).ok();
        }
        self.0.as_ref().map_or_else(Handle::current, |runtime| runtime.handle().clone())
    }

    /// Returns once the thread has ended.
    pub async fn stop(mut self) {
        if let Some(runtime) = self.0.take() {
            _ = tokio::task::spawn_blocking(move || drop(runtime)).await;
        }
    }
}

/// A task must not wait for a runtime, as a plain drop would.
impl Drop for OwnThread {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
