//! What is lost, undefined or cannot be placed makes its points not valid.

use std::time::Duration;

use atsrtu::counters::Counter;
use atsrtu::link::Host;
use atsrtu::points::LinkState;
use atsrtu::time::Tick;

use super::{FRAME, LINK_POINT, SETTINGS, checked, framed};
use crate::harness::{Folder, accept, bytes};
use crate::rig::{self, Rig, sample};
use crate::tias::{from_ats, train};
use crate::udp_rig::UdpRig;
use crate::zhuzhou::Line;
use crate::zhuzhou_wire::*;

const REPORT: (&str, &str) = ("Messages", "Message,Direction,Code\nreport,receive,1");

fn zhuzhou() -> Rig {
    Rig::new(&sample("zhuzhou"), 2)
}

fn small(messages: (&str, &str), fields: &str, points: &str) -> Rig {
    Rig::new(&rig::table(&[FRAME, SETTINGS, messages, ("Fields", fields), ("Points", points)]), 1)
}

#[test]
fn a_burning_train_with_no_section_could_be_in_any_zone_of_its_direction() {
    let mut rig = zhuzhou();
    let burning = Train { fire: 0x55, ..TRAIN };
    rig.feed(&frame(&positions(&[burning])));
    rig.expect("DI 51 = 1, DI 52 = 0, DI 2002 = 0");
    for lost in [Train { flag: 1, section: 0, ..burning }, Train { section: 999, ..burning }] {
        rig.feed(&frame(&positions(&[lost, Train { section: 382, ..burning }])));
        rig.expect(
            "DI 51 = 1 invalid, DI 52 = 0 invalid, DI 74 = 1, DI 75 = 0, DI 1 = 0, DI 2001 = 0, DI 2002 = 1",
        );
    }
    rig.feed(&frame(&positions(&[Train { flag: 1, ..TRAIN }])));
    rig.expect("DI 51 = 0, DI 2002 = 0, AI 1 = 1, AI 4201 = 999 invalid");
}

#[test]
fn the_explanation_of_a_zone_in_doubt_shows_the_train_that_could_be_in_it() {
    let mut line = Line::start();
    line.send(&frame(&positions(&[TRAIN, Train { fire: 0x55, flag: 1, ..TRAIN }])));
    let explained = line.site.get("/api/rtus/2/points/DI/51/explain").to_string();
    assert!(explained.contains("could be for this point") && explained.contains("trains[2]"), "{explained}");
}

#[test]
fn a_blocked_train_with_no_direction_could_be_on_either_track() {
    let mut rig = zhuzhou();
    rig.feed(&frame(&positions(&[Train { direction: 0, blocked: 1, ..TRAIN }])));
    rig.expect("DI 1 = 0 invalid, DI 25 = 0 invalid, DI 2 = 0, DI 51 = 0, DI 2001 = 1, AI 3601 = 0 invalid");
    rig.feed(&frame(&positions(&[Train { direction: 0, flag: 1, blocked: 1, ..TRAIN }])));
    rig.expect("DI 2 = 0 invalid, DI 48 = 0 invalid, DI 51 = 0");
}

#[test]
fn an_undefined_code_is_neither_an_alarm_nor_its_absence() {
    let mut rig = zhuzhou();
    rig.feed(&frame(&positions(&[Train { blocked: 7, fire: 0x54, ..TRAIN }])));
    rig.expect("DI 1 = 0 invalid, DI 51 = 0 invalid, DI 52 = 0, DI 75 = 0, AI 201 = 0 invalid");

    let mut rig = UdpRig::new("tias", 2);
    rig.feed(
        0,
        &from_ats(
            1,
            0x13,
            &format!("0100 {}", train("6500").replace("01 F501 03 01 01", "07 F501 03 01 FF")),
        ),
    );
    rig.expect("DI 1201 = 0 invalid, AI 1301 = 0 invalid, DI 1101 = 1, AI 1501 = 3");
}

