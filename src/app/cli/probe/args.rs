//! The arguments of `probe`. Those about the line are named as its keys are.

use std::collections::BTreeSet;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;

use super::columns::{self, Column};
use crate::app::cli::check::Format;
use crate::protocol::line::{LineSettings, Parity, SerialSettings};
use crate::protocol::modbus::bus::Framing;
use crate::protocol::modbus::polling::{Read, Replies};
use crate::protocol::modbus::registers::{Area, ModbusAddress};
use crate::south::modbus_client::probe::ProbeOptions;

const USUAL_COUNT: u16 = 10;
const ECHO: &[(&str, Option<bool>)] = &[("auto", None), ("yes", Some(true)), ("no", Some(false))];
const REPLIES: &[(&str, Replies)] = &[("strict", Replies::Strict), ("lenient", Replies::Lenient)];

/// The arguments of `atsrtu probe`.
#[derive(clap::Args)]
pub struct Args {
    /// HOST:PORT, or a serial port such as /dev/ttyUSB0 or COM3
    pub device: String,
    /// The first address to show, such as hr:100, 40001 or coil:0; without it, only the units are listed
    #[arg(value_parser = source)]
    pub source: Option<ModbusAddress>,
    /// How many addresses to show [default: 10]
    #[arg(long, short = 'n', requires = "source", value_parser = value_parser!(u16).range(1..=2000))]
    count: Option<u16>,
    /// A unit or several, such as 3, 1-247 or 1,5-9 [default: 1 with SOURCE, and else 1-16]
    #[arg(long, short, value_parser = units, value_name = "UNITS")]
    unit: Option<BTreeSet<u8>>,
    /// Show only this format, written as in a Format cell; may be repeated
    #[arg(long = "as", requires = "source", value_parser = Column::parse, value_name = "CELL")]
    chosen: Vec<Column>,
    /// Also show the 64-bit formats, and the rarer ones
    #[arg(long, requires = "source", conflicts_with = "chosen")]
    all: bool,
    #[arg(long, value_enum, default_value = "text")]
    pub format: Format,
    /// [default: rtu on a serial port, and else tcp]
    #[arg(long, value_parser = choice(&Framing::CHOICES))]
    framing: Option<Framing>,
    /// [default: 9600]
    #[arg(long, value_parser = value_parser!(u32).range(50..=4_000_000))]
    baud: Option<u32>,
    /// [default: 8]
    #[arg(long, alias = "data_bits", value_parser = value_parser!(u8).range(7..=8))]
    data_bits: Option<u8>,
    /// [default: none]
    #[arg(long, value_parser = choice(&Parity::CHOICES))]
    parity: Option<Parity>,
    /// [default: 1]
    #[arg(long, alias = "stop_bits", value_parser = value_parser!(u8).range(1..=2))]
    stop_bits: Option<u8>,
    /// The least pause after a reply
    #[arg(long, aliases = ["gap_ms", "gap"], default_value_t = 0, value_name = "MS")]
    gap_ms: u16,
    /// The least pause after connecting
    #[arg(long, alias = "connect_wait_ms", default_value_t = 0, value_name = "MS")]
    connect_wait_ms: u16,
    /// Whether the adapter echoes what is sent [default: auto]
    #[arg(long, value_parser = choice(ECHO))]
    echo: Option<Option<bool>>,
    /// How long to wait for a reply [default: 1000 for one unit, and 250 for several]
    #[arg(long, alias = "reply_timeout_ms", value_parser = value_parser!(u16).range(1..), value_name = "MS")]
    reply_timeout_ms: Option<u16>,
    /// Whether a reply's unit id and byte count are checked
    #[arg(long, value_parser = choice(REPLIES), default_value = "strict")]
    replies: Replies,
    /// The most addresses in one read
    #[arg(long, alias = "max_read", default_value_t = 124, value_parser = value_parser!(u16).range(1..=125))]
    max_read: u16,
}

