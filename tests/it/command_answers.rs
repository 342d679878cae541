//! A command acts once, and its answer says what happened, on each way in.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use atsrtu::live::Refusal;
use parking_lot::Mutex;
use serde_json::Value;

use crate::harness::{Folder, Process, TOKEN, accept, bytes, connect, listen, read_bytes, wait_until};
use crate::iec104::master::i_frame;
use crate::iec104::site::{next_asdu, start};
use crate::live_site::{rtu, three_rtus};

const DO_1: &str = "PUT /api/rtus/2/points/DO/1";
const ONE: &str = r#"{"value": 1}"#;
/// Longer than a north Modbus command may wait behind another.
const SLOW: Duration = Duration::from_millis(1200);

/// RTU 2 polls a device with three coils. It confirms a write to the first at once, one to the second
/// never, and one to the third after [`SLOW`].
struct Plant {
    site: Process,
    folder: Folder,
    /// The PDU of each write that reached the device.
    writes: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Plant {
    fn start(sets: &[&str]) -> Plant {
        let (listener, address) = listen();
        let site = format!(
            "[http]\nlisten = 127.0.0.1:0, 127.0.0.2:0\ntoken = {TOKEN}\n[iec104]\nlisten = 127.0.0.1:0\n\
             [modbus]\nlisten = 127.0.0.1:0\n[rtu.2]\ndriver = modbus-client\nconnect = {address}\n\
             table = points.csv\nreply_timeout_ms = 15000\ntimeout_ms = 20000\n"
        );
        let table = "Type,Point,Count,Source\nDI,1,1,coil:0\nDO,1,3,coil:0\n";
        let folder = Folder::with(&[("site.ini", &site), ("points.csv", table)]);
        let site = folder.run("site.ini", sets);
        let writes = Arc::new(Mutex::new(Vec::new()));
        let mut device = accept(&listener);
        let seen = writes.clone();
        std::thread::spawn(move || {
            let mut request = [0; 12];
            while device.read_exact(&mut request).is_ok() {
                let reply = match request[7] {
                    1 => [&request[..5], &[4, request[6], 1, 1, 0]].concat(),
                    _ => {
                        seen.lock().push(request[7..].to_vec());
                        if request[9] == 2 {
                            std::thread::sleep(SLOW);
                        }
                        if request[9] == 1 { Vec::new() } else { request.to_vec() }
                    }
                };
                _ = device.write_all(&reply);
            }
        });
        site.comes_to_show(2, "DI/1", "0 good");
        Plant { site, folder, writes }
    }

    fn listeners(&self) -> Vec<SocketAddr> {
        serde_json::from_value(self.site.status()["listening"]["http"].clone()).unwrap()
    }

    /// The outcome of each command in the journal, once there are this many.
    fn journalled(&self, count: usize) -> Vec<Value> {
        let events = || self.site.get("/api/events?kind=command").as_array().unwrap().clone();
        wait_until("the commands are journalled", || events().len() >= count);
        events().iter().map(|event| event["outcome"].clone()).collect()
    }
}

/// The status and the body of the reply.
fn ask_with_key(address: SocketAddr, route: &str, body: &str, key: &str) -> (u16, String) {
    let mut stream = connect(address);
    let headers = format!("Authorization: Bearer {TOKEN}\r\nIdempotency-Key: {key}");
    write!(stream, "{route} HTTP/1.0\r\n{headers}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    (reply[9..12].parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.into())
}

#[test]
fn one_key_acts_once_over_two_listeners_and_over_one_that_a_reload_adds() {
    let plant = Plant::start(&[]);
    let [first, second] = plant.listeners()[..] else { panic!("there are two listeners") };
    assert_eq!(ask_with_key(first, DO_1, ONE, "a").0, 200);
    let (status, body) = ask_with_key(second, DO_1, ONE, "a");
    assert_eq!(status, 409);
    assert!(body.contains("was answered with status 200"), "{body}");

    plant.folder.edit("site.ini", "127.0.0.1:0, 127.0.0.2:0", "127.0.0.3:0");
    wait_until("the listener has moved", || plant.site.north("http").ip().to_string() == "127.0.0.3");
    assert_eq!(ask_with_key(plant.site.north("http"), DO_1, ONE, "a").0, 409);
    assert_eq!(*plant.writes.lock(), [bytes("05 0000 FF00")]);
}

#[test]
fn every_route_that_acts_refuses_a_key_that_another_listener_has_seen() {
    let plant = Plant::start(&[]);
    let [first, second] = plant.listeners()[..] else { panic!("there are two listeners") };
    for (route, body) in [
        ("PUT /api/rtus/2/points/DI/1/force", ONE),
        ("DELETE /api/rtus/2/points/DI/1/force", ""),
        ("POST /api/rtus/2/messages/acknowledge", "{}"),
        ("POST /api/test", "{}"),
        ("PUT /api/test/points/2/DI/1", r#"{"verdict": "pass"}"#),
        ("POST /api/test/finish", ""),
        ("POST /api/reload", ""),
        ("PUT /api/role", r#"{"role": "standby"}"#),
    ] {
        let (status, _) = ask_with_key(first, route, body, route);
        let (_, repeated) = ask_with_key(second, route, body, route);
        assert!(repeated.contains(&format!("was answered with status {status}")), "{route}: {repeated}");
    }
}

/// Sends the first command of a connection, and gives the cause byte of each of `count` replies.
fn causes(plant: &Plant, asdu: &str, count: usize) -> Vec<u8> {
    let mut master = start(&plant.site);
    master.write_all(&i_frame(0, 0, &bytes(asdu))).unwrap();
    let of_the_command = std::iter::repeat_with(|| next_asdu(&mut master)).filter(|reply| reply[0] == 45);
    of_the_command.take(count).map(|reply| reply[2]).collect()
}

#[test]
fn a_pulse_command_does_not_latch_a_coil_unless_the_site_says_that_its_devices_end_pulses() {
    let short_pulse = "2D 01 06 00 0200 016000 05";
    let plant = Plant::start(&[]);
    assert_eq!(causes(&plant, short_pulse, 1), [0x47]);
    assert_eq!(plant.journalled(1), ["refused"]);
    assert!(plant.writes.lock().is_empty());

    let plant = Plant::start(&["iec104.pulse_commands=send"]);
    assert_eq!(causes(&plant, short_pulse, 2), [0x07, 0x0A]);
    assert_eq!(*plant.writes.lock(), [bytes("05 0000 FF00")]);
}

#[test]
fn iec104_tells_a_command_that_may_have_acted_from_one_that_was_never_sent() {
    let plant = Plant::start(&["rtu.2.reply_timeout_ms=2000"]);
    assert_eq!(causes(&plant, "2D 01 06 00 0200 026000 01", 2), [0x47, 0x4A]);
    assert_eq!(*plant.writes.lock(), [bytes("05 0001 FF00")]);
    assert_eq!(plant.journalled(1), ["not confirmed"]);
}

#[test]
fn a_modbus_command_that_waited_too_long_is_journalled_and_one_to_no_do_is_not_called_busy() {
    let plant = Plant::start(&[]);
    let mut master = connect(plant.site.north("modbus"));
    // DO 3 holds the others up. There is no DO 4.
    let requests =
        ["EA62", "EA60", "EA63"].map(|address| bytes(&format!("0001 0000 0006 02 05 {address} FF00")));
    master.write_all(&requests.concat()).unwrap();
    assert_eq!(read_bytes(&mut master, 12), requests[0]);
    assert_eq!([(); 2].map(|()| read_bytes(&mut master, 9)[8]), [0x06, 0x02]);
    assert_eq!(plant.journalled(2), ["done", "refused"]);
}

#[tokio::test]
async fn a_driver_that_stops_has_not_sent_the_commands_that_it_never_admitted() {
    let live = three_rtus();
    let mut commands = live.take_commands(rtu(2));
    let driver = async {
        let first = commands.recv().await.unwrap();
        live.admit(&first).unwrap();
        drop(commands);
    };
    let (first, second, ()) =
        tokio::join!(biased; live.command(rtu(2), 1, 1.0), live.command(rtu(2), 1, 1.0), driver);
    assert!(matches!(first, Err(Refusal::Failed(_))), "{first:?}");
    assert_eq!(second, Err(Refusal::LinkDown(rtu(2))));
}

#[test]
fn a_key_is_remembered_through_a_crash() {
    let Plant { site, folder, .. } = Plant::start(&["http.listen=127.0.0.1:0"]);
    for key in ["a", "b"] {
        assert_eq!(ask_with_key(site.north("http"), DO_1, ONE, key).0, 200);
    }
    drop(site);
    let site = folder.run("site.ini", &[]);
    for key in ["a", "b"] {
        let (status, body) = ask_with_key(site.north("http"), DO_1, ONE, key);
        assert!(status == 409 && body.contains("may have been carried out"), "{body}");
    }
}
