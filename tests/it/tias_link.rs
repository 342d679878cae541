//! Networks A and B of the `tias` sample under virtual time: several hosts, and what each network loses.

mod headers;
mod stalls;
mod takeovers;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use atsrtu::counters::Counter;
use atsrtu::plan::Plan;
use atsrtu::samples;

use crate::live_site::bytes;
use crate::rig;
use crate::udp_rig::UdpRig;

const A: usize = 0;
const B: usize = 1;
const XMODEM: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);

fn le16(value: usize) -> [u8; 2] {
    (value as u16).to_le_bytes()
}

/// A message before it is cut into packets.
#[derive(Clone)]
pub struct Message {
    code: [u8; 2],
    data: Vec<u8>,
}

pub fn heartbeat() -> Message {
    Message { code: [0, 0], data: Vec::new() }
}

/// Train 101 alone, whose fire is DI 1201.
pub fn fire(burning: u8) -> Message {
    let data = format!(
        "0100 6500 E903 D1070000 01 F501 03 01 {burning:02X} 55 00 01 02 07000000 47000000 5A020000 06000000 02 \
         14000000 32000000 04 01 02 04 08"
    );
    Message { code: [0x10, 0x13], data: bytes(&data) }
}

/// Platform 101, whose hold is DI 101.
fn held(hold: u8) -> Message {
    Message { code: [0x10, 0x11], data: bytes(&format!("01 01000000 01 65000000 00 00 {hold:02X} 00 00 00")) }
}

/// An alarm whose id is sixteen times this byte.
fn alarm(id: u8, restored: u8) -> Message {
    let data = format!(
        "0100 {} 17A5466600000000 01 02 05000000 2C010000 0000 {restored:02X} 0000000000000000 01 \
         0000000000000000 0000",
        format!("{id:02X}").repeat(16)
    );
    Message { code: [0x10, 0x14], data: bytes(&data) }
}

impl Message {
    /// From the host `id` to us, with one of `numbers` for each packet.
    fn cut(&self, id: usize, numbers: &[u32]) -> Vec<Vec<u8>> {
        let crc = XMODEM.checksum(&self.data).to_le_bytes();
        let head = [1, 0x20, 0x10, self.code[0], self.code[1], 0, 0, 0, 0];
        let inner = [&head[..], &le16(id), &le16(2), &le16(self.data.len()), &self.data, &crc].concat();
        let share = inner.len().div_ceil(numbers.len());
        let packet = |(index, part): (usize, &[u8])| {
            let ids = [&[0x90, 0xEB, 3][..], &le16(id), &[3], &le16(2)].concat();
            let total = [&[numbers.len() as u8][..], &le16(inner.len() + 7)].concat();
            let place = [&[index as u8 + 1][..], &le16(index * share), &le16(part.len())].concat();
            [&ids, &numbers[index].to_le_bytes()[..], &total, &place, part].concat()
        };
        inner.chunks(share).enumerate().map(packet).collect()
    }

    pub fn packet(&self, id: usize, number: u32) -> Vec<u8> {
        self.cut(id, &[number]).concat()
    }
}

/// An ATS host.
#[derive(Clone, Copy, Debug)]
struct Ats {
    id: usize,
    machine: u8,
}

const FIRST: Ats = Ats { id: 1, machine: 1 };
/// With an id of its own, with the first one's id, and with its address too.
const SECOND: [Ats; 3] = [Ats { id: 3, machine: 3 }, Ats { id: 1, machine: 3 }, FIRST];

impl Ats {
    fn sends_on(self, network: usize, rig: &mut UdpRig, number: u32, message: &Message) {
        rig.feed_from(self.machine, network, &message.packet(self.id, number));
    }

    fn sends(self, rig: &mut UdpRig, number: u32, message: &Message) {
        self.sends_on(A, rig, number, message);
        self.sends_on(B, rig, number, message);
    }

    fn restarts(self, rig: &mut UdpRig) {
        (0..3).for_each(|_| self.sends(rig, 0, &heartbeat()));
    }
}

