//! One connection to a device. Nothing else knows which library speaks Modbus on it.

use std::borrow::Cow;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::{Instant, Sleep, sleep, timeout};
use tokio_modbus::client::{self, Client};
use tokio_modbus::{Request, Response, Slave};

use crate::link::Direction;
use crate::live::{Live, Stream};
use crate::mbap::{self, Function, Header, LongRead, STANDARD_READ, Span, Unread};
use crate::points::RtuId;
use crate::polling::{Read, Write};
use crate::registers::Area;

/// Why a request did not succeed. After any but an exception the connection must be dropped, or a
/// late reply could be taken for the next one.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("exception {0:02X} ({meaning})", meaning = exception_meaning(*.0))]
    Exception(u8),
    #[error("no reply in time")]
    Timeout,
    #[error("a bad reply: {0}")]
    BadReply(String),
    #[error("the connection was lost")]
    Lost,
}

const FOREIGN: &str = "its transaction, unit or function is not the request's";
const WRONG_LENGTH: &str = "its length is not what was asked for";

fn exception_meaning(code: u8) -> String {
    tokio_modbus::ExceptionCode::new(code).to_string().to_lowercase()
}

pub struct Connection {
    client: client::Context,
    socket: SharedSocket,
    /// Moving one timer on costs much less than making one for each request.
    timer: Pin<Box<Sleep>>,
    has_replied: bool,
    unit: u8,
    /// Of the last long read, which the library cannot make.
    transaction: u16,
    reply: Vec<u8>,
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
        let socket = SharedSocket { stream: Arc::new(Mutex::new(stream)), live, rtu };
        let client = client::tcp::attach_slave(socket.clone(), Slave(unit));
        Ok(Connection {
            client,
            socket,
            timer: Box::pin(sleep(wait)),
            has_replied: false,
            unit,
            transaction: 0,
            reply: Vec::new(),
        })
    }

    pub fn has_replied(&self) -> bool {
        self.has_replied
    }

    /// Between requests: ends when the device closes the connection, or sends what nobody asked for.
    pub async fn spoiled(&mut self) -> Fault {
        match self.socket.read(&mut [0; 260]).await {
            Ok(1..) => Fault::BadReply("it answers no request".into()),
            _ => Fault::Lost,
        }
    }

    /// Leaves exactly one word for each address in `words`.
    pub async fn read(&mut self, read: Read, words: &mut Vec<u16>, wait: Duration) -> Result<(), Fault> {
        if read.count > STANDARD_READ && !read.area.holds_bits() {
            return timeout(wait, self.read_long(read, words)).await.unwrap_or(Err(Fault::Timeout));
        }
        let request = match read.area {
            Area::Coils => Request::ReadCoils,
            Area::DiscreteInputs => Request::ReadDiscreteInputs,
            Area::InputRegisters => Request::ReadInputRegisters,
            Area::HoldingRegisters => Request::ReadHoldingRegisters,
        };
        let count = usize::from(read.count);
        // The library's typed reads would assert on a short reply, or pass it on.
        match self.call(request(read.first, read.count), wait).await? {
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
            _ => return Err(Fault::BadReply(WRONG_LENGTH.into())),
        }
        Ok(())
    }

    async fn read_long(
        &mut self,
        Read { area, first, count }: Read,
        words: &mut Vec<u16>,
    ) -> Result<(), Fault> {
        let is_input = area == Area::InputRegisters;
        let function = if is_input { Function::ReadInputRegisters } else { Function::ReadHoldingRegisters };
        self.transaction = self.transaction.wrapping_add(1);
        let header = Header { transaction: self.transaction, unit: self.unit, function: function as u8 };
        let read = LongRead { header, span: Span { first, count } };
        self.socket.write_all(read.request().as_flattened()).await.map_err(|_| Fault::Lost)?;
        self.reply.clear();
        let reply = loop {
            match mbap::split(&self.reply, read.reply_length()) {
                Ok(Some(reply)) if reply.size() == self.reply.len() => break reply,
                Ok(None) => {}
                _ => return Err(Fault::BadReply(WRONG_LENGTH.into())),
            }
            self.reply.reserve(read.reply_length().into());
            match self.socket.read_buf(&mut self.reply).await {
                Ok(1..) => {}
                _ if self.reply.is_empty() => return Err(Fault::Lost),
                _ => return Err(Fault::BadReply("the connection ended in the middle of it".into())),
            }
        };
        let registers = read.registers(reply);
        self.has_replied |= matches!(registers, Ok(_) | Err(Unread::Exception(_)));
        words.clear();
        words.extend(registers.map_err(|unread| match unread {
            Unread::Exception(code) => Fault::Exception(code),
            Unread::Foreign => Fault::BadReply(FOREIGN.into()),
            Unread::WrongLength => Fault::BadReply(WRONG_LENGTH.into()),
        })?);
        Ok(())
    }

    pub async fn write(&mut self, write: Write, wait: Duration) -> Result<(), Fault> {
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
        if self.call(request, wait).await? == echo {
            Ok(())
        } else {
            Err(Fault::BadReply("it confirms another write".into()))
        }
    }

    async fn call(&mut self, request: Request<'_>, wait: Duration) -> Result<Response, Fault> {
        self.timer.as_mut().reset(Instant::now() + wait);
        let reply = tokio::select! {
            biased;
            reply = self.client.call(request) => reply,
            () = &mut self.timer => return Err(Fault::Timeout),
        };
        self.has_replied |= reply.is_ok();
        match reply {
            Ok(reply) => reply.map_err(|code| Fault::Exception(code.into())),
            Err(tokio_modbus::Error::Protocol(_)) => Err(Fault::BadReply(FOREIGN.into())),
            Err(tokio_modbus::Error::Transport(error)) => Err(match error.kind() {
                ErrorKind::InvalidData | ErrorKind::InvalidInput | ErrorKind::UnexpectedEof
                    if error.raw_os_error().is_none() =>
                {
                    Fault::BadReply(error.to_string())
                }
                // For a closed connection the library gives whatever error the thread had last.
                _ => Fault::Lost,
            }),
        }
    }
}

/// The library takes its socket for good, and looks at it only during a request. Sharing it shows
/// a closed connection at once, before a command is lost in it. The lock is never contended.
#[derive(Clone)]
struct SharedSocket {
    stream: Arc<Mutex<Box<dyn Stream>>>,
    live: Arc<Live>,
    rtu: RtuId,
}

impl std::fmt::Debug for SharedSocket {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.stream.fmt(f)
    }
}

impl AsyncRead for SharedSocket {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let read = Pin::new(&mut *self.stream.lock()).poll_read(context, buffer);
        self.live.tap(self.rtu, Direction::In, &buffer.filled()[before..]);
        read
    }
}

impl AsyncWrite for SharedSocket {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut *self.stream.lock()).poll_write(context, bytes);
        written.map_ok(|size| {
            self.live.tap(self.rtu, Direction::Out, &bytes[..size]);
            size
        })
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream.lock()).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream.lock()).poll_shutdown(context)
    }
}