#[test]
fn a_fire_on_an_unlisted_consist_has_a_point_and_spoils_no_listed_one() {
    let mut rig = UdpRig::new("tias", 2);
    rig.feed(0, &from_ats(1, 0x13, &format!("0100 {}", train("6500"))));
    rig.expect("DI 903 = 0, DI 1201 = 1");
    rig.feed(0, &from_ats(2, 0x13, &format!("0100 {}", train("E703"))));
    rig.expect("DI 903 = 1, DI 1201 = 0");
}

#[test]
fn if_unplaced_says_whether_a_record_that_lands_nowhere_could_be_any_point() {
    let mut rig = small(
        REPORT,
        "Message,Field,Type,Repeat\nreport,rooms,group,to end\nreport.rooms,id,u8,\nreport.rooms,smoke,u8,",
        "Type,Point,Count,Source,When,Index,If unplaced
         DI,1,2,report.rooms,smoke,id,
         DI,11,2,report.rooms,smoke,id,ignore
         AI,1,2,report.rooms.smoke,,id,
         AI,11,2,report.rooms.smoke,,id,invalid",
    );
    rig.feed(&framed(1, &[1, 5, 9, 1]));
    rig.expect("DI 1 = 1, DI 2 = 0 invalid, DI 12 = 0, AI 1 = 5, AI 2 = 0, AI 11 = 5, AI 12 = 0 invalid");
}

#[test]
fn a_message_that_came_slowly_is_as_old_as_its_first_byte() {
    let frame = "Field,Role,Type,Size\nparts,fragment count,u8\npart,fragment index,u8\nbody,payload,,1";
    let plan = rig::table(&[
        ("Frame", frame),
        SETTINGS,
        ("Messages", "Message,Direction,Stale after\nreport,receive,3 s"),
        ("Fields", "Message,Field,Type\nreport,level,u16"),
        ("Points", "Type,Point,Source\nAI,1,report.level"),
    ]);
    let two_fragments = [2, 1, 7, 2, 2, 7];
    for cut in 1..two_fragments.len() {
        let mut rig = Rig::new(&plan, 1);
        rig.feed(&two_fragments[..cut]);
        rig.run_until(2000).unwrap();
        rig.feed(&two_fragments[cut..]);
        rig.run_until(2999).unwrap();
        rig.expect("AI 1 = 1799");
        rig.run_until(3000).unwrap();
        rig.expect("AI 1 = 1799 stale");
    }
}

#[test]
fn valid_values_take_lists_and_spans() {
    let mut rig = small(
        REPORT,
        "Message,Field,Type,Repeat,Valid values\nreport,all,group,to end,\nreport.all,code,i8,,\"-3--2, 1-2, 4 to 5, 0x55\"",
        "Type,Point,Count,Source\nAI,1,6,report.all.code",
    );
    rig.feed(&framed(1, &[0xFD, 0xFF, 2, 3, 5, 0x55]));
    rig.expect("AI 1 = -3, AI 2 = 0 invalid, AI 3 = 2, AI 4 = 0 invalid, AI 5 = 5, AI 6 = 85");
    let said = checked(&[REPORT, ("Fields", "Message,Field,Type,Valid values\nreport,code,u8,on or off")]);
    assert!(
        said.starts_with("exit 0") && said.contains("`on or off` names no value, so this cell is ignored"),
        "{said}"
    );
}

#[test]
fn valid_values_take_the_usual_separators() {
    for cell in [
        "0 to 1; 3",
        "0/1/3",
        "0|1|3",
        "0..1 or 3",
        "0–1；3",
        "0\n1\n3",
        "0至1或3",
        "0到1和3",
        "0—1 OR 3",
        "0 TO 1, 3",
        "0 To 1 and 3",
        "0 Or 1 Or 3",
    ] {
        let fields = "Message,Field,Type,Repeat,Valid values\nreport,all,group,to end,\nreport.all,code,u8,,";
        let mut rig =
            small(REPORT, &format!("{fields}\"{cell}\""), "Type,Point,Count,Source\nAI,1,3,report.all.code");
        rig.feed(&framed(1, &[1, 2, 3]));
        rig.expect("AI 1 = 1, AI 2 = 0 invalid, AI 3 = 3");
    }
}

