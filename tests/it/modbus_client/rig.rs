//! The driver on a live site, as the engine would run and reload it.

use std::sync::Arc;
use std::time::Duration;

use atsrtu::counters::Counter;
use atsrtu::diagnostic::Place;
use atsrtu::driver::{Context, modbus_client};
use atsrtu::live::{Live, Refusal};
use atsrtu::points::{
    Commit, Expiry, LinkState, Observer, PointId, PointTable, PointType, RtuPoints, RtuTraits, Run,
};
use atsrtu::polling::{LineSettings, PollPlan, PollSettings};
use atsrtu::registers::{Format, RegisterRun, Source};
use parking_lot::Mutex;
use tokio::task::JoinHandle;

use super::device::{Device, UNIT};
use crate::live_site::{edit, rtu, until};

pub const NEVER: Duration = Duration::from_secs(3600);
pub const SHORT: Duration = Duration::from_millis(300);

/// Nothing times out unless a test asks for it, so a slow machine changes no result.
pub fn settings(devices: &[&Device]) -> PollSettings {
    PollSettings {
        line: LineSettings::connecting(devices.iter().map(|device| device.address.clone()).collect()),
        unit: UNIT,
        poll: Duration::from_millis(5),
        timeout: NEVER,
        reply_timeout: NEVER,
        max_read: 125,
        max_gap: 4,
        ..PollSettings::default()
    }
}

/// What each commit left, in the form of [`Rig::shows`].
#[derive(Default)]
struct History(Mutex<Vec<String>>);

impl Observer for History {
    fn committed(&self, commit: &Commit<'_>) {
        self.0.lock().push(picture(commit.points));
    }
}

fn picture(points: &RtuPoints) -> String {
    let table = points.table().unwrap();
    let inputs = (0..table.len()).filter(|&slot| table.point(slot).kind != PointType::Do);
    let shown = inputs.map(|slot| match points.quality(slot).name() {
        "good" => format!(" {}", points.value(slot)),
        quality => format!(" {quality}"),
    });
    format!("{}:{}", points.link().name(), shown.collect::<String>())
}

pub struct Rig {
    pub live: Arc<Live>,
    pub context: Context<PollPlan>,
    pub task: JoinHandle<()>,
    history: Arc<History>,
}

impl Rig {
    /// A row is `type, count, source, format, scale`. Points are numbered in order.
    pub fn start(settings: PollSettings, rows: &[&str]) -> Rig {
        let live = Arc::new(Live::default());
        let context = Context::new(live.clone(), rtu(1), install(&live, settings, rows));
        let history = Arc::new(History::default());
        live.points.observe(history.clone());
        Rig { task: tokio::spawn(modbus_client::run(context.clone())), live, context, history }
    }

    pub fn reload(&self, settings: PollSettings, rows: &[&str]) {
        let _gate = self.live.plan_gate.write();
        self.context.replace(Some(install(&self.live, settings, rows)));
        self.context.state().wake.notify_one();
    }

    /// Waits for the link and the inputs, such as `up: 7 stale`, where a good point is its value.
    pub async fn shows(&self, expected: &str) {
        let what = format!("the points show `{expected}`");
        until(&what, || picture(&self.live.points.read(rtu(1))) == expected).await;
    }

    pub fn history(&self) -> Vec<String> {
        self.history.0.lock().clone()
    }

    pub fn link(&self) -> LinkState {
        self.live.points.read(rtu(1)).link()
    }

    pub fn counted(&self, counter: Counter) -> u64 {
        self.context.state().counters.get(counter)
    }

    pub async fn command(&self, number: u32, value: f64) -> Result<(), Refusal> {
        self.live.command(rtu(1), number, value).await
    }
}

fn install(live: &Live, settings: PollSettings, rows: &[&str]) -> Arc<PollPlan> {
    let mut registers = Vec::new();
    let mut runs = Vec::<Run>::new();
    for row in rows {
        let cells: Vec<&str> = row.split(", ").collect();
        let kind = PointType::parse(cells[0]).unwrap();
        let first = runs.last().map_or(0, |run| run.slots.end);
        let register = RegisterRun {
            kind,
            slots: first..first + cells[1].parse::<usize>().unwrap(),
            source: Source::parse(cells[2]).unwrap(),
            format: cells.get(3).map_or(Format::default(), |format| Format::parse(format).unwrap()),
            scale: cells.get(4).map_or(1.0, |scale| scale.parse().unwrap()),
            offset: 0.0,
            expiry: Expiry::Never,
            options: Default::default(),
        };
        register.check().unwrap();
        let before: usize = runs.iter().filter(|run| run.first.kind == kind).map(|run| run.slots.len()).sum();
        let run = Run::new(
            PointId::new(kind, before as u32 + 1),
            register.slots.clone(),
            Place::file("points.csv"),
        );
        runs.push(Run { meaning: register.meaning(), ..run });
        registers.push(register);
    }
    let traits = RtuTraits { has_link: true, ..RtuTraits::default() };
    edit(live, 1).replace_table(Some(Arc::new(PointTable::new(traits, runs))));
    Arc::new(PollPlan::new(settings, registers))
}