fn rig() -> UdpRig {
    static PLAN: LazyLock<Plan> = LazyLock::new(|| rig::sample("tias"));
    UdpRig::of(&PLAN, 2)
}

/// The sample, with one edit in its site file and one in its `Frame` sheet.
fn edited(site: [&str; 2], frame: [&str; 2]) -> UdpRig {
    edited_often(&[("tias.ini", site), ("Frame.csv", frame)])
}

/// Each edit is a file's name, a text in it, and what replaces that.
fn edited_often(edits: &[(&str, [&str; 2])]) -> UdpRig {
    let mut files: Vec<(PathBuf, Vec<u8>)> = samples::named("tias").unwrap().files().into_iter().collect();
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("pointmaps/tias-ats")).unwrap() {
        let entry = entry.unwrap();
        files
            .push((Path::new("pointmaps/tias-ats").join(entry.file_name()), fs::read(entry.path()).unwrap()));
    }
    for &(name, [old, new]) in [("tias.ini", ["ats.xlsx", "ats"])].iter().chain(edits) {
        let (_, contents) = files.iter_mut().find(|(path, _)| path.ends_with(name)).unwrap();
        let text = String::from_utf8(contents.clone()).unwrap();
        assert!(text.contains(old), "{name} has no `{old}`");
        *contents = text.replacen(old, new, 1).into();
    }
    UdpRig::of(&rig::compile("cfg/tias.ini", files), 2)
}

/// The first byte of each recent alarm's id.
fn alarms(rig: &UdpRig) -> Vec<String> {
    rig.records().iter().map(|record| record["id"].as_str().unwrap()[..2].to_owned()).collect()
}

#[test]
fn the_old_hosts_late_packet_sets_no_point() {
    for (second, has_zeros) in SECOND.into_iter().flat_map(|second| [(second, true), (second, false)]) {
        let mut rig = rig();
        FIRST.sends(&mut rig, 500, &fire(0));
        rig.run_until(1500);
        if has_zeros {
            second.restarts(&mut rig);
        }
        for (step, late) in (0..5).zip(501..) {
            second.sends(&mut rig, step + 1, &fire(1));
            rig.run_until(1900 + 500 * u64::from(step));
            FIRST.sends(&mut rig, late, &fire(0));
            rig.expect("DI 1201 = 1");
        }
    }
}

#[test]
fn what_waits_from_the_old_host_sets_no_point_but_its_alarms_are_kept() {
    for second in SECOND {
        let mut rig = rig();
        FIRST.sends(&mut rig, 500, &heartbeat());
        FIRST.sends(&mut rig, 502, &fire(0));
        FIRST.sends(&mut rig, 503, &held(1));
        FIRST.sends(&mut rig, 504, &alarm(7, 0));
        second.sends(&mut rig, 1, &fire(1));
        rig.run_until(2000);
        rig.expect("DI 1201 = 1, DI 101 = 0 unknown");
        assert_eq!(alarms(&rig), ["07"], "{second:?}");
    }
}

#[test]
fn a_late_alarm_is_kept_unless_the_new_host_has_spoken_of_it() {
    let mut rig = rig();
    FIRST.sends(&mut rig, 500, &heartbeat());
    SECOND[0].sends(&mut rig, 1, &alarm(7, 1));
    FIRST.sends(&mut rig, 501, &alarm(7, 0));
    FIRST.sends(&mut rig, 502, &alarm(8, 0));
    SECOND[0].sends(&mut rig, 2, &heartbeat());
    assert_eq!(alarms(&rig), ["07", "08"]);
}

#[test]
fn a_takeover_without_zeros_loses_no_alarm_and_repeats_none() {
    for second in SECOND {
        for (old, new) in [(1, 1), (1, 2), (500, 1), (500, 490), (500, 40), (500, 503), (500, 9000)] {
            let mut rig = rig();
            (0..3).for_each(|step| FIRST.sends(&mut rig, old + step, &alarm(step as u8, 1)));
            rig.run_until(1500);
            for step in 0..3 {
                second.sends(&mut rig, new + step, &alarm(10 + step as u8, 1));
                rig.run_until(2000 + 500 * u64::from(step));
            }
            assert_eq!(alarms(&rig), ["00", "01", "02", "0A", "0B", "0C"], "{second:?}, {old} then {new}");
        }
    }
}

