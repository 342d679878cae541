//! Pairs each reply with its request. A reply does not repeat its address, so one that could answer two
//! different requests is paired with neither.

use std::collections::VecDeque;

use super::envelope::Envelope;
use super::pdu::{self, EXCEPTION, PduFields};
use crate::protocol::framed::Direction;
use crate::protocol::inspect::NamedField;
use crate::protocol::modbus::bus::Framing;
use crate::protocol::modbus::mbap::STANDARD_READ;
use crate::protocol::modbus::polling::Read;

/// A request is forgotten after this many later ones, long before its transaction id comes round again.
const REMEMBERED: u64 = 1000;
/// Over TCP, a reply to this unit may have any unit id.
const ANY_UNIT: u8 = 255;

const NO_REQUEST: &str = "no request before it fits this reply";
const TWO_REQUESTS: &str = "it could answer either of two different requests";
const DAMAGED_REQUEST: &str = "its request may be damaged";

/// Our end of a Modbus link.
#[derive(Clone, Copy, Debug)]
pub struct ModbusEnd {
    pub framing: Framing,
    /// We send the requests.
    pub is_master: bool,
    /// A reply's unit id and byte count are not checked.
    pub is_lenient: bool,
}

impl ModbusEnd {
    pub(super) fn kind_of(self, direction: Direction) -> FrameKind {
        if (direction == Direction::Out) == self.is_master { FrameKind::Request } else { FrameKind::Reply }
    }

