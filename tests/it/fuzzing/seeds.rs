//! Where each fuzz target starts: the shipped tables, their simulated peers, and worked frames.

use std::fs;
use std::path::{Path, PathBuf};

use atsrtu::load::Files;
use atsrtu::plan::{self, Side, Source, UdpPlan};
use atsrtu::polling::{PollPlan, Read};
use atsrtu::samples;

use super::files::{PARTS, part};
use super::parsers::{CUT, PARAMS, SHEETS, converse, framed, pieces, shipped};

const FORMULAS: &[&str] = &[
    "speed * 2 - level / 3 ^ n",
    "IF(speed > Limit and not n = 2, MOD(speed, 7), NA())",
    "IFERROR(Stations(speed).Zone, ROWS(Stations)) + MATCH(18, Stations.Id) + logic(n)",
    "MID(name & TEXT(level), 2, speed) & HEX(bits) & INDEX(Stations.Name, n)",
    "BIT(bits, n) + BYTE(bits, 2) + BITLSHIFT(speed, 3) + BITRSHIFT(speed, n) + BITXOR(speed, 0x55)",
    "ROUND(level, n) + INT(ABS(-1.5e3)) + MIN(1, MAX(2, speed)) + VALUE(name) + LEN(name)",
    "CHOOSE(n, 1, OVERLAP(1, 5, n, 2), COUNT(trains)) >= NOW() or frame.type <> 1",
    "n",
];
const MODBUS: &[&[u8]] = &[
    b"\x01\x00\x01\x00\x00\x00\x06\x02\x03\x00\x00\x00\x7D\x00\x02\x00\x00\x00\x06\x02\x01\x00\x00\x07\xD0",
    b"\x00\x00\x01\x00\x00\x00\x09\x01\x0F\x00\x13\x00\x0A\x02\xCD\x01",
    b"\x00\x00\x01\x00\x00\x00\x0B\x01\x10\x00\x01\x00\x02\x04\x00\x0A\x01\x02",
    b"\x00\x00\x01\x00\x00\x00\x05\xFF\x04\x02\x00\x0A",
    b"\x00\x00\x01\x00\x00\x00\x0F\x01\x17\x00\x03\x00\x06\xC3\x50\x00\x02\x04\x00\xFF\x00\xFF",
    b"\x00\x00\x01\x00\x00\x00\x05\x40\x2B\x0E\x02\x00\x00\x02\x00\x00\x00\x05\xFF\x2B\x0E\x04\x06",
];
/// A read with its echo and its reply, a read that times out, a write, noise, and a late reply.
const BUS_STEPS: &[&[u8]] = &[
    b"\x00\x11\x03\x00\x6B\x00\x01",
    b"\x03\x11\x03\x00\x6B\x00\x01",
    b"\x13\x11\x03\x02\xAE\x41",
    b"\x01\x11\x01\x00\x13\x00\x13",
    b"\x07",
    b"\x00\x11\x06\x00\x01\x00\x03",
    b"\x02\x00\xFF",
    b"\xFB\x11\x01\x03\xCD\x6B\x05",
    b"\x03\x11\x86\x02",
];
const ASDUS: &[&[u8]] = &[
    b"\x64\x01\x06\x00\xFF\xFF\x00\x00\x00\x14",
    b"\x2D\x01\x06\x00\x02\x00\x01\x60\x00\x81",
    b"\x2D\x01\x06\x00\x02\x00\x01\x60\x00\x01",
    b"\x3A\x01\x06\x00\x01\x00\x01\x00\x00\x01\xA8\x75\x0F\x08\xC1\x03\x19",
    b"\x32\x01\x06\x00\x01\x00\x01\x40\x00\x00\x00\x80\x3F\x00",
    b"\x67\x01\x06\x00\x01\x00\x00\x00\x00\xA8\x75\x0F\x08\xC1\x03\x19",
];
const TRIPS: &[u8] = b"1,0101,0007,0012,0030,2,P01,0,1709242230,P02,1709242380,1709242410\r\n\
                       2,0102,0007,0013,0001,1,P02,1709242500,1709242530,,,\r\n";

