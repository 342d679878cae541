//! A serial port, played by a pseudo-terminal.

use serde_json::json;

use super::*;
use crate::reload::apply;

fn on_port(keys: &str) -> Folder {
    let folder = folder("serial = PORT\nbaud = 115200", 2, "", POINTS);
    folder.edit("site.ini", "PORT", &format!("{}\n{keys}", folder.path("port").display()));
    folder
}

#[test]
fn a_port_that_is_missing_or_unplugged_is_logged_once_and_comes_back() {
    let folder = on_port("");
    let site = folder.run("site.ini", &[]);
    let bus = Bus::new(Framing::Rtu);
    site.said("cannot open the port: there is no such port");
    for outages in 1..=2 {
        bus.plug_in(&folder.path("port"));
        await_values(&site, &[1, 2]);
        assert_eq!(site.log().matches("cannot open the port").count(), outages, "{}", site.log());
        bus.state().hangs_up = true;
        wait_until("both links are down", || [1, 2].iter().all(|&rtu| site.rtu(rtu)["link"] == "down"));
    }
}

#[test]
fn a_port_that_another_program_has_is_busy_until_that_ends() {
    let folder = on_port("framing = ascii");
    Bus::new(Framing::Ascii).plug_in(&folder.path("port"));
    let first = folder.run("site.ini", &[]);
    await_values(&first, &[1]);
    let second = folder.run("site.ini", &["atsrtu.data=other"]);
    second.said("it is busy");
    drop(first);
    await_values(&second, &[1, 2]);
}

#[test]
fn a_setting_that_the_port_refuses_is_named() {
    let folder = on_port("parity = even");
    Bus::new(Framing::Rtu).plug_in(&folder.path("port"));
    folder.run("site.ini", &[]).said("it does not take parity = even");
}

#[test]
fn a_reload_keeps_the_line_open_unless_its_own_keys_change() {
    let folder = on_port("");
    Bus::new(Framing::Rtu).plug_in(&folder.path("port"));
    let site = folder.run("site.ini", &[]);
    let connects = || site.counter(1, "connects") + site.counter(2, "connects");
    await_values(&site, &[1, 2]);
    apply(&folder, &site, "site.ini", "unit = 1", "unit = 3");
    site.comes_to_show(1, "AI/1", "3100 good");
    apply(&folder, &site, "t/Points.csv", "hr:100", "hr:101");
    site.comes_to_show(2, "AI/1", "2101 good");
    assert_eq!(connects(), 1);
    apply(&folder, &site, "site.ini", "115200", "57600");
    site.comes_to_show(2, "AI/1", "2101 good");
    assert_eq!(connects(), 2);
    assert!(!site.log().contains("cannot open"), "{}", site.log());
}

#[test]
fn a_standby_stays_off_the_bus_and_leaves_the_port_to_the_active_host() {
    let folder = on_port("");
    Bus::new(Framing::Rtu).plug_in(&folder.path("port"));
    let first = folder.run("site.ini", &[]);
    let second = folder.run("site.ini", &["atsrtu.data=other", "atsrtu.role=standby"]);
    await_values(&first, &[1, 2]);
    assert_eq!((second.counter(1, "connects"), second.counter(1, "frames_out")), (0, 0));
    assert_eq!(first.request("PUT", "/api/role", &json!({"role": "standby"})).0, 200);
    first.comes_to_show(1, "AI/1", "1100 stale");
    assert_eq!(second.request("PUT", "/api/role", &json!({"role": "active"})).0, 200);
    await_values(&second, &[1, 2]);
}
