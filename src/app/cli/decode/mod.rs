//! `decode`: reads the input, and picks the RTU's traffic out of it.

mod modbus;
mod report;

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::net::SocketAddr;
use std::path::Path;

use self::modbus::ModbusReport;
use self::report::Report;
use super::{Failure, Outcome, SiteArgs, compile, tell};
use crate::model::mapping::Interface;
use crate::plan::Endpoints;
use crate::points::RtuId;
use crate::protocol::framed::Direction;
use crate::protocol::inspect::{
    Capture, CapturedPacket, FrameSink, ModbusDryRun, ModbusEnd, is_capture, read_chunks, read_hex,
    read_modbus_packets, read_modbus_text, read_packets,
};
use crate::protocol::modbus::polling::PollPlan;

const MAX_INPUT: usize = 256 << 20;

/// The arguments of `atsrtu decode`.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    /// The RTU whose table reads the frames
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=i64::from(RtuId::MAX)))]
    rtu: u8,
    /// Hex, or a file of hex, or a pcap or pcapng file; `-` or nothing reads standard input
    #[arg(value_name = "HEX|FILE")]
    input: Vec<String>,
    /// Which way the frames went, where neither their ports nor their codes tell
    #[arg(long, value_enum)]
    direction: Option<DirectionArg>,
    /// In text, also list the points that a message sets but does not change
    #[arg(long)]
    all: bool,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum DirectionArg {
    In,
    Out,
}

impl From<DirectionArg> for Direction {
    fn from(given: DirectionArg) -> Direction {
        match given {
            DirectionArg::In => Direction::In,
            DirectionArg::Out => Direction::Out,
        }
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

/// What an RTU's frames are read by.
enum Protocol<'a> {
    Framed(&'a Interface),
    Modbus(ModbusEnd),
}

/// Prints each frame of the input. Fails if it holds no frame of the RTU.
pub fn run(args: Args) -> Outcome {
    let plan = compile(&args.site.source())?;
    let number = args.rtu;
    let rtu = RtuId::new(number).and_then(|id| plan.rtu(id));
    let rtu = rtu.ok_or_else(|| Failure::Other(format!("the site has no RTU {number}")))?;
    let interface = rtu.driver.interface().filter(|interface| !interface.framing.layers.is_empty());
    let protocol = interface.map(|interface| Protocol::Framed(interface));
    let protocol = protocol.or(rtu.driver.modbus_end().map(Protocol::Modbus)).ok_or_else(|| {
        Failure::Other(format!(
            "RTU {number} has no Frame sheet to decode by, and does not speak Modbus; its driver is {}",
            rtu.points.traits.driver
        ))
    })?;
    let (name, mut input) = read_input(&args.input)?;
    let given = args.direction.map(Direction::from);
    let endpoints = rtu.driver.endpoints();
    let are_datagrams = !endpoints.udp_listens.is_empty();
    let mut report = Report::new(rtu, args.format, args.all);
    let polled = rtu.driver.get::<PollPlan>().map(ModbusDryRun::new);
    if input.len() > MAX_INPUT {
        input.truncate(MAX_INPUT);
        report.warn(format!("only the first {} MB of {name} were read", MAX_INPUT >> 20));
    }
    if is_capture(&input) {
        let Capture { mut packets, warnings, .. } = Capture::read(&input);
        packets.retain(|packet| packet.tcp.is_none() == are_datagrams);
        let ports = Ports::of(&endpoints);
        if packets.iter().any(|packet| ports.carry(packet)) {
            packets.retain(|packet| ports.carry(packet));
        } else if !packets.is_empty() {
            report.warn(format!(
                "no packet has a port of RTU {number}, so all were tried; \
                 give its address in the capture with --set"
            ));
        }
        let directed = packets.iter().map(|packet| (*packet, ports.direction(packet).or(given)));
        match protocol {
            Protocol::Framed(interface) => read_packets(interface, directed, &mut report),
            Protocol::Modbus(end) => {
                read_modbus_packets(end, directed, &mut ModbusReport { report: &mut report, polled });
            }
        }
        warnings.into_iter().for_each(|warning| report.warn(warning));
    } else {
        // A byte order mark tells of UTF-16, as Notepad and PowerShell write it.
        let text = encoding_rs::UTF_8.decode(&input).0;
        let outcome = match protocol {
            Protocol::Framed(interface) => read_hex(&text)
                .map(|chunks| read_chunks(interface, &chunks, are_datagrams, given, &mut report)),
            Protocol::Modbus(end) => {
                read_modbus_text(end, &text, given, &mut ModbusReport { report: &mut report, polled })
            }
        };
        outcome.map_err(|fault| Failure::Other(format!("{name}, {fault}")))?;
    }
    match report.finish()? {
        0 => Err(Failure::Other(format!("there is no frame of RTU {number} in {name}"))),
        _ => Ok(()),
    }
}

/// Gives the input's name for messages, and its bytes. It reads one byte past [`MAX_INPUT`], so that the
/// caller can tell that there was more.
fn read_input(arguments: &[String]) -> Result<(String, Vec<u8>), Failure> {
    let (name, source): (&str, io::Result<Box<dyn Read>>) = match arguments {
        [] | [_] if arguments.iter().all(|one| one == "-") => {
            if io::stdin().is_terminal() {
                tell("Paste the hex, then press Ctrl-D (on Windows, Ctrl-Z and Enter).");
            }
            ("standard input", Ok(Box::new(io::stdin())))
        }
        [path]
            if Path::new(path).exists()
                || path.contains(['.', '/']) && read_hex(path).is_err() && !path.contains("  ") =>
        {
            (path, File::open(path).map(|file| Box::new(file) as _))
        }
        _ => return Ok(("the arguments".into(), arguments.join(" ").into_bytes())),
    };
    let mut bytes = Vec::new();
    let read = source.and_then(|source| source.take(MAX_INPUT as u64 + 1).read_to_end(&mut bytes));
    read.map_err(|error| Failure::Other(format!("cannot read {name}: {error}")))?;
    Ok((name.to_owned(), bytes))
}

/// The ports of an RTU's two ends. Hosts are not compared, as a capture may be from another network.
struct Ports {
    ours: Vec<u16>,
    theirs: Vec<u16>,
}

impl Ports {
    fn of(endpoints: &Endpoints<'_>) -> Ports {
        let listens = endpoints.listens.iter().chain(endpoints.udp_listens.iter().copied());
        let connects =
            endpoints.connects.iter().filter_map(|address| address.rsplit(':').next()?.parse().ok());
        Ports {
            ours: listens.map(|listen| listen.address.port()).collect(),
            theirs: connects.chain(endpoints.udp_peers.iter().map(SocketAddr::port)).collect(),
        }
    }

    fn is_inward(&self, from: SocketAddr, to: SocketAddr) -> bool {
        self.ours.contains(&to.port()) || self.theirs.contains(&from.port())
    }

    fn carry(&self, packet: &CapturedPacket<'_>) -> bool {
        self.is_inward(packet.from, packet.to) || self.is_inward(packet.to, packet.from)
    }

    fn direction(&self, packet: &CapturedPacket<'_>) -> Option<Direction> {
        match (self.is_inward(packet.from, packet.to), self.is_inward(packet.to, packet.from)) {
            (true, false) => Some(Direction::In),
            (false, true) => Some(Direction::Out),
            _ => None,
        }
    }
}
