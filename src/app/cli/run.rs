//! `run` and `sim`, and the signals that end or reload them.

use std::convert::Infallible;
use std::future::pending;
use std::io;
use std::pin::pin;
use std::time::Duration;

#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::{Outcome, print_on_blocking_thread};
use crate::app::engine::Engine;
use crate::app::sim::Simulator;
use crate::plan::Source;

/// How long a stop waits for a start that is under way. The files may be on a network share that hangs.
const START_WAIT: Duration = Duration::from_secs(3);

/// `atsrtu run`: runs the site until it is asked to stop. With `strict`, it does not start on faulty files.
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

/// `atsrtu sim`: runs the site's simulated peers until it is asked to stop.
pub async fn peers(source: Source) -> Outcome {
    let mut signals = Signals::catch()?;
    let simulator = Simulator::start(&source)?;
    let show = async {
        print_on_blocking_thread(simulator.peers.iter().map(|peer| format!("Simulated: {peer}\n")).collect())
            .await?;
        pending().await
    };
    tokio::select! {
        outcome = show => outcome,
        () = signals.stop.asked() => Ok(()),
    }
}

/// The signals that stop or reload a site. Make this first, so that an early signal does not kill us.
pub struct Signals {
    pub stop: Stop,
    hangup: Hangup,
}

/// Ctrl-C and SIGTERM.
pub struct Stop {
    #[cfg(unix)]
    interrupt: Signal,
    #[cfg(unix)]
    terminate: Signal,
}

struct Hangup(#[cfg(unix)] Signal);

impl Signals {
    /// Starts to catch SIGINT, SIGTERM and SIGHUP. Must be called in a tokio runtime.
    #[cfg(unix)]
    pub fn catch() -> io::Result<Signals> {
        // Once this signal has a handler, a write past the file size limit fails and the process lives on.
        const SIGXFSZ: i32 = 25;
        drop(signal(SignalKind::from_raw(SIGXFSZ))?);
        Ok(Signals {
            stop: Stop {
                interrupt: signal(SignalKind::interrupt())?,
                terminate: signal(SignalKind::terminate())?,
            },
            hangup: Hangup(signal(SignalKind::hangup())?),
        })
    }

    /// Catches nothing yet: on this system, Ctrl-C is caught from the first [`Stop::asked`] on.
    #[cfg(not(unix))]
    pub fn catch() -> io::Result<Signals> {
        Ok(Signals { stop: Stop {}, hangup: Hangup() })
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
    /// Waits for SIGINT or SIGTERM. One that came since [`Signals::catch`] counts too.
    #[cfg(unix)]
    pub async fn asked(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
        }
    }

    /// Waits for Ctrl-C.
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