#[test]
fn the_old_host_takes_over_again_with_zeros_at_once_and_without_them_when_it_keeps_sending() {
    for has_zeros in [true, false] {
        let mut rig = rig();
        FIRST.sends(&mut rig, 500, &fire(0));
        SECOND[0].sends(&mut rig, 1, &fire(0));
        rig.run_until(1500);
        let next = if has_zeros { 1 } else { 501 };
        if has_zeros {
            FIRST.restarts(&mut rig);
        }
        FIRST.sends(&mut rig, next, &fire(1));
        rig.expect(if has_zeros { "DI 1201 = 1" } else { "DI 1201 = 0 stale" });
        assert_eq!(rig.fire(1, 1.0).is_ok(), has_zeros, "nobody knows yet which host is active");
        rig.run_until(2500);
        FIRST.sends(&mut rig, next + 1, &heartbeat());
        SECOND[0].sends(&mut rig, 2, &fire(0));
        rig.expect("DI 1201 = 1");
    }
}

#[test]
fn a_command_is_refused_while_the_active_host_has_an_id_that_we_do_not_send_to() {
    let mut rig = rig();
    rig.run_until(0);
    SECOND[0].sends(&mut rig, 1, &heartbeat());
    assert!(rig.fire(1, 1.0).unwrap_err().contains("peer_ids"));
}

#[test]
fn a_damaged_fragment_gives_way_to_the_other_networks_copy() {
    let parts = fire(1).cut(1, &[2, 3, 4]);
    // Each byte from the number of packets on: those before it tell whose packet it is.
    for (part, at) in (0..3).flat_map(|part| (12..parts[part].len()).map(move |at| (part, at))) {
        let mut damaged = parts.clone();
        damaged[part][at] ^= 0x02;
        // The CRC covers only the data, so nothing shows damage to these bytes of the inner head.
        if part == 0 && (23..31).contains(&at) {
            continue;
        }
        for order in [[0, 1, 2, 3, 4, 5], [0, 3, 1, 4, 2, 5], [5, 2, 1, 0, 3, 4]] {
            let mut rig = rig();
            FIRST.sends(&mut rig, 1, &heartbeat());
            for turn in order {
                rig.feed(turn / 3, &[&damaged, &parts][turn / 3][turn % 3]);
            }
            rig.run_until(1500);
            rig.expect("DI 1201 = 1, AI 901 = 0");
            assert_eq!(rig.count(Counter::MessagesIn), 2, "byte {at} of fragment {part}, {order:?}");
        }
    }
}

#[test]
fn a_message_is_not_lost_to_others_between_its_fragments() {
    let mut rig = rig();
    let trains = fire(1).cut(1, &[1, 3, 6]);
    let platform = held(1).cut(1, &[4, 7]);
    let beats = [2, 5].map(|number| heartbeat().packet(1, number));
    for packet in [&trains[0], &beats[0], &trains[1], &platform[0], &beats[1], &trains[2], &platform[1]] {
        rig.feed(A, packet);
    }
    rig.expect("DI 1201 = 1, DI 101 = 1");
    assert_eq!([Counter::MessagesIn, Counter::BadFrames].map(|counter| rig.count(counter)), [4, 0]);
}

#[test]
fn the_halves_of_two_messages_are_never_joined() {
    let mut rig = edited(["", ""], ["checksum,u16,,CRC-16/XMODEM,data,data", "other,u16,,,,"]);
    rig.feed(A, &fire(0).cut(1, &[1, 2])[0]);
    rig.feed(A, &fire(1).cut(1, &[3, 4])[1]);
    rig.run_until(1500);
    assert_eq!(rig.count(Counter::MessagesIn), 0);
}

#[test]
fn after_zeros_packet_one_is_waited_for() {
    let mut rig = rig();
    FIRST.restarts(&mut rig);
    FIRST.sends_on(A, &mut rig, 2, &fire(1));
    FIRST.sends_on(B, &mut rig, 1, &alarm(7, 0));
    rig.expect("DI 1201 = 1");
    assert_eq!(alarms(&rig), ["07"]);
}