#[test]
fn a_valid_value_that_the_field_cannot_hold_is_an_error() {
    let said =
        checked(&[REPORT, ("Fields", "Message,Field,Type,Valid values\nreport,code,u8,\"0, 1, 300\"")]);
    assert!(said.contains("error: this field can never be `300`"), "{said}");
    for cell in ["0.1", "0x55 0xAA", "0-2 5", "2 to 0"] {
        let fields = format!("Message,Field,Type,Valid values\nreport,code,u8,{cell}");
        let said = checked(&[REPORT, ("Fields", &fields)]);
        assert!(said.contains(&format!("error: this field can never be `{cell}`")), "{said}");
    }
}

#[test]
fn if_absent_says_that_a_record_without_its_optional_group_is_0() {
    let fields = ITEMS.replace("report.items,kind", "report.items,unit,u8,,\nreport.items,kind");
    let mut rig = small(
        REPORT,
        &fields,
        "Type,Point,Count,Source,Index,If absent\nAI,1,2,report.items.train.speed,unit,0",
    );
    rig.feed(&framed(1, &[2, 1, 9, 60]));
    rig.expect("AI 2 = 60");
    rig.feed(&framed(1, &[2, 0]));
    rig.expect("AI 2 = 0");
}

#[test]
fn a_table_can_put_a_pulse_in_doubt_for_as_long_as_it_would_have_lasted() {
    for missed in [vec![0x00], framed(1, &[9])] {
        let mut rig = small(
            ("Messages", "Message,Direction,Code,If lost\nreport,receive,1,stale"),
            "Message,Field,Type\nreport,id,u8",
            "Type,Point,Count,Source,Index,Pulse,If unplaced\nDI,1,2,report,id,5 s,invalid",
        );
        rig.feed(&[framed(1, &[1]), missed].concat());
        rig.run_until(4_999).unwrap();
        rig.expect("DI 1 = 1, DI 2 = 0 stale");
        rig.run_until(5_000).unwrap();
        rig.expect("DI 1 = 0, DI 2 = 0");
    }
}

#[test]
fn a_frame_or_message_that_is_never_finished_is_lost_though_nothing_follows() {
    let two_fragments = fragments(9, &positions(&[TRAIN; 100]));
    for begun in [&two_fragments[0][..], &two_fragments[0][..50]] {
        let mut rig = zhuzhou();
        rig.feed(&[&bytes(EQUIPMENT_OF_AREA_2), begun].concat());
        rig.run_until(9_999).unwrap();
        rig.expect("DI 601 = 1");
        rig.run_until(10_000).unwrap();
        rig.expect("DI 601 = 1 stale");
    }
}

#[test]
fn a_kept_part_that_stays_stale_is_recovered_though_its_table_does_not_ask() {
    let mut rig = small(
        REPORT,
        "Message,Field,Type\nreport,area,u8",
        "Type,Point,Count,Source,Index,If absent\nDI,1,2,report,area,keep",
    );
    let recovery = |rig: &mut Rig| rig.link.recovery_time(Duration::from_secs(2), rig.live.host(rig.rtu));
    rig.feed(&[framed(1, &[1]), vec![0x00]].concat());
    assert_eq!(recovery(&mut rig), Tick(30_000));
    rig.feed(&framed(1, &[1]));
    assert_eq!(recovery(&mut rig), Tick::NEVER);
}

const ITEMS: &str = "Message,Field,Type,Repeat,When
    report,items,group,to end,
    report.items,kind,u8,,
    report.items,train,group,,kind = 1
    report.items.train,id,u8,,
    report.items.train,speed,u8,,";

#[test]
fn a_message_without_a_when_group_inside_a_repeat_leaves_its_points_alone() {
    let mut rig = small(REPORT, ITEMS, "Type,Point,Count,Source,Index\nAI,1,2,report.items.train.speed,id");
    rig.feed(&framed(1, &[1, 1, 60, 1, 2, 70]));
    rig.feed(&framed(1, &[0]));
    rig.expect("AI 1 = 60, AI 2 = 70");
    rig.feed(&framed(1, &[0, 1, 2, 80]));
    rig.expect("AI 1 = 0, AI 2 = 80");
}

