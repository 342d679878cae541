//! `atsrtu probe`, against mock devices.

use std::io::{Read, Write};
use std::thread;

use serde_json::{Value, json};

use crate::harness::{Folder, listen};
use crate::modbus_lines::bus::{Bus, Framing};

fn probe(arguments: &str) -> String {
    let arguments: Vec<&str> = ["probe"].into_iter().chain(arguments.split(' ')).collect();
    Folder::with(&[]).transcript(&arguments)
}

/// The list `units` of its JSON.
fn probe_json(arguments: &str) -> Vec<Value> {
    let said = probe(&format!("{arguments} --format json"));
    let mut values =
        serde_json::Deserializer::from_str(said.split_once('\n').unwrap().1).into_iter::<Value>();
    values.next().unwrap().expect(&said)["units"].as_array().unwrap().clone()
}

fn each(list: &[Value], key: &str) -> Value {
    list.iter().map(|item| item[key].clone()).collect()
}

fn addresses(unit: &Value) -> &[Value] {
    unit["addresses"].as_array().unwrap()
}

/// Gives the bus, and the arguments that lead to it.
fn bus_behind_server(framing: Framing) -> (Bus, String) {
    let (bus, keys) = Bus::behind_server(framing);
    (bus, keys.to_lowercase().replace("connect = ", "").replace("\nframing =", " --framing"))
}

/// A TCP device that closes the connection after each reply. `register` gives a value or an exception, for a
/// unit and an address.
fn device(register: fn(u8, u16) -> Result<u16, u8>) -> String {
    let (listener, address) = listen();
    listener.set_nonblocking(false).unwrap();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let mut request = [0; 12];
            stream.read_exact(&mut request).unwrap();
            let [.., unit, function, high, low, _, count] = request;
            let words = (0..count).map(|at| register(unit, u16::from_be_bytes([high, low]) + u16::from(at)));
            let pdu = match words.map(|word| word.map(u16::to_be_bytes)).collect::<Result<Vec<_>, _>>() {
                Ok(words) => [&[function, 2 * count], words.as_flattened()].concat(),
                Err(code) => vec![function | 0x80, code],
            };
            _ = stream.write_all(&[&request[..5], &[pdu.len() as u8 + 1, unit], &pdu].concat());
        }
    });
    address.to_string()
}

#[test]
fn a_scan_lists_the_units_that_answer_in_each_framing_and_only_reads() {
    for framing in [Framing::Tcp, Framing::Rtu, Framing::Ascii] {
        let (bus, line) = bus_behind_server(framing);
        bus.state().silent = vec![2];
        let said = probe(&format!("{line} --unit 1-3 --reply-timeout-ms 700"));
        assert!(said.starts_with("exit 0\nUnit 1 answers\nUnit 3 answers\n"), "{said}");
        assert!(said.ends_with("2 of 3 units answered.\n"), "{said}");
        assert_eq!((bus.writes(), bus.state().connections), (vec![], 1));
    }
}

#[test]
fn an_exception_is_an_answer_unless_it_is_a_gateways() {
    let device = device(|unit, _| Err(unit));
    assert_eq!(
        each(&probe_json(&format!("{device} --unit 2,10-11")), "answers"),
        json!([true, false, false])
    );
    let said = probe(&format!("{device} --unit 11"));
    assert!(said.starts_with("exit 1\nUnit 11 does not answer: exception 0B"), "{said}");
    let said = probe(&format!("{device} hr:0 --unit 2"));
    assert!(said.starts_with("exit 1\nUnit 2 answers\n  hr:0 to hr:9: exception 02"), "{said}");
}