#[test]
fn packet_one_counts_even_when_packet_two_overtook_the_zeros_too() {
    for (one, wanted) in [(held(1), "DI 101 = 1, DI 1201 = 1"), (fire(0), "DI 1201 = 1")] {
        for was_up in [false, true] {
            let mut rig = rig();
            if was_up {
                FIRST.sends(&mut rig, 500, &heartbeat());
                rig.run_until(1500);
            }
            FIRST.sends_on(A, &mut rig, 2, &fire(1));
            (0..3).for_each(|_| FIRST.sends_on(B, &mut rig, 0, &heartbeat()));
            FIRST.sends_on(B, &mut rig, 1, &one);
            FIRST.sends_on(B, &mut rig, 2, &fire(1));
            rig.expect(wanted);
        }
    }
}

#[test]
fn fragments_can_share_one_number() {
    let mut rig = edited(["", ""], ["frame sequence", "sequence"]);
    let parts = fire(1).cut(1, &[2, 2, 2]);
    FIRST.sends(&mut rig, 1, &heartbeat());
    rig.feed(A, &parts[2]);
    FIRST.sends(&mut rig, 3, &heartbeat());
    [(A, 0), (B, 0), (B, 1), (A, 1), (B, 2)]
        .iter()
        .for_each(|&(network, part)| rig.feed(network, &parts[part]));
    rig.expect("DI 1201 = 1");
    assert_eq!([Counter::MessagesIn, Counter::BadFrames].map(|counter| rig.count(counter)), [3, 0]);
}

#[test]
fn senders_that_are_not_redundant_are_all_heard() {
    let mut rig = edited(["redundant = yes", "redundant = no"], ["", ""]);
    FIRST.sends(&mut rig, 500, &fire(0));
    SECOND[0].sends(&mut rig, 1, &held(1));
    FIRST.sends(&mut rig, 501, &fire(1));
    rig.expect("DI 101 = 1, DI 1201 = 1");
}

#[test]
fn a_host_that_fell_silent_does_not_take_over_with_a_late_packet() {
    for second in &SECOND[..2] {
        let mut rig = rig();
        FIRST.sends(&mut rig, 500, &fire(0));
        rig.run_until(4000);
        second.sends(&mut rig, 1, &fire(1));
        FIRST.sends(&mut rig, 501, &fire(0));
        rig.expect("DI 1201 = 1");
    }
}

#[test]
fn a_packet_from_before_a_restart_does_not_wait_in_the_new_window() {
    // Second copies, and a packet that the zeros overtook. Zeros that come soon may be the old run's own.
    for (late, restart) in [(8, 2000), (3, 2000), (9, 2000), (8, 500)] {
        let mut rig = rig();
        (1..=8).for_each(|number| FIRST.sends(&mut rig, number, &fire(0)));
        rig.run_until(restart);
        FIRST.sends(&mut rig, 0, &heartbeat());
        FIRST.sends(&mut rig, 1, &fire(1));
        FIRST.sends(&mut rig, late, &fire(0));
        rig.run_until(restart + 1500);
        rig.expect("DI 1201 = 1");
    }
}

#[test]
fn a_new_run_keeps_its_fragments_as_it_passes_the_numbers_of_the_old() {
    let mut rig = rig();
    (1..=2).for_each(|number| FIRST.sends(&mut rig, number, &fire(0)));
    rig.run_until(2000);
    FIRST.sends(&mut rig, 0, &heartbeat());
    for packet in fire(1).cut(FIRST.id, &[1, 2, 3]) {
        rig.feed_from(FIRST.machine, A, &packet);
    }
    rig.expect("DI 1201 = 1");
}

#[test]
fn the_zeros_of_a_network_that_was_not_heard_before_are_the_same_restart() {
    let mut rig = rig();
    let packets =
        [fire(0).packet(FIRST.id, 500), heartbeat().packet(FIRST.id, 0), fire(0).packet(FIRST.id, 1)];
    packets.iter().for_each(|packet| rig.feed_from(FIRST.machine, B, packet));
    rig.feed_from(FIRST.machine, B, &fire(1).packet(FIRST.id, 2));
    packets.iter().for_each(|packet| rig.feed_from(FIRST.machine, A, packet));
    rig.expect("DI 1201 = 1");
}

