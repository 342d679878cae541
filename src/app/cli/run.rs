//! `run` and `sim`, and the signals that end or reload them.

use std::convert::Infallible;
use std::future::pending;
use std::io;
use std::pin::pin;
use std::time::Duration;

#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::{Outcome, print_aside};
use crate::app::engine::Engine;
use crate::app::sim::Simulator;
use crate::plan::Source;

/// Once a stop is asked for, a start that is under way gets this long. Its share may have hung.
const START_WAIT: Duration = Duration::from_secs(3);

pub async fn site(source: Source, strict: bool) -> Outcome {
    let mut signals = Signals::catch()?;
    let mut start = pin!(Engine::start(source, strict));
    tokio::select! {
        engine = &mut start => {
            let engine = engine?;
            #[cfg(unix)]
            let watchdog = super::watchdog::feed(engine.live());
            #[cfg(not(unix))]
            let watchdog = pending::<Infallible>();
            tokio::select! {
                () = signals.serve(&engine) => {}
                _ = watchdog => {}
            }
            engine.stop().await;
        }
        () = signals.stop.asked() => {
            if let Ok(engine) = tokio::time::timeout(START_WAIT, start).await {
                engine?.stop().await;
            }
        }
    }
    tracing::info!("stopped");
    Ok(())
}

pub async fn peers(source: Source) -> Outcome {
    let mut signals = Signals::catch()?;
    let simulator = Simulator::start(&source)?;
    let show = async {
        print_aside(simulator.peers.iter().map(|peer| format!("Simulated: {peer}\n")).collect()).await?;
        pending().await
    };
    tokio::select! {
        outcome = show => outcome,
        () = signals.stop.asked() => Ok(()),
    }
}

/// Caught from the moment that this is made, so that an early one is not fatal.
pub struct Signals {
    pub stop: Stop,
    hangup: Hangup,
}

/// Ctrl-C and SIGTERM.
pub struct Stop(#[cfg(unix)] [Signal; 2]);

struct Hangup(#[cfg(unix)] Signal);

impl Signals {
    #[cfg(unix)]
    pub fn catch() -> io::Result<Signals> {
        // Once caught, even unheard, it fails the write that passes a file size limit, not the process.
        const SIGXFSZ: i32 = 25;
        drop(signal(SignalKind::from_raw(SIGXFSZ))?);
        Ok(Signals {
            stop: Stop([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]),
            hangup: Hangup(signal(SignalKind::hangup())?),
        })
    }

    #[cfg(not(unix))]
    pub fn catch() -> io::Result<Signals> {
        Ok(Signals { stop: Stop(), hangup: Hangup() })
    }

    /// Reloads on each SIGHUP, and returns when asked to stop, even during a reload.
    pub async fn serve(&mut self, engine: &Engine) {
        tokio::select! {
            () = self.stop.asked() => {}
            _ = self.hangup.keep_reloading(engine) => {}
        }
    }
}

impl Stop {
    #[cfg(unix)]
    pub async fn asked(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }

    #[cfg(not(unix))]
    pub async fn asked(&mut self) {
        _ = tokio::signal::ctrl_c().await;
    }
}

impl Hangup {
    #[cfg_attr(not(unix), allow(unused_variables))]
    async fn keep_reloading(&mut self, engine: &Engine) -> Infallible {
        #[cfg(unix)]
        while self.0.recv().await.is_some() {
            // The engine logs the outcome.
            _ = engine.reload().await;
        }
        pending().await
    }
}
