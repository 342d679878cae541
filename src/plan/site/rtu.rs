//! An `[rtu.N]` section.

use std::time::Duration;

use super::keys::{Keys, NamedFile};
use crate::files::load::Listen;
use crate::plan::{ServeSettings, StreamEnd, UdpSettings};
use crate::points::{AiFormat, Iec104Format, RtuId, RtuTraits};
use crate::protocol::modbus::mbap::{MAX_LONG_READ, STANDARD_READ};
use crate::protocol::modbus::polling::{PollSettings, Replies};
use crate::protocol::received_files::InboxSettings;

const DRIVERS: [&str; 7] =
    ["none", "tcp-client", "tcp-server", "modbus-client", "modbus-server", "ftp-inbox", "udp"];

#[derive(Debug)]
pub struct RtuSection {
    pub id: RtuId,
    pub traits: RtuTraits,
    pub ai_format: AiFormat,
    pub table: Option<NamedFile>,
    pub params: Option<NamedFile>,
    /// `standby_peer = hear`.
    pub hears_standby: bool,
    /// `None` if the section names no driver that we have.
    pub driver: Option<DriverSettings>,
}

#[derive(Clone, Debug)]
pub enum DriverSettings {
    Forwarded { timeout: Option<Duration> },
    Stream { end: StreamEnd, timeout: Duration },
    Inbox(InboxSettings),
    Poll(PollSettings),
    Serve(ServeSettings),
    Udp(UdpSettings),
}

impl RtuSection {
    pub fn listens(&self) -> &[Listen] {
        match &self.driver {
            Some(DriverSettings::Inbox(inbox)) => &inbox.listen,
            Some(DriverSettings::Stream { end: StreamEnd::Listen { addresses, .. }, .. }) => addresses,
            Some(DriverSettings::Serve(settings)) => &settings.listen,
            _ => &[],
        }
    }
}

pub fn read(id: RtuId, mut keys: Keys<'_>) -> RtuSection {
    keys.require("driver", "modbus-client");
    keys.require("table", "../pointmaps/points.xlsx");
    let driver_name = keys.choice("driver", &DRIVERS.map(|name| (name, name)));
    let driver = driver_name.map(|name| driver(name, &mut keys));
    let traits = RtuTraits {
        name: keys.text("name").unwrap_or_else(|| format!("RTU {id}")),
        driver: driver_name.unwrap_or_default(),
        forwarded: matches!(driver, Some(DriverSettings::Forwarded { .. })),
        has_link: !matches!(driver, Some(DriverSettings::Forwarded { timeout: None })),
        hold_when_down: keys.choice("when_down", &[("exception", false), ("hold", true)]).unwrap_or(false),
        iec104_format: keys.choice("iec104_format", &Iec104Format::CHOICES).unwrap_or_default(),
    };
    let ai_format =
        keys.choice("ai_format", &AiFormat::ALL.map(|format| (format.name(), format))).unwrap_or_default();
    let has_frames = matches!(driver, Some(DriverSettings::Stream { .. } | DriverSettings::Udp(_)));
    let hears_standby =
        has_frames && keys.choice("standby_peer", &[("ignore", false), ("hear", true)]) == Some(true);
    let table = keys.file("table");
    let params = keys.file("params");
    if let Some(name) = driver_name {
        keys.finish(&format!("an RTU with driver {name}"));
    }
    RtuSection { id, traits, ai_format, table, params, hears_standby, driver }
}

fn driver(name: &str, keys: &mut Keys<'_>) -> DriverSettings {
    match name {
        "tcp-client" => stream(StreamEnd::Connect(connect(keys)), keys),
        "ftp-inbox" => DriverSettings::Inbox(super::inbox::read(keys)),
        "udp" => DriverSettings::Udp(super::udp::read(keys)),
        "tcp-server" => {
            keys.require("listen", "127.0.0.1:9000");
            stream(StreamEnd::Listen { addresses: keys.listens("listen"), allow: keys.allow() }, keys)
        }
        "modbus-client" => DriverSettings::Poll(poll(keys)),
        "modbus-server" => DriverSettings::Serve(serve(keys)),
        _ => {
            // A test bench swaps `none` for `modbus-client` and back by changing one line.
            for key in ["connect", "unit", "poll_ms"] {
                keys.ignore(key, "the driver is none");
            }
            DriverSettings::Forwarded { timeout: keys.milliseconds_or_off("timeout_ms") }
        }
    }
}

fn connect(keys: &mut Keys<'_>) -> Vec<String> {
    keys.require("connect", "127.0.0.1:502");
    keys.hosts("connect")
}

fn stream(end: StreamEnd, keys: &mut Keys<'_>) -> DriverSettings {
    DriverSettings::Stream {
        end,
        timeout: keys.milliseconds("timeout_ms").unwrap_or(Duration::from_secs(30)),
    }
}

fn max_read(keys: &mut Keys<'_>) -> u16 {
    keys.integer("max_read", 2..=MAX_LONG_READ.into()).unwrap_or(STANDARD_READ)
}

fn serve(keys: &mut Keys<'_>) -> ServeSettings {
    keys.require("listen", "127.0.0.1:502");
    ServeSettings {
        listen: keys.listens("listen"),
        allow: keys.allow(),
        unit: keys.integer("unit", 0..=255),
        timeout: keys.milliseconds("timeout_ms").unwrap_or(Duration::from_secs(30)),
        max_clients: keys.integer("max_clients", 1..=1000).unwrap_or(8),
        max_read: max_read(keys),
    }
}

fn poll(keys: &mut Keys<'_>) -> PollSettings {
    let poll = keys.milliseconds("poll_ms").unwrap_or(Duration::from_secs(1));
    let timeout = keys.milliseconds("timeout_ms").unwrap_or((poll * 3).max(Duration::from_secs(3)));
    PollSettings {
        connect: connect(keys),
        unit: keys.integer("unit", 0..=255).unwrap_or(1),
        poll,
        timeout,
        reply_timeout: keys.milliseconds("reply_timeout_ms").unwrap_or(timeout.min(Duration::from_secs(1))),
        max_read: max_read(keys),
        max_gap: keys.integer("max_gap", 0..=2000).unwrap_or(8),
        replies: keys
            .choice("replies", &[("strict", Replies::Strict), ("lenient", Replies::Lenient)])
            .unwrap_or_default(),
    }
}
