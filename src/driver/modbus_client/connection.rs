//! One connection to a device. Nothing else knows which library speaks Modbus on it.

use std::borrow::Cow;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep, timeout};
use tokio_modbus::client::{self, Client};
use tokio_modbus::{Request, Response, Slave};

use crate::listener::tune;
use crate::registers::{Area, Read, Write};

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

fn exception_meaning(code: u8) -> String {
    tokio_modbus::ExceptionCode::new(code).to_string().to_lowercase()
}

pub struct Connection {
    client: client::Context,
    socket: SharedSocket,
    /// Moving one timer on costs much less than making one for each request.
    timer: Pin<Box<Sleep>>,
    has_replied: bool,
}

impl Connection {
    pub async fn open(address: &str, unit: u8, wait: Duration) -> io::Result<Connection> {
        let stream = timeout(wait, TcpStream::connect(address)).await.map_err(|_| ErrorKind::TimedOut)??;
        tune(&stream)?;
        let socket = SharedSocket(Arc::new(Mutex::new(stream)));
        let client = client::tcp::attach_slave(socket.clone(), Slave(unit));
        Ok(Connection { client, socket, timer: Box::pin(sleep(wait)), has_replied: false })
    }

    pub fn has_replied(&self) -> bool {
        self.has_replied
    }

    /// Between requests: ends when the device closes the connection, or sends what nobody asked for.
    pub async fn spoiled(&mut self) -> Fault {
        match poll_fn(|context| self.socket.0.lock().poll_peek(context, &mut ReadBuf::new(&mut [0]))).await {
            Ok(1..) => Fault::BadReply("it answers no request".into()),
            _ => Fault::Lost,
        }
    }

    /// Leaves exactly one word for each address in `words`.
    pub async fn read(&mut self, read: Read, words: &mut Vec<u16>, wait: Duration) -> Result<(), Fault> {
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
            _ => return Err(Fault::BadReply("its length is not what was asked for".into())),
        }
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
            Err(tokio_modbus::Error::Protocol(_)) => {
                Err(Fault::BadReply("its transaction, unit or function is not the request's".into()))
            }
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
#[derive(Clone, Debug)]
struct SharedSocket(Arc<Mutex<TcpStream>>);

impl AsyncRead for SharedSocket {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_read(context, buffer)
    }
}

impl AsyncWrite for SharedSocket {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.0.lock()).poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_shutdown(context)
    }
}
