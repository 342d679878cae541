//! `run` and `sim`, and the signals that end or reload them.

use std::io;

use super::{Outcome, print};
use crate::engine::Engine;
use crate::plan::Source;
use crate::sim::Simulator;

pub async fn site(source: Source, strict: bool) -> Outcome {
    let mut signals = Signals::catch()?;
    let engine = Engine::start(source, strict).await?;
    signals.serve(&engine).await;
    engine.stop().await;
    tracing::info!("stopped");
    Ok(())
}

pub async fn peers(source: Source) -> Outcome {
    let mut signals = Signals::catch()?;
    let simulator = Simulator::start(&source)?;
    print(simulator.peers.iter().map(|peer| format!("Simulated: {peer}\n")).collect::<String>())?;
    while signals.next().await == Wish::Reload {}
    Ok(())
}

#[derive(PartialEq)]
enum Wish {
    Stop,
    #[cfg_attr(not(unix), allow(dead_code))]
    Reload,
}

/// Caught from the moment that this is made, so that an early one is not fatal.
pub struct Signals {
    #[cfg(unix)]
    caught: [tokio::signal::unix::Signal; 3],
}

impl Signals {
    /// Reloads on each SIGHUP, and returns when asked to stop.
    pub async fn serve(&mut self, engine: &Engine) {
        while self.next().await == Wish::Reload {
            // The engine logs the outcome.
            _ = engine.reload().await;
        }
    }
}

#[cfg(unix)]
impl Signals {
    pub fn catch() -> io::Result<Signals> {
        use tokio::signal::unix::{SignalKind, signal};
        // Once caught, even unheard, it fails the write that passes a file size limit, not the process.
        const SIGXFSZ: i32 = 25;
        drop(signal(SignalKind::from_raw(SIGXFSZ))?);
        Ok(Signals {
            caught: [
                signal(SignalKind::interrupt())?,
                signal(SignalKind::terminate())?,
                signal(SignalKind::hangup())?,
            ],
        })
    }

    async fn next(&mut self) -> Wish {
        let [interrupt, terminate, hangup] = &mut self.caught;
        tokio::select! {
            _ = interrupt.recv() => Wish::Stop,
            _ = terminate.recv() => Wish::Stop,
            _ = hangup.recv() => Wish::Reload,
        }
    }
}

#[cfg(not(unix))]
impl Signals {
    pub fn catch() -> io::Result<Signals> {
        Ok(Signals {})
    }

    async fn next(&mut self) -> Wish {
        _ = tokio::signal::ctrl_c().await;
        Wish::Stop
    }
}
