//! tokio-modbus as a codec. It numbers each connection's requests from 0 and takes any reply as the
//! one awaited, so it is given a buffer in place of the socket.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_modbus::client::{self, Client};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{Request, Response, Slave};

use super::error::{RequestError, WRONG_HEADER, WRONG_LENGTH};

/// Serves one line.
pub struct Codec {
    client: client::Context,
    buffers: Buffers,
    /// The last call ended with a good reply. If not, the client may hold part of that call.
    is_clean: bool,
}

/// A request that waits for its reply.
pub struct Call<'a> {
    future: Pin<Box<dyn Future<Output = tokio_modbus::Result<Response>> + Send + 'a>>,
    buffers: &'a Buffers,
    is_clean: &'a mut bool,
}

impl Codec {
    /// With empty buffers.
    pub fn new() -> Codec {
        let buffers = Buffers::default();
        Codec { client: client::tcp::attach(buffers.clone()), buffers, is_clean: true }
    }

    /// Leaves the request's bytes in `frame`.
    pub fn encode<'a>(
        &'a mut self,
        unit: u8,
        request: Request<'a>,
        frame: &mut Vec<u8>,
    ) -> Result<Call<'a>, RequestError> {
        if !self.is_clean {
            *self = Codec::new();
        }
        self.is_clean = false;
        self.client.set_slave(Slave(unit));
        let mut future = self.client.call(request);
        // It writes the request, and then waits for the reply.
        if future.as_mut().now_or_never().is_some() {
            return Err(RequestError::Lost);
        }
        frame.clear();
        frame.append(&mut self.buffers.0.lock().request);
        Ok(Call { future, buffers: &self.buffers, is_clean: &mut self.is_clean })
    }
}

impl Call<'_> {
    /// `frame` is a whole reply.
    pub fn decode(self, frame: &[u8]) -> Result<Response, RequestError> {
        self.buffers.0.lock().reply.extend_from_slice(frame);
        match self.future.now_or_never() {
            Some(Ok(reply)) => {
                *self.is_clean = true;
                reply.map_err(|code| RequestError::Exception(code.into()))
            }
            Some(Err(tokio_modbus::Error::Protocol(_))) => Err(RequestError::BadReply(WRONG_HEADER.into())),
            Some(Err(tokio_modbus::Error::Transport(error))) => {
                Err(RequestError::BadReply(error.to_string()))
            }
            None => Err(RequestError::BadReply(WRONG_LENGTH.into())),
        }
    }
}

/// The lock is never contended. Nothing is woken: [`Call::decode`] polls once the reply is there.
#[derive(Clone, Debug, Default)]
struct Buffers(Arc<Mutex<Frames>>);

#[derive(Debug, Default)]
struct Frames {
    request: Vec<u8>,
    reply: Vec<u8>,
}

impl AsyncRead for Buffers {
    fn poll_read(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let reply = &mut self.0.lock().reply;
        if reply.is_empty() {
            return Poll::Pending;
        }
        let size = reply.len().min(buffer.remaining());
        buffer.put_slice(reply.drain(..size).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Buffers {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.0.lock().request.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
