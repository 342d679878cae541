//! Tells systemd that the site has started, and that its points are being aged.

use std::convert::Infallible;

use sd_notify::NotifyState;

use crate::runtime::live::Live;

/// If ageing stops for good, so does this, and systemd restarts the site. Without systemd it does nothing.
pub async fn feed(live: &Live) -> Infallible {
    notify(NotifyState::Ready).await;
    let Some(timeout) = sd_notify::watchdog_enabled() else { return std::future::pending().await };
    loop {
        if live.points.ageing.is_running() {
            notify(NotifyState::Watchdog).await;
        }
        tokio::time::sleep(timeout / 4).await;
    }
}

async fn notify(state: NotifyState<'static>) {
    // The call waits while systemd's socket is full.
    if let Ok(Err(error)) = tokio::task::spawn_blocking(move || sd_notify::notify(&[state])).await {
        tracing::warn!("cannot notify systemd: {error}");
    }
}
