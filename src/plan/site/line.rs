//! The keys of a line, in a `[line.NAME]` section or in that of an RTU which has the line to itself.

use super::{Keys, RtuSection};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::files::load::typing;
use crate::protocol::line::{LineSettings, Parity, SerialSettings};
use crate::protocol::modbus::bus::Framing;

const SERIAL_KEYS: [&str; 4] = ["baud", "data_bits", "parity", "stop_bits"];
const OTHER_KEYS: [&str; 6] = ["connect", "serial", "gap_ms", "connect_wait_ms", "framing", "echo"];
const ECHO: &[(&str, Option<bool>)] = &[("auto", None), ("yes", Some(true)), ("no", Some(false))];

/// A `[line.NAME]` section.
#[derive(Debug)]
pub struct LineSection {
    pub settings: LineSettings,
    pub place: Place,
}

impl LineSection {
    /// What the key `line` of an RTU calls it.
    fn name(&self) -> &str {
        self.settings.name.split_once('.').map_or("", |(_, name)| name.trim())
    }
}

/// Reads the keys of a line from this section.
pub fn read(keys: &mut Keys<'_>) -> LineSettings {
    let serial = keys.text("serial").map(|path| SerialSettings {
        path,
        baud: keys.integer("baud", 50..=4_000_000).unwrap_or(9600),
        data_bits: keys.integer("data_bits", 5..=8).unwrap_or(8),
        parity: keys.choice("parity", &Parity::CHOICES).unwrap_or_default(),
        stop_bits: keys.integer("stop_bits", 1..=2).unwrap_or(1),
    });
    let connect = if serial.is_some() {
        keys.refuse("connect", "a line has either connect or serial, not both");
        Vec::new()
    } else {
        SERIAL_KEYS.iter().for_each(|key| keys.ignore(key, "this line is not a serial port of ours"));
        keys.connect()
    };
    let usual = if serial.is_some() { Framing::Rtu } else { Framing::Tcp };
    let framing = keys.choice("framing", &Framing::CHOICES).unwrap_or(usual);
    let least_bits = if framing == Framing::Ascii { 7 } else { 8 };
    if serial.as_ref().is_some_and(|serial| serial.data_bits < least_bits) {
        keys.refuse("data_bits", "Modbus needs 8 data bits, or 7 with framing = ascii");
    }
    if framing == Framing::Tcp {
        keys.ignore("echo", "the framing is tcp");
    }
    LineSettings {
        name: keys.name.to_owned(),
        connect,
        serial,
        gap: keys.milliseconds_or_off("gap_ms").unwrap_or_default(),
        connect_wait: keys.milliseconds_or_off("connect_wait_ms").unwrap_or_default(),
        framing,
        echo: keys.choice("echo", ECHO).flatten(),
    }
}

impl Keys<'_> {
    /// The line that the key `line` names, or else the one that this section's own keys describe.
    pub fn line(&mut self) -> LineSettings {
        let Some(entry) = self.entry("line") else { return read(self) };
        for key in SERIAL_KEYS.into_iter().chain(OTHER_KEYS) {
            self.refuse(
                key,
                &format!("{key} belongs in [line.{}], as this RTU names that line", entry.value),
            );
        }
        let is_named = |line: &&LineSection| typing::key(line.name()) == typing::key(&entry.value);
        if let Some(line) = self.lines.iter().find(is_named) {
            return line.settings.clone();
        }
        let fault =
            Diagnostic::error(entry.place.clone(), format!("there is no section [line.{}]", entry.value));
        self.faults.push(match self.lines {
            [] => fault.help("add it, with the key connect or serial"),
            lines => fault.suggest(&entry.value, lines.iter().map(LineSection::name)),
        });
        LineSettings::default()
    }

    /// Whether the section names a line that other RTUs may be on.
    pub fn shares_line(&mut self) -> bool {
        self.entry("line").is_some()
    }
}

/// Reports lines that no RTU is on, and different lines that lead to one place.
pub fn check(lines: &[LineSection], rtus: &[RtuSection], faults: &mut Diagnostics) {
    let on_lines = rtus.iter().filter_map(|rtu| Some((rtu, rtu.driver.as_ref()?.line()?)));
    let mut used: Vec<(&RtuSection, &LineSettings)> = Vec::new();
    for (rtu, line) in on_lines {
        if used.iter().any(|(_, other)| other.name == line.name) {
            continue;
        }
        let shared =
            |other: &LineSettings| line.addresses().iter().find(|own| other.addresses().contains(own));
        if let Some((other, address)) = used.iter().find_map(|(other, its)| Some((other, shared(its)?))) {
            let message =
                format!("RTU {} and RTU {} both use {address}, but do not share a line", other.id, rtu.id);
            let fault = if line.serial.is_some() {
                Diagnostic::error(rtu.place.clone(), message)
            } else {
                Diagnostic::warning(rtu.place.clone(), message)
                    .note("each makes a connection of its own, and many gateways take only one")
            };
            faults.push(
                fault.help("put the line's keys in a section [line.NAME], and give each RTU `line = NAME`"),
            );
        }
        used.push((rtu, line));
    }
    let lenient = rtus.iter().filter(|rtu| rtu.driver.as_ref().is_some_and(|driver| driver.takes_any_id()));
    let lenient: Vec<_> = lenient.filter_map(|rtu| Some((rtu, rtu.driver.as_ref()?.line()?))).collect();
    for (index, (rtu, line)) in
        lenient.iter().enumerate().filter(|(_, (_, line))| line.framing != Framing::Tcp)
    {
        if lenient[..index].iter().filter(|(_, other)| other == line).count() == 1 {
            let message =
                format!("several RTUs on [{}] are lenient, so their unit ids are still checked", line.name);
            let note = "on a bus, only the id tells whose reply it is; a wrong byte count is still taken";
            faults.push(Diagnostic::warning(rtu.place.clone(), message).note(note));
        }
    }
    for line in lines.iter().filter(|line| used.iter().all(|(_, other)| other.name != line.settings.name)) {
        let fault = Diagnostic::warning(line.place.clone(), format!("no RTU is on [{}]", line.settings.name));
        faults.push(fault.help(format!("give an RTU the key `line = {}`", line.name())));
    }
}
