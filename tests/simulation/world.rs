//! One run: a real site on a runtime whose clock is paused, with its peers and its platform.
//!
//! One thing happens at a time, and the site does all that it can before the next. So the run does
//! not depend on which of two ready tasks or branches the runtime picks.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::pin::pin;
use std::sync::{Arc, Once};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use atsrtu::engine::Running;
use atsrtu::live::{Live, Written};
use atsrtu::plan::Plan;
use atsrtu::{PointType, Role};
use tokio::sync::{Notify, mpsc};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, timeout_at};

use crate::model::{Failure, Model, Ms, Point, Rule, rtu};
use crate::peers::Peer;
use crate::plans::Site;
use crate::steps::{Script, Step};
use crate::wire::Wire;
use crate::witness::Witness;

pub struct Run {
    pub failure: Option<Failure>,
    pub happened: BTreeSet<&'static str>,
    pub trace: Vec<String>,
}

pub fn run<P: Peer>(plans: &[Arc<Plan>], script: &Script<P::Act>) -> Run {
    let idle = Arc::new(Notify::new());
    let parked = idle.clone();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .max_blocking_threads(1)
        .on_thread_park(move || parked.notify_waiters())
        .build()
        .unwrap();
    let Model { failure, happened, trace, .. } = runtime.block_on(async {
        let mut world = World::<P>::new(plans, idle);
        world.reload(0).await;
        world.calm().await;
        for (step, wait) in script {
            world.model.note(format_args!("> {step:?}"));
            world.take(step).await;
            world.pass(*wait).await;
        }
        world.calm().await;
        world.model
    });
    Run { failure, happened, trace }
}

struct World<'a, P> {
    site: Site,
    plans: &'a [Arc<Plan>],
    version: usize,
    start: Instant,
    /// Told when no task can run.
    idle: Arc<Notify>,
    wire: Arc<Wire>,
    witness: Arc<Witness>,
    live: Arc<Live>,
    running: Running,
    peer: P,
    model: Model,
    writes: u32,
}

fn boot(wire: &Arc<Wire>, witness: &Arc<Witness>) -> (Arc<Live>, Running) {
    let live = Arc::new(Live::on(wire.clone()));
    witness.attend(&live);
    (live.clone(), Running::new(live, mpsc::channel(1).0))
}

