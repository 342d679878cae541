//! Lines that several RTUs share: gateways, serial servers and serial ports, and the quirks of their units.

pub mod bus;
mod checks;
mod commands;
mod inspect;
mod ports;

use std::time::Duration;

use bus::{Bus, Framing};

use crate::harness::{Folder, Process, TOKEN, bytes, wait_until};

/// The reads of AI 1 and AI 2 have replies of one shape.
const POINTS: &str = "Type,Point,Source,Pulse\nAI,1,hr:100\nAI,2,hr:200\nDO,1,hr:300\nDO,2,coil:5\n";

/// RTU n polls unit n. A slow machine takes no link down.
fn folder(line: &str, units: u8, keys: &str, points: &str) -> Folder {
    let mut site = format!("[http]\nlisten = 127.0.0.1:0\ntoken = {TOKEN}\n[line.bus]\n{line}\n");
    for unit in 1..=units {
        site += &format!(
            "[rtu.{unit}]\ndriver = modbus-client\nline = bus\nunit = {unit}\ntable = t\n\
             poll_ms = 20\ntimeout_ms = 20000\nreply_timeout_ms = 300\n{keys}\n"
        );
    }
    Folder::with(&[("site.ini", &site), ("t/Points.csv", points)])
}

/// Waits until each of these RTUs shows its own unit's registers.
fn await_values(site: &Process, units: &[u8]) {
    for &unit in units {
        site.comes_to_show(unit, "AI/1", &format!("{unit}100 good"));
        site.comes_to_show(unit, "AI/2", &format!("{unit}200 good"));
    }
}

#[test]
fn three_units_share_the_one_connection_of_a_gateway_in_each_framing() {
    for framing in [Framing::Tcp, Framing::Rtu, Framing::Ascii] {
        let (bus, line) = Bus::behind_server(framing);
        bus.state().piece = 3;
        let folder = folder(&line, 3, "", POINTS);
        let site = folder.run("site.ini", &[]);
        await_values(&site, &[1, 2, 3]);
        assert_eq!(site.put(2, "DO/1", 7), 200);
        assert_eq!(
            (bus.writes(), bus.state().connections),
            (vec![(2, bytes("06 012C 0007"))], 1),
            "{framing:?}"
        );
    }
}

#[test]
fn a_silent_unit_spoils_only_its_own_points_and_comes_back() {
    for framing in [Framing::Tcp, Framing::Rtu] {
        let (bus, line) = Bus::behind_server(framing);
        let folder = folder(&line, 3, "", POINTS);
        let site = folder.run("site.ini", &["rtu.2.timeout_ms=700"]);
        await_values(&site, &[1, 2, 3]);
        bus.state().silent = vec![2];
        wait_until("its link is down", || site.rtu(2)["link"] == "down");
        await_values(&site, &[1, 3]);
        bus.state().silent.clear();
        await_values(&site, &[2]);
        assert_eq!(bus.state().connections, 1);
    }
}

#[test]
fn a_late_reply_is_never_taken_for_the_next() {
    for (framing, units, keys) in [
        (Framing::Rtu, 1, ""),
        (Framing::Rtu, 2, ""),
        (Framing::Ascii, 1, ""),
        (Framing::Rtu, 1, "max_read = 2"),
    ] {
        let (bus, line) = Bus::behind_server(framing);
        let folder = folder(&line, units, keys, POINTS);
        let site = folder.run("site.ini", &[]);
        await_values(&site, &[1]);
        for behind in [1, 2, 0] {
            bus.state().behind = behind;
            bus.during(8, || {
                for (point, wanted) in [("AI/1", "1100 good"), ("AI/2", "1200 good")] {
                    let shown = site.shows(1, point);
                    assert!(shown == wanted || !shown.ends_with("good"), "{point} shows {shown}");
                }
            });
        }
        bus.state().registers.insert((1, 100), 7);
        site.comes_to_show(1, "AI/1", "7 good");
        assert!(site.counter(1, "duplicate_packets") > 0);
    }
}

#[test]
fn a_unit_that_answers_only_its_own_reads_is_read_again_after_a_lost_reply() {
    let (bus, line) = Bus::behind_server(Framing::Rtu);
    bus.state().only_reads = Some(vec![bytes("03 0064 0001"), bytes("03 00C8 0001")]);
    let folder = folder(&line, 1, "", POINTS);
    let site = folder.run("site.ini", &[]);
    await_values(&site, &[1]);
    bus.state().silent = vec![1];
    bus.during(1, || ());
    bus.state().silent.clear();
    bus.state().registers.insert((1, 100), 7);
    site.comes_to_show(1, "AI/1", "7 good");
}