#[test]
fn each_column_is_named_by_its_format_cell() {
    let device = device(|_, address| Ok([0x6666, 0x41AA][usize::from(address) % 2]));
    let arguments = ["probe", &device, "40101", "-n", "2", "--as", "f32 cdab", "--as", "i16 ba"];
    assert_eq!(
        Folder::with(&[]).transcript(&arguments),
        "exit 0\nUnit 1 answers\n
  Source  Reference   Hex  f32 cdab  i16 ba
  hr:100      40101  6666      21.3   26214
  hr:101      40102  41AA         -  -21951\n"
    );
    assert!(probe(&format!("{device} ir:0")).contains("f32 dcba"));
}

#[test]
fn a_range_that_is_refused_in_part_shows_the_rest_and_no_number_spans_a_hole() {
    let device = device(|_, address| if [0, 3].contains(&address) { Err(2) } else { Ok(address) });
    let units = probe_json(&format!("{device} hr:0 --count 6"));
    assert_eq!(each(addresses(&units[0]), "value"), json!([null, 1, 2, null, 4, 5]));
    let u32s: Value = addresses(&units[0]).iter().map(|entry| entry["formats"]["u32"].clone()).collect();
    assert_eq!(u32s, json!([null, 0x1_0002, null, null, 0x4_0005, null]));
}

#[test]
fn a_range_may_be_longer_than_a_read_and_end_at_the_last_address() {
    let units = probe_json(&format!("{} hr:65236 --count 300", device(|_, address| Ok(address))));
    assert_eq!(each(addresses(&units[0]), "value"), (65236..=65535).collect::<Value>());
    assert_eq!(addresses(&units[0])[299]["reference"], "465536");
}

#[test]
fn a_late_reply_is_never_shown_as_that_of_another_address() {
    let (bus, line) = bus_behind_server(Framing::Rtu);
    // Once the unit has been found, each reply comes only after the next request.
    let late = bus.clone();
    let delay = thread::spawn(move || {
        late.during(3, || ());
        late.state().behind = 1;
    });
    let units = probe_json(&format!("{line} hr:100 -n 6 --max-read 1 --gap-ms 100 --reply-timeout-ms 400"));
    delay.join().unwrap();
    assert_eq!(addresses(&units[0])[0]["value"], 1100);
    for (wanted, entry) in (1100..).zip(addresses(&units[0])) {
        assert!(entry["value"] == wanted || entry["error"].is_string(), "{entry}");
    }
    assert!(addresses(&units[0]).iter().any(|entry| entry["error"].is_string()));
    assert_eq!(bus.writes(), []);
}

#[test]
fn a_serial_port_is_read_and_its_faults_are_named() {
    let folder = Folder::with(&[]);
    let port = folder.path("port").display().to_string();
    assert!(probe(&port).contains("there is no such port"));
    let bus = Bus::new(Framing::Rtu);
    bus.state().echoes = true;
    bus.plug_in(port.as_ref());
    let units = probe_json(&format!("{port} hr:5 -n 2 --unit 7 --baud 19200"));
    assert_eq!(each(addresses(&units[0]), "value"), json!([7005, 7006]));
    let said = probe(&format!("{port} --parity even"));
    assert!(said.starts_with("exit 1") && said.contains("it does not take parity = even"), "{said}");
}

#[test]
fn wrong_arguments_end_with_code_2_before_anything_is_sent() {
    let (bus, line) = bus_behind_server(Framing::Rtu);
    for (arguments, why) in [
        ("--unit 0-3", "unit 0 is a broadcast"),
        ("--unit 9-3", "units go from 0 to 255"),
        ("--baud 2400", "are for a serial port"),
        ("100", "does not say which Modbus area"),
        ("hr:1.3", "name the whole register"),
        ("hr:65535 -n 2", "past the last address"),
        ("hr:0 --as f33", "there is no format"),
    ] {
        let said = probe(&format!("{line} {arguments}"));
        assert!(said.starts_with("exit 2") && said.contains(why), "{said}");
    }
    assert!(probe("127.0.0.1").contains("neither HOST:PORT nor a serial port"));
    assert_eq!(bus.state().connections, 0);
}
