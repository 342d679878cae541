//! One connection of a Modbus TCP server, whatever it serves.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::pin;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout};

use super::{Client, Socket};
use crate::base::rate_limit::RateLimit;
use crate::protocol::modbus::mbap::{
    Adu, Exception, Header, MAX_REQUEST_LENGTH, Reply, Request, STANDARD_READ, split,
};

/// A master that takes no reply for this long is dropped.
pub const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long the rest of a request may take. Later bytes more likely start another request.
pub const REST_TIMEOUT: Duration = Duration::from_secs(5);

/// The limit for one connection. A master that waits for each reply cannot reach it.
const REQUESTS_PER_SECOND: u32 = 200_000;

const INPUT_SIZE: usize = 2048;
/// Replies to pipelined requests go out together, or sooner once they reach this size.
const FLUSH_SIZE: usize = 16 * 1024;

/// What a server does with the requests of one connection.
pub trait Responder: Send {
    /// The most registers in one read.
    fn max_read(&self) -> u16 {
        STANDARD_READ
    }

    /// How long the master may be silent before it is dropped.
    fn idle_timeout(&self) -> Option<Duration> {
        None
    }

    /// Why the connection must now close. Asked whenever bytes arrive.
    fn dismissal(&self) -> Option<&'static str> {
        None
    }

    /// Refuses a unit or a function, which comes before any fault in the rest of the request.
    fn screen(&self, _header: Header) -> Result<(), Exception> {
        Ok(())
    }

    /// Parses `data`, which follows the function code, and responds. A server replaces this to serve
    /// functions that [`Request::parse`] refuses.
    fn parse_and_respond(
        &mut self,
        header: Header,
        data: &[u8],
        queued: Duration,
        reply: &mut Reply<'_>,
    ) -> impl Future<Output = Result<(), Exception>> + Send {
        async move {
            let request = Request::parse(header.function, data, self.max_read())?;
            self.respond(header, request, queued, reply).await
        }
    }

    /// Writes the reply, or returns the exception. `queued` is the longest that the request can
    /// have waited behind earlier ones, so that a command is never carried out late.
    fn respond(
        &mut self,
        header: Header,
        request: Request<'_>,
        queued: Duration,
        reply: &mut Reply<'_>,
    ) -> impl Future<Output = Result<(), Exception>> + Send;

    /// Called with the bytes that come from the master.
    fn heard(&self, _bytes: &[u8]) {}

    /// Called with the bytes that are about to go to the master.
    fn replying(&self, _bytes: &[u8]) {}

    /// Called for every exception that is sent.
    fn refused(&mut self, _header: Header, _exception: Exception) {}
}

/// Answers requests in order until the master closes the connection. An error says why this side
/// closed it.
pub async fn converse(stream: impl Socket, client: Client, responder: impl Responder) -> io::Result<()> {
    let mut connection =
        ServedConnection { stream, client, responder, output: Vec::new(), delay: QueueDelay::default() };
    match connection.run().await {
        // Many masters end every connection with a reset.
        Err(error) if error.kind() == ErrorKind::ConnectionReset => Ok(()),
        ended => ended,
    }
}

struct ServedConnection<S, R> {
    stream: S,
    client: Client,
    responder: R,
    output: Vec<u8>,
    delay: QueueDelay,
}

