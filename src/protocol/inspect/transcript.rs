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
    /// From, and to.
    pub ends: Option<(SocketAddr, SocketAddr)>,
    pub direction: Option<Direction>,
}

pub trait FrameSink<'a> {
    fn frame(&mut self, passage: Passage, bytes: &[u8], dissected: Dissected<'a>);

    fn warn(&mut self, warning: String);
}

/// Each chunk is a frame if `are_datagrams` and no length field tells better; else they are one stream.
pub fn read_chunks<'a>(
    interface: &'a Interface,
    chunks: &[Vec<u8>],
    are_datagrams: bool,
    direction: Option<Direction>,
    listener: &mut impl FrameSink<'a>,
) {
    let mut flow = Flow::new(interface, Passage { direction, ..Passage::default() });
    if are_datagrams && !flow.layer.has_length() {
        chunks.iter().for_each(|chunk| flow.datagram(chunk, listener));
    } else {
        flow.stream(&chunks.concat(), listener);
    }
    flow.end(listener);
}

pub fn read_packets<'a, 'c>(
    interface: &'a Interface,
    packets: impl Iterator<Item = (CapturedPacket<'c>, Option<Direction>)>,
    listener: &mut impl FrameSink<'a>,
) {
    let mut flows: BTreeMap<_, (Flow<'a>, Option<Reorder<'c>>)> = BTreeMap::new();
    for (packet, direction) in packets {
        let passage = Passage { unix_ms: packet.unix_ms, ends: Some((packet.from, packet.to)), direction };
        let (flow, order) =
            flows.entry(passage.ends).or_insert_with(|| (Flow::new(interface, passage), None));
        flow.passage = passage;
        let Some(segment) = packet.tcp else {
            flow.datagram(packet.payload, listener);
            continue;
        };
        if let Some(mut old) = order.take_if(|order| order.is_replaced_by(segment)) {
            flow.drain(&mut old, true, listener);
            flow.end(listener);
        }
        let order = order.get_or_insert_with(|| Reorder::new(segment));
        order.push(segment, packet.payload);
        flow.drain(order, false, listener);
    }
    for (flow, order) in flows.values_mut() {
        order.iter_mut().for_each(|order| flow.drain(order, true, listener));
        flow.end(listener);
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

    fn datagram(&mut self, bytes: &[u8], listener: &mut impl FrameSink<'a>) {
        listener.frame(
            self.passage,
            bytes,
            self.dissector.dissect(bytes, self.passage.direction, Tick(0), usize::MAX),
        );
    }

    fn drain(&mut self, order: &mut Reorder<'_>, has_ended: bool, listener: &mut impl FrameSink<'a>) {
        while let Some((missing, bytes)) = order.next(has_ended) {
            if missing > 0 {
                listener.warn(format!("the capture lacks {missing} bytes of {}", self.name()));
                self.end(listener);
            }
            self.stream(bytes, listener);
        }
    }

    fn stream(&mut self, bytes: &[u8], listener: &mut impl FrameSink<'a>) {
        self.cutter.push(bytes);
        self.cut(Tick(0), listener);
    }

    fn cut(&mut self, now: Tick, listener: &mut impl FrameSink<'a>) {
        while let Some(piece) = self.cutter.next(self.layer, now) {
            let (is_frame, fault) = match piece {
                Piece::Frame(_) => (true, None),
                Piece::Bad(fault) => (false, Some(fault.to_string())),
                Piece::Noise { .. } => (false, None),
            };
            let used = self.cutter.skipped();
            let shown = std::mem::take(&mut self.shown);
            self.shown = shown.saturating_sub(used.len());
            if is_frame || fault.is_some() && shown == 0 {
                let bytes = if is_frame { used } else { self.cutter.rejected(self.layer) };
                let mut dissected =
                    self.dissector.dissect(bytes, self.passage.direction, Tick(0), usize::MAX);
                dissected.refused = fault.or(dissected.refused);
                self.shown = bytes.len().saturating_sub(used.len());
                listener.frame(self.passage, bytes, dissected);
            } else if let Some(noise @ [_, ..]) = used.get(shown..) {
                self.refuse(noise, "noise between frames", listener);
            }
        }
    }

    /// No more bytes will follow these.
    fn end(&mut self, listener: &mut impl FrameSink<'a>) {
        loop {
            if self.shown > 0 {
                // What looks like a head inside a bad frame would wait for good.
                let rest = self.cutter.pending().get(self.shown..).unwrap_or_default().to_vec();
                self.cutter = Cutter::default();
                self.shown = 0;
                self.stream(&rest, listener);
            } else if self.cutter.deadline() != Tick::NEVER {
                self.cut(self.cutter.deadline(), listener);
            } else {
                break;
            }
        }
        if let rest @ [_, ..] = self.cutter.pending() {
            self.refuse(rest, "it is cut off", listener);
            listener.warn(format!("{} is cut off {} bytes into a frame", self.name(), rest.len()));
        } else if self.dissector.is_joining() {
            listener.warn(format!("{} is cut off before the last fragment of a message", self.name()));
        }
        *self = Flow::new(self.interface, self.passage);
    }

    fn refuse(&self, bytes: &[u8], why: &str, listener: &mut impl FrameSink<'a>) {
        let direction = self.passage.direction;
        let refused = Some(why.to_owned());
        listener.frame(self.passage, bytes, Dissected { direction, refused, ..Dissected::default() });
    }

    fn name(&self) -> String {
        self.passage.ends.map_or("the input".into(), |(from, to)| format!("the stream from {from} to {to}"))
    }
}