/// The files and folders in a folder of the checkout.
pub fn listed(folder: &str) -> Vec<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().find(|root| root.join("pointmaps").exists());
    let mut paths: Vec<_> =
        fs::read_dir(root.unwrap().join(folder)).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn contents(folder: &str) -> impl Iterator<Item = Vec<u8>> {
    listed(folder).into_iter().filter_map(|path| fs::read(path).ok())
}

/// What each framed sample's simulated peer sends first, whole or as the bodies of messages.
fn from_peers(as_bodies: bool) -> Vec<Vec<u8>> {
    let rtus = samples::all().flat_map(|sample| {
        let source = Source { side: Side::Peer, ..Source::new(sample.config()) };
        plan::compile(&source, &mut Files::from_memory(sample.files())).plan.unwrap().rtus
    });
    let mut seeds = Vec::new();
    for (rtu, choice) in rtus.filter(|rtu| framed(&rtu.driver).is_some()).zip(0..) {
        let interface = framed(&rtu.driver).unwrap();
        let sent = converse(&rtu, [&[][..]].into_iter()).0;
        if !as_bodies {
            seeds.push([&[choice][..], &sent.join(CUT)].concat());
            seeds.extend(sent.iter().map(|bytes| [&[choice][..], bytes].concat()));
            continue;
        }
        let layers = &interface.framing.layers;
        let (head, tail) =
            layers.iter().fold((0, 0), |(head, tail), layer| (head + layer.head, tail + layer.tail));
        for mut rest in sent.iter().map(Vec::as_slice) {
            while let Some(frame) = layers[0].stated_size(rest).and_then(|size| rest.split_off(..size)) {
                let body = frame.get(head..frame.len() - tail).unwrap_or_default();
                seeds.extend(
                    (0..interface.messages.len() as u8).map(|message| [&[choice, message], body].concat()),
                );
            }
        }
    }
    seeds
}

/// What each peer sends, as hex and as a pcap file of raw IPv4 packets.
fn captures() -> Vec<Vec<u8>> {
    let whole = from_peers(false).into_iter().fold(Vec::<Vec<u8>>::new(), |mut firsts, seed| {
        firsts.extend((firsts.len() == usize::from(seed[0])).then_some(seed));
        firsts
    });
    let rtus = shipped(|driver| framed(driver).is_some());
    let mut seeds = Vec::new();
    for (seed, (_, rtu)) in whole.iter().zip(rtus) {
        let mut pcap = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 65_535, 101].map(u32::to_le_bytes).concat();
        let mut hex = String::new();
        let mut sequence = 1_u32;
        for frame in pieces(&seed[1..]) {
            let (protocol, transport) = match rtu.driver.get::<UdpPlan>() {
                Some(_) => (17, [&(8 + frame.len() as u16).to_be_bytes()[..], &[0, 0]].concat()),
                None => (6, [&sequence.to_be_bytes()[..], b"\0\0\0\0\x50\x18\xFF\xFF\0\0\0\0"].concat()),
            };
            let size = (24 + transport.len() + frame.len()) as u32;
            pcap.extend([1_700_000_000, 0, size, size].map(u32::to_le_bytes).concat());
            pcap.extend([0x45, 0, (size >> 8) as u8, size as u8, 0, 0, 0x40, 0, 64, protocol, 0, 0]);
            pcap.extend([&[127, 0, 0, 1, 127, 0, 0, 1, 7, 218, 200, 0][..], &transport, frame].concat());
            sequence += frame.len() as u32;
            hex += &(atsrtu::inspect::hex(frame) + "\n");
        }
        seeds.extend([pcap, hex.into()].map(|file| [&seed[..1], &file].concat()));
    }
    seeds
}

