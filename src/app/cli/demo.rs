//! `demo`: a sample site in a temporary folder, with its simulated peers and a live summary.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::footer::Footer;
use super::run::Signals;
use super::{Outcome, compile, print_on_blocking_thread};
use crate::app::engine::Engine;
use crate::app::kinds;
use crate::app::samples::SampleSite;
use crate::app::sim::Simulator;
use crate::base::counters::Counter;
use crate::base::log_queue;
use crate::files::load::Files;
use crate::north::SERVERS;
use crate::north::http::HttpSettings;
use crate::plan::{Plan, Source};
use crate::points::{Commit, Observer, PointId, PointType, RtuId};
use crate::runtime::live::Live;

const SUMMARY_EVERY: Duration = Duration::from_secs(2);
const HOW_TO_EDIT: &str =
    "Edit and save its cfg/ and pointmaps/ files, and the site follows at once. Its peers stay as they are.";

/// Runs until Ctrl-C, or until its terminal is closed. The folder is kept only if a file in it was edited.
pub async fn run(sample: SampleSite) -> Outcome {
    let mut signals = Signals::catch()?;
    let folder = tempfile::Builder::new().prefix("atsrtu-demo-").tempdir()?;
    sample.write(folder.path())?;
    let source = Source::new(folder.path().join(sample.config()));
    move_busy_ports(&source.config)?;
    let mut as_written = Files::default();
    kinds::compile(&source, &mut as_written);
    let simulator = Simulator::start(&source)?;
    let engine = Engine::start(source.clone(), true).await?;
    let plan = compile(&source)?;
    let show = async {
        print_on_blocking_thread(introduction(sample, folder.path(), &plan, &simulator)).await?;
        summarise(engine.live(), folder.path()).await
    };
    tokio::select! {
        () = signals.serve(&engine) => {}
        outcome = show => outcome?,
    }
    engine.stop().await;
    let farewell = if as_written.changed_on_disk() {
        format!("Stopped. Your edits are kept in {}\n", folder.keep().display())
    } else {
        "Stopped.\n".into()
    };
    log_queue::push(tracing::Level::INFO, farewell.into());
    Ok(())
}

/// Rewrites each loopback address in the site file whose port another program has.
fn move_busy_ports(config: &Path) -> Outcome {
    let mut text = fs::read_to_string(config)?;
    let addresses: BTreeSet<SocketAddr> =
        text.split([' ', ',', '=', '\r', '\n']).filter_map(|word| word.parse().ok()).collect();
    // Held until all are chosen, so that no two get the same port.
    let mut held = Vec::new();
    for address in addresses {
        let bind = |address| {
            TcpListener::bind(address).and_then(|tcp| Ok((UdpSocket::bind(tcp.local_addr()?)?, tcp)))
        };
        let (udp, tcp) = bind(address).or_else(|error| {
            (0..20).find_map(|_| bind(SocketAddr::new(address.ip(), 0)).ok()).ok_or(error)
        })?;
        let old = address.to_string();
        let new = tcp.local_addr()?.to_string();
        let words = text.split_inclusive([' ', ',', '=', '\r', '\n']);
        text = words
            .map(|word| {
                if word.trim_end_matches([' ', ',', '\r', '\n']) == old {
                    word.replace(&old, &new)
                } else {
                    word.to_owned()
                }
            })
            .collect();
        held.push((udp, tcp));
    }
    Ok(fs::write(config, text)?)
}

fn introduction(sample: SampleSite, folder: &Path, plan: &Plan, simulator: &Simulator) -> String {
    let mut lines = vec![
        format!("{}: {}", sample.name, sample.about),
        format!("The copy is in {}", folder.display()),
        HOW_TO_EDIT.into(),
    ];
    lines.extend(simulator.peers.iter().map(|peer| format!("Simulated: {peer}")));
    lines.push(String::new());
    let largest = plan.rtus.iter().max_by_key(|rtu| rtu.points.len());
    if let Some(rtu) = largest {
        lines.extend(SERVERS.iter().flat_map(|server| server.how_to_try(&plan.site, rtu)));
    }
    lines.extend(console_url(plan).map(|url| format!("\nOpen the console in a browser: {url}")));
    lines.join("\n") + "\n\nCtrl-C stops it.\n\n"
}

/// What stays on a terminal after the introduction has scrolled away.
fn reminder(folder: &Path, live: &Live) -> String {
    let mut lines = vec![format!("The files to edit are in {}. Ctrl-C stops the demo.", folder.display())];
    // Short, as a narrow terminal cuts the line.
    lines.extend(live.plan.load().as_deref().and_then(console_url).map(|url| format!("Console: {url}")));
    lines.join("\n")
}

fn console_url(plan: &Plan) -> Option<String> {
    let address = plan.site.first_address::<HttpSettings>()?;
    Some(format!("http://{address}/"))
}

/// What has changed in an RTU since the last summary.
#[derive(Clone, Copy, Default)]
struct Changes {
    count: usize,
    /// The first DI or AI among them.
    example: Option<PointId>,
}

#[derive(Default)]
struct Activity(Mutex<HashMap<RtuId, Changes>>);

impl Observer for Activity {
    fn committed(&self, commit: &Commit<'_>) {
        let Some(table) = commit.points.table() else { return };
        let mut activity = self.0.lock();
        let changes = activity.entry(commit.rtu).or_default();
        changes.count += commit.changes.len();
        let changed = commit.changes.iter().map(|change| table.point(change.slot as usize));
        let is_input = |point: &PointId| matches!(point.kind, PointType::Di | PointType::Ai);
        changes.example = changed.chain(changes.example).filter(is_input).min();
    }
}

/// Gives a line for each RTU, again and again. On a terminal each summary replaces the last, above
/// the [`reminder`], until the terminal is closed. In a file or a pipe it follows the last.
async fn summarise(live: &Live, folder: &Path) -> Outcome {
    let activity = Arc::new(Activity::default());
    live.points.observe(activity.clone());
    let footer = Footer::on_terminal();
    if let Some(footer) = &footer {
        footer.show(format!("\n{}", reminder(folder, live)));
    }
    loop {
        tokio::time::sleep(SUMMARY_EVERY).await;
        let seen = std::mem::take(&mut *activity.0.lock());
        let line = |rtu| summary(live, rtu, seen.get(&rtu).copied().unwrap_or_default());
        let lines: String = live.points.rtus().filter_map(line).collect();
        match &footer {
            Some(footer) if footer.has_lost_terminal() => return Ok(()),
            Some(footer) => footer.show(format!("\n{lines}{}", reminder(folder, live))),
            None => print_on_blocking_thread(lines).await?,
        }
    }
}

fn summary(live: &Live, rtu: RtuId, changes: Changes) -> Option<String> {
    let points = live.points.read(rtu);
    let table = points.table()?;
    let valid = (0..table.len()).filter(|&slot| points.quality(slot).is_valid()).count();
    let example = changes.example.and_then(|point| {
        let slot = table.slot(point)?;
        Some(format!("  {point} = {}  {}", points.value(slot), table.run(slot).name(slot)))
    });
    Some(format!(
        "RTU {rtu}  link {:4}  {:5} frames in  {valid:5}/{:<5} valid  {:4} changed{}\n",
        points.link().name(),
        live.rtu(rtu).counters.get(Counter::FramesIn),
        table.len(),
        changes.count,
        example.unwrap_or_default(),
    ))
}
