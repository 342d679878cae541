//! Finds where the frames of a stream end, when nothing says which bytes came together.

use super::conversation::{Conversation, FrameKind};
use super::envelope::TCP_PREFIX;
use super::pdu;
use crate::protocol::modbus::bus::{Framing, cut_ascii, open_rtu};

/// The most bytes that are shown as one damaged frame.
const LONGEST_DAMAGE: usize = 260;
const NOISE: &str = "noise between frames";
const CUT_OFF: &str = "it is cut off";

/// The next stretch of a stream, with its size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cut {
    /// Its checksum may be wrong.
    Frame(usize),
    Refused(usize, &'static str),
}

/// The bytes of a stream that have not been cut yet.
pub(super) struct Uncut<'a> {
    pub bytes: &'a [u8],
    /// How many of them are left of the line in which they were pasted.
    pub line: Option<usize>,
    pub kind: Option<FrameKind>,
    /// No more will come.
    pub has_ended: bool,
}

impl Uncut<'_> {
    /// `None` if there are no bytes, or until more have come.
    pub fn cut(&self, conversation: &Conversation) -> Option<Cut> {
        self.bytes.first()?;
        let cut = match conversation.end.framing {
            Framing::Tcp => self.cut_tcp(),
            Framing::Rtu => self.cut_rtu(conversation),
            Framing::Ascii => cut_ascii(self.bytes)
                .map(|size| if self.bytes[0] == b':' { Cut::Frame(size) } else { Cut::Refused(size, NOISE) })
                .or(self.has_ended.then_some(Cut::Frame(self.bytes.len()))),
        };
        cut.or(self.has_ended.then_some(Cut::Refused(self.line.unwrap_or(self.bytes.len()), CUT_OFF)))
    }

    fn cut_tcp(&self) -> Option<Cut> {
        let size = tcp_size(self.bytes.first_chunk()?);
        let Some(size) = size else {
            // TCP framing has no start mark, so the next frame is sought only where a line or a segment starts.
            let size = self.line.unwrap_or(self.bytes.len());
            return Some(Cut::Refused(size, "it does not start with a Modbus TCP header"));
        };
        // A line that lacks some bytes must not take them from the frame on the next line.
        let is_boundary = |rest: &[u8]| rest.is_empty() || rest.first_chunk().and_then(tcp_size).is_some();
        let ends_well = self.bytes.get(size..).is_some_and(is_boundary);
        let starts_frame = |line: &usize| {
            let next = self.bytes[*line..].first_chunk().and_then(tcp_size);
            *line < size && !ends_well && next.is_some_and(|next| line + next <= self.bytes.len())
        };
        match self.line.filter(starts_frame) {
            Some(line) => Some(Cut::Refused(line, CUT_OFF)),
            None => (size <= self.bytes.len()).then_some(Cut::Frame(size)),
        }
    }

    fn cut_rtu(&self, conversation: &Conversation) -> Option<Cut> {
        let is_frame = |line: &usize| *line <= LONGEST_DAMAGE && open_rtu(&self.bytes[..*line]).is_some();
        if let Some(size) = self.line.filter(is_frame).or_else(|| self.good_rtu_size(0, conversation)) {
            return Some(Cut::Frame(size));
        }
        let sizes = self.rtu_sizes(0, conversation);
        let is_unfinished = self.bytes.len() < 2 || sizes.iter().any(|&size| size > self.bytes.len());
        if is_unfinished && !self.has_ended {
            return None;
        }
        let room = self.bytes.len().min(LONGEST_DAMAGE);
        let next = (1..room).find(|&start| self.good_rtu_size(start, conversation).is_some()).unwrap_or(room);
        let mut ends = [self.line.unwrap_or(next).min(next), next].into_iter();
        let whole = ends.find(|end| sizes.contains(end));
        Some(match whole.or_else(|| sizes.iter().copied().filter(|&size| size < next).max()) {
            Some(size) => Cut::Frame(size),
            None => Cut::Refused(next, if sizes.is_empty() { NOISE } else { CUT_OFF }),
        })
    }

    /// A frame whose CRC ends in 00 is also good without that byte, so the longest is taken.
    fn good_rtu_size(&self, start: usize, conversation: &Conversation) -> Option<usize> {
        let is_good = |size: &usize| self.bytes.get(start..start + size).and_then(open_rtu).is_some();
        self.rtu_sizes(start, conversation).into_iter().filter(is_good).max()
    }

    /// The sizes that a frame at `start` could have.
    fn rtu_sizes(&self, start: usize, conversation: &Conversation) -> Vec<usize> {
        let pdu = &self.bytes[start + 1..];
        let mut sizes = Vec::new();
        if self.kind != Some(FrameKind::Request) {
            sizes.extend(pdu::reply_size(pdu));
            if conversation.end.is_lenient && pdu.first().is_some_and(|&function| pdu::gives_data(function)) {
                sizes.extend(conversation.awaited_sizes());
            }
        }
        // What comes from the units may be the echo of a request.
        sizes.extend(pdu::request_size(pdu));
        sizes.sort_unstable();
        sizes.dedup();
        sizes.into_iter().map(|pdu| Framing::Rtu.frame_size(pdu)).collect()
    }
}

/// The size of the frame, if this can be the start of one.
fn tcp_size(prefix: &[u8; TCP_PREFIX]) -> Option<usize> {
    let length = usize::from(u16::from_be_bytes([prefix[4], prefix[5]]));
    (prefix[2..4] == [0, 0] && length >= 2).then_some(TCP_PREFIX + length)
}
