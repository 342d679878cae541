//! A master that talks to a station with no socket, under virtual time.

use std::sync::Arc;
use std::time::Duration;

use atsrtu::diagnostic::Place;
use atsrtu::iec104::{ProtocolError, Settings, Station};
use atsrtu::live::Live;
use atsrtu::north::iec104::{Attachment, Changes};
use atsrtu::points::{Cause, LinkState, PointId, PointTable, PointType, RtuTraits, Run};
use atsrtu::time::{Now, Tick};

use crate::live_site::{bytes, rtu};

pub const STARTDT: &str = "68 04 07 00 00 00";
pub const STARTED: &str = "68 04 0B 00 00 00";
/// Saturday 1 March 2025, 08:15:30.120 UTC.
pub const MORNING: Now = Now { tick: Tick(0), unix_ms: 1_740_816_930_120 };
pub const MORNING_TAG: &str = "A8 75 0F 08 C1 03 19";

pub struct Master {
    pub station: Station<Attachment>,
    pub now: Now,
    sent: u16,
    received: u16,
}

impl Master {
    pub fn connect(live: &Arc<Live>, settings: Settings) -> Master {
        let changes = Arc::new(Changes::default());
        let plant = Attachment::new(live.clone(), changes.clone());
        let station = Station::new(plant, changes.backlog.clone(), settings, MORNING.tick);
        Master { station, now: MORNING, sent: 0, received: 0 }
    }

    pub fn start_with(live: &Arc<Live>, settings: Settings) -> Master {
        let mut master = Master::connect(live, settings);
        assert_eq!(master.raw(STARTDT), Ok(bytes(STARTED)));
        master
    }

    pub fn start(live: &Arc<Live>) -> Master {
        Master::start_with(live, Settings::default())
    }

    /// Sends these bytes, and gives all that the station then has to say.
    pub fn raw(&mut self, hex: &str) -> Result<Vec<u8>, ProtocolError> {
        self.station.receive(&bytes(hex), self.now)?;
        self.after(0)
    }

    pub fn after(&mut self, ms: u64) -> Result<Vec<u8>, ProtocolError> {
        self.now = self.now + Duration::from_millis(ms);
        self.station.poll(self.now.tick)?;
        Ok(std::mem::take(self.station.output()))
    }

    pub fn send(&mut self, asdu: &str) {
        let frame = i_frame(self.sent, self.received, &bytes(asdu));
        self.sent = (self.sent + 1) % 32_768;
        self.station.receive(&frame, self.now).unwrap();
    }

    /// The ASDUs of one window, which it acknowledges.
    pub fn window(&mut self) -> Vec<Vec<u8>> {
        let output = self.after(0).unwrap();
        let mut asdus = Vec::new();
        let mut rest = &output[..];
        while let Some(frame) = rest.get(1).and_then(|&length| rest.split_off(..2 + usize::from(length))) {
            if frame[2] & 1 == 0 {
                assert_eq!(frame[2..4], (self.received << 1).to_le_bytes());
                self.received = (self.received + 1) % 32_768;
                asdus.push(frame[6..].to_vec());
            }
        }
        self.station.receive(&s_frame(self.received), self.now).unwrap();
        asdus
    }

    pub fn drain(&mut self) -> Vec<Vec<u8>> {
        std::iter::repeat_with(|| self.window()).take_while(|asdus| !asdus.is_empty()).flatten().collect()
    }

    #[track_caller]
    pub fn gets(&mut self, wanted: &[&str]) {
        assert_eq!(self.drain(), wanted.iter().map(|hex| bytes(hex)).collect::<Vec<_>>());
    }

    #[track_caller]
    pub fn asks(&mut self, asdu: &str, wanted: &[&str]) {
        self.send(asdu);
        self.gets(wanted);
    }
}

pub fn i_frame(sent: u16, received: u16, asdu: &[u8]) -> Vec<u8> {
    [&[0x68, asdu.len() as u8 + 4], &(sent << 1).to_le_bytes(), &(received << 1).to_le_bytes(), asdu].concat()
}

pub fn s_frame(received: u16) -> Vec<u8> {
    [&[0x68, 4, 1, 0][..], &(received << 1).to_le_bytes()].concat()
}

/// The address, value and quality bits of each object in the ASDUs that carry points.
pub fn objects(asdus: &[Vec<u8>]) -> Vec<(u32, f64, u8)> {
    let mut found = Vec::new();
    for asdu in asdus.iter().filter(|asdu| asdu[0] < 45) {
        let mut rest = &asdu[6..];
        let mut address = 0;
        let mut take = |count: usize| rest.split_off(..count).unwrap();
        for index in 0..asdu[1] & 0x7F {
            address = match index == 0 || asdu[1] < 0x80 {
                true => take(3).iter().rev().fold(0, |sum, &byte| sum << 8 | u32::from(byte)),
                false => address + 1,
            };
            let value = match asdu[0] {
                13 | 36 => Some(f32::from_le_bytes(take(4).try_into().unwrap()).into()),
                7 | 33 => Some(u32::from_le_bytes(take(4).try_into().unwrap()).into()),
                _ => None,
            };
            let flags = take(1)[0];
            found.push(
                value.map_or((address, (flags & 1).into(), flags & !1), |value| (address, value, flags)),
            );
            take(if asdu[0] >= 30 { 7 } else { 0 });
        }
        assert!(rest.is_empty());
    }
    found
}

/// Gives RTU 2 a link that is up, and these rows: a type, a first number and a count.
pub fn load(live: &Live, rows: &[(PointType, u32, usize)], adjust: impl Fn(&mut Run)) {
    let mut next = 0;
    let runs = rows.iter().map(|&(kind, number, count)| {
        next += count;
        let mut run = Run::new(PointId::new(kind, number), next - count..next, Place::file("points.csv"));
        adjust(&mut run);
        run
    });
    let table = PointTable::new(RtuTraits { has_link: true, ..RtuTraits::default() }, runs.collect());
    let mut points = live.points.write(rtu(2), Cause::Reload, MORNING);
    points.replace_table(Some(Arc::new(table)));
    points.set_link(LinkState::Up);
}

pub fn site(rows: &[(PointType, u32, usize)]) -> Arc<Live> {
    let live = Arc::new(Live::default());
    load(&live, rows, |_| {});
    live
}

/// Sets RTU 2's slots, from `first` on, as one change.
pub fn set(live: &Live, first: usize, values: &[f64]) {
    live.points.write(rtu(2), Cause::Data, MORNING).set_all(first, values);
}
