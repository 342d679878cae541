//! Moves whole requests and replies, in the line's framing. To its caller, each is a Modbus TCP frame.

use std::pin::Pin;
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep, sleep_until, timeout_at};

use super::bus_wire::BusWire;
use super::connection::RequestOptions;
use super::error::RequestError;
use super::wire::{Transactions, Wire};
use crate::base::role::Role;
use crate::protocol::line::LineSettings;
use crate::protocol::modbus::bus::{Asked, BusMaster, Framing};
use crate::protocol::modbus::mbap;
use crate::protocol::modbus::polling::Replies;

/// Where a TCP frame has its unit id. Its PDU follows.
const UNIT_AT: usize = 6;
/// A device that is reached by its IP address alone may answer it with any unit id (Modbus Messaging on TCP/IP
/// Implementation Guide, section 4.4.1).
const NO_UNIT: u8 = 0xFF;

/// What a line's framing keeps from one request to the next.
pub struct Exchanger {
    pub line: LineSettings,
    /// The next request, as a TCP frame.
    pub request: Vec<u8>,
    /// How many requests have been answered on the present connection.
    pub replies: usize,
    pub first_reply: Option<Instant>,
    /// `None` with TCP framing.
    bus: Option<Box<BusMaster>>,
    /// How often this host's role had changed when it last used the bus as the active one.
    role_changes: u64,
    transactions: Transactions,
    input: Vec<u8>,
    /// `input` holds a reply that has been given out, and not the start of a late one.
    is_input_used: bool,
    /// Moving one timer on costs much less than making one for each request. It is made in the first exchange.
    timer: Option<Pin<Box<Sleep>>>,
}

impl Exchanger {
    /// With TCP framing, its first request has this transaction id.
    pub fn new(line: LineSettings, first_transaction: u16) -> Exchanger {
        Exchanger {
            bus: (line.framing != Framing::Tcp).then(|| Box::new(BusMaster::new(line.framing, line.echo))),
            line,
            request: Vec::new(),
            role_changes: 0,
            replies: 0,
            first_reply: None,
            transactions: Transactions::starting_at(first_transaction),
            input: Vec::new(),
            is_input_used: false,
            timer: None,
        }
    }

    /// Forgets the last connection. The transaction ids, and the replies that are owed, go on.
    pub fn begin_connection(&mut self) {
        self.input = Vec::new();
        self.replies = 0;
        self.first_reply = None;
        self.bus.iter_mut().for_each(|bus| bus.begin_connection());
    }

    /// Between requests: ends when the device closes the connection, or sends what cannot be skipped.
    pub async fn idle_fault(&mut self, mut wire: Wire<'_>) -> RequestError {
        self.drop_used_input();
        match &mut self.bus {
            Some(bus) => BusWire { wire: &mut wire, bus, line: &self.line }.idle_fault().await,
            None => wire
                .await_frame(&mut self.input, None, &self.transactions)
                .await
                .err()
                .unwrap_or(RequestError::Lost),
        }
    }

    /// Waits until such a request may be sent at once.
    pub async fn prepare(
        &mut self,
        asked: Asked,
        wire: &mut Wire<'_>,
        options: RequestOptions,
    ) -> Result<(), RequestError> {
        if let Some(bus) = self.bus.as_mut().filter(|_| wire.live.role() == Role::Active)
            && std::mem::replace(&mut self.role_changes, wire.live.role_changes()) != self.role_changes
        {
            bus.follow_other_master();
        }
        match (&mut self.bus, wire.connection.pace.pause_ends()) {
            (Some(bus), _) => {
                within(options, BusWire { wire, bus, line: &self.line }.prepare(asked, options)).await
            }
            (None, Some(end)) => {
                within(options, async {
                    sleep_until(end).await;
                    Ok(())
                })
                .await
            }
            (None, None) => Ok(()),
        }
    }

    /// Sends `request`, and gives its reply. `longest` bounds the reply's length field.
    pub async fn exchange(
        &mut self,
        longest: u16,
        mut wire: Wire<'_>,
        options: RequestOptions,
    ) -> Result<&[u8], RequestError> {
        self.drop_used_input();
        let size = match &mut self.bus {
            Some(bus) => {
                let mut wire = BusWire { wire: &mut wire, bus, line: &self.line };
                let pdu =
                    within(options, wire.exchange(&self.request[UNIT_AT + 1..], options, false)).await?;
                Framing::Tcp.seal(&[&[options.unit], &pdu[..]].concat(), &mut self.input);
                self.input[..2].copy_from_slice(&self.request[..2]);
                self.input.len()
            }
            None => {
                let deadline = Instant::now() + options.wait;
                let timer = self.timer.get_or_insert_with(|| Box::pin(sleep(Duration::ZERO)));
                timer.as_mut().reset(options.until.map_or(deadline, |until| until.min(deadline)));
                let exchange =
                    wire.exchange(&mut self.request, &mut self.input, longest, &mut self.transactions);
                let size = tokio::select! {
                    biased;
                    size = exchange => size,
                    () = timer => Err(RequestError::Timeout),
                };
                wire.connection.pace.rest();
                size?
            }
        };
        self.is_input_used = true;
        self.replies = self.replies.saturating_add(1);
        self.first_reply.get_or_insert_with(Instant::now);
        let frame = &mut self.input[..size];
        if options.replies == Replies::Lenient {
            mbap::mend(frame, options.unit);
        } else if options.unit == NO_UNIT {
            frame[UNIT_AT] = NO_UNIT;
        }
        Ok(frame)
    }

    /// Some devices pad a reply, so what follows it goes too.
    fn drop_used_input(&mut self) {
        if std::mem::take(&mut self.is_input_used) {
            self.input.clear();
        }
    }
}

async fn within<T>(
    options: RequestOptions,
    work: impl Future<Output = Result<T, RequestError>>,
) -> Result<T, RequestError> {
    match options.until {
        Some(until) => timeout_at(until, work).await.unwrap_or(Err(RequestError::Timeout)),
        None => work.await,
    }
}