    fn direction_of(self, kind: FrameKind) -> Direction {
        if self.kind_of(Direction::Out) == kind { Direction::Out } else { Direction::In }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FrameKind {
    Request,
    Reply,
}

/// All that could be read from one Modbus frame.
#[derive(Debug, Default)]
pub struct ModbusFrame {
    /// `None` if it was not given, and the bytes do not tell.
    pub direction: Option<Direction>,
    /// Such as `read hr:100-103`.
    pub message: Option<String>,
    /// Why a link would not take it.
    pub refused: Option<String>,
    /// Something worth saying that is not a fault.
    pub note: Option<String>,
    pub fields: Vec<NamedField>,
    /// It is a reply whose request is not known.
    pub(super) is_unpaired: bool,
    /// Only for a good reply to a read that is known.
    pub(super) data: Option<ReadData>,
}

/// What a unit gave for a read: a word for each address.
#[derive(Debug)]
pub(super) struct ReadData {
    pub unit: u8,
    pub read: Read,
    pub words: Vec<u16>,
}

/// A request that has had no reply.
#[derive(Clone)]
struct Waiting {
    number: u64,
    transaction: Option<u16>,
    unit: u8,
    pdu: Vec<u8>,
    is_damaged: bool,
}

/// The frames of one connection or one bus, in both directions.
pub(super) struct Conversation {
    pub end: ModbusEnd,
    /// The oldest first.
    waiting: VecDeque<Waiting>,
    requests: u64,
}

impl Conversation {
    /// Starts with no request made.
    pub fn new(end: ModbusEnd) -> Conversation {
        Conversation { end, waiting: VecDeque::new(), requests: 0 }
    }

    /// No reply is paired with a request from before now.
    pub fn forget(&mut self) {
        self.waiting.clear();
    }

    /// For bytes that may have been a request. The next reply may be theirs, and not that of one that waits.
    pub fn doubt(&mut self) {
        self.waiting.iter_mut().for_each(|request| request.is_damaged = true);
    }

    /// The sizes of the PDUs that would answer the reads that wait.
    pub fn awaited_sizes(&self) -> impl Iterator<Item = usize> {
        let reads = self.waiting.iter().filter_map(|request| pdu::read_of(&request.pdu));
        reads.filter(|read| read.asked().reply_size() <= 257).map(|read| read.asked().reply_size())
    }

    /// Takes the next frame. At most `most` of its registers or bits get a field.
    pub fn dissect(&mut self, frame: &[u8], direction: Option<Direction>, most: usize) -> ModbusFrame {
        let mut out = ModbusFrame { direction, ..ModbusFrame::default() };
        let envelope = match Envelope::open(self.end.framing, frame) {
            Ok(envelope) => envelope,
            Err(why) => return ModbusFrame { refused: Some(why.into()), ..out },
        };
        let kind = direction.map_or_else(|| self.guess(&envelope), |direction| self.end.kind_of(direction));
        out.direction = Some(self.end.direction_of(kind));
        out.refused.clone_from(&envelope.fault);
        let mut fields = PduFields::new(&envelope.pdu, most);
        out.message = Some(if kind == FrameKind::Request {
            if pdu::request_size(&envelope.pdu).is_some_and(|size| size != envelope.pdu.len()) {
                out.refused.get_or_insert("its length does not fit its function".into());
            }
            self.wait_for_reply(&envelope, out.refused.is_some());
            fields.request()
        } else if self.is_echo(&envelope) {
            out.refused.get_or_insert("it is the echo of the request".into());
            fields.request()
        } else {
            let request = self.settle(&envelope);
            match &request {
                Ok(request) => self.read_reply(&envelope, request, &mut out),
                Err(why) => {
                    let lacks_addresses = pdu::gives_data(envelope.pdu[0]);
                    let result = if lacks_addresses { ", so its addresses are not known" } else { "" };
                    out.note = Some(format!("{why}{result}"));
                    out.is_unpaired = true;
                }
            }
            fields.reply(request.as_ref().ok().map(|request| &request.pdu[..]))
        });
        if fields.is_cut_short {
            out.note = Some(format!("only the first {most} of its values are shown"));
        }
        out.fields = envelope.fields_around(fields.fields);
        out
    }

    fn guess(&self, frame: &Envelope) -> FrameKind {
        let is_awaited = self.waiting.iter().any(|request| self.fits(frame, request)) && !self.is_echo(frame);
        let is_request = match pdu::request_size(&frame.pdu) {
            Some(size) => size == frame.pdu.len(),
            None => frame.pdu[0] < EXCEPTION,
        };
        if is_request && !is_awaited { FrameKind::Request } else { FrameKind::Reply }
    }

    fn is_echo(&self, frame: &Envelope) -> bool {
        let is_same = |request: &Waiting| request.unit == frame.unit && request.pdu == frame.pdu;
        !pdu::is_repeated(frame.pdu[0]) && self.waiting.back().is_some_and(is_same)
    }

    fn wait_for_reply(&mut self, request: &Envelope, is_damaged: bool) {
        self.requests += 1;
        let number = self.requests;
        if self.waiting.front().is_some_and(|oldest| oldest.number + REMEMBERED <= number) {
            self.waiting.pop_front();
        }
        let Envelope { transaction, unit, .. } = *request;
        self.waiting.push_back(Waiting { number, transaction, unit, pdu: request.pdu.clone(), is_damaged });
    }

    fn fits(&self, reply: &Envelope, request: &Waiting) -> bool {
        let takes_any_unit = self.end.is_lenient || request.unit == ANY_UNIT && reply.transaction.is_some();
        request.transaction == reply.transaction
            && (request.unit == reply.unit || takes_any_unit)
            && pdu::answers(&reply.pdu, &request.pdu)
    }

    /// A unit answers in order, so a reply ends the wait for the oldest request that it fits, and for the
    /// unit's requests before that one.
    fn settle(&mut self, reply: &Envelope) -> Result<Waiting, &'static str> {
        let mut fitting: Vec<&Waiting> =
            self.waiting.iter().filter(|request| self.fits(reply, request)).collect();
        if fitting.iter().any(|request| request.unit == reply.unit) {
            fitting.retain(|request| request.unit == reply.unit);
        }
        let oldest = (*fitting.first().ok_or(NO_REQUEST)?).clone();
        let is_sure = fitting.iter().all(|other| other.unit == oldest.unit && other.pdu == oldest.pdu);
        let is_damaged = fitting.iter().all(|request| request.is_damaged);
        self.waiting.retain(|other| {
            other.number > oldest.number
                || other.unit != oldest.unit
                || other.transaction != oldest.transaction
        });
        match (is_sure, is_damaged) {
            (false, _) => Err(TWO_REQUESTS),
            (true, true) => Err(DAMAGED_REQUEST),
            (true, false) => Ok(oldest),
        }
    }

    fn read_reply(&self, reply: &Envelope, request: &Waiting, out: &mut ModbusFrame) {
        if reply.pdu[0] >= EXCEPTION {
            out.note = Some(format!("it refuses: {}", PduFields::new(&request.pdu, 0).request()));
        } else if let (Some(read), [_, count, data @ ..]) = (pdu::read_of(&request.pdu), &reply.pdu[..]) {
            // One byte cannot hold the size of a long read.
            let is_long = !read.area.holds_bits() && read.count > STANDARD_READ;
            if usize::from(*count) != data.len() && !is_long && !self.end.is_lenient {
                out.refused
                    .get_or_insert(format!("its byte count is {count}, but {} bytes follow", data.len()));
            }
            let words = pdu::words(read.area, read.count.into(), data);
            out.data = out.refused.is_none().then_some(ReadData { unit: request.unit, read, words });
        }
    }
}
