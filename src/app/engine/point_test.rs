//! Keeps the point-to-point test in step with the plan, and its ticks on the disk.

use std::sync::Arc;
use std::time::Duration;

use crate::plan::Plan;
use crate::runtime::live::Live;

const SAVE_EVERY: Duration = Duration::from_secs(1);
/// A disk that hangs holds up a stop no longer than this.
const LAST_SAVE_WAIT: Duration = Duration::from_secs(5);

/// Gives the test a new plan. The first call also reads a stored test from the disk.
pub async fn follow(live: &Arc<Live>, plan: Arc<Plan>) {
    on_blocking_thread(live, move |live| {
        live.point_tests.follow(&plan, &live.points, live.clock.now().unix_ms)
    })
    .await;
}

/// Saves the last ticks, but gives up on a disk that hangs.
pub async fn save_at_stop(live: &Arc<Live>) {
    if tokio::time::timeout(LAST_SAVE_WAIT, save(live)).await.is_err() {
        tracing::error!("the disk does not answer, so the point-to-point test may lack its last ticks");
    }
}

async fn save(live: &Arc<Live>) {
    on_blocking_thread(live, |live| live.point_tests.save_ticks()).await;
}

/// Saves new ticks every second, until it is dropped.
pub async fn keep_saving(live: Arc<Live>) {
    loop {
        tokio::time::sleep(SAVE_EVERY).await;
        save(&live).await;
    }
}

async fn on_blocking_thread(live: &Arc<Live>, work: impl FnOnce(&Live) + Send + 'static) {
    let live = live.clone();
    if let Err(error) = tokio::task::spawn_blocking(move || work(&live)).await
        && error.is_panic()
    {
        tracing::error!("the point-to-point test failed: {error}");
    }
}
