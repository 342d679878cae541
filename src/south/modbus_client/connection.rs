//! Our side of a Modbus line: the reads and writes of all its RTUs, one at a time.

use std::borrow::Cow;
use std::sync::Weak;
use std::time::Duration;

use tokio::time::Instant;
use tokio_modbus::{Request, Response};

use super::codec::Codec;
use super::error::{RequestError, WRONG_HEADER, WRONG_LENGTH};
use super::exchanger::Exchanger;
use super::pulse::PulsedOutput;
use super::wire::Wire;
use crate::base::counters::Counter;
use crate::protocol::line::LineSettings;
use crate::protocol::modbus::bus::{Asked, Framing};
use crate::protocol::modbus::mbap::{self, Function, Header, LongRead, LongReadError, STANDARD_READ, Span};
use crate::protocol::modbus::polling::{PollSettings, Read, Replies, Write};
use crate::protocol::modbus::registers::Area;
use crate::south::line::Turn;

/// The highest length field of a standard reply.
const STANDARD_LENGTH: u16 = 254;

/// How one request is made.
#[derive(Clone, Copy)]
pub struct RequestOptions {
    pub unit: u8,
    /// For the reply.
    pub wait: Duration,
    /// When to give up in any case.
    pub until: Option<Instant>,
    pub replies: Replies,
    pub max_read: u16,
    /// It goes onto a bus even if this host has just become the standby.
    pub outlasts_role: bool,
}

impl RequestOptions {
    /// As the RTU's keys say.
    pub fn of(settings: &PollSettings) -> RequestOptions {
        let &PollSettings { unit, reply_timeout, replies, max_read, .. } = settings;
        RequestOptions { unit, wait: reply_timeout, until: None, replies, max_read, outlasts_role: false }
    }
}

/// What the RTUs of one line share. The one that has the turn uses it.
pub struct Master {
    /// The device closed the last connection after its first reply.
    pub closes_after_reply: bool,
    /// The outputs whose pulses have not ended yet.
    pub pulsed: Vec<Weak<PulsedOutput>>,
    codec: Codec,
    exchanger: Exchanger,
}

/// Makes a new connection for the line, waiting for up to `wait`.
pub async fn connect(turn: &mut Turn<Master>, wait: Duration) -> std::io::Result<()> {
    let connection = turn.connect(wait).await?;
    turn.shared().exchanger.begin_connection();
    turn.keep(connection);
    Ok(())
}

impl Master {
    /// With TCP framing, its first request has this transaction id.
    pub fn new(line: LineSettings, first_transaction: u16) -> Master {
        let exchanger = Exchanger::new(line, first_transaction);
        Master { closes_after_reply: false, pulsed: Vec::new(), codec: Codec::new(), exchanger }
    }

    /// Whether the connection is still of use after this. A new one sheds what is left of a TCP frame, and
    /// finds out whether a peer that answers nobody is still there.
    pub fn survives(&self, result: Result<(), &RequestError>, answers_others: bool) -> bool {
        let line = &self.exchanger.line;
        match result {
            Ok(()) | Err(RequestError::Exception(_)) => true,
            Err(RequestError::Lost) => false,
            Err(RequestError::BadReply(_)) => line.framing != Framing::Tcp,
            Err(RequestError::Timeout) => answers_others || line.serial.is_some(),
        }
    }

    /// How many requests have been answered on the present connection.
    pub fn replies(&self) -> usize {
        self.exchanger.replies
    }

    /// When that connection's reply came, if there has been just one.
    pub fn only_reply(&self) -> Option<Instant> {
        self.exchanger.first_reply.filter(|_| self.replies() == 1 && self.exchanger.line.serial.is_none())
    }

    /// Between requests: ends when the device closes the connection, or sends what cannot be skipped.
    pub async fn idle_fault(&mut self, wire: Wire<'_>) -> RequestError {
        self.exchanger.idle_fault(wire).await
    }

    /// Waits until such a request may be sent at once. On a bus, that can take reads of its own.
    pub async fn prepare(
        &mut self,
        asked: Asked,
        mut wire: Wire<'_>,
        options: RequestOptions,
    ) -> Result<(), RequestError> {
        self.exchanger.prepare(asked, &mut wire, options).await
    }

    /// Leaves exactly one word for each address in `words`.
    pub async fn read(
        &mut self,
        read: Read,
        words: &mut Vec<u16>,
        mut wire: Wire<'_>,
        options: RequestOptions,
    ) -> Result<(), RequestError> {
        self.exchanger.prepare(read.asked(), &mut wire, options).await?;
        wire.count(Counter::FramesOut, 1);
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

    /// Sends what [`Master::ready_write`] has given. It succeeds only if the reply repeats the write.
    pub async fn write(
        &mut self,
        write: &Write,
        wire: Wire<'_>,
        settings: &PollSettings,
        options: RequestOptions,
    ) -> Result<(), RequestError> {
        let registers = |at, words: &[u16]| {
            let echo = Response::WriteMultipleRegisters(at, words.len() as u16);
            (Request::WriteMultipleRegisters(at, Cow::Owned(words.to_vec())), echo)
        };
        let (request, echo) = match *write {
            Write::Coil(at, on) if settings.writes_multiple => {
                (Request::WriteMultipleCoils(at, Cow::Owned(vec![on])), Response::WriteMultipleCoils(at, 1))
            }
            Write::Coil(at, on) => (Request::WriteSingleCoil(at, on), Response::WriteSingleCoil(at, on)),
            Write::Register(at, word) if settings.writes_multiple => registers(at, &[word]),
            Write::Register(at, word) => {
                (Request::WriteSingleRegister(at, word), Response::WriteSingleRegister(at, word))
            }
            Write::Registers(at, ref words) => registers(at, words),
            Write::Words(at, ref words) => registers(at, words),
            Write::Bits { address, mask, bits } => (
                Request::MaskWriteRegister(address, !mask, bits),
                Response::MaskWriteRegister(address, !mask, bits),
            ),
        };
        wire.count(Counter::FramesOut, 1);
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
