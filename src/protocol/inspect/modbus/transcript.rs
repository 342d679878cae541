//! From pasted text or a capture's packets to Modbus frames, in the order that they were whole.

use std::collections::BTreeMap;

use super::conversation::{Conversation, FrameKind, ModbusEnd, ModbusFrame};
use super::cutting::{Cut, Uncut};
use crate::protocol::framed::Direction;
use crate::protocol::inspect::pasted::BadHex;
use crate::protocol::inspect::reorder::Reorder;
use crate::protocol::inspect::{CapturedPacket, Passage, read_hex};
use crate::protocol::modbus::bus::Framing;

/// A unit id and the PDU of a read. Less noise than this is not taken for a damaged request.
const SHORTEST_REQUEST: usize = 6;

/// Takes the Modbus frames as they are found.
pub trait ModbusSink {
    /// One frame, or bytes that are refused.
    fn frame(&mut self, passage: Passage, bytes: &[u8], frame: ModbusFrame);

    /// Something about the input as a whole, such as a hole in it.
    fn warn(&mut self, warning: String);
}

/// Finds the frames in pasted hex. ASCII frames may also be pasted as they are.
pub fn read_modbus_text(
    end: ModbusEnd,
    text: &str,
    direction: Option<Direction>,
    sink: &mut impl ModbusSink,
) -> Result<(), BadHex> {
    let mut lines = if end.framing == Framing::Ascii { ascii_frames(text) } else { Vec::new() };
    if lines.is_empty() {
        lines = read_hex(text)?;
    }
    let mut conversation = Conversation::new(end);
    let mut flow = Flow::new(Passage { direction, ..Passage::default() });
    for line in lines {
        flow.bytes.extend(line);
        flow.line_ends.push(flow.bytes.len());
    }
    flow.cut(true, &mut conversation, sink);
    Ok(())
}

/// The words that start with a colon. The others, such as the time in a log, are left out.
fn ascii_frames(text: &str) -> Vec<Vec<u8>> {
    let words = text.lines().filter_map(|line| line.split('#').next()).flat_map(str::split_whitespace);
    let frames = words.filter_map(|word| word.trim_start_matches(['"', '\'']).strip_prefix(':'));
    let digits = frames.filter_map(|frame| frame.split(['\\', '<', '"', '\'']).next());
    digits.filter(|digits| !digits.is_empty()).map(|digits| format!(":{digits}\r\n").into()).collect()
}

/// Finds the frames in the TCP segments of a capture. A reply is paired only within its own connection.
pub fn read_modbus_packets<'c>(
    end: ModbusEnd,
    packets: impl Iterator<Item = (CapturedPacket<'c>, Option<Direction>)>,
    sink: &mut impl ModbusSink,
) {
    let mut connections = BTreeMap::new();
    for (packet, direction) in packets {
        let Some(segment) = packet.tcp else { continue };
        let passage = Passage { unix_ms: packet.unix_ms, ends: Some((packet.from, packet.to)), direction };
        let (conversation, flows) = connections
            .entry((packet.from.min(packet.to), packet.from.max(packet.to)))
            .or_insert_with(|| (Conversation::new(end), BTreeMap::new()));
        let (flow, order) =
            flows.entry(packet.from).or_insert_with(|| (Flow::new(passage), Reorder::new(segment)));
        if order.is_replaced_by(segment) {
            flow.drain(order, true, conversation, sink);
            conversation.forget();
            *order = Reorder::new(segment);
        }
        flow.passage = passage;
        order.push(segment, packet.payload);
        flow.drain(order, false, conversation, sink);
        // The requests behind a hole come out late, so their replies must not go to earlier ones.
        if order.is_waiting() {
            conversation.forget();
        }
    }
    for (conversation, flows) in connections.values_mut() {
        for (flow, order) in flows.values_mut() {
            flow.drain(order, true, conversation, sink);
            conversation.forget();
        }
    }
}

/// The bytes from one end to the other, or all that were pasted.
struct Flow {
    passage: Passage,
    bytes: Vec<u8>,
    /// Where in `bytes` each pasted line ends.
    line_ends: Vec<usize>,
}

impl Flow {
    fn new(passage: Passage) -> Flow {
        Flow { passage, bytes: Vec::new(), line_ends: Vec::new() }
    }

    fn drain(
        &mut self,
        order: &mut Reorder<'_>,
        has_ended: bool,
        conversation: &mut Conversation,
        sink: &mut impl ModbusSink,
    ) {
        while let Some((missing, bytes)) = order.next(has_ended) {
            if let (1.., Some((from, to))) = (missing, self.passage.ends) {
                sink.warn(format!("the capture lacks {missing} bytes of the stream from {from} to {to}"));
                self.cut(true, conversation, sink);
                conversation.forget();
            }
            self.bytes.extend(bytes);
            self.cut(false, conversation, sink);
        }
        if has_ended {
            self.cut(true, conversation, sink);
        }
    }

    fn cut(&mut self, has_ended: bool, conversation: &mut Conversation, sink: &mut impl ModbusSink) {
        let direction = self.passage.direction;
        let kind = direction.map(|direction| conversation.end.kind_of(direction));
        let mut used = 0;
        loop {
            let line_end = self.line_ends.get(self.line_ends.partition_point(|&end| end <= used));
            let bytes = &self.bytes[used..];
            let uncut = Uncut { bytes, line: line_end.map(|end| end - used), kind, has_ended };
            let (size, frame) = match uncut.cut(conversation) {
                Some(Cut::Frame(size)) => (size, conversation.dissect(&bytes[..size], direction, usize::MAX)),
                Some(Cut::Refused(size, why)) => {
                    if size >= SHORTEST_REQUEST && kind != Some(FrameKind::Reply) {
                        conversation.doubt();
                    }
                    (size, ModbusFrame { direction, refused: Some(why.into()), ..ModbusFrame::default() })
                }
                None => break,
            };
            sink.frame(self.passage, &bytes[..size], frame);
            used += size;
        }
        self.bytes.drain(..used);
    }
}