#[test]
fn check_asks_what_a_missing_group_means_where_it_could_be_either() {
    let points =
        |row: &str| format!("Type,Point,Count,Source,Index,If absent\nAI,1,2,report.items.train.speed,{row}");
    let said = |fields: &str, row| checked(&[REPORT, ("Fields", fields), ("Points", &points(row))]);
    assert!(said(ITEMS, "kind,").contains("a message in which no record has train leaves these points"));
    let repeated = ITEMS.replace("group,,kind", "group,2,kind");
    assert!(said(&repeated, "id,").contains("a message without train sets these points to 0"));
    assert!(!said(ITEMS, "id,").contains("warning") && !said(&repeated, "id,0").contains("warning"));
}

fn heartbeat(number: u16) -> Vec<u8> {
    fragments(number, &bytes("01 00 FF FF FF FF")).concat()
}

#[test]
fn each_way_to_lose_a_frame_puts_the_equipment_in_doubt() {
    let change = bytes("06 00 02 05 00 00 00 00 00 00");
    let mut damaged = fragments(9, &change).concat();
    damaged[14] ^= 1;
    for (how, lost) in [
        ("a bad CRC", damaged),
        ("a damaged head", fragments(9, &change).concat()[1..].to_vec()),
        ("a gap in the numbers", heartbeat(10)),
        ("too short", fragments(9, &change[..7]).concat()),
        (
            "no last fragment",
            [fragments(9, &[change, vec![0; 3000]].concat()).remove(0), heartbeat(10)].concat(),
        ),
    ] {
        let mut rig = zhuzhou();
        rig.feed(&[fragments(7, &positions(&[TRAIN])).concat(), bytes(EQUIPMENT_OF_AREA_2)].concat());
        rig.feed(&lost);
        // A message that is too short has shown which it is.
        let others = if how == "too short" { "0 good" } else { "0 stale" };
        let shown = ["DI 601", "DI 51", "DI 180"].map(|point| rig.shows(point));
        assert_eq!(shown, ["1 stale", others, others], "{how}");
        rig.feed(&bytes(EQUIPMENT_OF_AREA_2));
        rig.expect("DI 601 = 1");
    }
}

#[test]
fn noise_or_an_unknown_message_between_consecutive_numbers_is_no_loss() {
    let mut rig = zhuzhou();
    rig.feed(
        &[bytes(EQUIPMENT_OF_AREA_2), bytes("00 EF 12"), heartbeat(9), fragments(10, &[0x77, 0]).concat()]
            .concat(),
    );
    rig.expect("DI 601 = 1");
    assert_eq!(rig.count(Counter::BadFrames), 2);
}

#[test]
fn a_lost_frame_puts_each_message_in_doubt_unless_its_row_says_not_to() {
    let mut rig = small(
        (
            "Messages",
            "Message,Direction,Code,Stale after,If lost\na,receive,1,,\nb,receive,2,,ignore\nc,receive,3,9 s,\nd,receive,4,9 s,stale",
        ),
        "Message,Field,Type\na,x,u8\nb,x,u8\nc,x,u8\nd,x,u8",
        "Type,Point,Source\nAI,1,a.x\nAI,2,b.x\nAI,3,c.x\nAI,4,d.x",
    );
    (1..=4).for_each(|code| rig.feed(&framed(code, &[7])));
    rig.feed(&[0x00]);
    rig.expect("AI 1 = 7 stale, AI 2 = 7, AI 3 = 7 stale, AI 4 = 7 stale");
}

#[test]
fn a_refused_message_counts_as_lost_unless_its_row_says_not_to() {
    let mut rig = small(
        (
            "Messages",
            "Message,Direction,Code,Stale after,If refused\na,receive,1,9 s,\nb,receive,2,9 s,ignore",
        ),
        "Message,Field,Type\na,x,u16\nb,x,u16",
        "Type,Point,Source\nAI,1,a.x\nAI,2,b.x",
    );
    for body in [&[0, 7][..], &[8]] {
        (1..=2).for_each(|code| rig.feed(&framed(code, body)));
    }
    rig.expect("AI 1 = 7 stale, AI 2 = 7");
}