#[test]
fn an_adapter_that_echoes_is_read_and_its_echo_confirms_no_command() {
    for (framing, points) in
        [(Framing::Rtu, POINTS), (Framing::Ascii, POINTS), (Framing::Rtu, "Type,Point,Source\nDO,1,hr:300")]
    {
        let (bus, line) = Bus::behind_server(framing);
        bus.state().echoes = true;
        let folder = folder(&line, 1, "", points);
        let site = folder.run("site.ini", &[]);
        wait_until("the link is up", || site.rtu(1)["link"] == "up");
        bus.state().ignores_writes = true;
        assert_eq!(site.put(1, "DO/1", 7), 502);
        bus.state().ignores_writes = false;
        assert_eq!(site.put(1, "DO/1", 8), 200);
        assert_eq!(bus.writes().len(), 2);
    }
}

#[test]
fn the_gap_and_the_wait_after_connecting_are_kept() {
    for framing in [Framing::Tcp, Framing::Rtu] {
        let (bus, line) = Bus::behind_server(framing);
        let folder = folder(&format!("{line}\ngap_ms = 50\nconnect_wait_ms = 600"), 2, "", POINTS);
        let before = std::time::Instant::now();
        let site = folder.run("site.ini", &[]);
        await_values(&site, &[1, 2]);
        assert_eq!(site.put(1, "DO/1", 7), 200);
        let times: Vec<_> = bus.state().requests.iter().map(|request| request.at).collect();
        assert!(times[0] - before >= Duration::from_millis(600));
        assert!(times.windows(2).all(|pair| pair[1] - pair[0] >= Duration::from_millis(50)));
    }
}

#[test]
fn a_wrong_unit_id_or_byte_count_is_taken_only_if_replies_are_lenient() {
    let quirks: [fn(&mut [u8]); 2] = [|body| body[0] = 9, |body| body[2] = 1];
    for (framing, quirk) in
        [Framing::Tcp, Framing::Rtu].into_iter().flat_map(|framing| quirks.map(|quirk| (framing, quirk)))
    {
        let (bus, line) = Bus::behind_server(framing);
        bus.state().quirk = Some(quirk);
        let folder = folder(&line, 1, "", POINTS);
        let strict = folder.run("site.ini", &[]);
        wait_until("a reply is refused", || strict.counter(1, "bad_frames") > 0);
        assert_eq!(strict.shows(1, "AI/1"), "0 unknown");
        drop(strict);
        await_values(&folder.run("site.ini", &["rtu.1.replies=lenient"]), &[1]);
    }
}

#[test]
fn with_unit_255_the_unit_of_a_reply_is_not_checked() {
    let (bus, line) = Bus::behind_server(Framing::Tcp);
    bus.state().quirk = Some(|body| body[0] = 1);
    bus.state().registers.insert((255, 100), 7);
    folder(&line, 1, "", POINTS).run("site.ini", &["rtu.1.unit=255"]).comes_to_show(1, "AI/1", "7 good");
}

#[test]
fn a_device_that_closes_idle_connections_is_read_only_every_poll() {
    let (bus, line) = Bus::behind_server(Framing::Tcp);
    bus.state().idle_limit = Some(Duration::from_millis(100));
    let folder = folder(&line, 1, "", "Type,Point,Source\nAI,1,hr:100");
    let site = folder.run("site.ini", &["rtu.1.poll_ms=2500"]);
    bus.during(2, || ());
    let times: Vec<_> = bus.state().requests.iter().map(|request| request.at).collect();
    assert!(times[1] - times[0] > Duration::from_secs(2));
    assert_eq!(site.shows(1, "AI/1"), "1100 good");
}

#[test]
fn a_reply_that_is_owed_to_the_last_run_is_not_taken_by_the_next() {
    let (bus, line) = Bus::behind_server(Framing::Rtu);
    let folder = folder(&line, 1, "", POINTS);
    let site = folder.run("site.ini", &[]);
    await_values(&site, &[1]);
    bus.state().behind = 1;
    bus.during(1, || ());
    drop(site);
    let site = folder.run("site.ini", &[]);
    bus.during(8, || {
        for (point, wanted) in [("AI/1", "1100 good"), ("AI/2", "1200 good")] {
            let shown = site.shows(1, point);
            assert!(shown == wanted || !shown.ends_with("good"), "{point} shows {shown}");
        }
    });
    bus.state().behind = 0;
    await_values(&site, &[1]);
}
