//! The frames here are common worked examples, whose checksums were not made by our encoder.

use super::*;

const READ: [u8; 5] = [3, 0, 0x6B, 0, 3];
const READ_FRAME: [u8; 8] = [0x11, 3, 0, 0x6B, 0, 3, 0x76, 0x87];
const REPLY_FRAME: [u8; 11] = [0x11, 3, 6, 0xAE, 0x41, 0x56, 0x52, 0x43, 0x40, 0x49, 0xAD];
const WRITE_FRAME: [u8; 8] = [0x11, 6, 0, 1, 0, 3, 0x9A, 0x9B];

fn hear(master: &mut BusMaster, bytes: &[u8]) -> Vec<Heard> {
    master.input().extend(bytes);
    std::iter::from_fn(|| Some(master.next()?.0)).collect()
}

fn reply(is_sure: bool) -> Heard {
    Heard::Reply { pdu: REPLY_FRAME[1..9].to_vec(), is_sure }
}

#[test]
fn a_reply_is_found_in_any_pieces_after_noise_and_an_echo() {
    let stream = [&[0, 0x11][..], &READ_FRAME, &REPLY_FRAME].concat();
    for piece in 1..=stream.len() {
        let mut master = BusMaster::new(Framing::Rtu, None);
        assert_eq!(master.send(0x11, &READ, false, false), READ_FRAME);
        let mut heard: Vec<Heard> = stream.chunks(piece).flat_map(|bytes| hear(&mut master, bytes)).collect();
        heard.dedup();
        assert_eq!(heard, [Heard::Noise, Heard::Echo, reply(true)], "pieces of {piece}");
    }
}

#[test]
fn an_ascii_frame_has_its_lrc() {
    let mut master = BusMaster::new(Framing::Ascii, None);
    assert_eq!(master.send(0x11, &READ, false, false), b":1103006B00037E\r\n");
    assert_eq!(hear(&mut master, b":110306AE4156524340CD\r\n:1103"), [Heard::Noise]);
    assert_eq!(hear(&mut master, b"06AE4156524340CC\r\n"), [reply(true)]);
}

#[test]
fn after_a_missed_reply_a_like_request_waits_for_a_probe_to_be_answered() {
    let mut master = BusMaster::new(Framing::Rtu, Some(false));
    let asked = Asked::of(&READ).unwrap();
    master.send(0x11, &READ, false, false);
    master.stop_waiting();
    assert!(master.is_in_step(0x12, asked));
    let probe = Asked { count: 1, ..asked };
    assert_eq!(master.before(0x11, asked, 125), Before::Probe(probe));
    master.send(0x11, &probe.read_pdu(), false, true);
    // One for the missed reply, and one that an earlier master may have been owed.
    assert_eq!(hear(&mut master, &[REPLY_FRAME; 2].concat()), [Heard::Late, Heard::Late]);
    assert!(!master.is_in_step(0x11, asked), "so new a unit may owe still more");
}

#[test]
fn a_unit_that_ignores_probes_is_asked_again_and_its_reply_is_not_sure() {
    let mut master = BusMaster::new(Framing::Rtu, Some(false));
    let asked = Asked::of(&READ).unwrap();
    while let Before::Probe(probe) = master.before(0x11, asked, 125) {
        master.send(0x11, &probe.read_pdu(), false, true);
    }
    master.send(0x11, &READ, false, false);
    assert_eq!(hear(&mut master, &[REPLY_FRAME; 2].concat()), [reply(false), reply(false)]);
    assert!(!master.stayed_quiet(), "two replies are no sign that it ignores probes");
}

#[test]
fn the_echo_of_a_write_does_not_confirm_it() {
    let mut master = BusMaster::new(Framing::Rtu, None);
    let asked = Asked::of(&WRITE_FRAME[1..]).unwrap();
    assert!(!master.is_in_step(0x11, asked));
    master.send(0x11, &READ, false, false);
    hear(&mut master, &READ_FRAME);
    assert!(master.is_in_step(0x11, asked));
    master.send(0x11, &WRITE_FRAME[1..6], false, false);
    assert_eq!(hear(&mut master, &WRITE_FRAME), [Heard::Echo]);
    let confirmed = Heard::Reply { pdu: WRITE_FRAME[1..6].to_vec(), is_sure: true };
    assert_eq!(hear(&mut master, &WRITE_FRAME), [confirmed]);
}

#[test]
fn a_wrong_unit_id_is_taken_only_from_the_one_lenient_unit_of_a_bus() {
    for (units, wanted) in [(&[1][..], reply(true)), (&[2, 1], Heard::Noise)] {
        let mut master = BusMaster::new(Framing::Rtu, Some(false));
        units.iter().for_each(|&unit| _ = master.send(unit, &READ, true, false));
        assert_eq!(hear(&mut master, &REPLY_FRAME), [wanted]);
    }
}

#[test]
fn a_late_reply_under_another_units_id_is_not_taken_for_that_units() {
    let mut master = BusMaster::new(Framing::Rtu, Some(false));
    master.send(2, &READ, true, false);
    assert_eq!(hear(&mut master, &REPLY_FRAME), [reply(true)]);
    master.send(2, &READ, true, false);
    master.send(0x11, &READ, false, false);
    assert_eq!(hear(&mut master, &REPLY_FRAME), [Heard::Noise]);
}

#[test]
fn an_earlier_masters_probe_does_not_bring_a_unit_with_a_backlog_in_step() {
    let mut master = BusMaster::new(Framing::Rtu, Some(false));
    let asked = Asked::of(&READ).unwrap();
    let mut probe_reply = Vec::new();
    Framing::Rtu.seal(&[0x11, 3, 2, 0, 0], &mut probe_reply);
    for (backlog, is_in_step) in [([&REPLY_FRAME[..], &probe_reply].concat(), false), (Vec::new(), true)] {
        let Before::Probe(probe) = master.before(0x11, asked, 125) else { panic!("a probe is needed") };
        master.send(0x11, &probe.read_pdu(), false, true);
        hear(&mut master, &backlog);
        assert!(!master.is_in_step(0x11, asked));
        hear(&mut master, &probe_reply);
        assert_eq!([master.stayed_quiet(), master.is_in_step(0x11, asked)], [is_in_step; 2]);
    }
}
