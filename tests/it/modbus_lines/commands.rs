//! Writes that are more than one plain request.

use serde_json::json;

use super::*;
use crate::reload::apply;

const PULSED: &str = "Type,Point,Source,Pulse\nAI,1,hr:100\nAI,2,hr:200\nDO,1,coil:5,700 ms\n";

fn start(keys: &str, points: &str) -> (Bus, Folder, Process) {
    let (bus, line) = Bus::behind_server(Framing::Rtu);
    let folder = folder(&line, 1, keys, points);
    let site = folder.run("site.ini", &[]);
    await_values(&site, &[1]);
    (bus, folder, site)
}

fn written(pdus: &[&str]) -> Vec<(u8, Vec<u8>)> {
    pdus.iter().map(|pdu| (1, bytes(pdu))).collect()
}

fn await_whole_pulse(bus: &Bus) {
    wait_until("the pulse has ended", || bus.writes().len() >= 2);
    assert_eq!(bus.writes(), written(&["05 0005 FF00", "05 0005 0000"]));
}

#[test]
fn a_device_that_takes_only_functions_15_and_16_gets_them() {
    let (bus, _folder, site) = start("write = multiple", POINTS);
    bus.state().refuses_single_writes = true;
    assert_eq!([site.put(1, "DO/1", 7), site.put(1, "DO/2", 1)], [200; 2]);
    assert_eq!(bus.writes(), written(&["10 012C 0001 02 0007", "0F 0005 0001 01 01"]));
}

#[test]
fn a_do_on_part_of_a_register_leaves_the_rest_as_it_is() {
    let points = "Type,Point,Count,Source\nAI,1,,hr:100\nAI,2,,hr:200\nDO,1,2,hr:300.3\nDO,3,,hr:300.8-11\n";
    let (bus, _folder, site) = start("", points);
    bus.state().registers.insert((1, 300), 0xA5F0);
    assert_eq!(
        [("DO/1", 1), ("DO/2", 0), ("DO/3", 9), ("DO/3", 16)].map(|(at, value)| site.put(1, at, value)),
        [200, 200, 200, 400]
    );
    assert_eq!(bus.writes(), written(&["06 012C A5F8", "06 012C A5E8", "06 012C A9E8"]));

    let (bus, _folder, site) = start("bit_write = mask", points);
    assert_eq!(site.put(1, "DO/1", 1), 200);
    assert_eq!(bus.writes(), written(&["16 012C FFF7 0008"]));
}

#[test]
fn a_bit_is_not_written_if_its_register_cannot_be_read() {
    let (bus, _folder, site) = start("", "Type,Point,Source\nAI,1,hr:100\nAI,2,hr:200\nDO,1,hr:300.3\n");
    bus.state().only_reads = Some(vec![bytes("03 0064 0001"), bytes("03 00C8 0001")]);
    assert_eq!((site.put(1, "DO/1", 1), bus.writes()), (503, vec![]));
}

#[test]
fn a_pulse_ends_after_its_time_and_is_not_fired_again_meanwhile() {
    let (bus, _folder, site) = start("", &PULSED.replace("700 ms", "3 s"));
    assert_eq!([site.put(1, "DO/1", 1), site.put(1, "DO/1", 1)], [200, 503]);
    await_whole_pulse(&bus);
    let times: Vec<_> =
        bus.state().requests.iter().filter(|seen| seen.pdu[0] == 5).map(|seen| seen.at).collect();
    assert!(times[1] - times[0] >= Duration::from_secs(3));
}

#[test]
fn a_pulse_ends_through_a_reload_a_reconnect_a_change_of_role_and_a_stop() {
    let upsets: [fn(&Bus, &Folder, &Process); 5] = [
        |_, folder, site| apply(folder, site, "t/Points.csv", "DO,1,coil:5", "DO,1,coil:6"),
        |_, folder, site| apply(folder, site, "site.ini", "unit = 1", "unit = 2"),
        |bus, _, _| bus.state().hangs_up = true,
        |_, _, site| assert_eq!(site.request("PUT", "/api/role", &json!({"role": "standby"})).0, 200),
        |_, _, site| site.signal("TERM"),
    ];
    for upset in upsets {
        let (bus, folder, site) = start("", PULSED);
        assert_eq!(site.put(1, "DO/1", 1), 200);
        upset(&bus, &folder, &site);
        await_whole_pulse(&bus);
    }
}

#[test]
fn an_end_that_is_not_confirmed_is_reported_and_tried_until_it_is() {
    let (bus, _folder, site) = start("", PULSED);
    bus.state().ignores_writes = true;
    assert_eq!(site.put(1, "DO/1", 1), 502);
    site.said("the end of the pulse of DO 1 not confirmed");
    bus.state().ignores_writes = false;
    site.said("the end of the pulse of DO 1 done");
    assert!(bus.writes()[1..].iter().all(|(_, pdu)| *pdu == bytes("05 0005 0000")));
    wait_until("both are in the journal", || {
        site.get("/api/events?kind=command").as_array().unwrap().len() == 3
    });
}

#[test]
fn a_pulse_that_the_device_refuses_has_no_end() {
    let (bus, _folder, site) = start("", &PULSED.replace("700 ms", "1 ms"));
    bus.state().refuses_single_writes = true;
    assert_eq!(site.put(1, "DO/1", 1), 502);
    bus.during(10, || assert_eq!(bus.writes().len(), 1));
}

#[test]
fn a_block_is_written_whole_by_a_do_or_with_given_values_and_text() {
    let (bus, line) = Bus::behind_server(Framing::Rtu);
    let folder = folder(&line, 1, "", "Type,Point,Count,Source\nAI,1,,state.level\nDO,1,4,chime\n");
    folder.write("t/Settings.csv", "Setting,Value\nByte order,big");
    folder.write(
        "t/Messages.csv",
        "Message,Code,Direction,Send\nchime,hr:10,send,command\nstate,hr:100,receive,\nshow,hr:20,send,command",
    );
    folder.write(
        "t/Fields.csv",
        "Message,Field,Type,Size,Value\nchime,zone,u16,,command.n\nchime,tune,u16,,command.value\n\
         state,level,u16,,\nshow,zones,u16,,given\nshow,words,text,5,given",
    );
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "AI/1", "1100 good");
    assert_eq!(site.put(1, "DO/3", 7), 200);
    let show =
        |words| site.request("POST", "/api/rtus/1/messages/show", &json!({"zones": 5, "words": words})).0;
    assert_eq!([show("Exit"), show("Too long")], [200, 400]);
    assert_eq!(bus.writes(), written(&["10 000A 0002 04 0003 0007", "10 0014 0004 08 0005 4578 6974 0000"]));
    assert!(bus.state().requests.iter().all(|seen| seen.pdu[0] != 3 || seen.pdu[2] == 100));
}

#[test]
fn a_write_that_the_end_of_a_pulse_would_undo_is_refused() {
    let (bus, _folder, site) =
        start("", &format!("{}DO,2,coil:5\nDO,3,coil:6\n", PULSED.replace("700 ms", "60 s")));
    assert_eq!(["DO/1", "DO/2", "DO/3"].map(|point| site.put(1, point, 1)), [200, 503, 200]);
    assert_eq!(bus.writes(), written(&["05 0005 FF00", "05 0006 FF00"]));
}
