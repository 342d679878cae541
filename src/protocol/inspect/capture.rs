//! The TCP segments and UDP datagrams of a pcap or pcapng file.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, Linktype, PcapBlockOwned, PcapNGSlice};

const PCAPNG: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
/// With times in microseconds, and in nanoseconds.
const PCAP: [u32; 2] = [0xA1B2_C3D4, 0xA1B2_3C4D];

/// A UDP datagram, or a TCP segment that has data or opens a connection.
#[derive(Clone, Copy, Debug)]
pub struct CapturedPacket<'c> {
    pub unix_ms: Option<i64>,
    pub from: SocketAddr,
    pub to: SocketAddr,
    /// `None` for UDP.
    pub tcp: Option<Segment>,
    pub payload: &'c [u8],
}

/// What is needed from a TCP header to put the stream in order.
#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub sequence: u32,
    pub syn: bool,
}

/// The packets of a capture file. They borrow its bytes.
#[derive(Debug, Default)]
pub struct Capture<'c> {
    pub packets: Vec<CapturedPacket<'c>>,
    /// What could not be read.
    pub warnings: BTreeSet<String>,
    /// How many packets of any kind have been read.
    records: usize,
}

/// A network interface that a pcapng file has packets from.
struct CaptureInterface {
    link: Linktype,
    /// The units of its timestamps in one second.
    per_second: Option<u64>,
    /// To be added to its timestamps.
    offset_seconds: i64,
}

/// Whether the file starts like a pcap or pcapng file.
pub fn is_capture(file: &[u8]) -> bool {
    file.first_chunk().is_some_and(|&magic| {
        magic == PCAPNG
            || PCAP.contains(&u32::from_le_bytes(magic))
            || PCAP.contains(&u32::from_be_bytes(magic))
    })
}

impl<'c> Capture<'c> {
    /// Reads as far as it can. Damage gives a warning, not an error.
    pub fn read(file: &'c [u8]) -> Capture<'c> {
        let mut capture = Capture::default();
        let ended = if file.starts_with(&PCAPNG) { capture.pcapng(file) } else { capture.pcap(file) };
        if ended.is_none() {
            let whole = capture.records;
            capture.warnings.insert(format!("the capture is cut off or damaged after packet {whole}"));
        }
        capture
    }

    fn pcap(&mut self, file: &'c [u8]) -> Option<()> {
        let (mut rest, header) = pcap_parser::parse_pcap_header(file).ok()?;
        let parse = if header.is_bigendian() {
            pcap_parser::parse_pcap_frame_be
        } else {
            pcap_parser::parse_pcap_frame
        };
        let per_ms = if header.is_nanosecond_precision() { 1_000_000 } else { 1000 };
        while !rest.is_empty() {
            let record;
            (rest, record) = parse(rest).ok()?;
            let unix_ms = i64::from(record.ts_sec) * 1000 + i64::from(record.ts_usec / per_ms);
            self.add(header.network, record.data, record.origlen, Some(unix_ms));
        }
        Some(())
    }

    fn pcapng(&mut self, file: &'c [u8]) -> Option<()> {
        let mut interfaces = Vec::new();
        for block in PcapNGSlice::from_slice(file).ok()? {
            let PcapBlockOwned::NG(block) = block.ok()? else { continue };
            match block {
                Block::SectionHeader(_) => interfaces.clear(),
                Block::InterfaceDescription(one) => interfaces.push(CaptureInterface {
                    link: one.linktype,
                    per_second: one.ts_resolution(),
                    offset_seconds: one.ts_offset(),
                }),
                Block::EnhancedPacket(packet) => {
                    let &CaptureInterface { link, per_second, offset_seconds } =
                        interfaces.get(packet.if_id as usize)?;
                    let ticks = i128::from(packet.ts_high) << 32 | i128::from(packet.ts_low);
                    let ms = per_second.and_then(|per_second| (ticks * 1000).checked_div(per_second.into()));
                    let unix_ms = ms.and_then(|ms| (ms + i128::from(offset_seconds) * 1000).try_into().ok());
                    self.add(link, &packet.data[..packet.packet_data().len()], packet.origlen, unix_ms);
                }
                Block::SimplePacket(packet) => {
                    self.add(
                        interfaces.first()?.link,
                        &packet.data[..packet.packet_data().len()],
                        packet.origlen,
                        None,
                    );
                }
                _ => {}
            }
        }
        Some(())
    }

    fn add(&mut self, link: Linktype, data: &'c [u8], original: u32, unix_ms: Option<i64>) {
        self.records += 1;
        if data.len() < original as usize {
            self.warnings.insert("some packets were cut short by the capture's snapshot length".into());
        }
        // For Linux's "cooked" headers, by the offset of their protocol field and their size.
        let cooked = |protocol: usize, header: usize| {
            let kind = EtherType(u16::from_be_bytes(*data.get(protocol..)?.first_chunk()?));
            Some(LaxSlicedPacket::from_ether_type(kind, data.get(header..)?))
        };
        let ip = |header: usize| LaxSlicedPacket::from_ip(data.get(header..)?).ok();
        let sliced = match link {
            Linktype::ETHERNET => LaxSlicedPacket::from_ethernet(data).ok(),
            Linktype::NULL | Linktype::LOOP => ip(4),
            Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 => ip(0),
            Linktype::LINUX_SLL => cooked(14, 16),
            Linktype::LINUX_SLL2 => cooked(0, 20),
            Linktype(other) if self.warnings.len() < 10 => {
                self.warnings.insert(format!("packets of link type {other} cannot be read"));
                None
            }
            _ => None,
        };
        let Some(LaxSlicedPacket { net: Some(net), transport, .. }) = sliced else { return };
        if net.ip_payload_ref().is_some_and(|payload| payload.fragmented) {
            self.warnings.insert("packets that IP split into fragments were left out".into());
        }
        let (source, destination): (IpAddr, IpAddr) = match &net {
            LaxNetSlice::Ipv4(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            LaxNetSlice::Ipv6(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            _ => return,
        };
        let packet = |from_port, to_port, tcp, payload| CapturedPacket {
            unix_ms,
            from: SocketAddr::new(source, from_port),
            to: SocketAddr::new(destination, to_port),
            tcp,
            payload,
        };
        self.packets.push(match transport {
            Some(TransportSlice::Tcp(tcp)) if tcp.syn() || !tcp.payload().is_empty() && !tcp.rst() => {
                let segment = Segment { sequence: tcp.sequence_number(), syn: tcp.syn() };
                packet(tcp.source_port(), tcp.destination_port(), Some(segment), tcp.payload())
            }
            Some(TransportSlice::Udp(udp)) => {
                packet(udp.source_port(), udp.destination_port(), None, udp.payload())
            }
            _ => return,
        });
    }
}
