//! Keeps the point-to-point test in step with the plan, and its ticks on the disk.

use std::sync::Arc;
use std::time::Duration;

use crate::live::Live;
use crate::plan::Plan;

const SAVE_EVERY: Duration = Duration::from_secs(1);

pub async fn follow(live: &Arc<Live>, plan: Arc<Plan>) {
    aside(live, move |live| live.acceptance.follow(&plan, &live.points, live.clock.now().unix_ms)).await;
}

pub async fn save(live: &Arc<Live>) {
    aside(live, |live| live.acceptance.save_ticks()).await;
}

pub async fn keep_saving(live: Arc<Live>) {
    loop {
        tokio::time::sleep(SAVE_EVERY).await;
        save(&live).await;
    }
}

async fn aside(live: &Arc<Live>, work: impl FnOnce(&Live) + Send + 'static) {
    let live = live.clone();
    if let Err(error) = tokio::task::spawn_blocking(move || work(&live)).await
        && error.is_panic()
    {
        tracing::error!("the point-to-point test failed: {error}");
    }
}
