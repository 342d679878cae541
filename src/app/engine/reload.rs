//! Compiles the files while the site runs on, and puts the result in force only if it has no fault.

use std::path::Path;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::running::Running;
use super::watch::FileWatcher;
use super::{journalling, last_good};
use crate::app::kinds;
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::files::load::Files;
use crate::north::ReloadRequest;
use crate::plan::{Compiled, Plan, Source, diff};
use crate::runtime::live::Live;

/// Of one reload's differences, and of its warnings. `diff` and `check` list them all.
const MAX_LINES: usize = 50;

/// Owns the running site, and reloads it on a save or a request.
pub struct Reloader {
    source: Source,
    live: Arc<Live>,
    running: Running,
    /// What the plan in force was made from.
    in_force: Arc<Files>,
    /// What was read last, good or not.
    last_read: Arc<Files>,
    watcher: FileWatcher,
}

/// Runs slow work away from the threads that drivers and masters need.
async fn on_blocking_thread<T: Send + 'static>(
    source: &Source,
    work: impl FnOnce(&Source) -> T + Send + 'static,
) -> Result<T, Diagnostics> {
    let own = source.clone();
    let failed =
        |error| Diagnostic::error(Place::file(&source.config), format!("loading failed: {error}")).into();
    tokio::task::spawn_blocking(move || work(&own)).await.map_err(failed)
}

fn from_disk(source: &Source) -> (Compiled, Arc<Files>) {
    let mut files = Files::default();
    (kinds::compile(source, &mut files), Arc::new(files))
}

impl Reloader {
    /// Puts the first plan in force: that of the files or, unless `strict`, of their last good copy.
    pub async fn start(
        source: Source,
        strict: bool,
        live: Arc<Live>,
        reloads: mpsc::Sender<ReloadRequest>,
    ) -> Result<Reloader, Diagnostics> {
        let running = Running::new(live.clone(), reloads);
        let mut reloader = Reloader {
            source,
            live,
            running,
            in_force: Arc::default(),
            last_read: Arc::default(),
            watcher: FileWatcher::new(),
        };
        let Compiled { plan, faults, site, .. } = reloader.compile_when_settled().await?;
        match plan {
            Some(plan) => {
                journalling::start(&reloader.live, &reloader.source, &plan).await;
                reloader.apply(plan, &faults, reloader.last_read.clone()).await?;
            }
            None if strict => return Err(faults),
            None => {
                let data = site.map(|site| site.data);
                let Some(plan) =
                    on_blocking_thread(&reloader.source, move |source| last_good::load(source, data)).await?
                else {
                    return Err(faults);
                };
                reloader.start_on_last_good(plan, faults).await?;
            }
        }
        Ok(reloader)
    }

    async fn start_on_last_good(&mut self, plan: Plan, faults: Diagnostics) -> Result<(), Diagnostics> {
        journalling::start(&self.live, &self.source, &plan).await;
        journalling::refused(&self.live, &faults);
        let faults = Arc::new(faults);
        let announce = || {
            let mut state = self.live.reload.lock();
            state.generation = 1;
            state.error = Some(faults.clone());
            state.last_good = true;
        };
        self.running.apply(Arc::new(plan), announce).await?;
        tracing::error!(
            "THE FILES ARE FAULTY: running on the last good configuration until they are mended\n{faults}"
        );
        Ok(())
    }

    /// Reloads whenever it is needed until `stopped`, and then stops the site.
    pub async fn run(mut self, mut requests: mpsc::Receiver<ReloadRequest>, stopped: oneshot::Receiver<()>) {
        let working = async {
            loop {
                self.watch_last_read().await;
                // A save may have come between the reading and the watching.
                let missed = self.files_changed().await;
                tokio::select! {
                    () = self.watcher.settled(missed) => {
                        if self.files_changed().await {
                            _ = self.reload().await;
                        }
                    }
                    Some(request) = requests.recv() => drop(request.send(self.reload().await)),
                }
            }
        };
        tokio::select! {
            _ = working => {}
            _ = stopped => {}
        }
        self.running.stop().await;
        self.live.journal.stop().await;
    }