#[test]
fn a_packet_that_the_old_run_gave_up_stays_out_of_the_new_one() {
    let mut rig = rig();
    [1, 2, 4, 5, 6].into_iter().for_each(|number| FIRST.sends(&mut rig, number, &fire(0)));
    rig.run_until(2000);
    FIRST.sends(&mut rig, 0, &heartbeat());
    FIRST.sends(&mut rig, 1, &fire(1));
    FIRST.sends(&mut rig, 3, &fire(0));
    rig.run_until(3500);
    rig.expect("DI 1201 = 1");
}

#[test]
fn a_late_packet_of_a_run_that_was_never_heard_does_not_move_the_window() {
    let mut rig = rig();
    FIRST.sends(&mut rig, 0, &heartbeat());
    FIRST.sends(&mut rig, 1, &fire(1));
    FIRST.sends(&mut rig, 5000, &fire(0));
    rig.run_until(1500);
    rig.expect("DI 1201 = 1");
}

/// When, on which network, from which machine, and the packet.
type Arrivals = Vec<(u64, usize, u8, Vec<u8>)>;

/// Alarms 0 to 179 from hosts that take turns. Each comes whole on one network; the other loses,
/// damages and repeats packets. Both delay them by up to 60 ms, and zeros by less than `zeros_delay`.
fn rough_journey(mut seed: u64, hosts: [Ats; 2], zeros_delay: u64) -> Arrivals {
    let mut random = |below: u64| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (seed >> 33) % below
    };
    let mut arrivals = Arrivals::new();
    let mut number = 0;
    for id in 0..180 {
        let now = 1 + 100 * id + 200 * (id / 45);
        let host = hosts[(id / 45 % 2) as usize];
        if id % 45 == 0 {
            number = 0;
            // Zeros on both networks, on one, or on neither.
            for network in 0..random(3) as usize {
                let zero = heartbeat().packet(host.id, 0);
                arrivals.push((now - 1 + random(zeros_delay), network, host.machine, zero));
            }
        }
        let count = 1 + random(3) as u32;
        let beat = number + 1 + random(u64::from(count) + 1) as u32;
        let numbers: Vec<u32> = (number + 1..=number + count + 1).filter(|each| *each != beat).collect();
        number += count + 1;
        let mut packets = alarm(id as u8, 1).cut(host.id, &numbers);
        packets.push(heartbeat().packet(host.id, beat));
        let good = random(2) as usize;
        for mut packet in packets {
            arrivals.push((now + random(60), good, host.machine, packet.clone()));
            if random(3) == 0 {
                *packet.last_mut().unwrap() ^= 0x40;
            }
            for _ in 0..random(3) {
                arrivals.push((now + random(60), 1 - good, host.machine, packet.clone()));
            }
        }
    }
    arrivals.sort();
    arrivals
}

#[test]
fn whatever_one_network_does_each_alarm_comes_once() {
    let wanted: Vec<String> = (0..180).map(|id| format!("{id:02X}")).collect();
    for seed in 0..120 {
        let zeros_delay = if seed < 60 { 1 } else { 60 };
        let mut rig = rig();
        rig.live.set_role(atsrtu::role::Role::Standby);
        for (ms, network, machine, packet) in
            rough_journey(seed, [FIRST, SECOND[seed as usize % 2]], zeros_delay)
        {
            rig.run_until(ms);
            rig.feed_from(machine, network, &packet);
        }
        rig.run_until(20_000);
        let mut heard = alarms(&rig);
        heard.sort();
        if zeros_delay > 1 {
            // A zero that its own network has delayed cannot be told from another restart.
            heard.dedup();
        }
        let missing: Vec<_> = wanted.iter().filter(|id| !heard.contains(id)).collect();
        assert_eq!((missing, heard.len()), (vec![], 180), "seed {seed}");
    }
}