#[test]
fn a_pulse_that_may_have_been_missed_stays_in_doubt_through_a_new_connection() {
    let mut rig = zhuzhou();
    rig.feed(&[heartbeat(0), heartbeat(2)].concat());
    rig.run_until(2000).unwrap();
    for link in [LinkState::Down, LinkState::Up] {
        Host { now: rig.now, ..rig.live.host(rig.rtu) }.set_link(link);
    }
    rig.run_until(9999).unwrap();
    rig.expect("DI 180 = 0 stale");
    rig.run_until(10_000).unwrap();
    rig.expect("DI 180 = 0");
}

#[test]
fn frames_that_waited_through_a_short_stall_do_not_keep_the_link_up() {
    let mut rig = zhuzhou();
    rig.live.points.ageing.renew_driver(rig.rtu, rig.now.tick);
    // The next renewal was due at 1000.
    rig.now = rig.now + Duration::from_millis(3500);
    rig.feed(&heartbeat(0));
    assert!(rig.run_until(30_999).is_ok() && rig.run_until(31_000).is_err());
}

#[test]
fn lost_equipment_states_are_recovered_by_a_new_connection() {
    let mut line = Line::start();
    line.send(&bytes(EQUIPMENT_OF_AREA_2));
    line.send(&heartbeat(10));
    assert_eq!(line.site.shows(2, "DI/601"), "1 stale");
    line.ats = accept(&line.listener);
    line.send(&frame(&bytes("06 00 02 05 00 00 00 00 00 00")));
    assert_eq!(line.site.shows(2, "DI/601"), "0 good");
}

#[test]
fn a_connection_that_begins_late_is_made_again_but_not_for_a_peer_that_numbers_on() {
    let mut line = Line::start();
    line.send(&bytes(EQUIPMENT_OF_AREA_2));
    line.ats.shutdown(std::net::Shutdown::Both).unwrap();
    line.ats = accept(&line.listener);
    // The areas would have been numbers 0 to 12.
    line.send(&heartbeat(13));
    line.ats = accept(&line.listener);
    assert_eq!(line.site.counter(2, "sequence_gaps"), 0);

    for numbers_on in [false, true] {
        let mut rig = zhuzhou();
        if numbers_on {
            rig.link.allow_late_start();
        }
        rig.feed(&heartbeat(13));
        let host = Host { now: rig.now, ..rig.live.host(rig.rtu) };
        assert_eq!(rig.link.recovery_time(Duration::ZERO, host) == Tick::NEVER, numbers_on);
    }
}

#[test]
fn a_pulse_runs_its_full_time_through_a_reconnect() {
    let mut rig = zhuzhou();
    let set_link = |rig: &Rig, link| Host { now: rig.now, ..rig.live.host(rig.rtu) }.set_link(link);
    rig.feed(&bytes(POWER_ON_AT_18_AND_30));
    rig.run_until(500).unwrap();
    for (link, idle) in [(LinkState::Down, "0 stale"), (LinkState::Up, "0"), (LinkState::Down, "0 stale")] {
        set_link(&rig, link);
        rig.expect(&format!("DI 155 = 1, DI 156 = {idle}"));
    }
    rig.run_until(9_999).unwrap();
    rig.expect("DI 155 = 1");
    rig.run_until(10_000).unwrap();
    rig.expect("DI 155 = 0 stale");
    set_link(&rig, LinkState::Up);
    rig.expect("DI 155 = 0");
}

#[test]
fn a_parameter_switches_the_linkage_lists_to_characters_with_commas() {
    let folder = Folder::sample("zhuzhou");
    folder.edit(crate::zhuzhou::PARAMS, "ZfDataRtuNo=1", "ListsAsText=1\nPulseSeconds=600");
    let mut line = Line::start_in(folder, &[]);
    line.send(&frame(&linkage(1, b"\x55\xE8\x0518,30")));
    assert_eq!(
        ["2502", "2503", "2504", "2505"]
            .map(|number| line.site.point(2, &format!("AI/{number}"))["value"].clone()),
        [5, 18, 30, 0]
    );
    line.send(&[frame(&linkage(1, b"\xAA\xE8\x0518;30")), frame(&linkage(3, b"\x55\x051,110"))].concat());
    line.send(&frame(&linkage(2, b"\x55\xE8\x00")));
    assert_eq!((line.lit(), line.site.counter(2, "bad_frames")), (vec![155, 167, 256, 365], 1));
}

