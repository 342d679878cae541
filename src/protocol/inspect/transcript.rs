//! From pasted bytes or a capture's packets to a list of frames, in the order that they were whole.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::capture::CapturedPacket;
use super::reorder::Reorder;
use super::{Dissected, Dissector};
use crate::base::time::Tick;
use crate::model::frame::{Cutter, Layer, Piece};
use crate::model::mapping::Interface;
use crate::protocol::framed::Direction;

/// Where and when bytes passed, as far as that is known.
#[derive(Clone, Copy, Debug, Default)]
pub struct Passage {
    pub unix_ms: Option<i64>,
    /// The sender's address and the receiver's.
    pub ends: Option<(SocketAddr, SocketAddr)>,
    pub direction: Option<Direction>,
}

/// Takes the frames as they are found.
pub trait FrameSink<'a> {
    /// One frame, or bytes that are refused.
    fn frame(&mut self, passage: Passage, bytes: &[u8], dissected: Dissected<'a>);

    /// Something about the input as a whole, such as a hole in it.
    fn warn(&mut self, warning: String);
}

/// Finds the frames in pasted bytes. The chunks are read as one stream, unless they `are_datagrams` and
/// the frame has no length field. Then each chunk is one frame.
pub fn read_chunks<'a>(
    interface: &'a Interface,
    chunks: &[Vec<u8>],
    are_datagrams: bool,
    direction: Option<Direction>,
    sink: &mut impl FrameSink<'a>,
) {
    let mut flow = Flow::new(interface, Passage { direction, ..Passage::default() });
    if are_datagrams && !flow.layer.has_length() {
        chunks.iter().for_each(|chunk| flow.datagram(chunk, sink));
    } else {
        flow.stream(&chunks.concat(), sink);
    }
    flow.end(sink);
}

/// Finds the frames in a capture. Each UDP datagram is one frame, and TCP segments are put in order first.
pub fn read_packets<'a, 'c>(
    interface: &'a Interface,
    packets: impl Iterator<Item = (CapturedPacket<'c>, Option<Direction>)>,
    sink: &mut impl FrameSink<'a>,
) {
    let mut flows: BTreeMap<_, (Flow<'a>, Option<Reorder<'c>>)> = BTreeMap::new();
    for (packet, direction) in packets {
        let passage = Passage { unix_ms: packet.unix_ms, ends: Some((packet.from, packet.to)), direction };
        let (flow, order) =
            flows.entry(passage.ends).or_insert_with(|| (Flow::new(interface, passage), None));
        flow.passage = passage;
        let Some(segment) = packet.tcp else {
            flow.datagram(packet.payload, sink);
            continue;
        };
        if let Some(mut old) = order.take_if(|order| order.is_replaced_by(segment)) {
            flow.drain(&mut old, true, sink);
            flow.end(sink);
        }
        let order = order.get_or_insert_with(|| Reorder::new(segment));
        order.push(segment, packet.payload);
        flow.drain(order, false, sink);
    }
    for (flow, order) in flows.values_mut() {
        order.iter_mut().for_each(|order| flow.drain(order, true, sink));
        flow.end(sink);
    }
}

/// The bytes from one end to another.
struct Flow<'a> {
    interface: &'a Interface,
    layer: &'a Layer,
    passage: Passage,
    cutter: Cutter,
    dissector: Dissector<'a>,
    /// How many of the cutter's next bytes have been shown as part of a bad frame.
    shown: usize,
}

impl<'a> Flow<'a> {
    fn new(interface: &'a Interface, passage: Passage) -> Flow<'a> {
        let layer = &interface.framing.layers[0];
        let dissector = Dissector::new(interface);
        Flow { interface, layer, passage, cutter: Cutter::default(), dissector, shown: 0 }
    }

    fn datagram(&mut self, bytes: &[u8], sink: &mut impl FrameSink<'a>) {
        sink.frame(
            self.passage,
            bytes,
            self.dissector.dissect(bytes, self.passage.direction, Tick(0), usize::MAX),
        );
    }

    fn drain(&mut self, order: &mut Reorder<'_>, has_ended: bool, sink: &mut impl FrameSink<'a>) {
        while let Some((missing, bytes)) = order.next(has_ended) {
            if missing > 0 {
                sink.warn(format!("the capture lacks {missing} bytes of {}", self.name()));
                self.end(sink);
            }
            self.stream(bytes, sink);
        }
    }

    fn stream(&mut self, bytes: &[u8], sink: &mut impl FrameSink<'a>) {
        self.cutter.push(bytes);
        self.cut(Tick(0), sink);
    }

    fn cut(&mut self, now: Tick, sink: &mut impl FrameSink<'a>) {
        while let Some(piece) = self.cutter.next(self.layer, now) {
            let is_frame = matches!(piece, Piece::Frame(_));
            let fault = if let Piece::Bad(fault) = piece { Some(fault.to_string()) } else { None };
            let used = self.cutter.skipped();
            let shown = std::mem::take(&mut self.shown);
            self.shown = shown.saturating_sub(used.len());
            if is_frame || fault.is_some() && shown == 0 {
                let bytes = if is_frame { used } else { self.cutter.rejected(self.layer) };
                let mut dissected =
                    self.dissector.dissect(bytes, self.passage.direction, Tick(0), usize::MAX);
                dissected.refused = fault.or(dissected.refused);
                self.shown = bytes.len().saturating_sub(used.len());
                sink.frame(self.passage, bytes, dissected);
            } else if let Some(noise @ [_, ..]) = used.get(shown..) {
                self.refuse(noise, "noise between frames", sink);
            }
        }
    }

    /// No more bytes will follow these.
    fn end(&mut self, sink: &mut impl FrameSink<'a>) {
        loop {
            if self.shown > 0 {
                // Bytes inside a bad frame may look like the start of another, which will never be whole.
                let rest = self.cutter.pending().get(self.shown..).unwrap_or_default().to_vec();
                self.cutter = Cutter::default();
                self.shown = 0;
                self.stream(&rest, sink);
            } else if self.cutter.deadline() != Tick::NEVER {
                self.cut(self.cutter.deadline(), sink);
            } else {
                break;
            }
        }
        if let rest @ [_, ..] = self.cutter.pending() {
            self.refuse(rest, "it is cut off", sink);
            sink.warn(format!("{} is cut off {} bytes into a frame", self.name(), rest.len()));
        } else if self.dissector.is_joining() {
            sink.warn(format!("{} is cut off before the last fragment of a message", self.name()));
        }
        *self = Flow::new(self.interface, self.passage);
    }

    fn refuse(&self, bytes: &[u8], why: &str, sink: &mut impl FrameSink<'a>) {
        let direction = self.passage.direction;
        let refused = Some(why.to_owned());
        sink.frame(self.passage, bytes, Dissected { direction, refused, ..Dissected::default() });
    }

    fn name(&self) -> String {
        self.passage.ends.map_or("the input".into(), |(from, to)| format!("the stream from {from} to {to}"))
    }
}
