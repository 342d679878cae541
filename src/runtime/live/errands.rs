//! Work that a driver has begun and that must be finished even if the driver goes, such as ending a pulse.

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

/// The errands of one site. A stop waits for them.
#[derive(Default)]
pub struct Errands {
    tasks: TaskTracker,
    stopping: CancellationToken,
}

impl Errands {
    /// The errand must end within a few seconds of [`Errands::stopping`].
    pub fn spawn(&self, errand: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(errand.in_current_span());
    }

    /// Ends when the site begins to stop.
    pub async fn stopping(&self) {
        self.stopping.cancelled().await;
    }

    /// Tells each errand to finish now, and waits until it has.
    pub async fn finish(&self) {
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}
