//! One connection to a device: its reads and writes.

use std::borrow::Cow;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep, timeout};
use tokio_modbus::{Request, Response};

use super::codec::Codec;
use super::error::{FOREIGN, RequestError, WRONG_LENGTH};
use super::wire::{Transactions, Wire};
use crate::points::RtuId;
use crate::protocol::modbus::mbap::{self, Function, Header, LongRead, LongReadError, STANDARD_READ, Span};
use crate::protocol::modbus::polling::{Read, Replies, Write};
use crate::protocol::modbus::registers::Area;
use crate::runtime::live::Live;

/// The highest length field of a standard reply.
const STANDARD_LENGTH: u16 = 254;

/// How one request is made.
pub struct Terms<'a> {
    pub wait: Duration,
    pub replies: Replies,
    pub transactions: &'a mut Transactions,
}

pub struct Connection {
    codec: Codec,
    exchanger: Exchanger,
}

struct Exchanger {
    wire: Wire,
    unit: u8,
    request: Vec<u8>,
    /// Moving one timer on costs much less than making one for each request.
    timer: Pin<Box<Sleep>>,
    replies: usize,
    first_reply: Option<Instant>,
}

impl Connection {
    pub async fn open(
        address: &str,
        unit: u8,
        wait: Duration,
        live: Arc<Live>,
        rtu: RtuId,
    ) -> io::Result<Connection> {
        let stream =
            timeout(wait, live.network.connect(address)).await.map_err(|_| ErrorKind::TimedOut)??;
        let exchanger = Exchanger {
            wire: Wire::new(stream, live, rtu),
            unit,
            request: Vec::new(),
            timer: Box::pin(sleep(wait)),
            replies: 0,
            first_reply: None,
        };
        Ok(Connection { codec: Codec::new(unit), exchanger })
    }

    /// How many requests have been answered on it.
    pub fn replies(&self) -> usize {
        self.exchanger.replies
    }

    /// When its reply came, if there has been just one.
    pub fn only_reply(&self) -> Option<Instant> {
        self.exchanger.first_reply.filter(|_| self.replies() == 1)
    }

    /// Between requests: ends when the device closes the connection, or sends what nobody asked for.
    pub async fn spoiled(&mut self) -> RequestError {
        self.exchanger.wire.spoiled().await
    }

    /// Leaves exactly one word for each address in `words`.
    pub async fn read(
        &mut self,
        read: Read,
        words: &mut Vec<u16>,
        terms: Terms<'_>,
    ) -> Result<(), RequestError> {
        if read.count > STANDARD_READ && !read.area.holds_bits() {
            return self.read_long(read, words, terms).await;
        }
        let request = match read.area {
            Area::Coils => Request::ReadCoils,
            Area::DiscreteInputs => Request::ReadDiscreteInputs,
            Area::InputRegisters => Request::ReadInputRegisters,
            Area::HoldingRegisters => Request::ReadHoldingRegisters,
        };
        let count = usize::from(read.count);
        // The library's typed reads would assert on a short reply, or pass it on.
        match self.call(request(read.first, read.count), terms).await? {
            Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits)
                if bits.len() == count.next_multiple_of(8) =>
            {
                words.clear();
                words.extend(bits[..count].iter().map(|&bit| u16::from(bit)));
            }
            Response::ReadInputRegisters(registers) | Response::ReadHoldingRegisters(registers)
                if registers.len() == count =>
            {
                *words = registers;
            }
            _ => return Err(RequestError::BadReply(WRONG_LENGTH.into())),
        }
        Ok(())
    }

    /// The library cannot make these.
    async fn read_long(
        &mut self,
        read: Read,
        words: &mut Vec<u16>,
        terms: Terms<'_>,
    ) -> Result<(), RequestError> {
        let is_input = read.area == Area::InputRegisters;
        let function = if is_input { Function::ReadInputRegisters } else { Function::ReadHoldingRegisters };
        let header = Header { transaction: 0, unit: self.exchanger.unit, function: function as u8 };
        let read = LongRead { header, span: Span { first: read.first, count: read.count } };
        self.exchanger.request.clear();
        self.exchanger.request.extend_from_slice(read.request().as_flattened());
        let frame = self.exchanger.exchange(read.reply_length(), terms).await?;
        let reply = mbap::split(frame, read.reply_length()).ok().flatten();
        let registers = reply.ok_or(LongReadError::WrongLength).and_then(|reply| read.registers(reply));
        words.clear();
        words.extend(registers.map_err(|unread| match unread {
            LongReadError::Exception(code) => RequestError::Exception(code),
            LongReadError::Foreign => RequestError::BadReply(FOREIGN.into()),
            LongReadError::WrongLength => RequestError::BadReply(WRONG_LENGTH.into()),
        })?);
        Ok(())
    }

    pub async fn write(&mut self, write: Write, terms: Terms<'_>) -> Result<(), RequestError> {
        let (request, echo) = match write {
            Write::Coil(at, on) => (Request::WriteSingleCoil(at, on), Response::WriteSingleCoil(at, on)),
            Write::Register(at, word) => {
                (Request::WriteSingleRegister(at, word), Response::WriteSingleRegister(at, word))
            }
            Write::Registers(at, ref words) => (
                Request::WriteMultipleRegisters(at, Cow::Borrowed(words)),
                Response::WriteMultipleRegisters(at, 2),
            ),
        };
        if self.call(request, terms).await? == echo {
            Ok(())
        } else {
            Err(RequestError::BadReply("it confirms another write".into()))
        }
    }

    async fn call(&mut self, request: Request<'_>, terms: Terms<'_>) -> Result<Response, RequestError> {
        let call = self.codec.encode(request, &mut self.exchanger.request)?;
        call.decode(self.exchanger.exchange(STANDARD_LENGTH, terms).await?)
    }
}

impl Exchanger {
    /// Sends `request`, and gives its reply.
    async fn exchange(&mut self, longest: u16, terms: Terms<'_>) -> Result<&[u8], RequestError> {
        self.timer.as_mut().reset(Instant::now() + terms.wait);
        let frame = tokio::select! {
            biased;
            frame = self.wire.exchange(&mut self.request, longest, terms.transactions) => frame?,
            () = &mut self.timer => return Err(RequestError::Timeout),
        };
        self.replies = self.replies.saturating_add(1);
        self.first_reply.get_or_insert_with(Instant::now);
        if terms.replies == Replies::Lenient {
            mbap::mend(frame, self.unit);
        }
        Ok(frame)
    }
}