impl<'a, P: Peer> World<'a, P> {
    fn new(plans: &'a [Arc<Plan>], idle: Arc<Notify>) -> World<'a, P> {
        let site = P::site();
        let mut model = Model::default();
        let peer = P::new(&mut model);
        site.forwarded.iter().for_each(|point| model.watch_forwarded(*point));
        let start = Instant::now();
        let wire = Arc::new(Wire::default());
        let witness = Arc::new(Witness::new(start, model.points()));
        let (live, running) = boot(&wire, &witness);
        has_panicked();
        World { site, plans, version: 0, start, idle, wire, witness, live, running, peer, model, writes: 0 }
    }

    async fn take(&mut self, step: &Step<P::Act>) {
        match *step {
            Step::Peer(ref act) => self.peer.act(act, &self.wire, &mut self.model),
            Step::Write(index) => self.change(self.site.forwarded[index]),
            Step::WriteAll => self.write_all(),
            Step::Chatter(index) => {
                self.model.happen("the platform chatters");
                (0..3).for_each(|_| self.change(self.site.forwarded[index]));
            }
            Step::Command => self.command(),
            Step::Reload(version) => self.reload(version).await,
            Step::CommandAndReload(version) => {
                self.command();
                self.pass(0).await;
                self.reload(version).await;
            }
            Step::Restart => self.restart().await,
            Step::ChangeRole if self.model.role == Role::Active => self.set_role(Role::Standby),
            Step::ChangeRole => self.set_role(Role::Active),
            Step::Calm => self.calm().await,
        }
    }

    /// Lets the site and the peers work for this long.
    async fn pass(&mut self, wait: Ms) {
        let end = self.model.now + wait;
        while self.model.failure.is_none() {
            self.settle().await;
            if self.model.now >= self.peer.deadline() {
                self.peer.speak(&self.wire, &mut self.model);
            } else if self.model.now >= end {
                return;
            } else {
                let next = self.start + Duration::from_millis(end.min(self.peer.deadline()));
                _ = timeout_at(next, self.wire.activity.notified()).await;
            }
        }
    }

    async fn settle(&mut self) {
        self.idle.notified().await;
        let now = self.start.elapsed().as_millis() as Ms;
        self.witness.report_before(now, &mut self.model);
        self.model.advance(now);
        self.peer.listen(&self.wire, &mut self.model);
        self.witness.report_before(Ms::MAX, &mut self.model);
        self.model.settle();
        if has_panicked() {
            self.model.fail(Rule::NoPanic, "a task of the site panicked".into());
        }
    }

    /// Ends the faults. Every point must then come right, and a command get through.
    async fn calm(&mut self) {
        self.model.note(format_args!("> the faults end"));
        self.peer.mend(&self.wire, &mut self.model);
        self.set_role(Role::Active);
        let deadline = self.model.now + P::RECOVERY;
        let mut is_obeyed = !self.site.takes_commands;
        while self.model.failure.is_none() {
            self.pass(0).await;
            self.write_all();
            self.pass(250).await;
            let mut unrecovered = self.model.unrecovered().or_else(|| self.witness.disagreement(&self.live));
            if unrecovered.is_none() && !is_obeyed {
                is_obeyed = self.command_and_wait().await;
                unrecovered = (!is_obeyed).then(|| "no command gets through".into());
            }
            match unrecovered {
                None => return,
                Some(why) if self.model.now > deadline => self.model.fail(Rule::Recovers, why),
                Some(_) => {}
            }
        }
    }

    fn change(&mut self, point: Point) {
        self.writes += 1;
        let value = match point.id.kind {
            PointType::Di => f64::from(self.model.written(point) != Some(1.0)),
            // Small enough to be any site's state code.
            _ => f64::from(1 + self.writes % 4),
        };
        self.write(&[(point, value)]);
    }

    fn write_all(&mut self) {
        let with_value = |point: &Point| (*point, self.model.written(*point).unwrap_or(1.0));
        self.write(&self.site.forwarded.iter().map(with_value).collect::<Vec<_>>());
    }

    fn write(&mut self, values: &[(Point, f64)]) {
        let Some((first, _)) = values.first() else { return };
        values.iter().for_each(|(point, value)| self.model.write(*point, *value));
        let writes: Vec<_> =
            values.iter().map(|(point, value)| (point.id, Written::Number(*value))).collect();
        self.live.forward(rtu(first.rtu), &writes).unwrap();
    }

    fn command(&mut self) {
        let index = self.model.commands_given();
        let order = self.peer.order(index as u32);
        self.model.give(order);
        let live = self.live.clone();
        let witness = self.witness.clone();
        tokio::spawn(async move {
            witness.answered(index, live.command(rtu(order.rtu), order.number, order.value).await);
        });
    }

    /// Gives whether it was done.
    async fn command_and_wait(&mut self) -> bool {
        let index = self.model.commands_given();
        self.command();
        while self.model.failure.is_none() && self.model.answer_of(index).is_none() {
            self.pass(50).await;
        }
        self.model.answer_of(index) == Some(&Ok(()))
    }

    fn set_role(&mut self, role: Role) {
        if role != self.model.role {
            self.model.happen("the role changes");
            self.model.set_role(role);
            self.live.set_role(role);
        }
    }

    async fn reload(&mut self, version: usize) {
        if version != self.version {
            let versions = [self.version, version].map(|index| self.site.version(index));
            self.model.happen(versions[1].name);
            self.model.forget_written(|point| versions.iter().any(|one| one.redefines.contains(&point)));
            self.peer.follow(versions[1].name);
            self.version = version;
        }
        in_turn(&self.idle, self.running.apply(self.plans[version].clone(), || {})).await.unwrap();
    }

    async fn restart(&mut self) {
        self.model.happen("the site restarts");
        self.witness.leave(&self.live);
        let (live, running) = boot(&self.wire, &self.witness);
        self.live = live;
        in_turn(&self.idle, std::mem::replace(&mut self.running, running).stop()).await;
        self.peer.listen(&self.wire, &mut self.model);
        self.peer.site_restarts();
        self.model.restart();
        self.reload(self.version).await;
    }
}

/// Runs `work`, which uses the blocking thread. That thread is kept waiting until the tasks have
/// nothing left to do, or it would race them.
async fn in_turn<T>(idle: &Notify, work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    loop {
        let (open, gate) = std::sync::mpsc::channel::<()>();
        spawn_blocking(move || gate.recv());
        if let Poll::Ready(done) = work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return done;
        }
        idle.notified().await;
        drop(open);
        spawn_blocking(|| {}).await.unwrap();
    }
}

/// Whether this thread has panicked since it last asked. The site would just start that driver again.
fn has_panicked() -> bool {
    thread_local!(static PANICKED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            PANICKED.set(true);
            report(panic);
        }));
    });
    PANICKED.take()
}
