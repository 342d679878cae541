//! Our side of a Modbus line: the reads and writes of all its RTUs, one at a time.

use std::borrow::Cow;
use std::pin::Pin;
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep};
use tokio_modbus::{Request, Response};

use super::codec::Codec;
use super::error::{RequestError, WRONG_HEADER, WRONG_LENGTH};
use super::wire::{Transactions, Wire};
use crate::protocol::modbus::mbap::{self, Function, Header, LongRead, LongReadError, STANDARD_READ, Span};
use crate::protocol::modbus::polling::{Read, Replies, Write};
use crate::protocol::modbus::registers::Area;

/// The highest length field of a standard reply.
const STANDARD_LENGTH: u16 = 254;

/// How one request is made.
#[derive(Clone, Copy)]
pub struct RequestOptions {
    pub unit: u8,
    /// For the reply.
    pub wait: Duration,
    pub replies: Replies,
}

/// What the RTUs of one line share. The one that has the turn uses it.
pub struct Master {
    /// The device closed the last connection after its first reply.
    pub closes_after_reply: bool,
    codec: Codec,
    exchanger: Exchanger,
}

/// Moves whole frames. It is apart from the codec, which is borrowed while a reply is awaited.
struct Exchanger {
    transactions: Transactions,
    request: Vec<u8>,
    input: Vec<u8>,
    /// Moving one timer on costs much less than making one for each request.
    timer: Pin<Box<Sleep>>,
    /// On the present connection.
    replies: usize,
    first_reply: Option<Instant>,
}

impl Master {
    /// Its first request has this transaction id.
    pub fn new(first_transaction: u16) -> Master {
        let exchanger = Exchanger {
            transactions: Transactions::starting_at(first_transaction),
            request: Vec::new(),
            input: Vec::new(),
            timer: Box::pin(sleep(Duration::ZERO)),
            replies: 0,
            first_reply: None,
        };
        Master { closes_after_reply: false, codec: Codec::new(), exchanger }
    }

    /// Forgets the last connection. The transaction ids go on.
    pub fn begin_connection(&mut self) {
        self.codec = Codec::new();
        self.exchanger.input = Vec::new();
        self.exchanger.replies = 0;
        self.exchanger.first_reply = None;
    }

    /// How many requests have been answered on the present connection.
    pub fn replies(&self) -> usize {
        self.exchanger.replies
    }

    /// When that connection's reply came, if there has been just one.
    pub fn only_reply(&self) -> Option<Instant> {
        self.exchanger.first_reply.filter(|_| self.replies() == 1)
    }

    /// Between requests: ends when the device closes the connection, or sends what nobody asked for.
    pub async fn idle_fault(&mut self, mut wire: Wire<'_>) -> RequestError {
        wire.idle_fault(&mut self.exchanger.input).await
    }

    /// Leaves exactly one word for each address in `words`.
    pub async fn read(
        &mut self,
        read: Read,
        words: &mut Vec<u16>,
        wire: Wire<'_>,
        options: RequestOptions,
    ) -> Result<(), RequestError> {
        if read.count > STANDARD_READ && !read.area.holds_bits() {
            return self.read_long(read, words, wire, options).await;
        }
        let request = match read.area {
            Area::Coils => Request::ReadCoils,
            Area::DiscreteInputs => Request::ReadDiscreteInputs,
            Area::InputRegisters => Request::ReadInputRegisters,
            Area::HoldingRegisters => Request::ReadHoldingRegisters,
        };
        let count = usize::from(read.count);
        // The library's typed reads would assert on a short reply, or pass it on.
        match self.call(request(read.first, read.count), wire, options).await? {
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

    /// A read of more registers than the standard allows, which tokio-modbus cannot make.
    async fn read_long(
        &mut self,
        read: Read,
        words: &mut Vec<u16>,
        wire: Wire<'_>,
        options: RequestOptions,
    ) -> Result<(), RequestError> {
        let is_input = read.area == Area::InputRegisters;
        let function = if is_input { Function::ReadInputRegisters } else { Function::ReadHoldingRegisters };
        let header = Header { transaction: 0, unit: options.unit, function: function as u8 };
        let read = LongRead { header, span: Span { first: read.first, count: read.count } };
        self.exchanger.request.clear();
        self.exchanger.request.extend_from_slice(read.request().as_flattened());
        let frame = self.exchanger.exchange(read.reply_length(), wire, options).await?;
        let reply = mbap::split(frame, read.reply_length()).ok().flatten();
        let registers = reply.ok_or(LongReadError::WrongLength).and_then(|reply| read.registers(reply));
        words.clear();
        words.extend(registers.map_err(|unread| match unread {
            LongReadError::Exception(code) => RequestError::Exception(code),
            LongReadError::Foreign => RequestError::BadReply(WRONG_HEADER.into()),
            LongReadError::WrongLength => RequestError::BadReply(WRONG_LENGTH.into()),
        })?);
        Ok(())
    }

    /// Succeeds only if the reply repeats the write.
    pub async fn write(
        &mut self,
        write: Write,
        wire: Wire<'_>,
        options: RequestOptions,
    ) -> Result<(), RequestError> {
        let (request, echo) = match write {
            Write::Coil(at, on) => (Request::WriteSingleCoil(at, on), Response::WriteSingleCoil(at, on)),
            Write::Register(at, word) => {
                (Request::WriteSingleRegister(at, word), Response::WriteSingleRegister(at, word))
            }
            Write::Registers(at, ref words) => (
                Request::WriteMultipleRegisters(at, Cow::Borrowed(words)),
                Response::WriteMultipleRegisters(at, 2),
            ),
            Write::Words(at, ref words) => (
                Request::WriteMultipleRegisters(at, Cow::Borrowed(words)),
                Response::WriteMultipleRegisters(at, words.len() as u16),
            ),
        };
        if self.call(request, wire, options).await? == echo {
            Ok(())
        } else {
            Err(RequestError::BadReply("it confirms another write".into()))
        }
    }

    async fn call(
        &mut self,
        request: Request<'_>,
        wire: Wire<'_>,
        options: RequestOptions,
    ) -> Result<Response, RequestError> {
        let call = self.codec.encode(options.unit, request, &mut self.exchanger.request)?;
        call.decode(self.exchanger.exchange(STANDARD_LENGTH, wire, options).await?)
    }
}

impl Exchanger {
    /// Sends `request`, and gives its reply.
    async fn exchange(
        &mut self,
        longest: u16,
        mut wire: Wire<'_>,
        options: RequestOptions,
    ) -> Result<&[u8], RequestError> {
        self.timer.as_mut().reset(Instant::now() + options.wait);
        let exchange = wire.exchange(&mut self.request, &mut self.input, longest, &mut self.transactions);
        let frame = tokio::select! {
            biased;
            frame = exchange => frame?,
            () = &mut self.timer => return Err(RequestError::Timeout),
        };
        self.replies = self.replies.saturating_add(1);
        self.first_reply.get_or_insert_with(Instant::now);
        if options.replies == Replies::Lenient {
            mbap::mend(frame, options.unit);
        }
        Ok(frame)
    }
}
