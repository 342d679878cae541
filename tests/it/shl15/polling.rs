//! RTU 2 reads the ATS.

use super::ats::{Ats, Damage, set_pdu, span};
use super::site;
use crate::harness::{Process, bytes, wait_until};

const FIRST_TRAIN: &str = "00 01 86 A1 00 00 00 65 00 03 30 34 00 00 00 00 00 01 00 0C 00 02 00 06 00 07 00 08 \
    00 05 54 30 31 31 31 00 00 00 00 00 00 00 00 00 00 00 07 05";
const LAST_TRAIN: &str = "FF FF FF FE 00 02 00 01 FF FF 41 42 43 44 45 46 00 02 01 00 00 01 00 08 00 1E 00 1F \
    00 1D 30 31 32 33 34 35 36 37 38 39 41 42 43 44 45 46 09 0A";
const FIRST_CALL: &str = "00 01 00 01 86 A1 00 00 00 65 30 34 00 00 00 00 00 01 5F 59 6C 80 5F 59 6C 9E";
const LAST_CALL: &str = "00 02 00 00 00 09 00 00 00 0A 41 42 43 00 00 00 00 02 80 00 00 00 80 00 00 1E";

const STANDARD_READS: &str = "rtu.2.max_read=125";

fn full_line() -> Ats {
    let ats = Ats::start();
    ats.put(1, "00 6E");
    ats.put(2, FIRST_TRAIN);
    ats.put(2618, LAST_TRAIN);
    ats.put(2642, "00 50");
    ats.put(2643, FIRST_CALL);
    ats.put(3670, LAST_CALL);
    ats.put(3683, "00 E6");
    ats.put(3762, "FF 19");
    ats.put(3763, "01 02 02 01");
    ats
}

/// `count` points, `step` apart: the value of each that is good, else its quality.
fn shown(site: &Process, kind: &str, first: usize, step: usize, count: usize) -> String {
    let points = (0..count).map(|field| site.shows(2, &format!("{kind}/{}", first + field * step)));
    let words = points.map(|text| match text.rsplit_once(' ').unwrap() {
        (value, "good") => value.replace('"', ""),
        (_, quality) => quality.to_owned(),
    });
    words.collect::<Vec<_>>().join(" ")
}

fn train(site: &Process, slot: usize) -> String {
    [("AI", 200, 11), ("DI", 0, 4), ("TX", 0, 2)]
        .map(|(kind, base, count)| shown(site, kind, base + slot, 200, count))
        .join(" | ")
}

fn platform(site: &Process, slot: usize) -> String {
    [("AI", 3000, 6), ("TX", 400, 1), ("AI", 4000, 4)]
        .map(|(kind, base, count)| shown(site, kind, base + slot, 100, count))
        .join(" | ")
}

fn assert_full_line(site: &Process) {
    site.comes_to_show(2, "AI/1", "110 good");
    assert_eq!(shown(site, "AI", 1, 1, 6), "110 80 1 2 2 1");
    assert_eq!(train(site, 1), "100001 101 3 1 12 2 6 7 8 5 7 | 1 0 1 0 | 04 T0111");
    assert_eq!(
        train(site, 110),
        "4294967294 131073 65535 2 256 1 8 30 31 29 9 | 0 1 0 1 | ABCDEF 0123456789ABCDEF"
    );
    assert_eq!(platform(site, 1), "1 100001 101 1 1599696000 1599696030 | 04 | 2 1 2 3");
    assert_eq!(platform(site, 80), "2 9 10 2 2147483648 2147483678 | ABC | 1 2 1 0");
    assert_eq!(platform(site, 2), "0 invalid invalid invalid invalid invalid | invalid | 0 0 0 0");
}

#[test]
fn standard_reads_are_cut_between_records_and_give_the_first_and_last_of_each() {
    let ats = full_line();
    let (_folder, site) = site(&[ats.address], &[STANDARD_READS]);
    assert_full_line(&site);
    let requests = ats.state.lock().requests.clone();
    assert_eq!(requests[0][2..], bytes("00 00 00 06 FF 04 00 01 00 79"));
    for [first, count] in requests.iter().map(span) {
        let is_boundary = |at: usize| match at {
            2..=2641 => (at - 2).is_multiple_of(24),
            2643..=3682 => (at - 2643).is_multiple_of(13),
            _ => true,
        };
        assert!(count <= 125 && is_boundary(first) && is_boundary(first + count), "{first} + {count}");
    }
}