#[test]
fn decimal_numbers_go_out_with_separators_between_them_only() {
    let messages = ("Messages", "Message,Direction,Code,Send\nlist,send,1,connect");
    let fields = "Message,Field,Type,Size,Repeat,Value\nlist,size,u8,,,\nlist,all,group,size,to end,3\nlist.all,x,decimal ;,,,n * 6";
    let sent = small(messages, fields, LINK_POINT).run_until(0).unwrap();
    assert_eq!(sent[0].1, framed(1, b"\x076;12;18"));
}

#[test]
fn an_offset_beyond_the_documents_range_gives_no_position() {
    let mut rig = zhuzhou();
    rig.feed(&frame(&positions(&[Train { offset: 32_767, ..TRAIN }, Train { offset: 32_768, ..TRAIN }])));
    rig.expect("AI 1 = 23276, AI 4401 = 32767, AI 2 = 0 invalid, AI 4402 = 0 invalid");
}

#[test]
fn a_clear_id_behind_a_nul_is_not_taken_for_no_id() {
    let mut rig = zhuzhou();
    rig.feed(&frame(&plan(&[b"\0\0\0\0\0\0", b"      ", b"04304\0"])));
    rig.expect("DI 101 = 0, DI 151 = 1, AI 9001 = 0, AI 9002 = 0, AI 9003 = 151");
    rig.feed(&fragments(1, &plan(&[b"\x0004188", b"04304\0"])).concat());
    rig.expect("DI 101 = 0 invalid, DI 126 = 0 invalid, DI 151 = 1, AI 9001 = 0 invalid");
}

#[test]
fn a_door_whose_state_is_lost_is_neither_open_nor_closed() {
    let mut rig = UdpRig::new("tias", 2);
    // The doors are faulty, lost, open and closed.
    rig.feed(0, &from_ats(1, 0x13, &format!("0100 {}", train("6500"))));
    rig.expect("DI 5002 = 1, DI 8002 = 0 invalid, DI 11002 = 0 invalid, DI 8003 = 1, DI 11004 = 1");
}

#[test]
fn an_outage_is_logged_after_a_peer_has_filled_the_log() {
    let (listener, address) = crate::harness::listen();
    let folder = super::site_folder(&address.to_string(), &[REPORT]);
    let site = folder.run("site.ini", &[]);
    (0..5).for_each(|_| drop(accept(&listener)));
    drop(listener);
    site.said("cannot connect");
}

#[test]
fn a_formula_field_is_not_suggested_where_only_a_field_on_the_wire_will_do() {
    let fields = "Message,Field,Type,Repeat,Value
                  report,doors,group,to end,\nreport.doors,state,u8,,\nreport.doors,is_open,formula,,state = 1";
    let points = "Type,Point,Source,Value\nDI,1,report,\"INDEX(doors.is_open, 1)\"";
    let said = checked(&[REPORT, ("Fields", fields), ("Points", points)]);
    assert!(said.contains("no field is_open on the wire") && !said.contains("mean is_open"), "{said}");
}

#[test]
fn a_pulse_whose_repeat_may_have_been_missed_ends_in_doubt() {
    let mut rig = zhuzhou();
    rig.feed(&fragments(0, &linkage(1, &[0xAA, 0xFF, 0])).concat());
    rig.run_until(8000).unwrap();
    rig.feed(&heartbeat(2));
    for (ms, shown) in [(9999, "1 good"), (10_000, "0 stale"), (17_999, "0 stale"), (18_000, "0 good")] {
        rig.run_until(ms).unwrap();
        assert_eq!(rig.shows("DI 180"), shown, "at {ms} ms");
    }
}
