//! Damage to the bytes that the CRC does not cover shows only against the other network's copy.

use super::*;

/// The trip of train 101 is AI 1101.
fn trip(number: u32) -> Message {
    let mut message = fire(0);
    message.data[4..6].copy_from_slice(&le16(number as usize));
    message
}

/// Packets 1 to 18 have come, and each trip is its packet's number.
fn running() -> UdpRig {
    let mut rig = rig();
    (1..=18).for_each(|number| FIRST.sends(&mut rig, number, &trip(number)));
    rig.run_until(1500);
    rig
}

fn flipped(mut packet: Vec<u8>, at: usize, bits: u8) -> Vec<u8> {
    packet[at] ^= bits;
    packet
}

#[test]
fn the_whole_copy_wins_over_one_with_a_damaged_code_or_number() {
    let numbers = (0..32).map(|bit| (8 + bit / 8, 1 << (bit % 8)));
    for (at, bits) in numbers.chain([(23, 16), (24, 2), (24, 7), (24, 64), (25, 1), (29, 2)]) {
        for order in [[A, B], [B, A]] {
            let mut rig = running();
            let good = trip(19).packet(1, 19);
            let copies = [flipped(good.clone(), at, bits), good];
            order.iter().for_each(|&network| rig.feed(network, &copies[network]));
            for number in 19..40 {
                if number > 19 {
                    FIRST.sends(&mut rig, number, &trip(number));
                }
                rig.run_until(1800 + 300 * u64::from(number - 19));
                assert_eq!(rig.shows("AI 1101"), format!("{number} good"), "byte {at} ^ {bits}, {order:?}");
            }
        }
    }
}

#[test]
fn so_it_does_for_a_message_in_fragments() {
    let parts = trip(21).cut(1, &[19, 20, 21]);
    for (part, at, bits) in [(0, 23, 16), (0, 24, 2), (0, 24, 7), (2, 8, 2)] {
        let mut damaged = parts.clone();
        damaged[part][at] ^= bits;
        for order in [[0, 1, 2, 3, 4, 5], [0, 3, 1, 4, 2, 5]] {
            let mut rig = running();
            order.iter().for_each(|turn| rig.feed(turn / 3, &[&damaged, &parts][turn / 3][turn % 3]));
            rig.expect("AI 1101 = 21");
            FIRST.sends(&mut rig, 22, &trip(22));
            rig.run_until(3000);
            rig.expect("AI 1101 = 22");
        }
    }
}

#[test]
fn two_copies_that_could_both_be_right_put_their_difference_in_doubt() {
    let mut rig = edited(["", ""], ["checksum,u16,,CRC-16/XMODEM,data,data", "other,u16,,,,"]);
    FIRST.sends(&mut rig, 1, &heartbeat());
    FIRST.sends_on(A, &mut rig, 2, &fire(1));
    FIRST.sends_on(B, &mut rig, 2, &fire(0));
    rig.expect("DI 1201 = 1 stale, AI 1101 = 1001");
}

#[test]
fn a_message_that_the_table_lacks_holds_up_no_other() {
    let mut rig = running();
    FIRST.sends_on(A, &mut rig, 19, &Message { code: [0x10, 0x77], data: vec![1] });
    FIRST.sends_on(A, &mut rig, 20, &trip(20));
    rig.expect("AI 1101 = 20");
}

#[test]
fn a_repeated_message_is_not_taken_for_a_damaged_copy() {
    // 23 is one bit from 19 and says the same, and each comes on one network only.
    for is_b_first in [false, true] {
        let mut rig = running();
        if is_b_first {
            FIRST.sends_on(B, &mut rig, 19, &trip(7));
        }
        FIRST.sends_on(A, &mut rig, 23, &trip(7));
        FIRST.sends_on(B, &mut rig, 19, &trip(7));
        (20..23).for_each(|number| FIRST.sends_on(B, &mut rig, number, &trip(8)));
        FIRST.sends_on(A, &mut rig, 24, &heartbeat());
        rig.expect("AI 1101 = 7, AI 901 = 0");
    }
}

#[test]
fn a_whole_copy_is_not_taken_for_a_like_packet_from_before_a_restart() {
    let mut rig = running();
    FIRST.restarts(&mut rig);
    FIRST.sends(&mut rig, 1, &trip(1));
    rig.feed(A, &flipped(trip(2).packet(1, 2), 24, 64));
    FIRST.sends_on(B, &mut rig, 2, &trip(2));
    rig.expect("AI 1101 = 2");
}

#[test]
fn so_do_two_copies_of_a_message_in_fragments() {
    for role in ["frame sequence", "sequence"] {
        let numbers = if role == "sequence" { [2; 3] } else { [2, 3, 4] };
        let copies = [fire(1), fire(0)].map(|message| message.cut(1, &numbers));
        for order in [[0, 1, 2, 3, 4, 5], [0, 3, 1, 4, 2, 5], [4, 0, 1, 2, 3, 5]] {
            let mut rig = edited_often(&[
                ("Frame.csv", ["checksum,u16,,CRC-16/XMODEM,data,data", "other,u16,,,,"]),
                ("Frame.csv", ["frame sequence", role]),
            ]);
            FIRST.sends(&mut rig, 1, &heartbeat());
            order.iter().for_each(|turn| rig.feed(turn / 3, &copies[turn / 3][turn % 3]));
            rig.expect("DI 1201 = 1 stale, AI 1101 = 1001");
        }
    }
}

#[test]
fn a_fragment_that_the_checksum_shows_damaged_puts_nothing_in_doubt() {
    let mut rig = running();
    let parts = trip(21).cut(1, &[19, 20, 21]);
    parts.iter().for_each(|part| rig.feed(A, part));
    rig.feed(B, &flipped(parts[1].clone(), 25, 1));
    rig.expect("AI 1101 = 21");
    assert_eq!(rig.count(Counter::BadFrames), 1);
}

#[test]
fn after_a_wild_number_the_slower_networks_first_packets_are_still_copies() {
    let mut rig = rig();
    (1..=3).for_each(|number| FIRST.sends_on(B, &mut rig, number, &trip(number)));
    FIRST.sends_on(A, &mut rig, 70_000, &heartbeat());
    FIRST.sends_on(A, &mut rig, 1, &trip(1));
    rig.expect("AI 1101 = 3 stale");
}

#[test]
fn so_do_two_copies_in_fragments_that_each_have_their_own_right_checksum() {
    let copies = [fire(0), fire(1)].map(|message| message.cut(1, &[19, 20, 21]));
    for order in [[0, 1, 2, 3, 4, 5], [0, 3, 1, 4, 2, 5], [5, 4, 0, 1, 2, 3]] {
        let mut rig = running();
        order.iter().for_each(|turn| rig.feed(turn / 3, &copies[turn / 3][turn % 3]));
        assert!(rig.shows("DI 1201").ends_with("stale"), "{order:?}");
    }
}