#[test]
fn the_site_makes_one_long_read() {
    let ats = full_line();
    let (_folder, site) = site(&[ats.address], &[]);
    assert_full_line(&site);
    let long = bytes("00 00 00 06 FF 04 00 01 0E B4");
    assert!(ats.state.lock().requests.iter().all(|request| request[2..] == long));
}

#[test]
fn a_scan_of_many_reads_and_blocks_is_one_change() {
    let ats = full_line();
    let (_folder, site) = site(&[ats.address], &[STANDARD_READS]);
    assert_full_line(&site);
    // A scan ends with a second read of the count.
    ats.run_to(3764);
    ats.run_to(1);
    for (register, words) in
        [(2, "00 00 00 07"), (2618, "00 00 00 08"), (2642, "00 09"), (3683, "00 01"), (3764, "02 02")]
    {
        ats.put(register, words);
    }
    ats.run_to(3764);
    assert_full_line(&site);
    ats.run_to(1);
    ats.run_to(2618);
    let changed = ["AI/201", "AI/310", "AI/2", "AI/4001", "AI/6"].map(|point| site.point(2, point));
    assert_eq!(changed.each_ref().map(|point| point["value"].as_u64().unwrap()), [7, 8, 9, 1, 2]);
    assert!(changed.iter().all(|point| point["time"] == changed[0]["time"]));
}

#[test]
fn slots_past_the_count_read_0_and_a_count_above_them_leaves_no_train_good() {
    let ats = full_line();
    let (_folder, site) = site(&[ats.address], &[]);
    site.comes_to_show(2, "AI/1", "110 good");
    ats.put(1, "00 6D");
    site.comes_to_show(2, "AI/1", "109 good");
    assert_eq!(train(&site, 110), "0 0 0 0 0 0 0 0 0 0 0 | 0 0 0 0 |  ");
    assert_eq!(site.counter(2, "bad_frames"), 0);

    ats.put(1, "00 6F");
    site.comes_to_show(2, "AI/1", "109 invalid");
    assert_eq!(train(&site, 1).matches("invalid").count(), 17);
    assert_eq!(site.shows(2, "AI/2"), "80 good");
    assert!(site.counter(2, "bad_frames") > 0);
    site.said("refused block positions: field trains");
}

#[test]
fn each_exception_spoils_only_the_trains_of_its_read() {
    let ats = full_line();
    let (_folder, site) = site(&[ats.address], &[STANDARD_READS]);
    // Register 122 starts train 6, and the second read. Exception 02 is narrowed to that one train.
    let exceptions: [(Damage, &str); 4] = [
        (|reply| set_pdu(reply, &[0x84, 1]), "0 invalid invalid invalid invalid invalid 0"),
        (|reply| set_pdu(reply, &[0x84, 3]), "0 invalid invalid invalid invalid invalid 0"),
        (|reply| set_pdu(reply, &[0x84, 4]), "0 invalid invalid invalid invalid invalid 0"),
        (|reply| set_pdu(reply, &[0x84, 2]), "0 invalid 0 0 0 0 0"),
    ];
    for (damage, trains_5_to_11) in exceptions {
        site.comes_to_show(2, "AI/206", "0 good");
        let before = site.counter(2, "exceptions");
        ats.state.lock().damage = Some((122, damage));
        site.comes_to_show(2, "AI/206", "0 invalid");
        assert_eq!([shown(&site, "AI", 205, 1, 7), shown(&site, "DI", 5, 1, 7)], [trains_5_to_11; 2]);
        assert_eq!(shown(&site, "TX", 6, 1, 1), "invalid");
        assert!(site.counter(2, "exceptions") > before);
        assert_full_line(&site);
        ats.state.lock().damage = None;
    }
}