impl Args {
    /// The error is a message for the user.
    pub fn line(&self) -> Result<LineSettings, String> {
        let serial = self.serial()?;
        let framing = self.framing.unwrap_or(if serial.is_some() { Framing::Rtu } else { Framing::Tcp });
        if self.data_bits == Some(7) && framing != Framing::Ascii {
            return Err("Modbus needs 8 data bits, or 7 with --framing ascii".into());
        }
        if framing != Framing::Tcp && self.units().contains(&0) {
            return Err("on a serial bus, unit 0 is a broadcast, which no unit answers".into());
        }
        Ok(LineSettings {
            name: "probe".into(),
            connect: serial.is_none().then(|| self.device.clone()).into_iter().collect(),
            serial,
            gap: Duration::from_millis(self.gap_ms.into()),
            connect_wait: Duration::from_millis(self.connect_wait_ms.into()),
            framing,
            echo: self.echo.flatten(),
        })
    }

    /// What to read. Its first address is the one at which each unit is asked whether it is there.
    pub fn range(&self) -> Result<Read, String> {
        let Some(ModbusAddress { area, address: first, .. }) = self.source else {
            return Ok(Read { area: Area::HoldingRegisters, first: 0, count: 1 });
        };
        let room = (u16::MAX - first).saturating_add(1);
        match self.count {
            Some(count) if count > room => {
                Err(format!("{count} addresses from {first} go past the last address, 65535"))
            }
            count => Ok(Read { area, first, count: count.unwrap_or(USUAL_COUNT.min(room)) }),
        }
    }

    /// The units to ask.
    pub fn units(&self) -> BTreeSet<u8> {
        self.unit.clone().unwrap_or_else(|| (1..=if self.source.is_some() { 1 } else { 16 }).collect())
    }

    /// How to ask them.
    pub fn options(&self) -> ProbeOptions {
        let wait = self.reply_timeout_ms.unwrap_or(if self.units().len() == 1 { 1000 } else { 250 });
        ProbeOptions {
            reply_timeout: Duration::from_millis(wait.into()),
            replies: self.replies,
            max_read: self.max_read,
        }
    }

    /// The columns of each table of registers.
    pub fn columns(&self) -> Vec<Vec<Column>> {
        match &self.chosen[..] {
            [] => columns::tables(self.all || self.format == Format::Json),
            chosen => vec![chosen.to_vec()],
        }
    }

    /// `None` if the device is a TCP address.
    fn serial(&self) -> Result<Option<SerialSettings>, String> {
        let device = &self.device;
        let is_com =
            device.to_lowercase().strip_prefix("com").is_some_and(|number| number.parse::<u8>().is_ok());
        // Before the test for a colon, which the names under /dev/serial/by-path have too.
        if is_com || device.contains(['/', '\\']) && !device.contains("://") {
            return Ok(Some(SerialSettings {
                path: device.clone(),
                baud: self.baud.unwrap_or(9600),
                data_bits: self.data_bits.unwrap_or(8),
                parity: self.parity.unwrap_or_default(),
                stop_bits: self.stop_bits.unwrap_or(1),
            }));
        }
        let is_address = |(host, port): (&str, &str)| {
            !host.is_empty() && !host.contains('/') && matches!(port.parse::<u16>(), Ok(1..))
        };
        if !device.rsplit_once(':').is_some_and(is_address) {
            return Err(format!(
                "`{device}` is neither HOST:PORT nor a serial port; write such as 192.0.2.7:502, /dev/ttyUSB0 or COM3"
            ));
        }
        if self.baud.is_some() || self.parity.is_some() || self.data_bits.or(self.stop_bits).is_some() {
            return Err("--baud, --data-bits, --parity and --stop-bits are for a serial port; \
                        a serial server has settings of its own"
                .into());
        }
        Ok(None)
    }
}

fn choice<T: Copy + Send + Sync>(choices: &'static [(&'static str, T)]) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|(word, _)| *word)).try_map(move |given| {
        choices
            .iter()
            .find(|(word, _)| *word == given)
            .map(|(_, value)| *value)
            .ok_or("there is no such choice")
    })
}

fn source(text: &str) -> Result<ModbusAddress, String> {
    match ModbusAddress::parse(text)? {
        ModbusAddress { bit: Some(bit), .. } => {
            Err(format!("name the whole register, and add --as 'bit {bit}'"))
        }
        whole => Ok(whole),
    }
}

fn units(text: &str) -> Result<BTreeSet<u8>, &'static str> {
    let mut units = BTreeSet::new();
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        match (first.trim().parse::<u8>(), last.trim().parse()) {
            (Ok(first), Ok(last)) if first <= last => units.extend(first..=last),
            _ => return Err("units go from 0 to 255; write such as 3, 1-247 or 1,5-9"),
        }
    }
    Ok(units)
}
