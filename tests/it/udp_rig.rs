//! One datagram link under virtual time, with no sockets.

use std::net::Ipv4Addr;
use std::time::Duration;

use atsrtu::counters::Counter;
use atsrtu::link::{DatagramLink, Host};
use atsrtu::live::Live;
use atsrtu::mapping::Order;
use atsrtu::plan::{Plan, UdpPlan};
use atsrtu::points::{Cause, PointId, PointType, RtuId};
use atsrtu::time::{Now, Tick};
use serde_json::Value;

use crate::live_site::rtu;
use crate::rig;

/// 2024-05-17 08:30:15 at UTC+08:00.
const START_MS: i64 = 1_715_905_815_000;

pub struct UdpRig {
    pub live: Live,
    link: DatagramLink,
    rtu: RtuId,
    now: Now,
}

impl UdpRig {
    pub fn new(sample: &str, number: u8) -> UdpRig {
        UdpRig::of(&rig::sample(sample), number)
    }

    pub fn of(plan: &Plan, number: u8) -> UdpRig {
        let live = Live::default();
        let now = Now { tick: Tick(0), unix_ms: START_MS };
        for rtu in &plan.rtus {
            live.points.write(rtu.id, Cause::Reload, now).replace_table(Some(rtu.points.clone()));
        }
        let udp = plan.rtu(rtu(number)).unwrap().driver.get::<UdpPlan>().expect("not udp");
        UdpRig {
            live,
            link: DatagramLink::new(udp.interface.clone(), udp.settings.link, now.tick)
                .for_hosts(&udp.settings.peer_ids),
            rtu: rtu(number),
            now,
        }
    }

    pub fn feed(&mut self, network: usize, bytes: &[u8]) {
        self.feed_from(1, network, bytes);
    }

    /// From the address 127.0.`network`.`machine`.
    pub fn feed_from(&mut self, machine: u8, network: usize, bytes: &[u8]) {
        let host = Host { now: self.now, ..self.live.host(self.rtu) };
        self.link.handle_datagram(network, Ipv4Addr::new(127, 0, network as u8, machine).into(), bytes, host);
    }

    /// Goes from deadline to deadline up to `ms`, and gives the datagrams sent.
    pub fn run_until(&mut self, ms: u64) -> Vec<Vec<u8>> {
        let mut sent = Vec::new();
        self.link.handle_point_change();
        loop {
            self.live.points.write(self.rtu, Cause::Timer, self.now).expire();
            self.link
                .poll(Host { now: self.now, ..self.live.host(self.rtu) }, |frame| sent.push(frame.to_vec()));
            if self.now.tick >= Tick(ms) {
                return sent;
            }
            let next = self.link.deadline().min(Tick(ms));
            assert!(next > self.now.tick, "a deadline that has passed would make the driver spin");
            self.now = self.now + Duration::from_millis(next.0 - self.now.tick.0);
        }
    }

    /// The driver renews its lease, and then nothing runs until `ms`.
    pub fn hold_up_until(&mut self, ms: u64) {
        self.live.points.ageing.renew_driver(self.rtu, self.now.tick);
        self.now = self.now + Duration::from_millis(ms - self.now.tick.0);
    }

    /// Nothing runs until `ms`, and the link is told so.
    pub fn stall_until(&mut self, ms: u64) {
        self.now = self.now + Duration::from_millis(ms - self.now.tick.0);
        self.link.handle_stall(self.now.tick);
    }

    pub fn fire(&mut self, number: u32, value: f64) -> Result<Vec<u8>, String> {
        let slot = self
            .live
            .points
            .read(self.rtu)
            .table()
            .unwrap()
            .slot(PointId::new(PointType::Do, number))
            .unwrap();
        let host = Host { now: self.now, ..self.live.host(self.rtu) };
        let mut sent = Vec::new();
        self.link.handle_order(Order::Do(slot, value), host, |frame| sent.extend(frame))?;
        Ok(sent)
    }

    /// `wanted` is such as `DI 5 = 1, AI 2 = 7 stale`. The quality is `good` unless it is given.
    #[track_caller]
    pub fn expect(&self, wanted: &str) {
        for (point, value) in wanted.split(',').map(|item| item.trim().split_once(" = ").unwrap()) {
            assert_eq!(self.shows(point).trim_end_matches(" good"), value, "{point}");
        }
    }

    pub fn shows(&self, point: &str) -> String {
        rig::shows(&self.live, self.rtu, point)
    }

    pub fn open_keys(&self) -> Vec<String> {
        self.live.rtu(self.rtu).records.lock().open().filter_map(|record| record.key.clone()).collect()
    }

    pub fn count(&self, counter: Counter) -> u64 {
        self.live.rtu(self.rtu).counters.get(counter)
    }

    /// The fields of each of the latest records.
    pub fn records(&self) -> Vec<Value> {
        self.live.rtu(self.rtu).records.lock().recent().map(|record| record.fields.clone().into()).collect()
    }
}