    /// What was read during a save may be half a file, or one file from before it and another from
    /// after. It is thrown away, and read again once the save is over.
    async fn compile_when_settled(&mut self) -> Result<Compiled, Diagnostics> {
        loop {
            let (compiled, files) = on_blocking_thread(&self.source, from_disk).await?;
            self.last_read = files;
            self.watch_last_read().await;
            if !self.watcher.sees_open_writer() && !self.files_changed().await {
                return Ok(compiled);
            }
            self.watcher.settled(true).await;
        }
    }

    async fn watch_last_read(&self) {
        self.watcher.watch(self.last_read.touched().map(Path::to_owned).collect()).await;
    }

    async fn files_changed(&self) -> bool {
        let last_read = self.last_read.clone();
        on_blocking_thread(&self.source, move |_| last_read.changed_on_disk()).await.unwrap_or(true)
    }

    async fn reload(&mut self) -> Result<bool, Arc<Diagnostics>> {
        let outcome = self.try_reload().await.map_err(Arc::new);
        let was_faulty =
            std::mem::replace(&mut self.live.reload.lock().error, outcome.clone().err()).is_some();
        match &outcome {
            Err(faults) => {
                tracing::error!("reload refused; the running configuration stays\n{faults}");
                journalling::refused(&self.live, faults);
            }
            Ok(false) if was_faulty => tracing::info!("the files are again the ones in force"),
            Ok(_) => {}
        }
        outcome
    }

    async fn try_reload(&mut self) -> Result<bool, Diagnostics> {
        let Compiled { plan, faults, .. } = self.compile_when_settled().await?;
        let files = self.last_read.clone();
        match plan {
            Some(_) if files.same_as(&self.in_force) => Ok(false),
            Some(plan) => self.apply(plan, &faults, files).await.map(|()| true),
            None => Err(faults),
        }
    }

    async fn apply(
        &mut self,
        plan: Plan,
        warnings: &Diagnostics,
        files: Arc<Files>,
    ) -> Result<(), Diagnostics> {
        let old = self.running.plan().cloned();
        let plan = Arc::new(plan);
        let new = plan.clone();
        let is_first = old.is_none();
        let differences = on_blocking_thread(&self.source, move |_| {
            old.map(|old| lines(&diff::of_sites(&old, &new))).unwrap_or_default()
        })
        .await?;
        let announce = || {
            let mut state = self.live.reload.lock();
            state.error = None;
            state.last_good = false;
            state.differences = differences.clone();
            state.generation += 1;
            if !is_first {
                journalling::reloaded(&self.live, &self.source, &plan, state.generation, &differences);
            }
        };
        self.running.apply(plan.clone(), announce).await?;
        self.in_force = files.clone();
        warnings.iter().take(MAX_LINES).for_each(|warning| tracing::warn!("{warning}"));
        let generation = self.live.reload.lock().generation;
        let points: usize = plan.rtus.iter().map(|rtu| rtu.points.len()).sum();
        match (is_first, differences.is_empty()) {
            (true, _) => tracing::info!("started {}: {points} points", self.source.config.display()),
            (_, true) => tracing::info!("reloaded as generation {generation}; no point or setting differs"),
            _ => tracing::info!("reloaded as generation {generation}:\n  {}", differences.join("\n  ")),
        }
        if let Ok(Err(error)) =
            on_blocking_thread(&self.source, move |source| last_good::save(source, &plan.site.data, &files))
                .await
        {
            tracing::error!("cannot keep the last good configuration: {error}");
        }
        Ok(())
    }
}

/// The first differences as text, and a count of the rest.
fn lines(differences: &[diff::Difference]) -> Arc<[String]> {
    let more = (differences.len() > MAX_LINES).then(|| format!("and {} more", differences.len() - MAX_LINES));
    differences.iter().take(MAX_LINES).map(ToString::to_string).chain(more).collect()
}
