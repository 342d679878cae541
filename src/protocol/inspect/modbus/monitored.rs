//! Explains what the frame monitor has kept of a Modbus RTU.

use std::collections::HashMap;
use std::net::SocketAddr;

use super::conversation::{Conversation, FrameKind, ModbusEnd, ModbusFrame};
use super::cutting::{Cut, Uncut};
use crate::protocol::framed::{Direction, MonitoredFrame};
use crate::protocol::modbus::bus::Framing;

/// Takes the monitor's frames of one RTU, the oldest first.
pub struct ModbusMonitor {
    end: ModbusEnd,
    /// By peer. Each master of a server numbers its own requests.
    conversations: HashMap<Option<SocketAddr>, Conversation>,
    /// The start of a frame whose end is still to come.
    unfinished: HashMap<(Option<SocketAddr>, Direction), Vec<u8>>,
    /// Our latest request, as a master.
    sent: Vec<u8>,
}

impl ModbusMonitor {
    /// Starts with no frame seen.
    pub fn new(end: ModbusEnd) -> ModbusMonitor {
        ModbusMonitor { end, conversations: HashMap::new(), unfinished: HashMap::new(), sent: Vec::new() }
    }

    /// At most `most` registers or bits get a field.
    pub fn dissect(&mut self, frame: &MonitoredFrame, most: usize) -> ModbusFrame {
        if self.end.is_master { self.whole(frame, most) } else { self.piece(frame, most) }
    }

    /// A master's driver has cut its frames, and has judged each reply.
    fn whole(&mut self, frame: &MonitoredFrame, most: usize) -> ModbusFrame {
        let end = self.end;
        let conversation = self.conversations.entry(None).or_insert_with(|| Conversation::new(end));
        let is_request = end.kind_of(frame.direction) == FrameKind::Request;
        if is_request {
            self.sent.clone_from(&frame.bytes);
        }
        if end.framing == Framing::Tcp || !is_request && frame.refused.is_none() {
            return conversation.dissect(&frame.bytes, Some(frame.direction), most);
        }
        // On a bus, a reply that the driver takes answers the latest request.
        if is_request {
            conversation.forget();
            return conversation.dissect(&frame.bytes, Some(frame.direction), most);
        }
        // Any other may answer a request that this monitor never saw, such as another RTU's.
        let direction = if frame.bytes == self.sent { Direction::Out } else { Direction::In };
        let seen = Conversation::new(end).dissect(&frame.bytes, Some(direction), most);
        ModbusFrame { message: seen.message.filter(|_| seen.refused.is_none()), ..seen }
    }

    /// A server's bytes come as its socket gave them. Each frame shows in the piece that ends it.
    fn piece(&mut self, piece: &MonitoredFrame, most: usize) -> ModbusFrame {
        let end = self.end;
        let conversation = self.conversations.entry(piece.peer).or_insert_with(|| Conversation::new(end));
        let stream = self.unfinished.entry((piece.peer, piece.direction)).or_default();
        let earlier = stream.len();
        stream.extend(&piece.bytes);
        let mut out = ModbusFrame::default();
        let mut names = Vec::new();
        let mut used = 0;
        while let Some(cut) =
            (Uncut { bytes: &stream[used..], line: None, kind: None, has_ended: false }).cut(conversation)
        {
            let size = match cut {
                Cut::Frame(size) => size,
                Cut::Refused(size, why) => {
                    out.note = Some(why.into());
                    used += size;
                    continue;
                }
            };
            let room = most.saturating_sub(out.fields.len());
            let seen = conversation.dissect(&stream[used..used + size], Some(piece.direction), room);
            for mut field in seen.fields {
                let here = field.end.filter(|end| used + end > earlier);
                let place = |at: usize| (used + at).saturating_sub(earlier);
                field.start = here.and(field.start).map(place);
                field.end = here.map(place);
                out.fields.push(field);
            }
            names.extend(seen.message);
            out.note = out.note.or(seen.refused).or(seen.note);
            used += size;
        }
        stream.drain(..used);
        if !stream.is_empty() {
            out.note.get_or_insert("it ends inside a frame, which shows at its last piece".into());
        }
        ModbusFrame { message: (!names.is_empty()).then(|| names.join("; ")), ..out }
    }
}
