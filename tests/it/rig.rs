//! One link under virtual time, with no sockets: the test gives it bytes and moves its clock.

use std::path::PathBuf;
use std::time::Duration;

use atsrtu::link::{Host, Silent, StreamLink};
use atsrtu::live::Live;
use atsrtu::load::Files;
use atsrtu::plan::{self, Plan, Source, StreamPlan};
use atsrtu::points::{Cause, LinkState, PointId, PointType, RtuId};
use atsrtu::samples;
use atsrtu::time::{Now, Tick};

use crate::live_site::rtu;

pub fn compile(config: &str, files: impl IntoIterator<Item = (PathBuf, Vec<u8>)>) -> Plan {
    let compiled = plan::compile(&Source::new(config), &mut Files::from_memory(files));
    compiled.plan.unwrap_or_else(|| panic!("{}", compiled.faults))
}

pub fn sample(name: &str) -> Plan {
    compile(&format!("cfg/{name}.ini"), samples::named(name).unwrap().files())
}

/// A site whose RTU 1 is a `tcp-client` with these CSV sheets.
pub fn table(sheets: &[(&str, &str)]) -> Plan {
    let site =
        ("site.ini".into(), b"[rtu.1]\ndriver = tcp-client\nconnect = 127.0.0.1:1\ntable = table".into());
    compile(
        "site.ini",
        sheets
            .iter()
            .map(|(name, text)| (format!("table/{name}.csv").into(), text.as_bytes().into()))
            .chain([site]),
    )
}

/// `point` is such as `DI 5`; the answer is such as `1 good`.
pub fn shows(live: &Live, rtu: RtuId, point: &str) -> String {
    let (kind, number) = point.split_once(' ').unwrap();
    let point = PointId::new(PointType::parse(kind).unwrap(), number.parse().unwrap());
    let points = live.points.read(rtu);
    let slot = points.table().unwrap().slot(point).unwrap();
    let value = if point.kind == PointType::Tx {
        points.text(slot).to_owned()
    } else {
        points.value(slot).to_string()
    };
    format!("{value} {}", points.quality(slot).name())
}

/// `wanted` is such as `DI 5 = 1, AI 2 = 7 stale`. The quality is `good` unless it is given.
#[track_caller]
pub fn expect(live: &Live, rtu: RtuId, wanted: &str) {
    for (point, value) in wanted.split(',').map(|item| item.trim().split_once(" = ").unwrap()) {
        assert_eq!(shows(live, rtu, point).trim_end_matches(" good"), value, "{point}");
    }
}

pub struct Rig {
    pub live: Live,
    pub link: StreamLink,
    pub rtu: RtuId,
    pub now: Now,
}

impl Rig {
    /// Just connected, at time 0.
    pub fn new(plan: &Plan, number: u8) -> Rig {
        let live = Live::default();
        let now = Now::default();
        let rtu = rtu(number);
        for rtu in &plan.rtus {
            live.points.write(rtu.id, Cause::Reload, now).replace_table(Some(rtu.points.clone()));
        }
        let stream = plan.rtu(rtu).unwrap().driver.get::<StreamPlan>().expect("not a stream");
        let host = Host { now, ..live.host(rtu) };
        host.set_link(LinkState::Up);
        let link = StreamLink::new(stream.interface.clone(), stream.timeout, host);
        Rig { live, link, rtu, now }
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.link.handle_bytes(bytes, Host { now: self.now, ..self.live.host(self.rtu) });
    }

    /// Goes from deadline to deadline up to `ms`, and gives what was sent at each time.
    pub fn run_until(&mut self, ms: u64) -> Result<Vec<(u64, Vec<u8>)>, Silent> {
        let mut sent = Vec::new();
        loop {
            self.live.points.write(self.rtu, Cause::Timer, self.now).expire();
            self.link.poll(Host { now: self.now, ..self.live.host(self.rtu) })?;
            if !self.link.output().is_empty() {
                sent.push((self.now.tick.0, self.link.output().to_vec()));
                self.link.output_taken(self.link.output().len());
            }
            if self.now.tick >= Tick(ms) {
                return Ok(sent);
            }
            let next = self.link.deadline().min(self.live.points.read(self.rtu).next_expiry()).min(Tick(ms));
            assert!(next > self.now.tick, "a deadline that has passed would make the driver spin");
            self.now = self.now + Duration::from_millis(next.0 - self.now.tick.0);
        }
    }

    pub fn shows(&self, point: &str) -> String {
        shows(&self.live, self.rtu, point)
    }

    #[track_caller]
    pub fn expect(&self, wanted: &str) {
        expect(&self.live, self.rtu, wanted);
    }

    pub fn count(&self, counter: atsrtu::counters::Counter) -> u64 {
        self.live.rtu(self.rtu).counters.get(counter)
    }
}