/// For each polled sample and each framing: a short read with its reply, and then writes.
fn modbus_exchanges() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for ((_, rtu), choice) in shipped(|driver| driver.get::<PollPlan>().is_some()).into_iter().zip(0..) {
        let plan = rtu.driver.get::<PollPlan>().unwrap();
        let read = plan.records.stretches().last().map_or(plan.blocks()[0].read, |last| Read {
            area: last.area,
            first: last.addresses.start as u16,
            count: last.addresses.len() as u16,
        });
        let asked = read.asked();
        let size = asked.reply_size() - 2;
        let reply = [vec![asked.function, size as u8], vec![0; size]].concat();
        let pdus: [&[u8]; 6] = [
            &asked.read_pdu(),
            &reply,
            b"\x10\x00\x01\x00\x02\x04\x00\x0A\x01\x02",
            b"\x10\x00\x01\x00\x02",
            b"\x16\x00\x04\x00\xF2\x00\x25",
            b"\x96\x02",
        ];
        let bodies = pdus.map(|pdu| [&[plan.settings.unit], pdu].concat()).join(CUT);
        seeds.extend((0..3).map(|framing| [&[choice, framing, 0, 1][..], &bodies].concat()));
        let header = |pdu: &[u8]| [&[0, 1, 0, 0, 0, pdu.len() as u8 + 1, plan.settings.unit], pdu].concat();
        let mut pcap = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 65_535, 101].map(u32::to_le_bytes).concat();
        for (ports, frame) in [([0, 2, 0, 1], header(pdus[0])), ([0, 1, 0, 2], header(pdus[1]))] {
            let size = 40 + frame.len() as u8;
            pcap.extend([0, 0, size.into(), size.into()].map(u32::to_le_bytes).concat());
            pcap.extend([0x45, 0, 0, size, 0, 0, 0x40, 0, 64, 6, 0, 0, 127, 0, 0, 1, 127, 0, 0, 1]);
            pcap.extend([&ports[..], b"\0\0\0\x01\0\0\0\0\x50\x18\xFF\xFF\0\0\0\0", &frame].concat());
        }
        seeds.push([&[choice, 0, 0, 0][..], &pcap].concat());
    }
    seeds
}

fn tables() -> Vec<Vec<u8>> {
    let sheet = |name: &str, rows: &[u8]| [CUT, name.as_bytes(), b"\n", rows].concat();
    let folders = listed("pointmaps").into_iter().filter(|path| path.is_dir()).map(|folder| {
        let sheets = listed(folder.to_str().unwrap()).into_iter();
        sheets
            .flat_map(|path| sheet(path.file_stem().unwrap().to_str().unwrap(), &fs::read(&path).unwrap()))
            .collect()
    });
    let without_params =
        SHEETS[..4].iter().chain(&SHEETS[6..]).flat_map(|(name, rows)| sheet(name, rows.as_bytes()));
    let small =
        without_params.chain(sheet("Points", b"Type,Point,Count,Source\nAI,1,3,m.trains.speed")).collect();
    folders.chain([small]).chain(contents("tests/fixtures")).chain(contents("pointmaps/modbus")).collect()
}

pub fn of(target: &str) -> Vec<Vec<u8>> {
    match target {
        "frames" => from_peers(false),
        "layouts" => from_peers(true),
        "blocks" => vec![vec![0, 0, 0, 1], vec![0, 2, 0, 2, 0, 1, 0, 2], vec![0, 0, 0, 80]],
        "mbap" => MODBUS.iter().map(|bytes| bytes.to_vec()).collect(),
        "modbus" => modbus_exchanges(),
        "bus" => (0..6).map(|choice| [&[choice, choice / 2][..], &BUS_STEPS.join(CUT)].concat()).collect(),
        "iec104" => {
            let whole =
                [[&[1][..], &ASDUS.join(CUT)].concat(), b"\0\x68\x04\x43\0\0\0\x68\x04\x13\0\0\0".to_vec()];
            ASDUS.iter().map(|asdu| [&[1], *asdu].concat()).chain(whole).collect()
        }
        "formula" => FORMULAS.iter().flat_map(|text| text.split(" + ")).map(Vec::from).collect(),
        "cells" => (0..6)
            .flat_map(|cell| FORMULAS.iter().map(move |text| [&[cell], text.as_bytes()].concat()))
            .collect(),
        "ini" => contents("cfg").chain([PARAMS.into()]).collect(),
        "table" => tables(),
        "workbook" => {
            (0..).zip(PARTS).map(|(choice, (file, name))| [vec![choice], part(file, name)].concat()).collect()
        }
        "capture" => captures(),
        "timetable" => (0..2)
            .map(|kind| [&[kind, kind], TRIPS, CUT, b"SHL15_PLA_TT_20240301043000.csv"].concat())
            .collect(),
        _ => panic!("there is no target {target}"),
    }
}