impl<S: Socket, R: Responder> ServedConnection<S, R> {
    async fn run(&mut self) -> io::Result<()> {
        let mut input = [0; INPUT_SIZE];
        let mut filled = 0;
        let mut rate_limit = RateLimit::new(REQUESTS_PER_SECOND);
        loop {
            match self.receive(&mut input[filled..], filled > 0).await? {
                0 => return Ok(()),
                received => {
                    self.responder.heard(&input[filled..filled + received]);
                    filled += received;
                }
            }
            self.delay.received(filled < INPUT_SIZE);
            if let Some(reason) = self.responder.dismissal() {
                return Err(io::Error::other(reason));
            }
            let mut used = 0;
            let framing = loop {
                match split(&input[used..filled], MAX_REQUEST_LENGTH) {
                    Ok(Some(adu)) => {
                        used += adu.size();
                        self.delay.watch(rate_limit.turn()).await;
                        self.answer(adu).await?;
                    }
                    Ok(None) => break Ok(()),
                    Err(error) => break Err(io::Error::new(ErrorKind::InvalidData, error)),
                }
            };
            self.flush().await?;
            framing?;
            // Reads that are always ready would let a master with many requests keep the others waiting.
            if used > INPUT_SIZE / 2 {
                tokio::task::yield_now().await;
            }
            input.copy_within(used..filled, 0);
            filled -= used;
        }
    }

    async fn receive(&mut self, space: &mut [u8], within_request: bool) -> io::Result<usize> {
        let (limit, fault) = match self.responder.idle_timeout() {
            idle if within_request => {
                (idle.map_or(REST_TIMEOUT, |idle| idle.min(REST_TIMEOUT)), "it sent only part of a request")
            }
            Some(idle) => (idle, "it was silent for too long"),
            None => return self.stream.read(space).await,
        };
        timeout(limit, self.stream.read(space))
            .await
            .map_err(|_| io::Error::new(ErrorKind::TimedOut, fault))?
    }

    async fn answer(&mut self, Adu { header, protocol, data }: Adu<'_>) -> io::Result<()> {
        if protocol != 0 {
            return Ok(());
        }
        self.client.spoke();
        let responder = &mut self.responder;
        let mut reply = Reply::new(&mut self.output, header);
        let queued = self.delay.queued();
        let answering = async {
            responder.screen(header)?;
            responder.parse_and_respond(header, data, queued, &mut reply).await
        };
        if let Err(exception) = self.delay.watch(answering).await {
            reply.exception(exception);
            responder.refused(header, exception);
        }
        // After one request has had to wait, the next may be slow too. So send the replies now.
        if self.output.len() >= FLUSH_SIZE || !queued.is_zero() {
            self.flush().await?;
        }
        Ok(())
    }

    async fn flush(&mut self) -> io::Result<()> {
        self.responder.replying(&self.output);
        // Before the replies go, as the master's next request may follow them at once.
        self.delay.forget_unless_input_waits(&self.stream);
        if self.output.is_empty() {
            return Ok(());
        }
        // Nearly always the socket takes it all, and no timer is needed.
        let sent = self.stream.write_now(&self.output)?;
        if sent < self.output.len() {
            let sending = timeout(WRITE_TIMEOUT, self.stream.write_all(&self.output[sent..]));
            let sent = self.delay.watch(sending).await;
            sent.map_err(|_| io::Error::new(ErrorKind::TimedOut, "it does not read its replies"))??;
            self.delay.forget_unless_input_waits(&self.stream);
        }
        self.output.clear();
        Ok(())
    }
}

/// Since when requests may have been kept waiting. No clock is read unless something had to wait.
#[derive(Default)]
struct QueueDelay {
    /// For the bytes in the input buffer.
    buffered: Option<Instant>,
    /// For the bytes that are still in the socket.
    unread: Option<Instant>,
}

impl QueueDelay {
    fn queued(&self) -> Duration {
        self.buffered.map_or(Duration::ZERO, |since| since.elapsed())
    }

    fn received(&mut self, socket_is_drained: bool) {
        self.buffered = if socket_is_drained { self.unread.take() } else { self.unread };
    }

    async fn watch<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|context| {
            let poll = work.as_mut().poll(context);
            if poll.is_pending() {
                self.buffered.get_or_insert(*self.unread.get_or_insert_with(Instant::now));
            }
            poll
        })
        .await
    }

    fn forget_unless_input_waits(&mut self, stream: &impl Socket) {
        if self.unread.is_some() && stream.is_drained() {
            self.unread = None;
        }
    }
}
