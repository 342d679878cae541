//! Zhuzhou's train positions, decoded as a programmer would with no table. It is the yardstick.

use std::time::Duration;

use atsrtu::live::Live;
use atsrtu::points::{Cause, Expiry, LinkState, PointId, PointTable, PointType, RtuId, Slot};
use crc::{CRC_16_XMODEM, Crc, Table};

static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_XMODEM);
const EXPIRY: Expiry = Expiry::Stale(Duration::from_secs(20));
const TRAINS: usize = 200;
const RECORD: usize = 27;
const ZONES: usize = 24;
const FIRST_DIS: [u32; 4] = [1, 25, 51, 75];
const FIRST_AIS: [u32; 13] = [1, 201, 401, 601, 801, 3001, 3201, 3401, 3601, 3801, 4001, 4201, 4401];

pub struct HandDecoder {
    rtu: RtuId,
    message: Vec<u8>,
    /// By section, from 0.
    zones: Vec<Option<usize>>,
    dis: [Slot; 4],
    ais: [Slot; 13],
    /// DI 2001 and 2002.
    unplaced: Slot,
    count: Slot,
    tracks: Slot,
}

impl HandDecoder {
    pub fn new(rtu: RtuId, table: &PointTable) -> HandDecoder {
        let slot = |kind, number| table.slot(PointId::new(kind, number)).unwrap();
        HandDecoder {
            rtu,
            message: Vec::new(),
            zones: zones(),
            dis: FIRST_DIS.map(|number| slot(PointType::Di, number)),
            ais: FIRST_AIS.map(|number| slot(PointType::Ai, number)),
            unplaced: slot(PointType::Di, 2001),
            count: slot(PointType::Ai, 4601),
            tracks: slot(PointType::Tx, 1),
        }
    }

    /// Takes whole frames. `None` for a bad one.
    pub fn handle_bytes(&mut self, mut bytes: &[u8], live: &Live) -> Option<()> {
        while !bytes.is_empty() {
            let length = usize::from(word(bytes.get(..8)?, 6));
            let frame = bytes.split_off(..length + 12)?.strip_prefix(&[0xEF; 2])?.strip_suffix(&[0xFD; 2])?;
            let (covered, crc) = frame.split_last_chunk()?;
            (CRC.checksum(covered) == u16::from_le_bytes(*crc)).then_some(())?;
            let total = covered[2];
            let index = covered[3];
            if index == 1 {
                self.message.clear();
            }
            self.message.extend_from_slice(covered.get(7..)?);
            if index == total {
                self.positions(live)?;
            }
        }
        Some(())
    }

    fn positions(&self, live: &Live) -> Option<()> {
        let (count, rest) = self.message.strip_prefix(&[2, 0])?.split_first_chunk()?;
        let count = u16::from_le_bytes(*count);
        let trains = rest.as_chunks::<RECORD>().0.get(..count.into())?;
        let mut dis = [[0.0; ZONES]; 4];
        let mut ais = [[0.0; TRAINS]; 13];
        let mut unplaced = [0.0; 2];
        for (row, train) in trains.iter().enumerate().take(TRAINS) {
            let [consist, trip, driver, section, offset] =
                [0, 2, 4, 15, 17].map(|at| u32::from(word(train, at)));
            let [direction, area, flag] = [6, 7, 8].map(|at| u32::from(train[at]));
            let [blocked, wash, fire, overrun, pinch, obstacle, comms, creep] =
                train.last_chunk()?.map(u32::from);
            let position = if flag == 1 { row as u32 + 1 } else { section * 10_000 + offset / 10 };
            let packed = [wash | fire << 8, overrun | pinch << 8, obstacle | comms << 8 | creep << 16];
            let values = [
                position, blocked, packed[0], packed[1], packed[2], consist, trip, driver, direction, area,
                flag, section, offset,
            ];
            ais.iter_mut().zip(values).for_each(|(run, value)| run[row] = value.into());
            let has_section = matches!(flag, 2 | 3);
            let has_flag = matches!(flag, 1..=3);
            let has_direction = matches!(direction, 1 | 2);
            let checks = [
                (0, has_flag),
                (1, blocked <= 1),
                (8, has_direction),
                (10, has_flag),
                (11, has_section),
                (12, has_section),
            ];
            for (run, is_defined) in checks {
                if !is_defined {
                    ais[run][row] = f64::NAN;
                }
            }
            let zone =
                self.zones.get((section as usize).wrapping_sub(1)).copied().flatten().filter(|_| has_section);
            let is_placed = has_direction && zone.is_some();
            let alarms = [(blocked == 1, blocked == 0), (fire == 0x55, fire == 0xFF)];
            for (kind, (is_on, _)) in alarms.into_iter().enumerate().filter(|(_, (_, is_off))| !is_off) {
                for down in (0..2).filter(|down| !has_direction || direction as usize == down + 1) {
                    for state in &mut dis[2 * kind + down][zone.map_or(0..ZONES, |zone| zone..zone + 1)] {
                        raise(state, is_on && is_placed);
                    }
                }
                if !is_placed {
                    raise(&mut unplaced[kind], is_on);
                }
            }
        }
        let mut points = live.points.write(self.rtu, Cause::Data, live.clock.now());
        points.set_link(LinkState::Up);
        let mut set = |first: Slot, values: &[f64]| {
            points.set_all(first, values);
            points.restart_expiry(first..first + values.len(), EXPIRY);
        };
        self.dis.iter().zip(&dis).for_each(|(&first, values)| set(first, values));
        self.ais.iter().zip(&ais).for_each(|(&first, values)| set(first, values));
        set(self.unplaced, &unplaced);
        set(self.count, &[count.into()]);
        for row in 0..TRAINS {
            if trains.get(row).is_some_and(|train| !matches!(train[8], 1 | 3)) {
                points.set(self.tracks + row, f64::NAN);
                continue;
            }
            let padded = trains.get(row).map_or(&[][..], |train| &train[9..15]);
            let track = padded.split(|&byte| byte == 0).next()?.trim_ascii();
            points.set_text(self.tracks + row, str::from_utf8(track).ok()?);
        }
        points.restart_expiry(self.tracks..self.tracks + TRAINS, EXPIRY);
        Some(())
    }
}

/// An alarm that is sure makes it 1. One that is not makes it invalid, unless it is 1.
fn raise(state: &mut f64, is_sure: bool) {
    *state = if is_sure || *state == 1.0 { 1.0 } else { f64::NAN };
}

fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes([bytes[at], bytes[at + 1]])
}

/// The sample lists its sections in order.
fn zones() -> Vec<Option<usize>> {
    let rows = include_str!("../../pointmaps/zhuzhou-ats/StationNo.csv").lines().skip(1);
    let stations: Vec<&str> = rows.filter_map(|row| row.split(',').nth(1)).collect();
    let params = String::from_utf8_lossy(include_bytes!("../../cfg/zhuZhouATS.ini"));
    let sections = params.lines().filter_map(|line| line.strip_prefix("logic")?.split_once('='));
    sections
        .filter(|(number, _)| number.parse::<u16>().is_ok())
        .map(|(_, station)| Some(stations.iter().position(|&known| known == station.trim())?.min(ZONES - 1)))
        .collect()
}
