//! What the site file says about a line: its transport, its pauses, and how frames travel on it.

use std::time::Duration;

use super::modbus::bus::Framing;

/// The keys of a `[line.NAME]` section, or of an RTU that has a line to itself.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LineSettings {
    /// The section that holds the keys, such as `line.meters` or `rtu.2`.
    pub name: String,
    /// Each is `host:port`. They are tried in turn. Empty for a serial port.
    pub connect: Vec<String>,
    pub serial: Option<SerialSettings>,
    /// The least pause after a reply.
    pub gap: Duration,
    /// The least pause after connecting.
    pub connect_wait: Duration,
    pub framing: Framing,
    /// Whether what we send comes back to us. With `None`, the line finds out.
    pub echo: Option<bool>,
}

/// A serial port, and the form of its characters.
#[derive(Clone, Debug, PartialEq)]
pub struct SerialSettings {
    pub path: String,
    pub baud: u32,
    pub data_bits: u8,
    pub parity: Parity,
    pub stop_bits: u8,
}

/// The check bit of a character.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Parity {
    #[default]
    None,
    Even,
    Odd,
}

impl Parity {
    /// Each with its word in the site file, in the order of the variants.
    pub const CHOICES: [(&str, Parity); 3] =
        [("none", Parity::None), ("even", Parity::Even), ("odd", Parity::Odd)];
}

impl SerialSettings {
    /// How long one character is on the wire, with its start bit.
    pub fn character_time(&self) -> Duration {
        let bits = 1 + self.data_bits + u8::from(self.parity != Parity::None) + self.stop_bits;
        Duration::from_secs(bits.into()) / self.baud
    }
}

impl LineSettings {
    /// A line of one RTU to these TCP addresses, with every other key at its default.
    pub fn connecting(connect: Vec<String>) -> LineSettings {
        LineSettings { connect, ..LineSettings::default() }
    }

    /// The serial port's path, or else the TCP addresses.
    pub fn addresses(&self) -> &[String] {
        self.serial.as_ref().map_or(&self.connect, |serial| std::slice::from_ref(&serial.path))
    }

    /// How long so many bytes are on the wire. It is zero if the speed is not known.
    pub fn transfer_time(&self, bytes: usize) -> Duration {
        self.serial.as_ref().map_or(Duration::ZERO, |serial| serial.character_time() * bytes as u32)
    }

    /// The pause after a reply. RTU frames need 3.5 characters between them, and at least 1.75 ms (Modbus over
    /// Serial Line, section 2.5.1.1).
    pub fn least_gap(&self) -> Duration {
        match (&self.serial, self.framing) {
            (Some(_), Framing::Rtu) => {
                self.gap.max(self.transfer_time(7) / 2).max(Duration::from_micros(1750))
            }
            _ => self.gap,
        }
    }

    /// Whether a serial bus is at its end, perhaps behind a serial server. Such a bus has one master.
    pub fn is_bus(&self) -> bool {
        self.serial.is_some() || self.framing != Framing::Tcp
    }
}