#[test]
fn without_its_count_no_train_is_good_and_a_lost_empty_slot_spoils_nothing() {
    let ats = full_line();
    ats.put(1, "00 01");
    ats.state.lock().damage = Some((122, |reply| set_pdu(reply, &[0x84, 4])));
    let (_folder, site) = site(&[ats.address], &[STANDARD_READS]);
    site.comes_to_show(2, "AI/206", "0 good");
    ats.state.lock().damage = Some((1, |reply| set_pdu(reply, &[0x84, 4])));
    site.comes_to_show(2, "AI/310", "0 invalid");
    assert_eq!(shown(&site, "AI", 1, 1, 2), "invalid 80");
}

#[test]
fn a_short_or_foreign_reply_is_counted_and_gives_no_value() {
    let shorten: Damage = |reply| {
        let mut pdu = reply[7..reply.len() - 2].to_vec();
        pdu[1] = pdu[1].saturating_sub(2);
        set_pdu(reply, &pdu);
    };
    for max_read in ["rtu.2.max_read=125", "rtu.2.max_read=1000"] {
        for damage in [shorten, |reply| reply[0] ^= 0x40] {
            let ats = full_line();
            let (_folder, site) = site(&[ats.address], &[max_read]);
            site.comes_to_show(2, "AI/310", "4294967294 good");
            ats.state.lock().damage = Some((2618, damage));
            site.comes_to_show(2, "AI/310", "4294967294 stale");
            ats.put(2618, "00 00 00 01");
            ats.put(2, "00 00 00 02");
            site.comes_to_show(2, "AI/201", "2 good");
            assert_eq!(site.shows(2, "AI/310"), "4294967294 stale");
            assert!(site.counter(2, "bad_frames") > 0);
        }
    }
}

#[test]
fn the_four_addresses_are_tried_in_turn_for_ever() {
    let hosts = [1, 2, 3, 4].map(|number| {
        let ats = Ats::start();
        ats.put(1, &format!("00 0{number}"));
        ats
    });
    let only = |alive: usize| {
        hosts.iter().enumerate().for_each(|(index, ats)| ats.state.lock().is_dead = index != alive)
    };
    only(3);
    let (_folder, site) = site(&hosts.each_ref().map(|ats| ats.address), &[]);
    for alive in [3, 1, 0] {
        only(alive);
        site.comes_to_show(2, "AI/1", &format!("{} good", alive + 1));
        wait_until("the status names it", || site.rtu(2)["peer"] == hosts[alive].address.to_string());
    }
}

#[test]
fn the_byte_count_of_no_reply_is_used() {
    for sets in [&[][..], &[STANDARD_READS]] {
        let ats = full_line();
        ats.state.lock().damage = Some((1, |reply| reply[8] = 0x68));
        let (_folder, site) = site(&[ats.address], sets);
        assert_full_line(&site);
        assert_eq!(site.counter(2, "bad_frames"), 0);
    }
}

#[test]
fn a_host_that_is_not_initialised_is_left_for_the_next() {
    let hosts = [Ats::start(), full_line()];
    hosts[0].state.lock().damage = Some((1, |reply| set_pdu(reply, &[0x84, 1])));
    let (_folder, site) = site(&hosts.each_ref().map(|ats| ats.address), &[]);
    assert_full_line(&site);
    assert_eq!(site.rtu(2)["peer"], hosts[1].address.to_string());
}

#[test]
fn a_code_that_the_document_does_not_define_is_invalid_and_its_0_for_unknown_is_a_value() {
    let ats = full_line();
    for (register, word) in
        [(10, "00 03"), (12, "00 03"), (25, "0A 05"), (2642, "00 51"), (2643, "00 03"), (3683, "00 3F")]
    {
        ats.put(register, word);
    }
    ats.put(3678, "00 00");
    ats.put(3763, "01 03 02 00");
    let (_folder, site) = site(&[ats.address], &[]);
    site.comes_to_show(2, "AI/1", "110 good");
    assert_eq!(shown(&site, "AI", 1, 1, 6), "110 invalid 1 invalid 2 0");
    assert_eq!(train(&site, 1), "100001 101 3 invalid 12 invalid 6 7 8 5 invalid | 1 0 1 0 | 04 T0111");
    assert_eq!(platform(&site, 1).matches("invalid").count(), 10);
    assert_eq!(site.shows(2, "AI/3380"), "0 good");
}
